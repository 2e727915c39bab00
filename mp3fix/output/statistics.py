"""Files and findings by code, and the files that lost audio."""

from collections import Counter

from mp3fix.model.issue import printable
from mp3fix.model.report import Report
from mp3fix.model.result import Result
from mp3fix.rules.codes import SEVERITIES


class Statistics:
    def __init__(self) -> None:
        # By severity and code.
        self._files: Counter[tuple[str, str]] = Counter()
        self._findings: Counter[tuple[str, str]] = Counter()
        self._losses: list[tuple[float, str]] = []

    def add(self, report: Report) -> None:
        kinds: list[tuple[str, str]] = [(finding.severity, finding.code) for finding in report.findings]
        if isinstance(report, Result):
            # Why a file was refused or rejected is not among its findings.
            kinds += {(finding.severity, finding.code) for finding in report.remaining} - set(kinds)
        self._findings.update(kinds)
        self._files.update(set(kinds))
        if report.lost_seconds:
            self._losses.append((report.lost_seconds, report.path or "-"))

    def __str__(self) -> str:
        ranks: dict[str, int] = {severity: rank for rank, severity in enumerate(SEVERITIES)}
        lines = ["", "   Files  Findings  Severity  Code"] if self._files else ["", "No findings."]
        for kind in sorted(self._files, key=lambda kind: (ranks[kind[0]], -self._files[kind], kind[1])):
            lines.append(f"{self._files[kind]:8}  {self._findings[kind]:8}  {kind[0]:8}  {kind[1]}")
        if self._losses:
            lines += ["", "Lost audio  File"]
            worst_first = sorted(self._losses, key=lambda loss: -loss[0])
            lines += (f"{seconds:8.3f} s  {printable(path)}" for seconds, path in worst_first)
        return "\n".join([*lines, ""])
