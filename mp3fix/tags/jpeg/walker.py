"""Finds where a JPEG scan's last block ends, by following its codes without working out a pixel.

Nothing states the length of a scan. A decoder reads as many blocks as the frame has, and passes over whatever is
left before the next marker. The same goes for each restart interval:

    SOS | blocks, pad bits | unread bytes | RST0 | blocks, pad bits | unread bytes | EOI

A block is 64 coefficients in zigzag order: the DC, then 63 AC. The high half of an AC symbol is a run of zeros, and
its low half the size in bits of the value after them. The clauses cited are those of ITU-T T.81.

Each block takes at least one bit, so that the work is bounded by the data and not by the declared size. The exception
is a run of empty blocks in a refinement scan, and `scans` limits the number of those scans.
"""

from typing import Final, final

from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64, u8

from mp3fix.mpeg.bits import bits
from mp3fix.tags import Spoilt, Unfit

# A JPEG Huffman table that decodes, and remembers which of its codes the picture used.
#
# A table is stored as 16 counts, of the codes that have 1 to 16 bits, and then a symbol for each code (T.81, B.2.4.2).
# The codes follow from the counts: they count upwards, and gain a zero bit at each step in length (Annex C).

LONGEST_CODE: Final = 16
_PEEK: Final = 10


@final
class HuffmanTable:
    def __init__(self, definition: bytes) -> None:
        self.definition = definition
        self._symbols = definition[LONGEST_CODE:]
        self._is_used = vec[i64]([0] * len(self._symbols))
        # By length: the first code that is too high, and what to add to a code to get the index of its symbol.
        self._limits = vec[i64]([0] * (LONGEST_CODE + 1))
        self._offsets = vec[i64]([0] * (LONGEST_CODE + 1))
        # By the next bits: what `decode` gives for them. Zero until their code is met, and for a longer code.
        self._met = vec[i64]([0] * (1 << _PEEK))
        code: i64 = 0
        index: i64 = 0
        for length in range(1, LONGEST_CODE + 1):
            count: i64 = definition[length - 1]
            self._offsets[length] = index - code
            code += count
            index += count
            # No code may be all ones, which is what pads a byte.
            if code >= 1 << length:
                raise Unfit("a Huffman table has more codes than fit")
            self._limits[length] = code
            code <<= 1

    def decode(self, ahead: i64) -> i64:
        """The code at the start of these 16 bits: its length times 256, plus its symbol."""
        found = self._met[ahead >> (LONGEST_CODE - _PEEK)]
        return found if found else self._search(ahead)

    def _search(self, ahead: i64) -> i64:
        length: i64 = 1
        code = ahead >> (LONGEST_CODE - length)
        while code >= self._limits[length]:
            if length == LONGEST_CODE:
                raise Spoilt("its scan data has a code that is not in the Huffman table")
            length += 1
            code = ahead >> (LONGEST_CODE - length)
        index = code + self._offsets[length]
        self._is_used[index] = 1
        symbol: i64 = self._symbols[index]
        found = length << 8 | symbol
        if length <= _PEEK:
            spare = _PEEK - length
            for entry in range(code << spare, (code + 1) << spare):
                self._met[entry] = found
        return found

    def without_unused_symbols(self) -> bytes:
        """The definition, in which the codes that were never met have the lowest free symbols, in order.

        They cannot be taken out, since the codes after them would change.
        """
        used = [symbol for index, symbol in enumerate(self._symbols) if self._is_used[index]]
        # The choice between two codes for one symbol draws nothing, and with 255 of them could spell any file.
        if len(set(used)) < len(used):
            raise Unfit("its scan data has two codes for one symbol")
        free = sorted(set(range(len(self._symbols))) - set(used), reverse=True)
        symbols = [
            symbol if self._is_used[index] else free.pop() for index, symbol in enumerate(self._symbols)
        ]
        return self.definition[:LONGEST_CODE] + bytes(symbols)


_LAST_COEFFICIENT: Final = 63
_LARGEST_DC_SIZE: Final = 15
_END_OF_BLOCK: Final = 0x00
_SIXTEEN_ZEROS: Final = 0xF0
_UNDEFINED_SYMBOL: Final = "its scan data has a symbol that JPEG does not define there"
_LONG_BLOCK: Final = "its scan data has a block with too many coefficients"


