"""Follows which of a JPEG's tables and restart intervals are in force, and which of them a scan reads.

Any of them may be defined again between scans, or never be named at all. Only those that were read are written back.
"""

from collections.abc import Iterator

from mp3fix.tags.jpeg.huffman import LONGEST_CODE, HuffmanTable
from mp3fix.tags.jpeg.standard_tables import STANDARD_TABLES
from mp3fix.tags.unfit import Spoilt

HUFFMAN_TABLES, QUANTISATION_TABLES, RESTART_INTERVAL = 0xC4, 0xDB, 0xDD
TABLE_MARKERS = (HUFFMAN_TABLES, QUANTISATION_TABLES, RESTART_INTERVAL)
# In a table's first byte, beside its number: a Huffman table is for AC, or a quantisation table has 16-bit steps.
AC_CLASS = _WIDE_STEPS = 0x10


class Definition:
    """One table with its first byte, or one restart interval."""

    def __init__(self, stored: bytes) -> None:
        self.stored = stored
        self.is_read = False
        self.huffman: HuffmanTable | None = None

    def cleaned(self) -> bytes:
        if not self.is_read:
            return b""
        # The standard's own tables have no room for a message, and some decoders know no others.
        if self.huffman is None or self.huffman.definition in STANDARD_TABLES.values():
            return self.stored
        return self.stored[:1] + self.huffman.without_unused_symbols()


class Tables:
    def __init__(self) -> None:
        # By marker and name. A frame of Motion JPEG has no Huffman tables, and decoders supply the standard's.
        self._in_force = {
            (HUFFMAN_TABLES, name): Definition(bytes([name]) + table)
            for name, table in STANDARD_TABLES.items()
        }
        self._in_force[RESTART_INTERVAL, 0] = Definition(b"\0\0")

    def define(self, marker: int, body: bytes) -> list[Definition]:
        """What a segment defines, in order. Of the tables that it has under one name, only the last can be read."""
        definitions: dict[tuple[int, int], Definition] = {}
        for name, stored in _split(marker, body):
            definitions.pop((marker, name), None)
            definitions[marker, name] = Definition(stored)
        self._in_force |= definitions
        return list(definitions.values())

    def huffman(self, name: int) -> HuffmanTable:
        definition = self._read(HUFFMAN_TABLES, name)
        if definition.huffman is None:
            definition.huffman = HuffmanTable(definition.stored[1:])
        return definition.huffman

    def restart_interval(self) -> int:
        return int.from_bytes(self._read(RESTART_INTERVAL, 0).stored, "big")

    def quantisation_steps(self, number: int) -> list[bytes]:
        stored = self._read(QUANTISATION_TABLES, number).stored
        size = _step_size(stored[0])
        return [stored[start : start + size] for start in range(1, len(stored), size)]

    def _read(self, marker: int, name: int) -> Definition:
        definition = self._in_force.get((marker, name))
        if definition is None:
            raise Spoilt("it lacks a table that it uses")
        definition.is_read = True
        return definition


def _step_size(first_byte: int) -> int:
    return 2 if first_byte & _WIDE_STEPS else 1


def _split(marker: int, body: bytes) -> Iterator[tuple[int, bytes]]:
    """The name and the bytes of each definition (T.81, B.2.4)."""
    if marker == RESTART_INTERVAL:
        if len(body) != 2:
            raise Spoilt("its restart interval is malformed")
        yield 0, body
        return
    start = 0
    while start < len(body):
        first_byte = body[start]
        if marker == QUANTISATION_TABLES:
            name, size = first_byte & 15, 1 + 64 * _step_size(first_byte)
        else:
            name, size = first_byte, 1 + LONGEST_CODE + _count_codes(body[start : start + 1 + LONGEST_CODE])
        if first_byte >> 4 > 1 or first_byte & 15 > 3 or start + size > len(body):
            raise Spoilt(f"its segment {marker:02X} is malformed")
        yield name, body[start : start + size]
        start += size


def _count_codes(head: bytes) -> int:
    """An AC symbol is any byte, and a DC symbol a size of 0 to 15."""
    codes = sum(head[1:])
    if codes > (256 if head[0] & AC_CLASS else 16):
        raise Spoilt("a Huffman table has more codes than there are symbols")
    return codes
