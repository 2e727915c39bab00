"""The commands. Each turns its options into values and hands over."""

import json
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from typing import Annotated

import typer

from mp3fix.cli import options as opt
from mp3fix.cli.options import Format
from mp3fix.cli.run import Run, run_validate
from mp3fix.mpeg import header
from mp3fix.output import explain as explanations
from mp3fix.output.escape import printable
from mp3fix.output.summary import Command, Summary
from mp3fix.rules.catalogue import rule_for
from mp3fix.storage.names import STANDARD_STREAM, describe_error, is_url
from mp3fix.version import VERSION

app = typer.Typer(
    name="mp3fix",
    help="Validate and losslessly repair MPEG audio files (MP3, MP2, MP1).",
    epilog="Exit status: 0 all passed; 1 some file failed; 2 usage error, I/O error or internal error.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Unsync(StrEnum):
    keep = "keep"
    apply = "apply"
    remove = "remove"


class Id3v1(StrEnum):
    keep = "keep"
    rebuild = "rebuild"
    remove = "remove"


class InspectFormat(StrEnum):
    text = "text"
    jsonl = "jsonl"


class _Ended(BaseException):
    """Carries Ctrl-C or a closed pipe past Typer, which would give it the status of a failed file."""


def run_app() -> int:
    try:
        app(prog_name="mp3fix")
    except _Ended as ended:
        raise ended.__cause__ or ended from None
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else 0
    return 0


@contextmanager
def _plain_errors() -> Iterator[None]:
    """One line on standard error, and status 2."""
    try:
        yield
    except (BrokenPipeError, KeyboardInterrupt) as ending:
        raise _Ended from ending
    except (ValueError, OSError) as error:
        message = str(error)
        if isinstance(error, OSError):
            message = (f"{error.filename}: " if error.filename else "") + describe_error(error)
        print(f"mp3fix: {printable(message)}", file=sys.stderr)
        sys.exit(2)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mp3fix {VERSION} ({'interpreted' if header.__file__.endswith('.py') else 'compiled'})")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_show_version,
            is_eager=True,
            help="Show the version, and whether it is compiled.",
        ),
    ] = False,
) -> None:
    pass


@app.command()
def validate(
    paths: opt.Paths = None,
    strict: opt.Strict = False,
    deep: opt.Deep = False,
    ignore: opt.Ignore = None,
    policy: opt.PolicyFile = None,
    limit: opt.LimitValues = None,
    files_from: opt.FilesFrom = None,
    output_format: opt.OutputFormat = Format.text,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    quiet: opt.Quiet = False,
    verbose: opt.Verbose = False,
) -> None:
    """Check files and report what is wrong. Changes nothing."""
    with _plain_errors():
        batch = opt.batch_from(paths, files_from, output_format, jobs, quiet, verbose, scheduler)
        sys.exit(run_validate(batch, opt.policy_from(policy, limit, strict, deep, ignore)))


_OUTPUT_HELP = "Write to this file, into this folder (mirroring the tree), or to - for standard output."


