"""The running totals of a command, and its exit status."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from typing import TYPE_CHECKING

from mp3fix.gating.record import GateRecord
from mp3fix.model.issue import plural
from mp3fix.model.report import Report
from mp3fix.model.result import Result, SplitResult
from mp3fix.output.conditions import Conditions
from mp3fix.storage.failures import NOT_JUDGED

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
}
# What gives exit status 1 to a file that is sound or untidy.
_OUT_OF_BOUNDS = "{} outside the policy's bounds"
_STRICT = "{} with warnings, which a strict check does not allow"
_ERRORS = "{} with errors"


class Command(StrEnum):
    VALIDATE = "validate"
    REPAIR = "repair"
    UNDO = "undo"
    DROP_BACKUPS = "drop-backups"
    SANITIZE = "sanitize"
    SPLIT = "split"
    GATE = "gate"
    INSPECT = "inspect"
    SCAN = "scan"
    RESTORE = "restore"


def explained(outcome: str) -> str:
    return f"{outcome} ({_MEANINGS[outcome]})" if outcome in _MEANINGS else outcome


class Summary:
    def __init__(self, command: Command, dry_run: bool = False, is_watching: bool = False) -> None:
        self.command = command
        self.dry_run = dry_run
        self.is_watching = is_watching
        # Only headers and tags were checked.
        self.is_shallow = False
        self.is_lossless = False
        self.has_own_progress = False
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
        self._objections: Counter[str] = Counter()
        self._failed = 0
        self._resumed = 0
        self._withdrawn = 0

    def add(self, report: Report) -> None:
        self.files += 1
        condition = self.conditions.add(report)
        self.outcomes[self.outcome(report)] += 1
        if not _was_judged(report):
            self.exit_status = 2
        elif not (report.audio if self.command is Command.INSPECT else report.ok):
            self.exit_status = max(self.exit_status, 1)
        self.lost_seconds += report.lost_seconds
        self.files_with_loss += report.lost_seconds > 0
        self._resumed += isinstance(report, GateRecord) and report.resumed
        self._withdrawn += len(report.withdrawn) if isinstance(report, GateRecord) else 0
        if report.findings:
            self.files_with_notes += any(finding.severity == "info" for finding in report.findings)
        if self.command is Command.VALIDATE and not report.ok:
            self._failed += 1
            if condition in ("sound", "untidy"):
                self._objections[_objection_to(report)] += 1
        if self.statistics:
            self.statistics.add(report)

    def outcome(self, report: Report) -> str:
        """Those of validate are for the records. People are shown its conditions."""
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
        elif self.command is Command.RESTORE:
            if not result.ok:
                return "not restored"
            done = "restored"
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
        if self.is_lossless and result.condition in ("altered", "damaged"):
            return "left damaged"
        if result.ok:
            return "unchanged"
        was_ruled_out = any(finding.fixable or finding.lost_seconds for finding in result.remaining)
        return "not chosen" if self.is_choosing and was_ruled_out else "not repairable"

    def lines(self, *more_remarks: str) -> list[str]:
        """All that is said at the end of a run."""
        remarks, table = [*self.remarks(), *more_remarks], self._table()
        if table and self.command is Command.VALIDATE:
            lines = [f"{self.files} files:", *table, " ".join(remarks)]
        else:
            lines = [" ".join([*self._totals(), *remarks]) or f"{self.early_end}.", *table]
        lines += (line for notice in self.notices for line in notice())
        return [*filter(None, lines), *(() if self.early_end else self.advice())]

    def _table(self) -> list[str]:
        """Validate names a single condition on the line of its totals. Undo looks into no file, and has none."""
        totals = self.conditions.totals(self.is_shallow)
        if self.command is Command.VALIDATE:
            is_needed = len(totals) > 1
        else:
            is_needed = self.files > 1 and self.conditions.counts[None] < self.files
            is_needed &= self.command is not Command.RESTORE
        if not is_needed or self.is_watching or self.early_end:
            return []
        return [f"  {count:{len(str(self.files))}} {words}" for count, words in totals]

    def _totals(self) -> Iterator[str]:
        """Everything is counted in files."""
        if self.early_end and not self.is_watching:
            yield f"{self.early_end} before all inputs were done."
        if self.command is Command.VALIDATE:
            totals = self.conditions.totals(self.is_shallow)
            counted = [f"{count} {words}" if self.files > 1 else words for count, words in totals]
        else:
            counted = [f"{count} {explained(name)}" for name, count in self.outcomes.most_common()]
        if counted:
            yield f"{plural(self.files, 'file')}: {', '.join(counted)}."

    def remarks(self) -> Iterator[str]:
        """The sentences that follow the totals."""
        skipped, unsettled = self.passed_over()
        if self.command is Command.RESTORE:
            yield from () if self.files or self.early_end else ["No file is rotted, altered or damaged."]
            return
        if not (self.files or self.early_end or unsettled):
            yield "No MPEG audio files found. In folders, only .mp3, .mp2, .mp1, .mpa and .mpga files count."
        if self.is_shallow and self.files:
            yield "The audio was not read: a shallow check looks only at headers and tags."
        if self.lost_seconds:
            yield f"{self.lost_seconds:.3f} s of audio were lost or damaged, in {plural(self.files_with_loss, 'file')}."
        yield from self._about_the_status()
        if self._resumed:
            yield f"{plural(self._resumed, 'file')} had a verdict from an earlier run."
        if self._withdrawn:
            yield f"{plural(self._withdrawn, 'accepted output')} withdrawn, and kept."
        if skipped:
            yield f"{plural(skipped, 'file')} skipped for another extension; --all-files takes every file."
        if unsettled:
            yield f"{plural(unsettled, 'file')} left to settle."

    def _about_the_status(self) -> Iterator[str]:
        """A condition does not show the user's own rules, nor why a run with nothing worse than untidy ends in 1."""
        is_whole_cause = self._objections.total() == self._failed and not self.early_end
        causes = "; ".join(
            cause.format(plural(self._objections[cause], "file"))
            for cause in (_OUT_OF_BOUNDS, _STRICT, *([_ERRORS] if is_whole_cause else []))
            if self._objections[cause]
        )
        if causes:
            yield f"Exit status 1: {causes}." if is_whole_cause else f"Also {causes}."


def _objection_to(report: Report) -> str:
    errors = [finding.code for finding in report.findings if finding.severity == "error"]
    if any(code.startswith("policy.") for code in errors):
        return _OUT_OF_BOUNDS
    return _ERRORS if errors else _STRICT


def _was_judged(report: Report) -> bool:
    findings = report.remaining if isinstance(report, Result) else report.findings
    return not (findings and any(finding.code in NOT_JUDGED for finding in findings))
