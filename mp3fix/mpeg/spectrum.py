"""Measures how loud a Layer III granule is, without turning it into sound (11172-3 2.4.3.4).

Each of a granule's 576 spectral lines is its coded value to the power 4/3, times a gain for its band. The filter bank
keeps energy, so the sum of the squared lines is in proportion to the mean square of the samples.

Levels are in decibels. At 0 a channel has the power of a sine wave of full scale.
"""

from functools import cache
from math import log10, pow
from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.header import is_mpeg1
from mp3fix.mpeg.huffman_tables import LINBITS, PAIR_CODES, QUADRUPLE_CODES
from mp3fix.mpeg.scale_factors import has_preflag, scale_factor_bits

SILENCE: Final = -200.0
DECIBELS_A_GAIN_STEP: Final = 1.505

_LINES: Final = 576
# The two tables of quadruples come after the 32 of pairs.
_QUADRUPLE_TABLE: Final = 32
_UNIT_GAIN: Final = 210
_LONG_BANDS: Final = 22
_SHORT_BANDS: Final = 13
_PRETAB: Final = vec[i64]([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 3, 3, 3, 2, 0])
_LINBITS: Final = vec[i64]([LINBITS.get(table, 0) for table in range(32)])
_LARGEST_WITHOUT_LINBITS: Final = 15
# A pair takes at most 47 bits: a code of 19, and twice 13 linbits and a sign.
_AHEAD: Final = 48
_SHORTCUT_BITS: Final = 8
# The squares of the lines that the usual values stand for.
_TABULATED: Final = 256
_SQUARES: Final = vec[float]([pow(float(value), 8 / 3) for value in range(_TABULATED)])
# A short block's transform has a third of the length, and so a third of the gain in energy.
_SHORT_BLOCK_WEIGHT: Final = 1 / 3


class Lines:
    """The coded values of a granule without their signs, as far as whole codes fit into it."""

    def __init__(self) -> None:
        self.values = vec[i64]([0] * _LINES)
        self.pairs: i64 = 0
        # The bit after the last whole code.
        self.end: i64 = 0


class CodeReader:
    """Reads the values of Huffman codes.

    Each table is a binary tree. A node is two entries, for the bits 0 and 1: another node, or a symbol's complement.
    A shortcut takes the first eight steps at once. It holds the entry that they lead to, and in its low four bits how
    many steps that took.
    """

    def __init__(self) -> None:
        nodes = [0, 0]
        roots: list[int] = []
        for table in range(_QUADRUPLE_TABLE + 2):
            # Tables 16 to 23 share their codes, as do 24 to 31.
            shares_codes = 16 < table < _QUADRUPLE_TABLE and table != 24
            roots.append(roots[-1] if shares_codes else _add_tree(nodes, _codes_of(table)))
        self._nodes = vec[i64](nodes)
        self._shortcuts = vec[i64]([0] * (len(roots) << _SHORTCUT_BITS))
        for index in range(i64(len(self._shortcuts))):
            node: i64 = roots[index >> _SHORTCUT_BITS]
            steps: i64 = 0
            while node >= 0 and steps < _SHORTCUT_BITS:
                steps += 1
                node = self._nodes[node + ((index >> (_SHORTCUT_BITS - steps)) & 1)]
            self._shortcuts[index] = node << 4 | steps

    def read(self, frame: bytes, header: i64, granule: i64, main: bytes, start: i64, end: i64) -> Lines:
        """The granule lies between these bits of `main`. Reading stops early at a table that does not exist."""
        fields = side_info.granule_position(0, header, granule)
        block = side_info.block_fields(frame, fields, header)
        pairs = side_info.big_values(frame, fields)
        if pairs > side_info.PAIRS_PER_GRANULE:
            pairs = side_info.PAIRS_PER_GRANULE
        lines = Lines()
        lines.end = start + scale_factor_bits(frame, 0, header, granule)
        region: i64 = 0
        while lines.pairs < pairs:
            region_end = side_info.region_end(header, block, region)
            last = region_end if region_end < pairs else pairs
            if lines.pairs < last:
                self._read_pairs(lines, last, side_info.table_select(block, region), main, end)
                if lines.pairs < last:
                    return lines
            region += 1
        table = _QUADRUPLE_TABLE + side_info.count1table_select(frame, fields, header)
        line = 2 * pairs
        while line + 4 <= _LINES and self._read_quadruple(lines, line, table, main, end):
            line += 4
        return lines

    def _symbol(self, table: i64, ahead: i64) -> tuple[i64, i64]:
        """The symbol whose code starts these bits, and how many of them are left unread."""
        shortcut = self._shortcuts[table << _SHORTCUT_BITS | ahead >> (_AHEAD - _SHORTCUT_BITS)]
        node = shortcut >> 4
        unread = _AHEAD - (shortcut & 15)
        while node >= 0:
            unread -= 1
            node = self._nodes[node + ((ahead >> unread) & 1)]
        return ~node, unread

    def _read_pairs(self, lines: Lines, last: i64, table: i64, main: bytes, end: i64) -> None:
        """Until there are `last` pairs, or one does not fit."""
        if table == 0:
            lines.pairs = last
        if table == 0 or side_info.is_missing_table(table):
            return
        values, linbits = lines.values, _LINBITS[table]
        pair, position = lines.pairs, lines.end
        while pair < last:
            ahead = bits(main, position, _AHEAD)
            symbol, unread = self._symbol(table, ahead)
            first, unread = _with_linbits(symbol >> 4, linbits, ahead, unread)
            second, unread = _with_linbits(symbol & 15, linbits, ahead, unread)
            if position + _AHEAD - unread > end:
                break
            values[2 * pair] = first
            values[2 * pair + 1] = second
            position += _AHEAD - unread
            pair += 1
        lines.pairs, lines.end = pair, position

    def _read_quadruple(self, lines: Lines, line: i64, table: i64, main: bytes, end: i64) -> bool:
        symbol, unread = self._symbol(table, bits(main, lines.end, _AHEAD))
        signs = (symbol >> 3) + (symbol >> 2 & 1) + (symbol >> 1 & 1) + (symbol & 1)
        position = lines.end + _AHEAD - unread + signs
        if position > end:
            return False
        for index in range(i64(4)):
            lines.values[line + index] = symbol >> (3 - index) & 1
        lines.end = position
        return True


