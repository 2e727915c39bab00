"""Walks the Huffman codes of any number of granules, and says where each one's codes stop.

Where a code starts is known only once the code before it has been looked up. So within one granule the processor waits
for each lookup, and guesses wrongly at each branch on what it found. But granules do not depend on one another. Each
gets a *lane*, and a *round* moves every lane on by a few lookups, with no branch on the data. The processor then works
on several lanes at once:

                round 1      round 2      round 3
    lane 0      . . . . .    . . . . .    . . done
    lane 1      . . . . .    . done
    lane 2      . . . . .    . . . . .    . . . . .

A granule has four regions, each with its own table: three of pairs, and then one of quadruples. All lanes go through
their first region, then all through their second, and so on. In each they take steps of many symbols while those fit,
and then steps of one.
"""

from functools import cache
from math import isqrt
from typing import Final

from librt.strings import read_u64_be
from librt.vecs import vec
from mypy_extensions import i64, u16, u64

from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.huffman_tables import LINBITS, PAIR_CODES, QUADRUPLE_CODES

# Tables that skip Layer III's Huffman codes without working out their values.
#
# A *symbol* is a code with the sign bits and linbits that follow it. To skip one, only its length need be known, and
# often the first few bits of the code settle that. A *step* is what the next `PEEK` bits settle: a number of symbols,
# and the number of bits that they take, which may be more than were looked at.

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


# A lane is one integer, so that a round loads and stores it whole. From the low places up it holds the bits that are
# left of the granule, the symbols that are left of the region, the bit at which the granule ends, the region's table,
# and the granule's number. The first two lie as they do in a step, so taking a step is one subtraction.
_BITS_LEFT: Final = 0xFFF
_SYMBOLS_LEFT: Final = 0x1FF000
_END_AT: Final = 21
_END: Final = 0xFFFFFF
_TABLE_AT: Final = 45
_NUMBER_AT: Final = 50
_PLACE: Final = _END << _END_AT | _BITS_LEFT

# The main data must go on for so many bytes after the last granule, since bits are read eight bytes at a time.
READ_AHEAD: Final = 8

# A plan holds a granule's four regions, each as its table and its number of symbols.
_REGIONS: Final = 4
_REGION_BITS: Final = 14
_REGION_SYMBOLS_BITS: Final = 9
# In place of the plan of a granule that cannot hold its pairs. It has no symbols in any region.
_OVERRUN: Final = -1 << _REGIONS * _REGION_BITS

# Eight bytes hold so many bits after any bit of the first.
_WINDOW_BITS: Final = 57
_ALL_64_BITS: Final = (1 << 64) - 1
# A count that goes below zero borrows from the place above it, which sets one of these bits.
_OVERDRAWN: Final = 1 << 11 | 1 << 30
# So many steps of many symbols about fill the window. A region's last symbols are seldom more than the other number.
_LOOKUPS_OF_MANY: Final = 5
_LOOKUPS_OF_ONE: Final = 3


def region(index: i64, table: i64, symbols: i64) -> i64:
    """One part of a plan. Table 0 codes only zeros, in no bits."""
    return (table << _REGION_SYMBOLS_BITS | (symbols if table else i64(0))) << (_REGION_BITS * index)


