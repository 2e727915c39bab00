"""How scan and duplicates are shown."""

import json
from collections.abc import Callable, Iterator
from typing import TextIO

from mp3fix.model.issue import clock, plural, printable
from mp3fix.model.library import CHANGES, Duplicates, ScanRecord, ScanSummary
from mp3fix.model.report import Report
from mp3fix.output.conditions import NAMES
from mp3fix.output.summary import Command, Summary
from mp3fix.storage.failures import NOT_JUDGED

_MOST_LISTED = 20
_MOST_TIMES = 3


class ScanTotals(Summary):
    """`counts` includes the files that a quick scan has left unread, which need no record."""

    def __init__(self, counts: Callable[[], ScanSummary], is_quick: bool) -> None:
        super().__init__(Command.SCAN)
        self._counts, self._is_quick = counts, is_quick
        # The rotted files, each with what has rotted.
        self.rotted: list[tuple[str, str]] = []
        self._failing_as_before = 0

    def add(self, report: Report) -> None:
        status = self.exit_status
        super().add(report)
        if not isinstance(report, ScanRecord):
            return
        if report.change == "rotted":
            self.rotted.append((report.path or "", _what_has_rotted(report)))
        is_unjudged = report.change != "rotted" and any(one.code in NOT_JUDGED for one in report.findings)
        self.exit_status = 2 if is_unjudged else max(status, int(report.needs_attention))
        self._failing_as_before += not (report.ok or report.needs_attention or is_unjudged)

    def outcome(self, report: Report) -> str:
        return report.change if isinstance(report, ScanRecord) else super().outcome(report)

    def remarks(self) -> Iterator[str]:
        if self._is_quick:
            yield "A quick scan cannot see rot in the files that it did not read."
        if newly := self._counts().newly_failing:
            yield f"{plural(newly, 'file')} newly {'fails' if newly == 1 else 'fail'}."
        if before := self._failing_as_before:
            yield f"{plural(before, 'file')} failed before too; validate says why."

    def lines(self, *more_remarks: str) -> list[str]:
        lines = ["Rotted:"] if self.rotted else []
        lines += (f"  {printable(path)} ({what})" for path, what in self.rotted[:_MOST_LISTED])
        if len(self.rotted) > _MOST_LISTED:
            lines.append(f"  and {len(self.rotted) - _MOST_LISTED} more")
        lines += (*self.advice(), " ".join(self.remarks()))
        if self.early_end:
            lines.append(f"{self.early_end} before all files were done. The next scan goes on from here.")
        counts = {change: getattr(self._counts(), change) for change in CHANGES}
        counted = ", ".join(f"{count} {change}" for change, count in counts.items() if count)
        lines.append(f"{plural(sum(counts.values()), 'file')}: {counted}." if counted else "")
        return list(filter(None, lines))


def _what_has_rotted(record: ScanRecord) -> str:
    times = [f"{clock(start)[:-2]}-{clock(end)[:-2]}" for start, end in record.rotted_passages]
    codes = {finding.code for finding in record.findings}
    if "file.empty" in codes or codes.intersection(NOT_JUDGED):
        return "empty" if "file.empty" in codes else "unreadable"
    parts = [*times[:_MOST_TIMES], *(["and later"] if times[_MOST_TIMES:] else [])]
    return ", ".join([*parts, *(["a tag"] if "rot.tag" in codes else [])]) or "the audio"


def write_duplicates(groups: list[Duplicates], form: str, stream: TextIO) -> None:
    if form == "jsonl":
        stream.writelines(json.dumps(group.to_dict()) + "\n" for group in groups)
    elif form == "csv":
        from mp3fix.output.listings import start_table, write_row

        start_table(stream, ("path", "group", "healthiest", "condition"))
        for number, group in enumerate(groups, 1):
            for place, file in enumerate(group.files):
                write_row(
                    stream, file.path or "", str(number), "no" if place else "yes", file.condition or ""
                )
    else:
        for group in groups:
            stream.write(
                f"{plural(len(group.files), 'file')} with the same audio, {_size(group.spare_bytes)} to spare:\n"
            )
            for place, file in enumerate(group.files):
                is_rotted = any(finding.code.startswith("rot.") for finding in file.findings)
                note = ("rotted" if is_rotted else NAMES[file.condition]) + (
                    "" if place else ", the healthiest"
                )
                stream.write(f"  {printable(file.path or '')} ({note})\n")


def total_of_duplicates(groups: list[Duplicates]) -> str:
    if not groups:
        return "No two files have the same audio."
    spare, size = sum(len(group.files) - 1 for group in groups), sum(group.spare_bytes for group in groups)
    return f"{plural(len(groups), 'group')}, with {plural(spare, 'file')} and {_size(size)} to spare. Nothing was deleted."


def _size(size: int) -> str:
    for unit, name in ((10**9, "GB"), (10**6, "MB"), (10**3, "kB")):
        if size >= unit:
            return f"{size / unit:.1f} {name}"
    return plural(size, "byte")
