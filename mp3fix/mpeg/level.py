"""Tells from a frame's gains, without decoding it, that it cannot be heard.

An encoder that is fed samples from -1 to 1, where it expects 16-bit integers, fills every frame with codes. But they
stand for a signal as weak as the last bit. So a frame counts as silent if no spectral line or subband can reach
1/4096 of full scale, which is -72 dB, whatever its codes are.
"""

from math import log2
from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.allocation import scale_factor_place
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.huffman_tables import LINBITS

_QUIETEST_OCTAVES: Final = 12
# A Layer III line is its value to the power 4/3, times 2 ** ((global_gain - 210) / 4). Scale factors only lower it.
_QUIETEST_GAIN: Final = 210 - 4 * _QUIETEST_OCTAVES
# A scale factor of Layers I and II is 2 ** (1 - index / 3).
_QUIETEST_SCALE_FACTOR: Final = 3 * (1 + _QUIETEST_OCTAVES)

# The largest value of each Huffman table. The quadruples after the pairs have values up to 1.
_LARGEST_VALUES: Final = [1, 1, 2, 2, 1, 3, 3, 5, 5, 5, 7, 7, 7, 15, 1, 15] + [
    14 + (1 << LINBITS[table]) for table in range(16, 32)
]
_GAIN_OF_LARGEST_VALUE: Final = vec[i64]([round(16 / 3 * log2(value)) for value in _LARGEST_VALUES])


def may_be_audible(data: bytes, offset: i64, header: i64) -> bool:
    if hdr.layer(header) == 3:
        return _has_audible_granule(data, offset, header)
    position, count = scale_factor_place(data, offset, header)
    while count:
        if bits(data, position, 6) <= _QUIETEST_SCALE_FACTOR:
            return True
        position += 6
        count -= 1
    return False


def _has_audible_granule(data: bytes, offset: i64, header: i64) -> bool:
    for granule in range(side_info.granule_count(header)):
        fields = side_info.granule_position(offset, header, granule)
        if side_info.part2_3_length(data, fields) and _highest_gain(data, fields, header) >= _QUIETEST_GAIN:
            return True
    return False


def highest_low_line(gain: i64, block: i64) -> i64:
    """The highest that a line of a Layer III granule's first region may be, in steps of gain."""
    return gain + _GAIN_OF_LARGEST_VALUE[side_info.table_select(block, 0)]


def _highest_gain(data: bytes, fields: i64, header: i64) -> i64:
    block = side_info.block_fields(data, fields, header)
    highest: i64 = 0
    for region in range(i64(3)):
        of_table = _GAIN_OF_LARGEST_VALUE[side_info.table_select(block, region)]
        if of_table > highest:
            highest = of_table
    return side_info.global_gain(data, fields) + highest
