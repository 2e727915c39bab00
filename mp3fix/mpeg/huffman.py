"""Skips over Huffman codes, several at a time, without working out their values."""

from functools import cache
from typing import Final

from librt.vecs import vec
from mypy_extensions import i32, i64

from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.huffman_tables import LINBITS, PAIR_CODES, QUADRUPLE_CODES

QUADRUPLE_TABLE: Final = 32

_PEEK: Final = 10
_LONGEST_CODE: Final = 19
_PEEK_MASK: Final = (1 << _PEEK) - 1
_REST: Final = _LONGEST_CODE - _PEEK


def _symbols(table: int) -> list[tuple[str, int]]:
    """Each code, with the number of sign bits and linbits that follow it."""
    if table >= QUADRUPLE_TABLE:
        codes = QUADRUPLE_CODES[table - QUADRUPLE_TABLE].split()
        return [(code, values.bit_count()) for values, code in enumerate(codes)]
    codes = PAIR_CODES.get(table if table < 16 else table & 24, "").split()
    side = round(len(codes) ** 0.5)
    extra = [0] + [1] * 14 + [1 + LINBITS.get(table, 0)]
    return [(code, extra[index // side] + extra[index % side]) for index, code in enumerate(codes)]


class CodeSkipper:
    """Lookup tables, indexed by the table's number and the next ten bits.

    An entry holds, from its low byte up: the length of all the symbols whose codes those bits complete,
    how many they are, and the length of the first alone. A longer code's entry is minus the start of
    a second-level table.
    """

    def __init__(self) -> None:
        self._entries = vec[i32]([0] * (34 << _PEEK))
        long_lengths = bytearray(1)
        for table in range(34):
            self._add_table(table, long_lengths)
        self._long_lengths = bytes(long_lengths)

    def _add_table(self, table: i64, long_lengths: bytearray) -> None:
        entries = self._entries
        code_lengths = vec[i64]([0] * (1 << _PEEK))
        symbol_lengths = vec[i64]([0] * (1 << _PEEK))
        for code, extra in _symbols(table):
            length: i64 = len(code)
            padded = i64(int(code, 2)) << (_LONGEST_CODE - length)
            prefix = padded >> _REST
            if length <= _PEEK:
                for index in range(prefix, prefix + (1 << (_PEEK - length))):
                    code_lengths[index] = length
                    symbol_lengths[index] = length + extra
                continue
            slot = table << _PEEK | prefix
            if entries[slot] == 0:
                entries[slot] = -len(long_lengths)
                long_lengths.extend(bytes(1 << _REST))
            start = (padded & ((1 << _REST) - 1)) - i64(entries[slot])
            count = 1 << (_LONGEST_CODE - length)
            long_lengths[start : start + count] = bytes([length + extra]) * count
        for prefix in range(i64(1 << _PEEK)):
            used: i64 = 0
            symbols: i64 = 0
            while used < _PEEK and 0 < code_lengths[(prefix << used) & _PEEK_MASK] <= _PEEK - used:
                used += symbol_lengths[(prefix << used) & _PEEK_MASK]
                symbols += 1
            if symbols:
                entries[table << _PEEK | prefix] = i32(used | symbols << 8 | symbol_lengths[prefix] << 16)

    def skip_pairs(self, data: bytes, position: i64, table: i64, pairs: i64, end: i64) -> i64:
        """The position after `pairs` pairs, or some position past `end` if they do not fit."""
        entries = self._entries
        base = table << _PEEK
        while pairs > 0 and position <= end:
            ahead = bits(data, position, 56)
            unread: i64 = 56 - _PEEK
            while unread >= _REST and pairs > 0:
                entry = i64(entries[base + ((ahead >> unread) & _PEEK_MASK)])
                count = (entry >> 8) & 0xFF
                if entry < 0:
                    rest = (ahead >> (unread - _REST)) & ((1 << _REST) - 1)
                    unread -= self._long_lengths[rest - entry]
                    pairs -= 1
                elif count <= pairs:
                    unread -= entry & 0xFF
                    pairs -= count
                else:
                    unread -= entry >> 16
                    pairs -= 1
            position += 56 - _PEEK - unread
        return position

    def skip_quadruples(self, data: bytes, position: i64, table: i64, most: i64, end: i64) -> i64:
        """The position after the last whole quadruple before `end`, or after `most` of them."""
        entries = self._entries
        base = (QUADRUPLE_TABLE + table) << _PEEK
        while most > 0 and position < end:
            entry = i64(entries[base + bits(data, position, _PEEK)])
            count = (entry >> 8) & 0xFF
            if count <= most and position + (entry & 0xFF) <= end:
                position += entry & 0xFF
                most -= count
            elif position + (entry >> 16) <= end:
                position += entry >> 16
                most -= 1
            else:
                break
        return position


@cache
def code_skipper() -> CodeSkipper:
    """Built on first use, since most runs never look inside the audio data."""
    return CodeSkipper()
