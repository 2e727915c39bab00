"""The intensity positions of an MPEG-1 Layer III frame (11172-3 2.4.3.4).

In intensity stereo the right channel codes no lines above some band. Its scale factors from there on say where
between left and right the sound of the left channel is placed: 0 to 6, or 7 for "not intensity coded". Only the low
bands can have scale factors of four bits, and so a higher value.
"""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.granule import coded_lines

_HIGHEST_POSITION: Final = 7
# From this scalefac_compress on, the low bands have four bits.
_FOUR_BITS_FROM: Final = 14
# Where the first six short bands start, in lines of all three windows. They are the same at every MPEG-1 rate.
_SHORT_BAND_STARTS: Final = vec[i64]([0, 12, 24, 36, 48, 66])
_LOW_LONG_BANDS: Final = 11
# A mixed block has eight long bands in place of the first three short ones.
_MIXED_LONG_BANDS: Final = 8


def has_position_over_7(data: bytes, offset: i64, header: i64, main: bytes, start: i64) -> bool:
    """The frame's main data starts at byte `start` of `main`, and must decode."""
    position = start << 3
    granule: i64 = 0
    while granule < side_info.granule_count(header):
        fields = side_info.granule_position(offset, header, granule)
        length = side_info.part2_3_length(data, fields)
        is_right_channel = granule & 1 == 1
        if (
            is_right_channel
            and length
            and side_info.scalefac_compress(data, fields, header) >= _FOUR_BITS_FROM
        ):
            lines = coded_lines(data, offset, header, granule, main, position)
            reused: i64 = side_info.scfsi(data, offset, header, 1) if granule == 3 else 0
            block = side_info.block_fields(data, fields, header)
            if _highest_position(header, block, reused, lines, main, position) > _HIGHEST_POSITION:
                return True
        position += length
        granule += 1
    return False


def _highest_position(header: i64, block: i64, reused: i64, lines: i64, main: bytes, position: i64) -> i64:
    """Among the four-bit scale factors, from `position` on, of the bands that start above the coded lines."""
    highest: i64 = 0
    for band_start in _band_starts(header, block, reused):
        value = bits(main, position, 4)
        if band_start >= lines and value > highest:
            highest = value
        position += 4
    return highest


def _band_starts(header: i64, block: i64, reused: i64) -> list[int]:
    """One for each four-bit scale factor that the granule sends, in their order."""
    long_starts = [int(side_info.long_band_start(header, band)) for band in range(_LOW_LONG_BANDS)]
    if not side_info.is_short(block):
        # scfsi's first flag covers bands 0 to 5, and its second the next five.
        first_group = [] if reused & 8 else long_starts[:6]
        second_group = [] if reused & 4 else long_starts[6:]
        return first_group + second_group
    short_starts = [int(start) for start in _SHORT_BAND_STARTS for _window in range(3)]
    if side_info.is_mixed(block):
        return long_starts[:_MIXED_LONG_BANDS] + short_starts[9:]
    return short_starts