@app.command()
def repair(
    paths: opt.Paths = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE|DIR|-", help=_OUTPUT_HELP)
    ] = None,
    in_place: Annotated[
        bool, typer.Option("--in-place", help="Replace each file that needs repair, keeping FILE.bak.")
    ] = False,
    no_backup: Annotated[
        bool, typer.Option("--no-backup", help="With --in-place, keep no FILE.bak.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be done, and write nothing.")
    ] = False,
    force: opt.Force = False,
    copies: Annotated[
        list[str] | None,
        typer.Option(
            "--with",
            metavar="COPY",
            help="Fill gaps and damaged frames from another copy, or a folder of copies. Repeatable.",
        ),
    ] = None,
    no_conceal: Annotated[
        bool, typer.Option("--no-conceal", help="Do not mute damaged frames or insert silent ones.")
    ] = False,
    unsync: Annotated[
        Unsync,
        typer.Option(
            help="ID3v2 unsynchronisation: make flag and data agree, apply it for old players, or remove it."
        ),
    ] = Unsync.keep,
    id3v1: Annotated[
        Id3v1, typer.Option(help="The ID3v1 block: mend it, rebuild it from ID3v2 or APE, or remove it.")
    ] = Id3v1.keep,
    charset: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help='Rewrite as Unicode the "Latin-1" text that is really in NAME: utf-8, cp1251, gbk, shift_jis, ...',
        ),
    ] = None,
    discard_foreign: opt.DiscardForeign = False,
    strict: opt.Strict = False,
    deep: Annotated[bool, typer.Option("--deep", hidden=True)] = False,
    ignore: opt.Ignore = None,
    limit: opt.LimitValues = None,
    files_from: opt.FilesFrom = None,
    output_format: opt.OutputFormat = Format.text,
    jobs: opt.Jobs = None,
    quiet: opt.Quiet = False,
    verbose: opt.Verbose = False,
) -> None:
    """Repair files without re-encoding. Needs one of -o, --in-place and --dry-run."""
    from mp3fix.cli.writing import run_writing
    from mp3fix.repairing.options import RepairOptions
    from mp3fix.treatment import InPlace, Treatment

    with _plain_errors():
        if not dry_run and bool(output) == in_place:
            raise ValueError("say where the result goes: one of -o FILE|DIR|-, --in-place and --dry-run")
        if no_backup and not in_place:
            raise ValueError("--no-backup goes with --in-place")
        batch = opt.batch_from(paths, files_from, output_format, jobs, quiet, verbose)
        if in_place and any(path == STANDARD_STREAM or is_url(path) for path in batch.paths):
            raise ValueError("--in-place works on local files only; use -o")
        options = RepairOptions(not no_conceal, unsync.value, id3v1.value, charset)
        treatment = Treatment(
            options, opt.policy_from(None, limit, strict, deep, ignore), force, discard_foreign
        )
        destination = InPlace(backup=not no_backup) if in_place else output
        sys.exit(
            run_writing(
                Command.REPAIR, treatment, batch, None if dry_run else destination, tuple(copies or ())
            )
        )


@app.command()
def sanitize(
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE|DIR|-", help=_OUTPUT_HELP)],
    paths: opt.Paths = None,
    no_pictures: Annotated[bool, typer.Option("--no-pictures", help="Drop all pictures.")] = False,
    no_tags: Annotated[bool, typer.Option("--no-tags", help="Drop all tags.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite existing outputs.")] = False,
    discard_foreign: opt.DiscardForeign = False,
    limit: opt.LimitValues = None,
    files_from: opt.FilesFrom = None,
    output_format: opt.OutputFormat = Format.text,
    jobs: opt.Jobs = None,
    quiet: opt.Quiet = False,
    verbose: opt.Verbose = False,
) -> None:
    """Rebuild untrusted files from checked audio and known-good metadata alone."""
    from mp3fix.cli.writing import run_writing
    from mp3fix.sanitizing.rebuild import SanitizeOptions
    from mp3fix.treatment import Treatment

    with _plain_errors():
        if not output:
            raise ValueError("-o needs a file, a folder or -")
        batch = opt.batch_from(paths, files_from, output_format, jobs, quiet, verbose)
        options = SanitizeOptions(not no_tags, not no_pictures)
        treatment = Treatment(options, opt.policy_from(None, limit), force, discard_foreign)
        sys.exit(run_writing(Command.SANITIZE, treatment, batch, output))


