"""Rebuilds a JPEG picture from the segments and tables that draw it."""

from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.sanitizing.unfit import Unfit
from mp3fix.tags.picture import START_OF_SCAN, Picture

_JPEG_FRAMES = (0xC0, 0xC1, 0xC2)
_HUFFMAN_TABLES, _QUANTISATION_TABLES, _RESTART_INTERVAL = 0xC4, 0xDB, 0xDD
_FIRST_APPLICATION, _JFIF, _ADOBE = 0xE0, 0xE0, 0xEE
_MOST_SEGMENTS = 512


class _Segment(NamedTuple):
    marker: int
    body: bytes
    scan_data: bytes = b""

    def to_bytes(self) -> bytes:
        return (
            bytes([0xFF, self.marker]) + (len(self.body) + 2).to_bytes(2, "big") + self.body + self.scan_data
        )


def clean_jpeg(data: bytes, picture: Picture) -> bytes:
    kept: list[_Segment] = []
    markers: list[int] = []
    for kind, start, end in picture.segments:
        body_end = start + 2 + int.from_bytes(data[start + 2 : start + 4], "big")
        segment = _Segment(kind[0], data[start + 4 : body_end], data[body_end:end])
        if segment.marker < _FIRST_APPLICATION:
            _check(segment, markers)
        elif segment.marker not in markers and (hint := _colour_hint(segment)):
            segment = _Segment(segment.marker, hint)
        else:
            continue
        kept.append(segment)
        markers.append(segment.marker)
    return b"\xff\xd8" + b"".join(segment.to_bytes() for segment in _without_idle_tables(kept)) + b"\xff\xd9"


def _colour_hint(segment: _Segment) -> bytes | None:
    """JFIF by being there, and Adobe by its last byte, say how to read the colours. Their other fields go."""
    if segment.marker == _JFIF and segment.body.startswith(b"JFIF\0"):
        return b"JFIF\0\1\1\0\0\1\0\1\0\0"
    if segment.marker == _ADOBE and segment.body.startswith(b"Adobe") and len(segment.body) >= 12:
        return b"Adobe\0\x64\0\0\0\0" + segment.body[11:12]
    return None


def _check(segment: _Segment, earlier: list[int]) -> None:
    marker = segment.marker
    if not _is_well_formed(marker, segment.body):
        raise Unfit(f"its segment {marker:02X} is malformed, or of a kind that few decoders know")
    if marker == START_OF_SCAN and (
        _QUANTISATION_TABLES not in earlier or sum(map(earlier.count, _JPEG_FRAMES)) != 1
    ):
        raise Unfit("its segments are out of order")
    if len(earlier) > _MOST_SEGMENTS or (marker in _JPEG_FRAMES and START_OF_SCAN in earlier):
        raise Unfit("it has too many segments")


def _is_well_formed(marker: int, body: bytes) -> bool:
    if marker in _JPEG_FRAMES:
        return len(body) > 6 and body[0] == 8 and body[5] in (1, 3, 4) and len(body) == 6 + 3 * body[5]
    if marker == START_OF_SCAN:
        return len(body) > 1 and 1 <= body[0] <= 4 and len(body) == 4 + 2 * body[0]
    if marker == _RESTART_INTERVAL:
        return len(body) == 2
    tables = list(_tables(marker, body))
    return bool(tables) and tables[-1].stop == len(body)


def _tables(marker: int, body: bytes) -> Iterator[slice]:
    """Each starts with a byte that names it."""
    start = 0
    while start < len(body) and body[start] & 0xEC == 0:
        if marker == _QUANTISATION_TABLES:
            size = 129 if body[start] & 0x10 else 65
        elif marker == _HUFFMAN_TABLES and (codes := sum(body[start + 1 : start + 17])) <= 256:
            size = 17 + codes
        else:
            return
        yield slice(start, start + size)
        start += size


def _without_idle_tables(segments: list[_Segment]) -> list[_Segment]:
    """Goes backwards: a table counts only if a scan names it before another of its name replaces it."""
    frame = next(segment.body for segment in segments if segment.marker in _JPEG_FRAMES)
    wanted: set[tuple[int, int]] = set()
    kept = []
    for segment in reversed(segments):
        marker, body = segment.marker, segment.body
        if marker == START_OF_SCAN:
            wanted |= {(_QUANTISATION_TABLES, number) for number in frame[8::3]} | {(_RESTART_INTERVAL, 0)}
            for both in body[2:-3:2]:
                wanted |= {(_HUFFMAN_TABLES, both >> 4), (_HUFFMAN_TABLES, 0x10 | both & 15)}
        elif marker == _RESTART_INTERVAL:
            body = body if (marker, 0) in wanted else b""
            wanted.discard((marker, 0))
        elif marker in (_QUANTISATION_TABLES, _HUFFMAN_TABLES):
            body = _take_wanted(segment, wanted)
        if body:
            kept.append(segment._replace(body=body))
    if all((_QUANTISATION_TABLES, number) in wanted for number in frame[8::3]):
        raise Unfit("it has none of the quantisation tables that it uses")
    return kept[::-1]


def _take_wanted(segment: _Segment, wanted: set[tuple[int, int]]) -> bytes:
    taken = b""
    for place in reversed(list(_tables(segment.marker, segment.body))):
        table = segment.body[place]
        name = segment.marker, table[0] & (0x0F if segment.marker == _QUANTISATION_TABLES else 0xFF)
        if name in wanted:
            wanted.remove(name)
            taken = table + taken
    return taken
