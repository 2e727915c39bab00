"""The arguments and options that several commands have."""

import os
from typing import Annotated, NamedTuple

from mp3fix.cli.declaration import Option
from mp3fix.model.condition import CONDITIONS
from mp3fix.rules.codes import all_rules
from mp3fix.rules.policy import DEFAULT_POLICY, Policy, adjusted, changed_limits
from mp3fix.storage.names import STANDARD_STREAM, is_url

Texts = tuple[str, ...]

# The headings of the help, in order. Options without one come last.
WHERE = "Where the result goes"
REPAIRS = "Which repairs"
TAGS = "Changes to tags, made only on request"
PLAYERS = "For fussy players, made only on request"
FILES = "Which files"
VERDICT = "What passes"
REPORT = "What is printed"
GROUPS = (WHERE, REPAIRS, PLAYERS, TAGS, FILES, VERDICT, REPORT)


def complete_code(incomplete: str) -> list[str]:
    return [code for code in all_rules() if code.startswith(incomplete)]


def codes_option(help: str, group: str) -> Option:
    return Option(
        f"{help} Takes patterns such as 'xing.*'. Repeatable.",
        metavar="CODE",
        complete=complete_code,
        group=group,
    )


def split_codes(values: Texts) -> list[str]:
    return [code for codes in values for code in codes.split(",")]


Deep = Annotated[bool, Option("Read the audio even where LAME's music CRC confirms it.", group=VERDICT)]
Shallow = Annotated[bool, Option("Check only headers and tags. Quicker, but noise passes.", group=VERDICT)]
DryRun = Annotated[
    bool, Option("Say what would be done, and write nothing.", ("--dry-run", "-n"), group=WHERE)
]
Overwrite = Annotated[bool, Option("Overwrite existing outputs.", group=WHERE)]
AllFiles = Annotated[bool, Option("In folders, take files of every extension.")]
Scheduler = Annotated[
    str | None, Option("Run the work on this Dask distributed scheduler.", metavar="ADDRESS")
]
LimitValues = Annotated[
    Texts, Option("Change a limit, such as file_size=200MB. Repeatable.", metavar="NAME=VALUE", group=VERDICT)
]
PolicyFile = Annotated[
    str | None, Option("A TOML file that says what is allowed.", metavar="FILE", group=VERDICT)
]
BackupDir = Annotated[
    str | None,
    Option("The folder that mirrors the originals, in place of FILE.bak.", metavar="DIR", group=WHERE),
]
DiscardForeign = Annotated[
    bool,
    Option(
        "Keep only the MPEG audio of a file that also holds other audio, is a container, or is a .bak file.",
        group=REPAIRS,
    ),
]


Exclude = Annotated[
    Texts,
    Option(
        "Leave out the files and folders that match, such as Podcasts, '*.mp2' or a path. Repeatable.",
        metavar="PATTERN",
        group=FILES,
    ),
]
Jobs = Annotated[
    int | None, Option("Files to work on at once.", ("--jobs", "-j"), "N", default_text="all cores")
]


class Folder(NamedTuple):
    folder: Annotated[str, Option("The library's folder.", metavar="FOLDER", is_positional=True)]
    catalogue: Annotated[
        str | None, Option("The catalogue's file.", metavar="FILE", default_text="in FOLDER/.mp3fix")
    ] = None
    exclude: Exclude = ()
    jobs: Jobs = None


class Inputs(NamedTuple):
    paths: Annotated[
        Texts,
        Option(
            "Files, folders (searched recursively), playlists, URLs, or - for standard input.",
            metavar="PATH...",
            is_positional=True,
        ),
    ] = ()
    files_from: Annotated[
        str | None,
        Option(
            "Read more paths from FILE or -, one a line or separated by NUL.", metavar="FILE", group=FILES
        ),
    ] = None
    exclude: Exclude = ()
    jobs: Jobs = None

    def checked(self) -> "Inputs":
        if not self.paths and not self.files_from:
            raise ValueError("give at least one PATH, or --files-from")
        if [*self.paths, self.files_from].count(STANDARD_STREAM) > 1:
            raise ValueError("standard input can be read only once")
        return self._replace(paths=_expanded(self.paths)) if os.name == "nt" else self

    @property
    def are_local(self) -> bool:
        """Whether they can be changed in place, and named again in another command."""
        return self.files_from != STANDARD_STREAM and not any(
            path == STANDARD_STREAM or is_url(path) for path in self.paths
        )

    def check_local(self, what: str) -> None:
        if any(path == STANDARD_STREAM or is_url(path) for path in self.paths):
            raise ValueError(f"{what} works on local files only")


def _expanded(paths: Texts) -> Texts:
    """Windows shells leave patterns to the program. Brackets are common in names there, and are no pattern."""
    import glob

    expanded: list[str] = []
    for path in paths:
        is_pattern = not is_url(path) and not {"*", "?"}.isdisjoint(path.removeprefix("\\\\?\\"))
        matches = glob.glob(path.replace("[", "[[]"), recursive=True) if is_pattern else []
        expanded += sorted(matches) or [path]
    return tuple(expanded)


class Showing(NamedTuple):
    format: Annotated[
        str, Option("How results are printed.", choices=("text", "jsonl", "csv", "html"), group=REPORT)
    ] = "text"
    listed: Annotated[
        str | None,
        Option(
            "Print only the paths of these files, one a line: passing, failing, sound, untidy, altered, damaged or not-mpeg-audio.",
            ("--list",),
            metavar="WHICH",
            choices=("passing", "failing", *CONDITIONS),
            group=REPORT,
        ),
    ] = None
    null: Annotated[
        bool, Option("With --list, end each path with NUL, for xargs -0.", ("--null", "-0"), group=REPORT)
    ] = False
    statistics: Annotated[
        bool,
        Option(
            "At the end, count files and findings by code, and list the files that lost audio.", group=REPORT
        ),
    ] = False
    quiet: Annotated[
        bool,
        Option(
            "No progress or summary; in text, only what fails or is lost.", ("--quiet", "-q"), group=REPORT
        ),
    ] = False
    verbose: Annotated[
        bool,
        Option("In text, also show info findings and unchanged files.", ("--verbose", "-v"), group=REPORT),
    ] = False

    def check(self) -> None:
        if self.listed and self.format != "text":
            raise ValueError("--list prints plain paths, and takes no --format")
        if self.null and not self.listed:
            raise ValueError("--null goes with --list")


class Judging(NamedTuple):
    strict: Annotated[bool, Option("Warnings fail too.", group=VERDICT)] = False
    ignore: Annotated[Texts, codes_option("Leave out findings with this code.", VERDICT)] = ()
    policy: PolicyFile = None
    limit: LimitValues = ()

    def to_policy(self, deep: bool = False, shallow: bool = False) -> Policy:
        policy = DEFAULT_POLICY
        if self.policy:
            from mp3fix.storage.policy_file import load_policy

            policy = load_policy(self.policy)
        pairs = [value.partition("=") for value in self.limit]
        for name, equals, _ in pairs:
            if not equals:
                raise ValueError(f"--limit takes NAME=VALUE, such as file_size=200MB, not {name!r}")
        limits = changed_limits(policy.limits, {name: value for name, _, value in pairs}) if pairs else None
        return adjusted(policy, self.strict, deep, split_codes(self.ignore), limits, shallow)
