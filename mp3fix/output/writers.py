"""Results as text for people, and as JSON Lines for programs."""

import os
from collections.abc import Sequence
from typing import TextIO

from mp3fix.issue import plural
from mp3fix.output.escape import printable
from mp3fix.output.summary import Command, Summary
from mp3fix.report import Finding, Report
from mp3fix.result import Action, Result

_LEAST_SHOWN_SECONDS = 0.001
_COLOURS = {"error": "1;31", "warning": "1;33", "info": "36", "done": "1;32"}


class Writer:
    def __init__(self, stream: TextIO, summary: Summary) -> None:
        self.stream = stream
        self.summary = summary

    def write(self, report: Report) -> None:
        raise NotImplementedError

    def has_output_for(self, report: Report) -> bool:
        return True

    def finish(self) -> None:
        """Called once, after the last report."""


class JsonLinesWriter(Writer):
    def __init__(self, stream: TextIO, summary: Summary) -> None:
        import json

        super().__init__(stream, summary)
        self._encode = json.JSONEncoder().encode

    def write(self, report: Report) -> None:
        self.stream.write(self._encode(report.to_dict()) + "\n")


def clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{hours}:{milliseconds / 1000:06.3f}"


class TextWriter(Writer):
    """`shown` names the severities to print. Without `chatty` there are only findings."""

    def __init__(self, stream: TextIO, summary: Summary, shown: tuple[str, ...], chatty: bool) -> None:
        super().__init__(stream, summary)
        self._shown = shown
        self._chatty = chatty
        self._coloured = (
            stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        )

    def write(self, report: Report) -> None:
        if lines := self._lines(report):
            self.stream.write("\n".join(lines) + "\n")

    def has_output_for(self, report: Report) -> bool:
        return bool(self._lines(report))

    def _lines(self, report: Report) -> list[str]:
        if isinstance(report, Result):
            return self._result(report)
        shown = [finding for finding in report.findings if self._is_shown(finding)]
        return [self._finding(report, finding) for finding in shown] + self._unlisted_loss(report, shown)

    def _is_shown(self, finding: Finding) -> bool:
        return finding.severity in self._shown or finding.lost_seconds > 0

    def _unlisted_loss(self, report: Report, listed: Sequence[Finding | Action]) -> list[str]:
        """A line for the lost audio that no other line shows, as when its finding is ignored."""
        if report.lost_seconds - sum(item.lost_seconds for item in listed) < _LEAST_SHOWN_SECONDS:
            return []
        return [f"{printable(report.path or '-')}: {report.lost_seconds:.3f} s of audio are lost or damaged"]

    def _result(self, result: Result) -> list[str]:
        actions = [action for action in result.actions if self._chatty or action.lost_seconds]
        remaining = [finding for finding in result.remaining if self._is_shown(finding)]
        lines = [self._action(result, action) for action in actions]
        lines += [self._finding(result, finding, False) for finding in remaining]
        lines += self._unlisted_loss(result, [*actions, *remaining])
        if self._chatty and (lines or "info" in self._shown):
            elsewhere = result.output not in (None, result.path, "-")
            place = f" -> {printable(result.output or '')}" if elsewhere else ""
            lines.append(f"{printable(result.path or '-')}: {self.summary.outcome(result)}{place}")
        return lines

    def _line(self, report: Report, item: Finding | Action, colour: str, label: str, notes: list[str]) -> str:
        if self._coloured:
            label = f"\x1b[{_COLOURS[colour]}m{label}\x1b[0m"
        time = "" if item.time is None else f" at {clock(item.time)}"
        ending = "".join(f" [{note}]" for note in notes)
        return f"{printable(report.path or '-')}:{item.offset}: {label} {item.code}{time}: {printable(item.message)}{ending}"

    def _finding(self, report: Report, finding: Finding, may_be_fixed: bool = True) -> str:
        notes = [f"{finding.count} times"] if finding.count > 1 else []
        if may_be_fixed and finding.fixable:
            notes.append("fixable")
        if finding.lost_seconds:
            notes.append(f"{finding.lost_seconds:.3f} s lost")
        return self._line(report, finding, finding.severity, finding.severity, notes)

    def _action(self, report: Report, action: Action) -> str:
        notes = [f"{action.lost_seconds:.3f} s lost"] if action.lost_seconds else []
        return self._line(report, action, "done", "would do" if self.summary.dry_run else "done", notes)

    def finish(self) -> None:
        if not self._chatty:
            return
        text = str(self.summary)
        hidden = self.summary.severities["info"]
        if hidden and self.summary.command is Command.VALIDATE and "info" not in self._shown:
            text += f" --verbose adds {plural(hidden, 'info finding')}."
        self.stream.write(text + "\n")
