"""Gets a JPEG scan ready to be walked: picks its walker, and divides its data into restart intervals.

In scan data a byte FF is stored as FF 00, and FF D0 to FF D7 are the restart markers, in rotation (T.81, B.1.1.5).
"""

import re
from collections.abc import Iterator

from mp3fix.tags.jpeg.headers import Component, Scan
from mp3fix.tags.jpeg.tables import AC_CLASS, Tables
from mp3fix.tags.jpeg.walker import (
    FirstAc,
    FirstDc,
    History,
    RefinedAc,
    RefinedDc,
    Sequential,
    Walker,
    unstuffed,
)
from mp3fix.tags.unfit import Spoilt

_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_FIRST_RESTART = 0xD0


def walker_for(scan: Scan, mcus: int, tables: Tables, histories: dict[Component, History]) -> Walker:
    """The kinds of table that a scan reads tell its kind."""
    blocks, huffman = scan.blocks, tables.huffman
    dc_tables = [huffman(block.dc_table) for block in blocks if block.dc_table is not None]
    ac_tables = [huffman(AC_CLASS | block.ac_table) for block in blocks if block.ac_table is not None]
    if dc_tables and ac_tables:
        return Sequential(dc_tables, ac_tables)
    if dc_tables:
        return FirstDc(dc_tables)
    if not ac_tables:
        return RefinedDc(len(blocks))
    component = blocks[0].component
    if component not in histories:
        histories[component] = History(mcus)
    kind = RefinedAc if scan.high_bit else FirstAc
    return kind(ac_tables[0], scan.lowest, scan.highest, histories[component])


def intervals(data: bytes, mcus: int, restart_interval: int) -> Iterator[tuple[bytes, bytes, int, int]]:
    """Each one's marker, its data without stuffed zeros, its first MCU and its number of MCUs.

    A restart interval of zero stands for none. Intervals beyond the last MCU are left out.
    """
    step = restart_interval or mcus
    pieces = _between_markers(data)
    for first in range(0, mcus, step):
        marker, stored = next(pieces)
        yield marker, unstuffed(stored), first, min(step, mcus - first)


def _between_markers(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each interval's marker, which the first lacks, and its data. Raises Spoilt if one more is wanted."""
    marker, start = b"", 0
    for number, following in enumerate(_RESTART.finditer(data)):
        yield marker, data[start : following.start()]
        marker, start = following[0], following.end()
        if marker[1] != _FIRST_RESTART + number % 8:
            raise Spoilt("its restart markers are out of order")
    yield marker, data[start:]
    raise Spoilt("its scan data ends before its last block")
