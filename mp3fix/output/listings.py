"""A line for each file, for another program: its bare path, or a row of CSV that spreadsheets open without being told how."""

import codecs
import csv
import io
import os
import sys
from typing import TextIO

from mp3fix.model.issue import printable
from mp3fix.model.report import Report
from mp3fix.model.result import Result
from mp3fix.output.summary import Command, Summary
from mp3fix.output.writers import Writer, tell_of_withdrawals

_COLUMNS = ("path", "verdict", "duration", "format", "bitrate", "lost_seconds", "codes", "condition")
# With their full-width forms, which some spreadsheets take for the same.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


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


class CsvWriter(Writer):
    def __init__(self, stream: TextIO, summary: Summary) -> None:
        super().__init__(stream, summary)
        start_table(stream, (*_COLUMNS, "change") if summary.command is Command.SCAN else _COLUMNS)

    def write(self, report: Report) -> None:
        tell_of_withdrawals(report)
        findings = [*report.findings, *(report.remaining if isinstance(report, Result) else ())]
        codes = dict.fromkeys(
            finding.code for finding in findings if finding.severity != "info" or finding.lost_seconds
        )
        duration = described = bitrate = ""
        if audio := report.audio:
            duration, bitrate = f"{audio.duration:.3f}", f"{audio.bitrate:g}"
            channels, rate = "mono" if audio.channels == 1 else "stereo", "VBR" if audio.vbr else "CBR"
            described = (
                f"MPEG-{audio.version} Layer {'I' * audio.layer} {audio.sample_rate} Hz {channels} {rate}"
            )
        verdict = outcome = self.summary.outcome(report)
        is_of_scan = self.summary.command is Command.SCAN
        if is_of_scan:
            verdict = "passed" if report.ok else "failed"
        cells = [verdict, duration, described, bitrate, f"{report.lost_seconds:.3f}", " ".join(codes)]
        write_row(self.stream, report.path or "-", *cells, report.condition or "", *[outcome] * is_of_scan)


def start_table(stream: TextIO, columns: tuple[str, ...]) -> None:
    # Without the mark, Excel reads UTF-8 as the system's old code page.
    stream.buffer.write(codecs.BOM_UTF8)
    write_row(stream, *columns)


def write_row(stream: TextIO, path: str, *cells: str) -> None:
    row = io.StringIO()
    # Where the list separator is a semicolon, one in a name would otherwise start a cell of the name's choosing.
    csv.writer(row, quoting=csv.QUOTE_ALL if ";" in path else csv.QUOTE_MINIMAL).writerow(
        (_as_text(path), *cells)
    )
    stream.buffer.write(row.getvalue().encode())


def _as_text(path: str) -> str:
    text = printable(path)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
