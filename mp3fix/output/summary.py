"""The running totals of a command, and its exit status."""

from collections import Counter
from enum import StrEnum

from mp3fix.gating.record import GateRecord
from mp3fix.issue import plural
from mp3fix.report import Report
from mp3fix.result import Result, SplitResult
from mp3fix.workers.tasks import NOT_JUDGED

_ACCEPTED = {"none": "accepted", "repair": "accepted after repair", "sanitize": "accepted after sanitizing"}


class Command(StrEnum):
    VALIDATE = "validate"
    REPAIR = "repair"
    SANITIZE = "sanitize"
    SPLIT = "split"
    GATE = "gate"


class Summary:
    def __init__(self, command: Command, dry_run: bool = False) -> None:
        self.command = command
        self.dry_run = dry_run
        self.files = 0
        self.outcomes: Counter[str] = Counter()
        self.severities: Counter[str] = Counter()
        self.fixable = 0
        self.lost_seconds = 0.0
        self.files_with_loss = 0
        self.exit_status = 0

    def add(self, report: Report) -> None:
        self.files += 1
        self.outcomes[self.outcome(report)] += 1
        if not report.ok:
            self.exit_status = max(self.exit_status, 1 if _was_judged(report) else 2)
        self.lost_seconds += report.lost_seconds
        self.files_with_loss += report.lost_seconds > 0
        for finding in report.findings:
            self.severities[finding.severity] += 1
            self.fixable += finding.fixable and finding.severity != "info"

    def outcome(self, report: Report) -> str:
        if isinstance(report, GateRecord):
            return _ACCEPTED[report.treatment] if report.ok else "rejected"
        if isinstance(report, Result):
            return self._outcome_of_writing(report)
        if report.ok:
            return "passed"
        return "failed" if _was_judged(report) else "not checked"

    def _outcome_of_writing(self, result: Result) -> str:
        if not result.ok and not _was_judged(result):
            return "not done"
        if result.output_audio is None:
            return "refused"
        if isinstance(result, SplitResult):
            done = "split" if len(result.parts) > 1 else "written as one part"
            return f"would be {done}" if self.dry_run else done
        if not result.changed:
            return "unchanged" if result.ok else "not repairable"
        done = "repaired" if result.ok else "partly repaired"
        if self.command is Command.SANITIZE:
            done = "sanitized"
        return f"would be {done}" if self.dry_run else done

    def __str__(self) -> str:
        if not self.files:
            return "No MPEG audio files found. In folders, only .mp3, .mp2, .mp1, .mpa and .mpga files count."
        outcomes = ", ".join(f"{count} {name}" for name, count in self.outcomes.most_common())
        text = f"{plural(self.files, 'file')}: {outcomes}."
        errors, warnings = self.severities["error"], self.severities["warning"]
        if self.command is Command.VALIDATE and errors + warnings:
            text += f" {plural(errors, 'error')} and {plural(warnings, 'warning')}; mp3fix repair can fix {self.fixable or 'none'}."
        if self.lost_seconds:
            text += f" {self.lost_seconds:.3f} s of audio were lost or damaged, in {plural(self.files_with_loss, 'file')}."
        return text


def _was_judged(report: Report) -> bool:
    findings = report.remaining if isinstance(report, Result) else report.findings
    return not any(finding.code in NOT_JUDGED for finding in findings)
