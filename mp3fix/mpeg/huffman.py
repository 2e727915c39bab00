"""Tables that skip Layer III's Huffman codes without working out their values. `lockstep` walks with them.

A *symbol* is a code with the sign bits and linbits that follow it. To skip one, only its length need be known, and
often the first few bits of the code settle that. A *step* is what the next `PEEK` bits settle: a number of symbols,
and the number of bits that they take, which may be more than were looked at.
"""

from functools import cache
from math import isqrt
from typing import Final

from librt.vecs import vec
from mypy_extensions import i64, u16

from mp3fix.mpeg.huffman_tables import LINBITS, PAIR_CODES, QUADRUPLE_CODES

# One bit more settles a little more, but the tables in use then no longer fit the processor's first cache.
PEEK: Final = 11
LONGEST_CODE: Final = 19
TABLES: Final = 32
# No table of pairs has these numbers, so the two tables of quadruples take them.
QUADRUPLE_TABLE_A: Final = 4
QUADRUPLE_TABLE_B: Final = 14

# A step has its bits in the low places, and its symbols from this one up.
SYMBOLS_AT: Final = 12
ONE_SYMBOL: Final = 1 << SYMBOLS_AT

_PREFIXES: Final = 1 << PEEK
_BEYOND_PEEK: Final = LONGEST_CODE - PEEK


def _symbols(table: int) -> list[tuple[str, int]]:
    """Each code, with the number of sign bits and linbits that follow it."""
    if table in (QUADRUPLE_TABLE_A, QUADRUPLE_TABLE_B):
        codes = QUADRUPLE_CODES[table == QUADRUPLE_TABLE_B].split()
        return [(code, values.bit_count()) for values, code in enumerate(codes)]
    codes = PAIR_CODES.get(table if table < 16 else table & 24, "").split()
    side = isqrt(len(codes))
    extra = [0] + [1] * 14 + [1 + LINBITS.get(table, 0)]
    return [(code, extra[index // side] + extra[index % side]) for index, code in enumerate(codes)]


class Steps:
    """The first two are indexed by `table << PEEK | next bits`, and hold 0 where those bits settle nothing."""

    def __init__(self) -> None:
        self.of_many = vec[u16]([0] * (TABLES << PEEK))
        self.of_one = vec[u16]([0] * (TABLES << PEEK))
        # By the same index, where it settles nothing: the symbol's length for each value of the bits after those.
        self._long_lengths: dict[int, bytes] = {}
        for table in range(i64(TABLES)):
            lengths = self._lengths_by_prefix(table)
            self._add_steps(table, lengths)

    def symbol_length(self, table: i64, bits: i64) -> i64:
        """`bits` are the next `LONGEST_CODE`, which settle any symbol."""
        index = table << PEEK | bits >> _BEYOND_PEEK
        if step := i64(self.of_one[index]):
            return step - ONE_SYMBOL
        return self._long_lengths[index][bits & ((1 << _BEYOND_PEEK) - 1)]

    def _lengths_by_prefix(self, table: i64) -> vec[i64]:
        """The length of the symbols that start with some bits, or 0 if they differ.

        It covers prefixes of any size up to `PEEK`. The index is the prefix with a one put before it.
        """
        lengths = vec[i64]([0] * (2 * _PREFIXES))
        rows: dict[int, bytearray] = {}
        for code, extra in _symbols(table):
            size: i64 = len(code)
            padded = i64(int(code, 2)) << (LONGEST_CODE - size)
            prefix = padded >> _BEYOND_PEEK
            if size <= PEEK:
                for index in range(prefix, prefix + (1 << (PEEK - size))):
                    lengths[_PREFIXES + index] = size + extra
            else:
                row = rows.setdefault(prefix, bytearray(1 << _BEYOND_PEEK))
                start, count = padded - (prefix << _BEYOND_PEEK), 1 << (LONGEST_CODE - size)
                row[start : start + count] = bytes([size + extra]) * count
        for long_prefix, row in rows.items():
            if row.count(row[0]) == len(row):
                lengths[_PREFIXES + long_prefix] = row[0]
            else:
                self._long_lengths[table << PEEK | long_prefix] = bytes(row)
        for index in range(i64(_PREFIXES - 1), 0, -1):
            lengths[index] = lengths[2 * index] if lengths[2 * index] == lengths[2 * index + 1] else 0
        return lengths

    def _add_steps(self, table: i64, lengths: vec[i64]) -> None:
        """The step of a prefix is its first symbol, and then the step of the bits that are left of it."""
        steps = vec[i64]([0] * (2 * _PREFIXES))
        one: i64 = 1
        for size in range(i64(1), PEEK + 1):
            for index in range(one << size, one << (size + 1)):
                if length := lengths[index]:
                    left = one << (size - length) if length < size else one
                    steps[index] = ONE_SYMBOL + length + steps[left | index & (left - 1)]
        of_many, of_one = self.of_many, self.of_one
        for prefix in range(i64(_PREFIXES)):
            if length := lengths[_PREFIXES + prefix]:
                of_one[table << PEEK | prefix] = u16(ONE_SYMBOL + length)
                of_many[table << PEEK | prefix] = u16(steps[_PREFIXES + prefix])


@cache
def steps() -> Steps:
    """Built on first use. Nothing changes them afterwards, so threads can share them."""
    return Steps()