def _with_linbits(value: i64, linbits: i64, ahead: i64, unread: i64) -> tuple[i64, i64]:
    """The whole value, and the bits that are left unread after its linbits and its sign."""
    if value == _LARGEST_WITHOUT_LINBITS and linbits:
        one: i64 = 1
        unread -= linbits
        value += (ahead >> unread) & ((one << linbits) - 1)
    # Any value but zero has a sign. This is arithmetic, since a branch on audio data cannot be predicted.
    return value, unread + (-value >> 63)


def _codes_of(table: int) -> dict[str, int]:
    """A pair's symbol has x in its high four bits, and y in the low ones."""
    if table >= _QUADRUPLE_TABLE:
        return {code: symbol for symbol, code in enumerate(QUADRUPLE_CODES[table - _QUADRUPLE_TABLE].split())}
    codes = PAIR_CODES.get(table if table < 16 else table & 24, "0 1").split()
    side = round(len(codes) ** 0.5)
    return {code: index // side << 4 | index % side for index, code in enumerate(codes)}


def _add_tree(nodes: list[int], codes: dict[str, int]) -> int:
    """Returns its root."""
    root = len(nodes)
    nodes += [0, 0]
    for code, symbol in codes.items():
        node = root
        for digit in code[:-1]:
            if nodes[node + int(digit)] == 0:
                nodes[node + int(digit)] = len(nodes)
                nodes += [0, 0]
            node = nodes[node + int(digit)]
        nodes[node + int(code[-1])] = ~symbol
    return root


@cache
def code_reader() -> CodeReader:
    return CodeReader()


def level_of(frame: bytes, header: i64, granule: i64, factors: list[int], lines: Lines) -> float:
    """`factors` are the granule's scale factors, in the order in which they are sent."""
    fields = side_info.granule_position(0, header, granule)
    block = side_info.block_fields(frame, fields, header)
    gain = side_info.global_gain(frame, fields) - _UNIT_GAIN
    steps_a_factor = 2 + 2 * side_info.scalefac_scale(frame, fields, header)
    preflag: i64 = 1 if has_preflag(frame, header, granule) else 0
    long_bands, first_short_band = _bands_of(header, block)

    energy = 0.0
    for band in range(long_bands):
        factor = _factor(factors, band) + preflag * _PRETAB[band]
        start, end = side_info.long_band_start(header, band), side_info.long_band_start(header, band + 1)
        energy += _energy(lines, start, end, gain - steps_a_factor * factor)
    for band in range(first_short_band, _SHORT_BANDS):
        band_start = side_info.short_band_start(header, band)
        width = side_info.short_band_start(header, band + 1) - band_start
        for window in range(i64(3)):
            factor = _factor(factors, long_bands + 3 * (band - first_short_band) + window)
            steps = gain - 8 * side_info.subblock_gain(block, window) - steps_a_factor * factor
            start = 3 * band_start + window * width
            energy += _SHORT_BLOCK_WEIGHT * _energy(lines, start, start + width, steps)
    return max(SILENCE, 10 * log10(energy)) if energy else SILENCE


def _bands_of(header: i64, block: i64) -> tuple[i64, i64]:
    """How many long bands a block starts with, and the first of the short bands that follow them."""
    if not side_info.is_short(block):
        return _LONG_BANDS, _SHORT_BANDS
    if side_info.is_mixed(block):
        return 8 if is_mpeg1(header) else 6, 3
    return 0, 0


def _factor(factors: list[int], index: i64) -> i64:
    """The highest band has none."""
    return factors[index] if index < len(factors) else 0


def _energy(lines: Lines, start: i64, end: i64, gain_steps: i64) -> float:
    total = 0.0
    for line in range(start, end):
        value = lines.values[line]
        total += _SQUARES[value] if value < _TABULATED else pow(float(value), 8 / 3)
    return total * pow(2.0, float(gain_steps) / 2) if total else 0.0
