"""The structure of JPEG and PNG pictures, read without decoding a pixel."""

import re
import struct
from typing import NamedTuple

from mp3fix.model.budget import Budget

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
START_OF_SCAN = 0xDA

END_OF_IMAGE = 0xD9
_START_OF_FRAME = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_NOT_FILL = re.compile(rb"[^\xff]")
_SIGNATURES = (
    (b"\xff\xd8\xff", "jpeg"),
    (PNG_SIGNATURE[:4], "png"),
    (b"GIF8", "gif"),
    (b"BM", "bmp"),
    (b"II*\0", "tiff"),
    (b"MM\0*", "tiff"),
)


class Segment(NamedTuple):
    """A JPEG segment, with its scan data if it has any, or a PNG chunk."""

    kind: bytes
    start: int
    end: int


class Picture(NamedTuple):
    format: str | None
    width: int = 0
    height: int = 0
    # Where the image ends; 0 if that is not known.
    end: int = 0
    problem: str | None = None
    segments: tuple[Segment, ...] = ()
    # The data ends before the image does.
    is_cut_short: bool = False


def picture_format(data: bytes) -> str | None:
    if data.startswith(b"RIFF") and data[8:12] == b"WEBP":
        return "webp"
    return next((name for signature, name in _SIGNATURES if data.startswith(signature)), None)


def read_picture(data: bytes, budget: Budget, through_scans: bool = False) -> Picture:
    """Unless `through_scans` is set, a JPEG's closing marker is believed without reading up to it."""
    name = picture_format(data)
    if name == "jpeg":
        return _read_jpeg(data, budget, through_scans)
    return _read_png(data, budget) if name == "png" else Picture(name)


def _read_jpeg(data: bytes, budget: Budget, through_scans: bool) -> Picture:
    segments: list[Segment] = []
    width = height = 0
    position = 2
    while budget.may_read_list_entry():
        code = _NOT_FILL.search(data, position)
        if code is None:
            problem = "it ends before its end-of-image marker"
            return Picture("jpeg", width, height, problem=problem, is_cut_short=True)
        marker, start = data[code.start()], code.start() - 1
        if start < position or marker < 0xC0 or 0xD0 <= marker <= 0xD8:
            return Picture("jpeg", width, height, problem=f"it has no marker at its byte {position}")
        if marker == END_OF_IMAGE:
            complete = width > 0 and any(segment.kind[0] == START_OF_SCAN for segment in segments)
            lack = None if complete else "it has no image data"
            return Picture("jpeg", width, height, start + 2, lack, tuple(segments))
        position = start + 2 + max(2, int.from_bytes(data[start + 2 : start + 4], "big"))
        if marker in _START_OF_FRAME and start + 9 <= len(data):
            height, width = struct.unpack_from(">HH", data, start + 5)
        if marker == START_OF_SCAN:
            if not through_scans and width and data.endswith(b"\xff\xd9"):
                return Picture("jpeg", width, height, len(data))
            following = MARKER.search(data, position)
            position = following.start() if following else len(data)
        segments.append(Segment(bytes([marker]), start, position))
    return Picture("jpeg", width, height)


def _read_png(data: bytes, budget: Budget) -> Picture:
    if not data.startswith(PNG_SIGNATURE + b"\0\0\0\x0dIHDR") or len(data) < 33:
        return Picture("png", problem="its header is damaged")
    width, height = struct.unpack_from(">II", data, 16)
    segments: list[Segment] = []
    position = len(PNG_SIGNATURE)
    while budget.may_read_list_entry():
        end = position + 12 + int.from_bytes(data[position : position + 4], "big")
        kind = data[position + 4 : position + 8]
        if end > len(data):
            return Picture("png", width, height, 0, "it ends before its IEND chunk", tuple(segments), True)
        if not kind.isalpha():
            return Picture(
                "png", width, height, 0, f"it has no chunk at its byte {position}", tuple(segments)
            )
        segments.append(Segment(kind, position, end))
        if kind == b"IEND":
            return Picture("png", width, height, end, None, tuple(segments))
        position = end
    return Picture("png", width, height)
