"""Gets a JPEG scan ready to be walked: reads its headers, picks its walker, and divides it into restart intervals.

In scan data a byte FF is stored as FF 00, and FF D0 to FF D7 are the restart markers, in rotation (T.81, B.1.1.5).
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.tags import Spoilt, Unfit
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

# Reads a JPEG's frame and scan headers, and checks that each scan adds something to the picture.
#
# A scan that repeats an earlier one would paint over it, and leave the earlier one free to hold anything. So each bit
# of each coefficient may be sent only once. The clauses cited are those of ITU-T T.81.

PROGRESSIVE = 0xC2
# Baseline, extended sequential and progressive, all with Huffman codes.
FRAME_MARKERS = (0xC0, 0xC1, PROGRESSIVE)

OTHER_CODINGS = {
    0xC3: "lossless",
    **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xDE, 0xDF), "hierarchical"),
    **dict.fromkeys(range(0xC9, 0xD0), "arithmetic"),
}

_COEFFICIENTS = 64
_MOST_BLOCKS_IN_MCU = 10
_HIGHEST_LOW_BIT = 13
# For each component. Such a scan can make a reader visit every block for a few bytes. libjpeg writes two.
_MOST_AC_REFINEMENTS = 16


class Component:
    def __init__(self, name: int, across: int, down: int, quantisation_table: int) -> None:
        self.name = name
        # Its sampling factors: the blocks that it has in an MCU of several components.
        self.across = across
        self.down = down
        self.quantisation_table = quantisation_table
        # For each coefficient that a scan has had: the lowest bit sent so far.
        self.low_bits: dict[int, int] = {}
        self.ac_refinements = 0

    @property
    def is_sent_in_full(self) -> bool:
        return len(self.low_bits) == _COEFFICIENTS and not any(self.low_bits.values())


class Member(NamedTuple):
    """A component as part of a scan. A table that this kind of scan does not read is None."""

    component: Component
    dc_table: int | None
    ac_table: int | None


class Scan(NamedTuple):
    members: list[Member]
    # The standard's Ss, Se, Ah and Al: the band of coefficients, and the bits of them that are sent.
    lowest: int
    highest: int
    high_bit: int
    low_bit: int

    @property
    def blocks(self) -> list[Member]:
        """The owner of each block of an MCU. A component on its own has one, however it is sampled (A.2.2)."""
        if len(self.members) == 1:
            return self.members
        return [one for one in self.members for _ in range(one.component.across * one.component.down)]

    def header(self) -> bytes:
        """With zero in the fields that no decoder reads."""
        fields = [len(self.members)]
        for component, dc_table, ac_table in self.members:
            fields += [component.name, (dc_table or 0) << 4 | (ac_table or 0)]
        return bytes([*fields, self.lowest, self.highest, self.high_bit << 4 | self.low_bit])


class Frame:
    def __init__(self, marker: int, body: bytes) -> None:
        if len(body) <= 6 or body[0] != 8 or body[5] not in (1, 3, 4) or len(body) != 6 + 3 * body[5]:
            raise Unfit("its frame header is malformed, or of a kind that few decoders know")
        self.is_progressive = marker == PROGRESSIVE
        self.height, self.width = int.from_bytes(body[1:3], "big"), int.from_bytes(body[3:5], "big")
        self.components = [
            Component(name, sampling >> 4, sampling & 15, table)
            for name, sampling, table in zip(body[6::3], body[7::3], body[8::3], strict=True)
        ]
        if not all(1 <= one.across <= 4 and 1 <= one.down <= 4 for one in self.components):
            raise Spoilt("it has sampling factors that JPEG does not define")

    def count_mcus(self, scan: Scan) -> int:
        """A scan of one component covers that component's samples; one of several covers whole MCUs (A.2)."""
        width, height = self.width, self.height
        if len(scan.members) == 1:
            width *= scan.members[0].component.across
            height *= scan.members[0].component.down
        columns = range(0, width, 8 * max(one.across for one in self.components))
        rows = range(0, height, 8 * max(one.down for one in self.components))
        return len(columns) * len(rows)

    def next_scan(self, body: bytes) -> Scan:
        """Reads a scan header (B.2.3), and notes what the scan sends."""
        if not body or not 1 <= body[0] <= 4 or len(body) != 4 + 2 * body[0]:
            raise Spoilt("a scan header is malformed")
        if self.is_progressive:
            scan = Scan([], body[-3], body[-2], body[-1] >> 4, body[-1] & 15)
        else:
            # Some encoders leave zeros in these fields, and decoders read whole blocks whatever they say.
            scan = Scan([], 0, _COEFFICIENTS - 1, 0, 0)
        for name, tables in zip(body[1:-3:2], body[2:-3:2], strict=True):
            dc_table = tables >> 4 if scan.lowest == 0 and scan.high_bit == 0 else None
            ac_table = tables & 15 if scan.highest > 0 else None
            scan.members.append(Member(self._component_named(name, scan), dc_table, ac_table))
        if len(scan.blocks) > _MOST_BLOCKS_IN_MCU or (self.is_progressive and not _is_progressive_step(scan)):
            raise Spoilt("a scan header has values that JPEG does not define")
        for member in scan.members:
            _note_bits_sent(member.component, scan)
        return scan

    def _component_named(self, name: int, scan: Scan) -> Component:
        """Some encoders give all components one name. Decoders then take them in order."""
        taken = [member.component for member in scan.members]
        for component in self.components:
            if component.name == name and component not in taken:
                return component
        raise Unfit("a scan names a component that the picture does not have")


def _is_progressive_step(scan: Scan) -> bool:
    """The DC alone or an AC band of one component, and in a refinement exactly one bit (G.1.1.1)."""
    is_dc = scan.lowest == scan.highest == 0
    is_ac = 0 < scan.lowest <= scan.highest < _COEFFICIENTS and len(scan.members) == 1
    return (is_dc or is_ac) and scan.low_bit <= _HIGHEST_LOW_BIT and scan.high_bit in (0, scan.low_bit + 1)


def _note_bits_sent(component: Component, scan: Scan) -> None:
    # The DC takes a bit or more for each block, which shows that the blocks exist before memory is set aside for them.
    if scan.lowest > 0 and 0 not in component.low_bits:
        raise Unfit("its scans are out of order")
    for coefficient in range(scan.lowest, scan.highest + 1):
        # A first scan must find nothing sent, and a refinement must go on where the last scan stopped.
        if component.low_bits.get(coefficient) != (scan.high_bit or None):
            raise Unfit("its scans are repeated or out of order")
        component.low_bits[coefficient] = scan.low_bit
    if scan.lowest > 0 and scan.high_bit > 0:
        component.ac_refinements += 1
        if component.ac_refinements > _MOST_AC_REFINEMENTS:
            raise Unfit("it has too many scans")


_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_FIRST_RESTART = 0xD0


def walker_for(scan: Scan, mcus: int, tables: Tables, histories: dict[Component, History]) -> Walker:
    """Picks the walker by the tables that the scan reads: DC and AC, only one of the two, or none."""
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
