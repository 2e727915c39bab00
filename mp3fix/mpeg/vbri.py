"""Fraunhofer's VBRI header."""

import struct
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from mp3fix.mpeg.frame import VBRI_OFFSET, with_crc

# The signature and the only version there is.
VBRI_START = b"VBRI\0\1"
SIZE_OFFSET = VBRI_OFFSET + 10
FRAMES_OFFSET = VBRI_OFFSET + 14
TABLE_OFFSET = VBRI_OFFSET + 26

_COUNTS = struct.Struct(">IIHHHH")


class Vbri(NamedTuple):
    size: int
    frames: int
    frames_per_entry: int
    # The bytes between seek points; None if the table does not fit its frame.
    table: tuple[int, ...] | None


def parse_vbri(frame: bytes) -> Vbri:
    counts = _COUNTS.unpack_from(frame.ljust(TABLE_OFFSET, b"\0"), SIZE_OFFSET)
    size, frames, entries, scale, width, frames_per_entry = counts
    end = TABLE_OFFSET + entries * width
    if end > len(frame) or (entries and not 1 <= width <= 4):
        return Vbri(size, frames, frames_per_entry, None)
    starts = range(TABLE_OFFSET, end, width or 1)
    table = tuple(int.from_bytes(frame[at : at + width], "big") * scale for at in starts)
    return Vbri(size, frames, frames_per_entry, table)


def write_vbri_counts(frame: bytes, size: int, frames: int) -> bytes:
    return with_crc(frame[:SIZE_OFFSET] + struct.pack(">II", size, frames) + frame[SIZE_OFFSET + 8 :])


def write_vbri_table(frame: bytes, frames: int, bytes_before: Callable[[int], int]) -> bytes:
    """`frame` with as fine a table as it has room for; with none if the stream is too long for it."""
    room = min((len(frame) - TABLE_OFFSET) // 2, 100)
    step = -(-frames // room) if room else 0
    if not 0 < step <= 0xFFFF:
        return frame[: SIZE_OFFSET + 8].ljust(len(frame), b"\0")
    points = [bytes_before(number) for number in range(0, frames + 1, step)]
    scale = max(after - before for before, after in pairwise(points)) // 0xFFF0 + 1
    table = [after // scale - before // scale for before, after in pairwise(points)]
    packed = struct.pack(f">4H{len(table)}H", len(table), scale, 2, step, *table)
    return (frame[: SIZE_OFFSET + 8] + packed).ljust(len(frame), b"\0")