@app.command()
def split(
    output: Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The folder for the parts.")],
    paths: opt.Paths = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be done, and write nothing.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite existing outputs.")] = False,
    strict: opt.Strict = False,
    ignore: opt.Ignore = None,
    limit: opt.LimitValues = None,
    files_from: opt.FilesFrom = None,
    output_format: opt.OutputFormat = Format.text,
    jobs: opt.Jobs = None,
    quiet: opt.Quiet = False,
    verbose: opt.Verbose = False,
) -> None:
    """Write one file for each part of a joined file, and for each change of format."""
    from mp3fix.splitting.write import SplitOptions
    from mp3fix.workers.tasks import Splitting, failed_result

    with _plain_errors():
        if output in ("", STANDARD_STREAM) or is_url(output):
            raise ValueError("-o needs a local folder")
        batch = opt.batch_from(paths, files_from, output_format, jobs, quiet, verbose)
        options = SplitOptions(opt.policy_from(None, limit, strict, False, ignore), force, dry_run)
        with Run(batch, options.policy, (output,)) as run:
            results = run.map(Splitting(output, options).run, failed_result)
            sys.exit(run.show(results, Summary(Command.SPLIT, dry_run), sys.stdout))


@app.command()
def gate(
    accept: Annotated[str, typer.Option(metavar="DIR", help="The folder or URL for accepted files.")],
    reject: Annotated[
        str, typer.Option(metavar="DIR", help="The folder or URL for rejected files and their reasons.")
    ],
    paths: opt.Paths = None,
    policy: opt.PolicyFile = None,
    strict: opt.Strict = False,
    deep: opt.Deep = False,
    ignore: opt.Ignore = None,
    limit: opt.LimitValues = None,
    journal: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Where verdicts are kept for resuming.",
            show_default="inside the reject folder",
        ),
    ] = None,
    files_from: opt.FilesFrom = None,
    output_format: opt.OutputFormat = Format.text,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    quiet: opt.Quiet = False,
    verbose: opt.Verbose = False,
) -> None:
    """Sort files into accepted and rejected, in isolated workers. Run it again to resume."""
    from mp3fix.gating.run import check_folders, gate_records
    from mp3fix.workers.isolated import Workers

    with _plain_errors():
        batch = opt.batch_from(paths, files_from, output_format, jobs, quiet, verbose, scheduler)
        rules = opt.policy_from(policy, limit, strict, deep, ignore)
        check_folders(accept, reject, batch.paths)
        with Run(batch, rules, (accept, reject)) as run:
            accept, reject = run.for_workers(accept), run.for_workers(reject)
            records = gate_records(
                run.inputs(), accept, reject, rules, *run.executor(), journal, Workers(rules.memory)
            )
            sys.exit(
                run.show(run.resources.enter_context(closing(records)), Summary(Command.GATE), sys.stdout)
            )


@app.command()
def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file, or - for standard input.")],
    output_format: Annotated[
        InspectFormat, typer.Option("--format", help="How the result is printed.")
    ] = InspectFormat.text,
    limit: opt.LimitValues = None,
) -> None:
    """Show a file's stream properties, tags and map of spans."""
    from mp3fix.diagnose.diagnosis import Terms
    from mp3fix.diagnose.examine import examine
    from mp3fix.io.source import open_source
    from mp3fix.output.inspection import inspection, inspection_text
    from mp3fix.rules.findings import report_on

    with _plain_errors():
        policy = opt.policy_from(None, limit)
        source = open_source(sys.stdin.buffer if file == STANDARD_STREAM else file, policy.limits.file_size)
        with closing(source), closing(examine(source, Terms(policy.limits, file))) as diagnosis:
            values = inspection(diagnosis, report_on(diagnosis, policy, file))
        print(
            json.dumps(values) if output_format is InspectFormat.jsonl else "\n".join(inspection_text(values))
        )
        sys.exit(0 if values["audio"] else 1)


@app.command()
def explain(
    code: Annotated[
        str | None,
        typer.Argument(
            metavar="CODE",
            help="A finding's code, such as xing.frame-count.",
            autocompletion=opt.complete_code,
        ),
    ] = None,
) -> None:
    """Explain a finding's code, or list all codes."""
    with _plain_errors():
        print(explanations.explain(rule_for(code)) if code else explanations.listing())
