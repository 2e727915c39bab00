"""Results as text for people, and as JSON Lines for programs."""

import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TextIO, cast

from mp3fix.gating.record import GateRecord
from mp3fix.model.issue import clock, plural, printable
from mp3fix.model.report import Finding, Report
from mp3fix.model.result import Action, Result
from mp3fix.output.summary import Command, Summary

if TYPE_CHECKING:
    from mp3fix.model.library import ScanRecord

_LEAST_SHOWN_SECONDS = 0.001
_MOST_OF_A_CODE = 3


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


class Line(NamedTuple):
    """A finding or an action, ready to be worded."""

    item: Finding | Action
    # The severity, "done" or "would do".
    label: str
    notes: list[str]

    @property
    def ending(self) -> str:
        return "".join(f" [{note}]" for note in self.notes)


class Block(NamedTuple):
    """All that is shown of one file."""

    lines: list[Line]
    remarks: list[str]
    outcome: str | None


class TextWriter(Writer):
    """A line for each finding, with its path. `shown` names the severities. Without `chatty` there are only findings."""

    def __init__(
        self, stream: TextIO, summary: Summary, shown: tuple[str, ...], chatty: bool, verbose: bool = True
    ) -> None:
        super().__init__(stream, summary)
        self._shown = shown
        self._chatty = chatty
        self._verbose = verbose

    def write(self, report: Report) -> None:
        block = self._block(report)
        if any(block):
            block = block if self._verbose else block._replace(lines=self._folded(block.lines))
            self.stream.write(
                "".join(f"{line}\n" for line in self.worded(printable(report.path or "-"), block))
            )

    def has_output_for(self, report: Report) -> bool:
        return any(self._block(report))

    def _folded(self, lines: list[Line]) -> list[Line]:
        """After the first few lines with one code, one more stands for the rest."""
        alike: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        for index, line in enumerate(lines):
            if self.may_fold(line.item):
                alike[line.label, line.item.code].append(index)
        kept = dict(enumerate(lines))
        for indexes in alike.values():
            rest = indexes[_MOST_OF_A_CODE:]
            if len(rest) > 1:
                kept[rest[0]] = _line_for_all([kept.pop(index) for index in rest])
        return [kept[index] for index in sorted(kept)]

    def may_fold(self, item: Finding | Action) -> bool:
        """A log keeps every action, since a second run cannot show what the first one did."""
        return isinstance(item, Finding)

    def worded(self, path: str, block: Block) -> Iterator[str]:
        for line in block.lines:
            item = line.item
            time = "" if item.time is None else f" at {clock(item.time)}"
            yield f"{path}:{item.offset}: {line.label} {item.code}{time}: {printable(item.message)}{line.ending}"
        yield from (f"{path}: {remark}" for remark in block.remarks)
        if block.outcome:
            yield f"{path}: {block.outcome}"

    def _block(self, report: Report) -> Block:
        if self.summary.command is Command.SCAN:
            return self._block_of_scan(cast("ScanRecord", report))
        if not isinstance(report, Result):
            lines = self._findings(report.findings, may_be_fixed=True)
            return Block(lines, _unlisted_loss(report, lines), None)
        label = "would do" if self.summary.dry_run else "done"
        actions = (action for action in report.actions if self._chatty or action.lost_seconds)
        lines = [Line(action, label, _loss_note(action)) for action in actions]
        lines += self._findings(report.remaining, may_be_fixed=False)
        remarks = _unlisted_loss(report, lines)
        remarks += _withdrawals(report)
        if self._chatty and isinstance(report, GateRecord):
            remarks += _filing_remarks(report)
        if not (self._chatty and (lines or remarks or "info" in self._shown)):
            return Block(lines, remarks, None)
        outcome = self.summary.outcome(report)
        if isinstance(report, GateRecord) and report.resumed:
            outcome += " by an earlier run"
        if report.output not in (None, report.path, "-"):
            outcome += f" -> {printable(report.output or '')}"
        return Block(lines, remarks, outcome)

    def _block_of_scan(self, record: "ScanRecord") -> Block:
        """A fault that an earlier scan has shown is no news."""
        is_verbose = "info" in self._shown
        is_news = record.needs_attention or (record.condition is None and not record.ok)
        lines = (
            self._findings(record.findings, may_be_fixed=record.change != "rotted")
            if is_news or is_verbose
            else []
        )
        if not (lines or is_verbose or (self._chatty and record.change in ("missing", "edited"))):
            return Block([], [], None)
        origin = f", from {printable(record.previous_path)}" if record.previous_path else ""
        return Block(lines, [], record.change + origin)

    def _findings(self, findings: Sequence[Finding], may_be_fixed: bool) -> list[Line]:
        lines = []
        for finding in findings:
            if finding.severity in self._shown or finding.lost_seconds > 0:
                notes = [f"{finding.count} times"] if finding.count > 1 else []
                notes += ["fixable"] if may_be_fixed and finding.fixable else []
                lines.append(Line(finding, finding.severity, notes + _loss_note(finding)))
        return lines

    def finish(self) -> None:
        if not self._chatty:
            return
        hidden = self.summary.files_with_notes
        remarks = []
        if hidden and self.summary.command is Command.VALIDATE and "info" not in self._shown:
            remarks.append(f"--verbose adds info on {plural(hidden, 'file')}.")
        self.stream.write("".join(f"{self.fitted(line)}\n" for line in self.summary.lines(*remarks)))

    def fitted(self, line: str) -> str:
        return line


def _line_for_all(lines: list[Line]) -> Line:
    item = lines[0].item.replace(
        message=f"and {sum(line.item.count for line in lines)} more from here on; --verbose shows them",
        lost_seconds=sum(line.item.lost_seconds for line in lines),
    )
    notes = ["fixable"] if all("fixable" in line.notes for line in lines) else []
    return Line(item, lines[0].label, notes + _loss_note(item))


def _loss_note(item: Finding | Action) -> list[str]:
    return [f"{item.lost_seconds:.3f} s lost"] if item.lost_seconds else []


def _unlisted_loss(report: Report, lines: list[Line]) -> list[str]:
    """The lost audio that no line shows, as when its finding is ignored."""
    if (
        not report.lost_seconds
        or report.lost_seconds - sum(line.item.lost_seconds for line in lines) < _LEAST_SHOWN_SECONDS
    ):
        return []
    return [f"{report.lost_seconds:.3f} s of audio are lost or damaged"]


def _withdrawals(report: Report) -> list[str]:
    """They are shown even where all else is kept quiet."""
    return [
        f"withdrew the accepted {printable(one.output)}, which is kept as {printable(one.kept)}"
        for one in (report.withdrawn if isinstance(report, GateRecord) else ())
    ]


def tell_of_withdrawals(report: Report) -> None:
    """For the formats that have no place for them."""
    for remark in _withdrawals(report):
        print(f"{printable(report.path or '-')}: {remark}", file=sys.stderr)


def _filing_remarks(record: GateRecord) -> list[str]:
    withdrawn = {one.output for one in record.withdrawn}
    remarks = [
        f"superseded the earlier {printable(path)}" for path in record.superseded if path not in withdrawn
    ]
    if record.original and record.dropped:
        remarks.append(f"the input is kept, as the output lacks what {', '.join(record.dropped)} took out")
    elif record.original:
        remarks.append("the input is kept")
    if record.held:
        remarks.append(f"the input is held for a day as {printable(record.held)}")
    if record.renamed:
        name = printable(os.path.basename(record.output or ""))
        remarks.append(f"renamed to {name}, as its own name is taken, reserved or unsafe")
    return remarks
