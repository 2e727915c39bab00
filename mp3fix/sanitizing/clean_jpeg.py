"""Rebuilds a JPEG picture from the segments, tables and coded blocks that draw it.

The segments stay in their order and the blocks keep their codes, so a picture with nothing to spare is unchanged.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from mp3fix.sanitizing.appearance import Appearance, fresh_appearance
from mp3fix.tags import Unfit
from mp3fix.tags.jpeg.scans import FRAME_MARKERS, OTHER_CODINGS, Component, Frame, intervals, walker_for
from mp3fix.tags.jpeg.tables import TABLE_MARKERS, Definition, Tables
from mp3fix.tags.jpeg.walker import History
from mp3fix.tags.picture import START_OF_SCAN, Picture

_FIRST_APPLICATION, _JFIF, _EXIF, _PROFILE, _ADOBE = 0xE0, 0xE0, 0xE1, 0xE2, 0xEE
_EXIF_START, _PROFILE_START = b"Exif\0\0", b"ICC_PROFILE\0"
_MOST_SEGMENTS = 512


class _Segment(NamedTuple):
    marker: int
    body: bytes = b""
    scan_data: bytes = b""
    # In place of a body. What is left of them is known only after the last scan.
    definitions: Sequence[Definition] = ()

    def to_bytes(self) -> bytes:
        body = self.body + b"".join(definition.cleaned() for definition in self.definitions)
        if not body:
            return b""
        return bytes([0xFF, self.marker]) + (len(body) + 2).to_bytes(2, "big") + body + self.scan_data


def jpeg_appearance(data: bytes, picture: Picture) -> Appearance:
    """Decoders go by what stands before the first scan. A profile may be in numbered pieces."""
    headers = takewhile(lambda segment: segment.kind[0] != START_OF_SCAN, picture.segments)
    exifs, pieces = [], []
    for kind, start, end in headers:
        if kind[0] == _EXIF and data.startswith(_EXIF_START, start + 4, end):
            exifs.append(data[start + 4 + len(_EXIF_START) : end])
        elif kind[0] == _PROFILE and data.startswith(_PROFILE_START, start + 4, end):
            pieces.append(data[start + 4 + len(_PROFILE_START) : end])
    # Each piece starts with its number, and with how many there are.
    profile = b"".join(piece[2:] for piece in sorted(pieces)) if pieces else None
    return fresh_appearance(exifs[0] if exifs else b"", profile)


def clean_jpeg(data: bytes, picture: Picture, appearance: Appearance) -> bytes:
    builder = _Builder()
    for kind, start, end in picture.segments:
        body_end = start + 2 + int.from_bytes(data[start + 2 : start + 4], "big")
        builder.add(kind[0], data[start + 4 : body_end], data[body_end:end])
    return builder.finish(appearance)


class _Builder:
    def __init__(self) -> None:
        self._kept: list[_Segment] = []
        self._tables = Tables()
        self._frame: Frame | None = None
        # The components that a scan has had.
        self._begun: set[Component] = set()
        self._histories: dict[Component, History] = {}

    def add(self, marker: int, body: bytes, scan_data: bytes) -> None:
        if len(self._kept) > _MOST_SEGMENTS:
            raise Unfit("it has too many segments")
        if marker >= _FIRST_APPLICATION:
            self._add_colour_hint(marker, body)
        elif marker in TABLE_MARKERS:
            self._kept.append(_Segment(marker, definitions=self._tables.define(marker, body)))
        elif marker in FRAME_MARKERS and self._frame is None:
            self._frame = Frame(marker, body)
            self._kept.append(_Segment(marker, body))
        elif marker == START_OF_SCAN and self._frame is not None:
            self._add_scan(self._frame, body, scan_data)
        elif marker in OTHER_CODINGS:
            raise Unfit(f"it uses {OTHER_CODINGS[marker]} coding, which few decoders know")
        else:
            raise Unfit(f"its segment {marker:02X} is out of order, or of a kind that few decoders know")

    def finish(self, appearance: Appearance) -> bytes:
        if self._frame is None or len(self._begun) < len(self._frame.components):
            raise Unfit("one of its components has no scan")
        fresh = [_Segment(_EXIF, _EXIF_START + appearance.exif)] if appearance.exif else []
        if appearance.profile:
            fresh.append(_Segment(_PROFILE, _PROFILE_START + b"\1\1" + appearance.profile))
        # JFIF must come first.
        place = 1 if self._kept[0].marker == _JFIF else 0
        self._kept[place:place] = fresh
        return b"\xff\xd8" + b"".join(segment.to_bytes() for segment in self._kept) + b"\xff\xd9"

    def _add_colour_hint(self, marker: int, body: bytes) -> None:
        """Decoders go by the last hint of each kind before the first scan."""
        hint = _colour_hint(marker, body)
        if hint is not None and not self._begun:
            self._kept = [segment for segment in self._kept if segment.marker != marker]
            self._kept.append(_Segment(marker, hint))

    def _add_scan(self, frame: Frame, body: bytes, scan_data: bytes) -> None:
        scan = frame.next_scan(body)
        for member in scan.members:
            # A component keeps the quantisation table that was in force at its first scan.
            if member.component not in self._begun:
                # A coefficient that is multiplied by zero draws nothing, whatever its bits are.
                if not all(map(any, self._tables.quantisation_steps(member.component.quantisation_table))):
                    raise Unfit("a quantisation table has a step of zero")
                self._begun.add(member.component)
        mcus = frame.count_mcus(scan)
        walker = walker_for(scan, mcus, self._tables, self._histories)
        kept = bytearray()
        for marker, coded, first, count in intervals(scan_data, mcus, self._tables.restart_interval()):
            kept += marker + _padded(coded, walker.coded_bits(coded, first, count)).replace(
                b"\xff", b"\xff\0"
            )
        self._kept.append(_Segment(START_OF_SCAN, scan.header(), bytes(kept)))


def _padded(coded: bytes, length: int) -> bytes:
    """The first `length` bits, and ones up to a whole byte (F.1.2.3)."""
    whole, spare = divmod(length, 8)
    if spare == 0:
        return coded[:whole]
    return coded[:whole] + bytes([coded[whole] | 0xFF >> spare])


def _colour_hint(marker: int, body: bytes) -> bytes | None:
    """JFIF by being there, and Adobe by its last byte, say how to read the colours. Their other fields go."""
    if marker == _JFIF and body.startswith(b"JFIF\0"):
        return b"JFIF\0\1\1\0\0\1\0\1\0\0"
    if marker == _ADOBE and body.startswith(b"Adobe") and len(body) >= 12:
        return b"Adobe\0\x64\0\0\0\0" + body[11:12]
    return None