def unstuffed(stored: bytes) -> bytes:
    """Decoders read a run of FF and the zero after it as one FF. At the end, it is the start of the next marker."""
    stored = stored.rstrip(b"\xff")
    coded = BytesWriter()
    previous: i64 = 0
    for index in range(i64(len(stored))):
        byte: i64 = stored[index]
        if previous != 0xFF:
            coded.append(u8(byte))
        previous = byte
    return coded.getvalue()


class History:
    """Which AC coefficients of a component's blocks are nonzero so far. Bit 0 stands for coefficient 1."""

    def __init__(self, blocks: int) -> None:
        self.nonzero = vec[i64]([0] * blocks)


class Walker:
    """Walks the restart intervals of one scan. There is a subclass for each kind of scan."""

    def __init__(self) -> None:
        self._data = b""
        self._position: i64 = 0
        self._end: i64 = 0
        # Whether the walk has reached the interval's last MCU, and found at least a byte of it.
        self.is_in_last_mcu = False

    def coded_bits(self, data: bytes, first: i64, count: i64) -> i64:
        """How many bits `count` MCUs take, from the MCU numbered `first`. `data` has no stuffed zeros."""
        self._data = data
        self._position = 0
        self._end = 8 * len(data)
        unit = first
        stop = first + count
        while unit < stop:
            self.is_in_last_mcu = unit == stop - 1 and self._end - self._position >= 8
            unit += self._step(unit, stop - unit)
            self._check_not_past_end()
        return self._position

    def has_further_mcus(self) -> bool:
        """Whether the unread bytes are whole MCUs too. Only a scan that keeps no history can tell."""
        return False

    def may_have_runs_of_zeros(self) -> bool:
        return True

    def _step(self, unit: i64, left: i64) -> i64:
        """Passes at least one of the MCUs that are left, and returns how many."""
        raise NotImplementedError

    def _check_not_past_end(self) -> None:
        if self._position > self._end:
            raise Spoilt("its scan data ends before its last block")

    def _symbol(self, table: HuffmanTable) -> i64:
        found = table.decode(bits(self._data, self._position, LONGEST_CODE))
        self._position += found >> 8
        return found & 0xFF

    def _skip_dc(self, table: HuffmanTable) -> None:
        size = self._symbol(table)
        if size > _LARGEST_DC_SIZE:
            raise Spoilt(_UNDEFINED_SYMBOL)
        self._position += size


class _WithoutHistory(Walker):
    def has_further_mcus(self) -> bool:
        try:
            while self._end - self._position >= 8:
                self._step(0, 1)
        except Spoilt:
            return False
        return self._position <= self._end


class Sequential(_WithoutHistory):
    """Whole blocks (F.2.2). The lists have a table for each block of an MCU."""

    def __init__(self, dc_tables: list[HuffmanTable], ac_tables: list[HuffmanTable]) -> None:
        super().__init__()
        self._dc_tables = dc_tables
        self._ac_tables = ac_tables

    def may_have_runs_of_zeros(self) -> bool:
        """A long run of zero bits is natural only if the all-zero code ends a block, as in a flat area.

        Otherwise it would give every coefficient of a block the same value, which no encoder does.
        """
        return all(table.decode(0) & 0xFF == _END_OF_BLOCK for table in self._ac_tables)

    def _step(self, unit: i64, left: i64) -> i64:
        for block in range(len(self._dc_tables)):
            self._skip_dc(self._dc_tables[block])
            self._skip_ac(self._ac_tables[block])
        return 1

    def _skip_ac(self, table: HuffmanTable) -> None:
        """Nearly all the time goes here, so the position is kept in a local."""
        data, position = self._data, self._position
        coefficient: i64 = 1
        while coefficient <= _LAST_COEFFICIENT:
            found = table.decode(bits(data, position, LONGEST_CODE))
            position += found >> 8
            symbol = found & 0xFF
            if symbol == _END_OF_BLOCK:
                break
            if _is_end_of_band(symbol):
                raise Spoilt(_UNDEFINED_SYMBOL)
            position += symbol & 15
            coefficient += (symbol >> 4) + 1
        if coefficient > _LAST_COEFFICIENT + 1:
            raise Spoilt(_LONG_BLOCK)
        self._position = position


