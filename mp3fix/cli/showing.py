"""Shows a command's results as they come, in the format that was asked for."""

import os
import stat
import sys
from collections.abc import Iterable
from typing import Protocol, TextIO

from mp3fix.cli.options import Showing
from mp3fix.model.issue import printable
from mp3fix.model.report import Report
from mp3fix.output.summary import Command, Summary
from mp3fix.output.writers import JsonLinesWriter, TextWriter, Writer
from mp3fix.rules.codes import SEVERITIES
from mp3fix.rules.policy import Policy
from mp3fix.storage.finding.inputs import Finder


class Run(Protocol):
    """What is needed of a command at work."""

    showing: Showing
    policy: Policy
    is_one_file: bool

    @property
    def finder(self) -> Finder: ...
    def count_files(self) -> int | None: ...
    def why_no_input(self) -> str | None: ...


def show(reports: Iterable[Report], run: Run, summary: Summary, stream: TextIO | None = None) -> int:
    """Returns the exit status. A run that ends early still gets its summary, which says so."""
    writer = _writer(run, stream or sys.stdout, summary)
    if run.showing.statistics:
        from mp3fix.output.statistics import Statistics

        summary.statistics = Statistics()
    try:
        has_no_bar = run.showing.quiet or summary.is_watching or summary.has_own_progress
        if has_no_bar or not sys.stderr.isatty() or _is_pipe(writer.stream):
            for report in reports:
                summary.add(report)
                writer.write(report)
                # Whoever reads the pipe may act on each record at once.
                writer.stream.flush()
        else:
            _show_with_progress(reports, run, writer)
    except BrokenPipeError:
        raise
    except (KeyboardInterrupt, OSError, ValueError) as ending:
        summary.early_end = "Interrupted" if isinstance(ending, KeyboardInterrupt) else "Stopped by an error"
        if summary.files or run.showing.format == "html" or isinstance(ending, KeyboardInterrupt):
            _finish(run, writer)
        raise
    _finish(run, writer)
    # A drop folder is often empty, and a file may be left to settle or be taken by another gate.
    has_input = summary.files or (summary.command is Command.GATE and run.finder.has_file_or_folder)
    if not has_input and (reason := run.why_no_input()):
        print(f"mp3fix: {printable(reason)}", file=sys.stderr)
        return 2
    return summary.exit_status


def _finish(run: Run, writer: Writer) -> None:
    summary, is_text = writer.summary, isinstance(writer, TextWriter)
    if summary.statistics:
        print(summary.statistics, file=writer.stream if is_text else sys.stderr)
    writer.finish()
    writer.stream.flush()
    if not (is_text or run.showing.quiet):
        for line in _closing_lines_beside_data(summary):
            print(line, file=sys.stderr)
    _say_what_was_passed_over(run, summary)


def _closing_lines_beside_data(summary: Summary) -> list[str]:
    """The totals are for a person at a terminal, or for a run that did less than it seems. Notices always appear."""
    found_nothing = not (summary.files or summary.early_end)
    if sys.stderr.isatty() or any(summary.passed_over()) or found_nothing:
        return summary.lines()
    return [line for notice in summary.notices for line in notice()]


def _say_what_was_passed_over(run: Run, summary: Summary) -> None:
    if not run.showing.quiet or summary.command is Command.INSPECT:
        for folder in run.finder.backup_folders:
            print(f"mp3fix: skipped the backup folder {printable(folder)}", file=sys.stderr)
    if not summary.early_end:
        for pattern in run.finder.selection.unmatched_patterns:
            print(f"mp3fix: warning: --exclude '{printable(pattern)}' matched nothing", file=sys.stderr)


def _is_pipe(stream: TextIO) -> bool:
    """The program at its other end may write to the terminal at any moment, into the middle of a progress bar."""
    mode = os.fstat(stream.fileno()).st_mode
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)


def _show_with_progress(reports: Iterable[Report], run: Run, writer: Writer) -> None:
    from mp3fix.output.terminal import ProgressBar

    bar = ProgressBar(sys.stderr, run.count_files)
    on_terminal = writer.stream.isatty()
    try:
        for report in reports:
            writer.summary.add(report)
            if on_terminal and writer.has_output_for(report):
                bar.hide()
            writer.write(report)
            writer.stream.flush()
            bar.advance()
    finally:
        bar.hide()


def _writer(run: Run, stream: TextIO, summary: Summary) -> Writer:
    showing = run.showing
    if showing.format == "jsonl":
        return JsonLinesWriter(stream, summary)
    if summary.command is Command.INSPECT:
        from mp3fix.output.inspection import InspectionWriter

        return InspectionWriter(stream, summary)
    if showing.format == "html":
        from mp3fix.output.html import HtmlWriter

        return HtmlWriter(stream, summary)
    if showing.format == "csv":
        from mp3fix.output.listings import CsvWriter

        return CsvWriter(stream, summary)
    if showing.listed:
        from mp3fix.output.listings import PathWriter

        return PathWriter(stream, summary, showing.listed, showing.null)
    shown = SEVERITIES if showing.verbose or run.is_one_file else SEVERITIES[:2]
    if showing.quiet:
        shown = SEVERITIES[: 1 + run.policy.strict]
    if stream.isatty():
        from mp3fix.output.terminal import TerminalWriter

        return TerminalWriter(stream, summary, shown, not showing.quiet, showing.verbose)
    return TextWriter(stream, summary, shown, not showing.quiet, showing.verbose)
