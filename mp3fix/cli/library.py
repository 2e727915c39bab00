"""Runs scan, restore and duplicates."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mp3fix.catalogue.library import Library
from mp3fix.catalogue.survey import Reach
from mp3fix.cli.next_steps import command_line
from mp3fix.cli.options import Folder, Inputs, Showing
from mp3fix.cli.showing import show
from mp3fix.model.issue import printable
from mp3fix.model.report import Report
from mp3fix.output.library import ScanTotals, total_of_duplicates, write_duplicates
from mp3fix.output.summary import Command, Summary
from mp3fix.rules.policy import DEFAULT_POLICY, Policy
from mp3fix.storage.finding.inputs import Finder
from mp3fix.workers.batches import usable_cores


class _Shown:
    """A library, as `show` needs it."""

    is_one_file = False

    def __init__(self, folder: Folder, showing: Showing, policy: Policy = DEFAULT_POLICY) -> None:
        showing.check()
        self.showing, self.policy = showing, policy
        jobs = folder.jobs or usable_cores()
        self.library = Library(folder.folder, folder.catalogue, folder.exclude, policy, jobs, may_fork=True)

    @property
    def finder(self) -> Finder:
        return self.library.finder

    def count_files(self) -> int | None:
        return self.library.survey.total if self.library.survey else None

    def why_no_input(self) -> None:
        """The library itself refuses an empty folder."""


def _command(name: str, folder: Folder, *options: str) -> str:
    catalogue = ["--catalogue", folder.catalogue] if folder.catalogue else []
    return command_line(name, Inputs((folder.folder,), exclude=folder.exclude), *catalogue, *options)


def run_scan(folder: Folder, reach: Reach, policy: Policy, showing: Showing) -> int:
    shown = _Shown(folder, showing, policy)
    totals = ScanTotals(shown.library.summary, reach.is_quick)

    def advice() -> Iterator[str]:
        if totals.rotted:
            yield "To restore from a backup, or else to keep a file as it is now:"
            yield _command("restore", folder, "--from", "BACKUP")
            yield _command("scan", folder, "--accept", totals.rotted[0][0])

    totals.advice = advice
    lists_every_file = showing.format != "text" or bool(
        showing.listed or showing.verbose or showing.statistics
    )
    with shown.library as library:
        status = show(library.scan(reach, lists_every_file), shown, totals)
    # Whoever gets this from cron needs to know what to do.
    if status and showing.quiet and showing.format == "text" and not showing.listed:
        print(*totals.lines(), sep="\n")
    return status


@contextmanager
def _progress(showing: Showing) -> Iterator[tuple[Callable[[], None], Callable[[], None]]]:
    """What advances a bar for work that gives no record, and what hides it."""
    if showing.quiet or not sys.stderr.isatty():
        yield (lambda: None,) * 2
        return
    from mp3fix.output.terminal import ProgressBar

    bar = ProgressBar(sys.stderr, lambda: None)
    try:
        yield bar.advance, bar.hide
    finally:
        bar.hide()


def run_restore(
    folder: Folder, backups: tuple[str, ...], backup_dir: str | None, dry_run: bool, showing: Showing
) -> int:
    shown, summary = _Shown(folder, showing), Summary(Command.RESTORE, dry_run)
    summary.has_own_progress = True

    def advice() -> Iterator[str]:
        if summary.outcomes["restored"]:
            options = ["--backup-dir", backup_dir] if backup_dir else []
            yield "To go back, or to delete the damaged files once you are satisfied:"
            yield from (
                command_line(name, Inputs((folder.folder,)), *options) for name in ("undo", "drop-backups")
            )

    summary.advice = advice
    with shown.library as library, _progress(showing) as (advance, hide):

        def results() -> Iterator[Report]:
            for result in library.restore(backups, backup_dir, dry_run, advance):
                hide()
                yield result
            hide()

        return show(results(), shown, summary)


def run_duplicates(folder: Folder, showing: Showing) -> int:
    unreadable: list[Report] = []
    with _Shown(folder, showing).library as library, _progress(showing) as (advance, _):
        groups = library.duplicates(lambda report: unreadable.append(report) if report else advance())
    for report in unreadable:
        print(
            f"mp3fix: {printable(report.path or '')}: {printable(report.findings[0].message)}",
            file=sys.stderr,
        )
    write_duplicates(groups, showing.format, sys.stdout)
    if not showing.quiet:
        print(total_of_duplicates(groups), file=sys.stdout if showing.format == "text" else sys.stderr)
    return 2 if unreadable else 0
