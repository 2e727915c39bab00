"""What `mp3fix inspect` shows: the stream's properties, the tags, and the map of spans."""

import sys
import textwrap
from collections.abc import Iterator
from typing import Any

from mp3fix.model.inspection import Inspection
from mp3fix.model.issue import clock, plural, printable
from mp3fix.model.report import Report
from mp3fix.output.conditions import NAMES
from mp3fix.output.terminal import line_width
from mp3fix.output.writers import Writer

_LONGEST_SHOWN = 200
_WIDEST_NAME = 36


class InspectionWriter(Writer):
    def write(self, report: Report) -> None:
        if not isinstance(report, Inspection):
            print(
                f"mp3fix: {printable(report.path or '-')}: {printable(report.findings[0].message)}",
                file=sys.stderr,
            )
            return
        if self.summary.files > 1:
            self.stream.write("\n")
        width = line_width(self.stream) if self.stream.isatty() else None
        self.stream.write("\n".join(inspection_text(report.to_dict(), width)) + "\n")


def inspection_text(values: dict[str, Any], width: int | None = None) -> Iterator[str]:
    """With a `width`, long values are broken between words to fit it."""
    yield f"{printable(values['path'])}: {plural(values['size'], 'byte')}"
    if values["condition"]:
        yield f"  {NAMES[values['condition']]}"
    audio, stream, vbr = values["audio"], values["stream"], values["vbr_header"]
    if audio:
        kind = "VBR" if audio["vbr"] else "CBR"
        if stream["free_format"]:
            kind = "free format"
        yield f"\nAudio\n  {stream['format']}, {stream['mode']}, {audio['bitrate']:g} kbit/s {kind}" + (
            ", with CRCs" if stream["crc"] else ""
        )
        yield f"  {plural(audio['frames'], 'frame')}, {clock(audio['duration'])}"
        if values["lost_seconds"]:
            yield f"  {values['lost_seconds']:.3f} s are lost or damaged"
    if vbr:
        yield f"\n{vbr['kind']} header"
        yield from _table(
            [
                (name.replace("_crc", " CRC"), str(value))
                for name, value in vbr.items()
                if name != "kind" and value is not None
            ],
            width,
        )
    for tag in values["tags"]:
        yield f"\n{tag['kind']} at {tag['offset']}"
        yield from _table(tag["fields"], width)
    yield f"\nSpans\n  {'offset':>12} {'length':>12}  kind"
    yield from (f"  {span['offset']:12} {span['length']:12}  {span['kind']}" for span in values["spans"])
    if values["findings"]:
        yield "\nFindings"
        yield from _table(
            [
                (f"{finding['severity']} {finding['code']}", finding["message"])
                for finding in values["findings"]
            ],
            width,
        )


def _table(rows: list[tuple[str, str]], width: int | None) -> Iterator[str]:
    name_width = min(_WIDEST_NAME, max((len(printable(name)) for name, _ in rows), default=0))
    for name, value in rows:
        start = f"  {printable(name):{name_width}}  "
        shown = printable(value[:_LONGEST_SHOWN]) + ("..." if len(value) > _LONGEST_SHOWN else "")
        if width is None or len(start + shown) <= width:
            yield start + shown
        else:
            yield from textwrap.wrap(
                start + shown,
                width,
                subsequent_indent=" " * min(name_width + 4, width // 2),
                break_long_words=False,
                break_on_hyphens=False,
            )
