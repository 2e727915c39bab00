"""The arguments and options that several commands have."""

from enum import StrEnum
from typing import Annotated

import typer

from mp3fix import api
from mp3fix.cli.run import Batch
from mp3fix.rules.catalogue import catalogue
from mp3fix.rules.policy import DEFAULT_POLICY, Policy
from mp3fix.storage.names import STANDARD_STREAM
from mp3fix.storage.policy_file import load_policy, parse_limits


class Format(StrEnum):
    text = "text"
    jsonl = "jsonl"
    html = "html"


def complete_code(incomplete: str) -> list[str]:
    return [code for code in catalogue() if code.startswith(incomplete)]


Paths = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="PATH",
        help="Files, folders (searched recursively), URLs, or - for standard input.",
        show_default=False,
    ),
]
FilesFrom = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Read more paths from FILE or -, one a line or separated by NUL."),
]
OutputFormat = Annotated[Format, typer.Option("--format", help="How results are printed.")]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", min=1, metavar="N", help="Files to work on at once.", show_default="all cores"
    ),
]
Quiet = Annotated[
    bool, typer.Option("--quiet", "-q", help="No progress or summary; in text, only what fails or is lost.")
]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="In text, also show info findings and unchanged files.")
]
Strict = Annotated[bool, typer.Option("--strict", help="Warnings fail too.")]
Deep = Annotated[bool, typer.Option("--deep", help="Also check the audio data inside every frame.")]
Ignore = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CODE", help="Leave out findings with this code. Repeatable.", autocompletion=complete_code
    ),
]
LimitValues = Annotated[
    list[str] | None,
    typer.Option(
        "--limit", metavar="NAME=VALUE", help="Change a limit, such as file_size=200MB. Repeatable."
    ),
]
PolicyFile = Annotated[
    str | None, typer.Option("--policy", metavar="FILE", help="A TOML file that says what is allowed.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the work on this Dask distributed scheduler.")
]
DiscardForeign = Annotated[
    bool,
    typer.Option(
        "--discard-foreign",
        help="Keep only the MPEG audio of a file that also holds other audio, is a container, or is a .bak file.",
    ),
]
Force = Annotated[
    bool, typer.Option("--force", help="Overwrite existing outputs; in place, replace read-only files.")
]


def batch_from(
    paths: list[str] | None,
    files_from: str | None,
    output_format: Format,
    jobs: int | None,
    quiet: bool,
    verbose: bool,
    scheduler: str | None = None,
) -> Batch:
    paths = paths or []
    if not paths and not files_from:
        raise ValueError("give at least one PATH, or --files-from")
    if [*paths, files_from].count(STANDARD_STREAM) > 1:
        raise ValueError("standard input can be read only once")
    if scheduler and STANDARD_STREAM in paths:
        raise ValueError("the workers of a cluster cannot read standard input")
    return Batch(paths, files_from, output_format.value, jobs, quiet, verbose, scheduler)


def policy_from(
    file: str | None,
    limit_values: list[str] | None,
    strict: bool = False,
    deep: bool = False,
    ignore: list[str] | None = None,
) -> Policy:
    policy = load_policy(file) if file else DEFAULT_POLICY
    pairs = [value.partition("=") for value in limit_values or ()]
    for name, equals, _ in pairs:
        if not equals:
            raise ValueError(f"--limit takes NAME=VALUE, such as file_size=200MB, not {name!r}")
    limits = parse_limits({name: value for name, _, value in pairs}, policy.limits) if pairs else None
    return api.adjusted(
        policy, strict, deep, [code for codes in ignore or () for code in codes.split(",")], limits
    )
