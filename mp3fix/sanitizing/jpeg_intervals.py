"""Cuts a JPEG scan's data, and each restart interval in it, after the last block.

In scan data a byte FF is stored as FF 00, and FF D0 to FF D7 are the restart markers, in rotation (T.81, B.1.1.5).
"""

import re
from collections.abc import Iterator

from mp3fix.sanitizing.jpeg_walker import Walker
from mp3fix.sanitizing.unfit import Unfit

_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_FIRST_RESTART = 0xD0


def trimmed_scan(data: bytes, walker: Walker, mcus: int, restart_interval: int) -> bytes:
    """A restart interval of zero stands for none. Intervals beyond the last MCU are never asked for, and so go."""
    step = restart_interval or mcus
    intervals = _intervals(_without_fill(data))
    kept = bytearray()
    for first in range(0, mcus, step):
        marker, stored = next(intervals)
        coded = stored.replace(b"\xff\0", b"\xff")
        length = walker.coded_bits(coded, first, min(step, mcus - first))
        kept += marker + _padded(coded, length).replace(b"\xff", b"\xff\0")
    return bytes(kept)


def _without_fill(data: bytes) -> bytes:
    """Decoders read a run of FF as one. At the end, it is the start of the marker after the scan."""
    while b"\xff\xff" in data:
        data = data.replace(b"\xff\xff", b"\xff")
    return data.removesuffix(b"\xff")


def _intervals(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each interval's marker, which the first lacks, and its data. Raises Unfit if one more is wanted."""
    marker, start = b"", 0
    for number, following in enumerate(_RESTART.finditer(data)):
        yield marker, data[start : following.start()]
        marker, start = following[0], following.end()
        if marker[1] != _FIRST_RESTART + number % 8:
            raise Unfit("its restart markers are out of order")
    yield marker, data[start:]
    raise Unfit("its scan data ends before its last block")


def _padded(coded: bytes, length: int) -> bytes:
    """The first `length` bits, and ones up to a whole byte (F.1.2.3)."""
    whole, spare = divmod(length, 8)
    if spare == 0:
        return coded[:whole]
    return coded[:whole] + bytes([coded[whole] | 0xFF >> spare])
