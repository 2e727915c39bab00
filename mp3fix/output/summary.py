"""The running totals of a command, and its exit status."""

from collections import Counter

from mp3fix.issue import plural
from mp3fix.report import Report
from mp3fix.workers.tasks import NOT_JUDGED


class Summary:
    def __init__(self, command: str, dry_run: bool = False) -> None:
        self.command = command
        self.dry_run = dry_run
        self.files = 0
        self.outcomes: Counter[str] = Counter()
        self.severities: Counter[str] = Counter()
        self.fixable = 0
        self.lost_seconds = 0.0
        self.exit_status = 0

    def add(self, report: Report) -> None:
        self.files += 1
        self.outcomes[self.outcome(report)] += 1
        if not report.ok:
            self.exit_status = max(self.exit_status, 1 if was_judged(report) else 2)
        if self.command != "validate":
            self.lost_seconds += getattr(report, "lost_seconds", 0.0)
        for finding in report.findings:
            self.severities[finding.severity] += 1
            self.fixable += finding.fixable and finding.severity != "info"

    def outcome(self, report: Report) -> str:
        if self.command == "gate":
            treatment = {"repair": "accepted after repair", "sanitize": "accepted after sanitizing"}
            return treatment.get(getattr(report, "treatment", ""), "accepted") if report.ok else "rejected"
        if not report.ok and not was_judged(report):
            return "not checked" if self.command == "validate" else "not done"
        if self.command == "validate":
            return "passed" if report.ok else "failed"
        if getattr(report, "output_audio", None) is None:
            return "refused"
        if not getattr(report, "changed", False):
            return "unchanged" if report.ok else "not repairable"
        done = "sanitized" if self.command == "sanitize" else "repaired" if report.ok else "partly repaired"
        return f"would be {done}" if self.dry_run else done

    def __str__(self) -> str:
        if not self.files:
            return "No MPEG audio files found. In folders, only .mp3, .mp2, .mp1, .mpa and .mpga files count."
        text = (
            f"{plural(self.files, 'file')}: "
            + ", ".join(f"{count} {name}" for name, count in self.outcomes.most_common())
            + "."
        )
        errors, warnings = self.severities["error"], self.severities["warning"]
        if self.command == "validate" and errors + warnings:
            text += f" {plural(errors, 'error')} and {plural(warnings, 'warning')}; mp3fix repair can fix {self.fixable or 'none'}."
        if self.lost_seconds:
            text += f" {self.lost_seconds:.3f} s of audio were lost or damaged."
        return text


def was_judged(report: Report) -> bool:
    return not any(
        finding.code in NOT_JUDGED for finding in (*report.findings, *getattr(report, "remaining", ()))
    )