class Lockstep:
    """`add` granules, `walk` them, and ask about each. It belongs to one thread.

    A lane has room for 8,192 granules, and for 2 MiB of main data.
    """

    def __init__(self, capacity: i64) -> None:
        self.size: i64 = 0
        self._steps = steps()
        empty = [0] * capacity
        # By granule: its plan, and its lane as the last region left it.
        self._plans = vec[i64](empty)
        self._granules = vec[i64](empty)
        # The lanes that are on their way, the same after a round, and those that have stopped.
        self._moving = vec[i64](empty)
        self._moved = vec[i64](empty)
        self._stopped = vec[i64](empty)

    def add(self, start: i64, end: i64, plan: i64) -> None:
        """The codes lie between these bits of the main data. The granule's number is `size` before the call."""
        self._granules[self.size] = end << _END_AT | (end - start if start < end else i64(0))
        self._plans[self.size] = plan if start <= end else i64(_OVERRUN)
        self.size += 1

    def end(self, number: i64) -> i64:
        return (self._granules[number] >> _END_AT) & _END

    def bits_left(self, number: i64) -> i64:
        """After a granule's last whole symbol; -1 if its pairs do not fit into it."""
        return self._granules[number] & _BITS_LEFT if self._plans[number] >= 0 else i64(-1)

    def quadruples_left(self, number: i64) -> i64:
        """Of those that its plan has room for."""
        return (self._granules[number] & _SYMBOLS_LEFT) >> SYMBOLS_AT

    def walk(self, main: bytes) -> None:
        plans, granules, moving, stopped = self._plans, self._granules, self._moving, self._stopped
        for index in range(i64(_REGIONS)):
            count: i64 = 0
            for number in range(self.size):
                part = plans[number] >> (_REGION_BITS * index)
                table, symbols = (
                    (part >> _REGION_SYMBOLS_BITS) & (TABLES - 1),
                    part << SYMBOLS_AT & _SYMBOLS_LEFT,
                )
                moving[count] = (
                    number << _NUMBER_AT | table << _TABLE_AT | granules[number] & _PLACE | symbols
                )
                count += _one_if_positive(symbols)
            self._take_steps(main, moving, stopped, count, True)
            self._take_steps(main, stopped, moving, count, False)
            # Quadruples go on until the bits run out, but pairs must all be there.
            overrun: i64 = _SYMBOLS_LEFT if index < _REGIONS - 1 else 0
            for place in range(count):
                lane = moving[place]
                granules[lane >> _NUMBER_AT] = lane
                if lane & overrun:
                    plans[lane >> _NUMBER_AT] = _OVERRUN

    def _take_steps(
        self, main: bytes, moving: vec[i64], stopped: vec[i64], count: i64, of_many: bool
    ) -> None:
        """Makes rounds until no lane is worth another, and leaves them all in `stopped`, in any order."""
        moved = self._moved
        # So little is left to the steps of one symbol.
        last_symbols: i64 = _LOOKUPS_OF_ONE if of_many else 0
        last_bits: i64 = PEEK if of_many else 0
        done: i64 = 0
        while count:
            self._make_round(main, moving, moved, count, of_many)
            kept: i64 = 0
            for place in range(count):
                goes_on = _goes_on(moving[place], moved[place], last_symbols, last_bits)
                # It is stored in both places, and counted in one, to spare a branch.
                moving[kept] = stopped[done] = moved[place]
                kept += goes_on
                done += 1 - goes_on
            count = kept

    def _make_round(self, main: bytes, moving: vec[i64], moved: vec[i64], count: i64, of_many: bool) -> None:
        """Moves each lane by as many of a few steps as fit its region, its granule and the window."""
        table = self._steps.of_many if of_many else self._steps.of_one
        lookups: i64 = _LOOKUPS_OF_MANY if of_many else _LOOKUPS_OF_ONE
        for place in range(count):
            lane = moving[place]
            position, bits_left = _position(lane), lane & _BITS_LEFT
            window = read_u64_be(main, position >> 3) << u64(position & 7) & _ALL_64_BITS
            row = u64((lane >> (_TABLE_AT - PEEK)) & ((TABLES - 1) << PEEK))
            allowed = lane & _SYMBOLS_LEFT | (bits_left if bits_left < _WINDOW_BITS else i64(_WINDOW_BITS))
            left = after_last_that_fit = allowed
            step: i64 = 0
            for _lookup in range(lookups):
                step = i64(table[i64(row + (window >> (64 - PEEK)))])
                window = window << u64(step & 63) & _ALL_64_BITS
                left -= step
                after_last_that_fit = after_last_that_fit if left & _OVERDRAWN else left
            lane -= allowed - after_last_that_fit
            # A long code that the bits looked at do not settle stops all further steps. One lane in 300 meets one.
            moved[place] = lane if step else self._past_one_symbol(main, lane)

    def _past_one_symbol(self, main: bytes, lane: i64) -> i64:
        table = (lane >> _TABLE_AT) & (TABLES - 1)
        length = self._steps.symbol_length(table, bits(main, _position(lane), LONGEST_CODE))
        return lane - ONE_SYMBOL - length if lane & _SYMBOLS_LEFT and length <= lane & _BITS_LEFT else lane


def _position(lane: i64) -> i64:
    return ((lane >> _END_AT) & _END) - (lane & _BITS_LEFT)


def _goes_on(before: i64, lane: i64, symbols: i64, bits: i64) -> i64:
    """1 if the lane has moved, and has more than so many symbols and bits left. Each difference is then negative."""
    return -(
        ((lane - before) & (symbols * ONE_SYMBOL - (lane & _SYMBOLS_LEFT)) & (bits - (lane & _BITS_LEFT)))
        >> 63
    )


def _one_if_positive(number: i64) -> i64:
    return -(-number >> 63)
