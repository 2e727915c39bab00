"""The running totals of a command, and its exit status."""

from collections import Counter
from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import TYPE_CHECKING

from mp3fix.gating.record import GateRecord
from mp3fix.model.issue import plural
from mp3fix.model.report import Report
from mp3fix.model.result import Result, SplitResult
from mp3fix.output.conditions import Conditions
from mp3fix.workers.failures import NOT_JUDGED

if TYPE_CHECKING:
    from mp3fix.output.statistics import Statistics

_ACCEPTED = {"none": "accepted", "repair": "accepted after repair", "sanitize": "accepted after sanitizing"}
_MEANINGS = {
    "refused": "left alone, as no safe result could be made",
    "not repairable": "unchanged, and still has faults",
    "not chosen": "unchanged, as the repairs that it needs were ruled out",
    "left damaged": "unchanged, as no repair of it is lossless",
    "partly repaired": "still has faults",
    "not done": "could not be read or written",
    "not checked": "could not be read",
}


class Command(StrEnum):
    VALIDATE = "validate"
    REPAIR = "repair"
    UNDO = "undo"
    DROP_BACKUPS = "drop-backups"
    SANITIZE = "sanitize"
    SPLIT = "split"
    GATE = "gate"
    INSPECT = "inspect"


def explained(outcome: str) -> str:
    return f"{outcome} ({_MEANINGS[outcome]})" if outcome in _MEANINGS else outcome


class Summary:
    def __init__(self, command: Command, dry_run: bool = False, is_watching: bool = False) -> None:
        self.command = command
        self.dry_run = dry_run
        self.is_watching = is_watching
        self.is_lossless = False
        # Some repairs are ruled out by an option.
        self.is_choosing = False
        self.files = 0
        self.outcomes: Counter[str] = Counter()
        self.files_with_notes = 0
        self.lost_seconds = 0.0
        self.files_with_loss = 0
        self.exit_status = 0
        # Why not every input was done.
        self.early_end: str | None = None
        # How many files the gate skipped for their extension, and how many it left to settle.
        self.passed_over: Callable[[], tuple[int, int]] = lambda: (0, 0)
        self.statistics: Statistics | None = None
        self.conditions = Conditions(of_outputs=command is Command.REPAIR and not dry_run)
        # Each gives lines for the end of the run. Notices say what was not done, and are shown with every format.
        self.notices: list[Callable[[], Iterable[str]]] = []
        self.advice: Callable[[], Iterable[str]] = tuple
        self._fixable_files = 0
        self._resumed = 0

    def add(self, report: Report) -> None:
        self.files += 1
        self.conditions.add(report)
        self.outcomes[self.outcome(report)] += 1
        if not _was_judged(report):
            self.exit_status = 2
        elif not (report.audio if self.command is Command.INSPECT else report.ok):
            self.exit_status = max(self.exit_status, 1)
        self.lost_seconds += report.lost_seconds
        self.files_with_loss += report.lost_seconds > 0
        self._resumed += isinstance(report, GateRecord) and report.resumed
        if report.findings:
            self.files_with_notes += any(finding.severity == "info" for finding in report.findings)
            self._fixable_files += _is_fixable(report)
        if self.statistics:
            self.statistics.add(report)

    def outcome(self, report: Report) -> str:
        if isinstance(report, GateRecord):
            return _ACCEPTED[report.treatment] if report.ok else "rejected"
        if isinstance(report, Result):
            return self._outcome_of_writing(report) if _was_judged(report) else "not done"
        if report.ok:
            return "passed"
        return "failed" if _was_judged(report) else "not checked"

    def _outcome_of_writing(self, result: Result) -> str:
        if self.command in (Command.UNDO, Command.DROP_BACKUPS):
            if not result.changed:
                return "without a backup" if result.ok else "left alone"
            done = "put back" if self.command is Command.UNDO else "cleared of backups"
        elif isinstance(result, SplitResult) and result.parts and (result.ok or result.output_audio):
            done = "split" if len(result.parts) > 1 else "written as one part"
        elif result.output_audio is None:
            return "refused"
        elif not result.changed:
            return self._why_unchanged(result)
        elif self.command is Command.SANITIZE:
            done = "sanitized"
        else:
            done = "repaired" if result.ok else "partly repaired"
        return f"would be {done}" if self.dry_run else done

    def _why_unchanged(self, result: Result) -> str:
        if self.is_lossless and result.condition == "damaged":
            return "left damaged"
        if result.ok:
            return "unchanged"
        was_ruled_out = any(finding.fixable or finding.lost_seconds for finding in result.remaining)
        return "not chosen" if self.is_choosing and was_ruled_out else "not repairable"

    def further_lines(self) -> list[str]:
        """What follows the totals."""
        lines = [] if self.is_watching or self.early_end else list(self.conditions.table())
        lines += (line for notice in self.notices for line in notice())
        return lines if self.early_end else [*lines, *self.advice()]

    def __str__(self) -> str:
        """Everything is counted in files."""
        sentences = (
            [f"{self.early_end} before all inputs were done."]
            if self.early_end and not self.is_watching
            else []
        )
        skipped, unsettled = self.passed_over()
        if self.files:
            outcomes = ", ".join(f"{count} {explained(name)}" for name, count in self.outcomes.most_common())
            sentences.append(f"{plural(self.files, 'file')}: {outcomes}.")
        elif not (self.early_end or unsettled):
            sentences.append(
                "No MPEG audio files found. In folders, only .mp3, .mp2, .mp1, .mpa and .mpga files count."
            )
        if self.command is Command.VALIDATE and self._fixable_files:
            sentences.append(f"mp3fix repair can fix {plural(self._fixable_files, 'file')} without loss.")
        if self.lost_seconds:
            sentences.append(
                f"{self.lost_seconds:.3f} s of audio were lost or damaged, in {plural(self.files_with_loss, 'file')}."
            )
        if self._resumed:
            sentences.append(f"{plural(self._resumed, 'file')} had a verdict from an earlier run.")
        if skipped:
            sentences.append(
                f"{plural(skipped, 'file')} skipped for another extension; --all-files takes every file."
            )
        if unsettled:
            sentences.append(f"{plural(unsettled, 'file')} left to settle.")
        return " ".join(sentences) or f"{self.early_end}."


def _is_fixable(report: Report) -> bool:
    """Whether repair removes all that fails the file, or else some of its warnings."""
    if any(finding.code == "stream.several-songs" for finding in report.findings):
        return False
    errors = [finding.fixable for finding in report.findings if finding.severity == "error"]
    warnings = [finding.fixable for finding in report.findings if finding.severity == "warning"]
    return not report.lost_seconds and (all(errors) if errors else any(warnings))


def _was_judged(report: Report) -> bool:
    findings = report.remaining if isinstance(report, Result) else report.findings
    return not (findings and any(finding.code in NOT_JUDGED for finding in findings))
