"""Follows which of a JPEG's tables and restart intervals are in force, and which of them a scan reads.

Any of them may be defined again between scans, or never be named at all. Only those that were read are written back.
"""

from collections.abc import Iterator

from mp3fix.tags import Spoilt
from mp3fix.tags.jpeg.walker import LONGEST_CODE, HuffmanTable

# The typical Huffman tables of ITU-T T.81, Annex K.3, each as its 16 counts and its symbols.

# End of block, sixteen zeros, and each run of zeros before a value of 1 to 10 bits.
_AC_SYMBOLS = sorted([0x00, 0xF0, *(run << 4 | size for run in range(16) for size in range(1, 11))])


def _ac_table(counts: str, short_codes: str) -> bytes:
    """The symbols whose codes have all 16 bits come last, in ascending order."""
    first = bytes.fromhex(short_codes)
    return bytes.fromhex(counts) + first + bytes(symbol for symbol in _AC_SYMBOLS if symbol not in first)


# By the names that decoders give them: DC and then AC, each for luminance and for chrominance.
STANDARD_TABLES = {
    0x00: bytes.fromhex("00 01 05 01 01 01 01 01 01 00 00 00 00 00 00 00") + bytes(range(12)),
    0x01: bytes.fromhex("00 03 01 01 01 01 01 01 01 01 01 00 00 00 00 00") + bytes(range(12)),
    0x10: _ac_table(
        "00 02 01 03 03 02 04 03 05 05 04 04 00 00 01 7d",
        "01 02 03 00 04 11 05 12 21 31 41 06 13 51 61 07 22 71 14 32 81 91 a1 08 23 42 b1 c1 15 52 d1 f0"
        " 24 33 62 72 82",
    ),
    0x11: _ac_table(
        "00 02 01 02 04 04 03 04 07 05 04 04 00 01 02 77",
        "00 01 02 03 11 04 05 21 31 06 12 41 51 07 61 71 13 22 32 81 08 14 42 91 a1 b1 c1 09 23 33 52 f0"
        " 15 62 72 d1 0a 16 24 34 e1 25 f1",
    ),
}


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
