"""Skips over Huffman codes, several at a time, without working out their values."""

from functools import cache
from typing import Final

from librt.vecs import vec
from mypy_extensions import i32, i64, u8

from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.huffman_tables import LINBITS, PAIR_CODES, QUADRUPLE_CODES

QUADRUPLE_TABLE: Final = 32

_PEEK: Final = 10
_LONGEST_CODE: Final = 19
_PEEK_MASK: Final = (1 << _PEEK) - 1
_REST: Final = _LONGEST_CODE - _PEEK
_AHEAD: Final = 56
# So many lookups nearly always fit into the bits that are read ahead. The processor predicts a loop of fixed length,
# and not one that runs until the bits are used up.
_PAIR_LOOKUPS: Final = 4
_QUADRUPLE_LOOKUPS: Final = 3


def _symbols(table: int) -> list[tuple[str, int]]:
    """Each code, with the number of sign bits and linbits that follow it."""
    if table >= QUADRUPLE_TABLE:
        codes = QUADRUPLE_CODES[table - QUADRUPLE_TABLE].split()
        return [(code, values.bit_count()) for values, code in enumerate(codes)]
    codes = PAIR_CODES.get(table if table < 16 else table & 24, "").split()
    side = round(len(codes) ** 0.5)
    extra = [0] + [1] * 14 + [1 + LINBITS.get(table, 0)]
    return [(code, extra[index // side] + extra[index % side]) for index, code in enumerate(codes)]


class _Table:
    """What one Huffman table makes of each value of the next ten bits.

    A symbol is a code with its sign bits and linbits.
    """

    def __init__(self, number: i64) -> None:
        # How many symbols have their codes complete in those bits, and the length of them all.
        self.counts = vec[u8]([0] * (1 << _PEEK))
        self.lengths = vec[u8]([0] * (1 << _PEEK))
        # The length of the first symbol. For a code of over ten bits, minus where its part of `long_lengths` starts.
        self.first_lengths = vec[i32]([0] * (1 << _PEEK))
        self.long_lengths = b""
        self._add_sequences(self._add_symbols(number))

    def _add_symbols(self, number: i64) -> vec[i64]:
        """Returns the length of the first code alone, which is 0 if it is over ten bits."""
        first_lengths = self.first_lengths
        code_lengths = vec[i64]([0] * (1 << _PEEK))
        long_lengths = bytearray(1)
        for code, extra in _symbols(number):
            length: i64 = len(code)
            padded = i64(int(code, 2)) << (_LONGEST_CODE - length)
            prefix = padded >> _REST
            if length <= _PEEK:
                for index in range(prefix, prefix + (1 << (_PEEK - length))):
                    code_lengths[index] = length
                    first_lengths[index] = i32(length + extra)
                continue
            if first_lengths[prefix] == 0:
                first_lengths[prefix] = -len(long_lengths)
                long_lengths.extend(bytes(1 << _REST))
            start = (padded & ((1 << _REST) - 1)) - i64(first_lengths[prefix])
            count = 1 << (_LONGEST_CODE - length)
            long_lengths[start : start + count] = bytes([length + extra]) * count
        self.long_lengths = bytes(long_lengths)
        return code_lengths

    def _add_sequences(self, code_lengths: vec[i64]) -> None:
        counts, lengths, first_lengths = self.counts, self.lengths, self.first_lengths
        for prefix in range(i64(1 << _PEEK)):
            used: i64 = 0
            symbols: i64 = 0
            while used < _PEEK and 0 < code_lengths[(prefix << used) & _PEEK_MASK] <= _PEEK - used:
                used += i64(first_lengths[(prefix << used) & _PEEK_MASK])
                symbols += 1
            counts[prefix] = u8(symbols)
            lengths[prefix] = u8(used)


class CodeSkipper:
    def __init__(self) -> None:
        self._tables = [_Table(number) for number in range(QUADRUPLE_TABLE + 2)]

    def skip_pairs(self, data: bytes, position: i64, table_select: i64, pairs: i64, end: i64) -> i64:
        """The position after `pairs` pairs, or some position past `end` if they do not fit."""
        table = self._tables[table_select]
        counts = table.counts
        lengths = table.lengths
        while pairs > 0 and position <= end:
            ahead = bits(data, position, _AHEAD)
            unread: i64 = _AHEAD - _PEEK
            for _lookup in range(i64(_PAIR_LOOKUPS)):
                peek = (ahead >> unread) & _PEEK_MASK
                count = i64(counts[peek])
                if 0 < count <= pairs:
                    unread -= i64(lengths[peek])
                    pairs -= count
                else:
                    length = i64(table.first_lengths[peek])
                    if length < 0:
                        rest = (ahead >> (unread - _REST)) & ((1 << _REST) - 1)
                        length = table.long_lengths[rest - length]
                    unread -= length
                    pairs -= 1
                if unread < _REST or pairs == 0:
                    break
            position += _AHEAD - _PEEK - unread
        return position

    def skip_quadruples(self, data: bytes, position: i64, table_select: i64, most: i64, end: i64) -> i64:
        """The position after the last whole quadruple before `end`, or after `most` of them."""
        table = self._tables[QUADRUPLE_TABLE + table_select]
        counts = table.counts
        lengths = table.lengths
        while most > 0 and position < end:
            ahead = bits(data, position, _AHEAD)
            unread: i64 = _AHEAD - _PEEK
            for _lookup in range(i64(_QUADRUPLE_LOOKUPS)):
                peek = (ahead >> unread) & _PEEK_MASK
                count = i64(counts[peek])
                length = i64(lengths[peek])
                if count > most or position + length > end:
                    count = 1
                    length = i64(table.first_lengths[peek])
                    if most == 0 or position + length > end:
                        return position
                position += length
                unread -= length
                most -= count
        return position


@cache
def code_skipper() -> CodeSkipper:
    """Built on first use, since most runs never look inside the audio data."""
    return CodeSkipper()
