"""The bare paths of the files that pass, that fail, or that are in one condition, for another program to read."""

import os
import sys
from typing import TextIO

from mp3fix.model.report import Report
from mp3fix.output.escape import printable
from mp3fix.output.summary import Summary
from mp3fix.output.writers import Writer, tell_of_withdrawals


class PathWriter(Writer):
    def __init__(self, stream: TextIO, summary: Summary, which: str, null: bool) -> None:
        super().__init__(stream, summary)
        self._which = which
        self._ending = b"\0" if null else b"\n"

    def has_output_for(self, report: Report) -> bool:
        verdict = "passing" if report.ok else "failing"
        return self._which in (verdict, report.condition)

    def write(self, report: Report) -> None:
        tell_of_withdrawals(report)
        path = report.path or "-"
        if report.lost_seconds:
            print(
                f"{printable(path)}: {report.lost_seconds:.3f} s of audio are lost or damaged",
                file=sys.stderr,
            )
        if not self.has_output_for(report):
            return
        # The next program would take it for an option.
        if path.startswith("-") and path != "-":
            path = os.path.join(os.curdir, path)
        # A line break in a name would make it two paths, of which one may be another file's.
        if self.stream.isatty() or (self._ending == b"\n" and not {"\n", "\r"}.isdisjoint(path)):
            path = printable(path)
        self.stream.buffer.write(os.fsencode(path) + self._ending)