class FirstDc(_WithoutHistory):
    """The high bits of each DC coefficient (G.1.2.1). The list has a table for each block of an MCU."""

    def __init__(self, tables: list[HuffmanTable]) -> None:
        super().__init__()
        self._tables = tables

    def _step(self, unit: i64, left: i64) -> i64:
        for table in self._tables:
            self._skip_dc(table)
        return 1


class RefinedDc(Walker):
    """One more bit of each DC coefficient, without a code (G.1.2.1)."""

    def __init__(self, blocks_in_mcu: i64) -> None:
        super().__init__()
        self._blocks_in_mcu = blocks_in_mcu

    def _step(self, unit: i64, left: i64) -> i64:
        self._position += left * self._blocks_in_mcu
        return left


class _Band(Walker):
    """The AC coefficients from `lowest` to `highest` of one component, whose MCU is one block."""

    def __init__(self, table: HuffmanTable, lowest: i64, highest: i64, history: History) -> None:
        super().__init__()
        self._table = table
        self._lowest = lowest
        self._highest = highest
        self._nonzero = history.nonzero

    def _end_of_band_run(self, symbol: i64, left: i64) -> i64:
        """How many blocks, with this one, have no further new coefficient (table G.1)."""
        size = symbol >> 4
        blocks: i64 = 1
        if size:
            blocks = blocks << size | bits(self._data, self._position, size)
            self._position += size
        if blocks > left:
            raise Spoilt("its scan data has more blocks than the picture")
        return blocks

    def _mark_nonzero(self, block: i64, coefficient: i64) -> None:
        one: i64 = 1
        self._nonzero[block] |= one << (coefficient - 1)


def _is_end_of_band(symbol: i64) -> bool:
    return symbol & 15 == 0 and symbol != _SIXTEEN_ZEROS


class FirstAc(_Band):
    """The high bits of a band (G.1.2.2)."""

    def _step(self, unit: i64, left: i64) -> i64:
        coefficient = self._lowest
        while coefficient <= self._highest:
            symbol = self._symbol(self._table)
            if _is_end_of_band(symbol):
                return self._end_of_band_run(symbol, left)
            coefficient += symbol >> 4
            if coefficient > self._highest:
                raise Spoilt(_LONG_BLOCK)
            if symbol != _SIXTEEN_ZEROS:
                self._position += symbol & 15
                self._mark_nonzero(unit, coefficient)
            coefficient += 1
        return 1


class RefinedAc(_Band):
    """One more bit of a band (G.1.2.3).

    Symbols bring in the coefficients that were zero until now, each with a sign bit. One that was nonzero already
    does not count in a run of zeros, and has a correction bit where a run passes over it.
    """

    def _step(self, unit: i64, left: i64) -> i64:
        coefficient = self._lowest
        while coefficient <= self._highest:
            symbol = self._symbol(self._table)
            if _is_end_of_band(symbol):
                blocks = self._end_of_band_run(symbol, left)
                self._skip_corrections(unit, coefficient)
                for block in range(unit + 1, unit + blocks):
                    if self._nonzero[block]:
                        self._skip_corrections(block, self._lowest)
                return blocks
            if symbol & 15 > 1:
                raise Spoilt(_UNDEFINED_SYMBOL)
            coefficient = self._after_zeros(unit, coefficient, symbol >> 4)
            if symbol != _SIXTEEN_ZEROS:
                self._position += 1
                self._mark_nonzero(unit, coefficient)
            coefficient += 1
        return 1

    def _after_zeros(self, block: i64, coefficient: i64, zeros: i64) -> i64:
        """The first zero coefficient after a run of so many, which starts at `coefficient`."""
        nonzero = self._nonzero[block]
        while coefficient <= self._highest:
            if (nonzero >> (coefficient - 1)) & 1:
                self._position += 1
            elif zeros == 0:
                return coefficient
            else:
                zeros -= 1
            coefficient += 1
        raise Spoilt(_LONG_BLOCK)

    def _skip_corrections(self, block: i64, coefficient: i64) -> None:
        """A bit for each nonzero coefficient from this one to the end of the band."""
        nonzero = self._nonzero[block]
        above_band = nonzero >> self._highest << self._highest
        waiting = (nonzero ^ above_band) >> (coefficient - 1)
        while waiting:
            waiting &= waiting - 1
            self._position += 1
        self._check_not_past_end()
