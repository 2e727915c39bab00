"""Accounts for every bit of a Layer III frame's main data (11172-3 2.4.2.7, 13818-3 2.4.3.2).

A granule's bits are its scale factors and then its Huffman codes. `lockstep` finds where the codes stop, and this
module says what that means.
"""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.faults import BAD_AUDIO_DATA, INEXACT_END, SHORT_STUFFING, STUFFED_END
from mp3fix.mpeg.header import sample_rate
from mp3fix.mpeg.lockstep import QUADRUPLE_TABLE_A, QUADRUPLE_TABLE_B, READ_AHEAD, Lockstep, region
from mp3fix.mpeg.scale_factors import scale_factor_bits

MOST_GRANULES_IN_A_FRAME: Final = 4

# Damage leaves a few ones over by chance quite often, but hardly ever this many.
_CONVINCING_STUFFING: Final = 12

# At 24 kHz the standard starts band 18 at line 332, its reference code at 330. Encoders follow either.
# Of the decoders, mpg123 and FFmpeg 9 follow the standard, and FFmpeg 5 the reference code.
_STANDARD_PAIR: Final = 166
_REFERENCE_PAIR: Final = 165
# A code of 19 bits, and twice 13 linbits and a sign.
_LONGEST_PAIR: Final = 47


def _plan(data: bytes, fields: i64, header: i64, pairs: i64, band_18: i64) -> i64:
    """The table and the number of symbols in each of a granule's regions."""
    block = side_info.block_fields(data, fields, header)
    first = _within(side_info.region_end(header, block, 0), pairs, band_18)
    second = _within(side_info.region_end(header, block, 1), pairs, band_18)
    uses_table_b = side_info.count1table_select(data, fields, header) != 0
    return (
        region(0, side_info.table_select(block, 0), first)
        | region(1, side_info.table_select(block, 1), second - first)
        | region(2, side_info.table_select(block, 2), pairs - second)
        | region(3, i64(QUADRUPLE_TABLE_B) if uses_table_b else i64(QUADRUPLE_TABLE_A), _quadruples(pairs))
    )


def _within(region_end: i64, pairs: i64, band_18: i64) -> i64:
    end = band_18 if region_end == _STANDARD_PAIR else region_end
    return end if end < pairs else pairs


def _quadruples(pairs: i64) -> i64:
    """How many quadruples fit into the spectrum after so many pairs."""
    return (side_info.PAIRS_PER_GRANULE - pairs) >> 1


def _add_granule(
    lanes: Lockstep, data: bytes, offset: i64, header: i64, granule: i64, start: i64, band_18: i64
) -> i64:
    """Returns the bit at which it ends. Decoders take an empty one as silence, whatever its other fields say."""
    fields = side_info.granule_position(offset, header, granule)
    length, pairs, _ = side_info.size_fields(data, fields)
    end = start + length
    if length == 0 or pairs > side_info.PAIRS_PER_GRANULE:
        lanes.add(end, end, 0)
    else:
        codes = start + scale_factor_bits(data, offset, header, granule)
        lanes.add(codes, end, _plan(data, fields, header, pairs, band_18))
    return end


def add_frame(lanes: Lockstep, data: bytes, offset: i64, header: i64, start: i64) -> i64:
    """Gives each granule a lane, from byte `start` of the main data on, and returns the bit at which the last ends.

    Any side information is safe, but only that which is sound gives a result that means something.
    """
    position = start << 3
    for granule in range(side_info.granule_count(header)):
        position = _add_granule(lanes, data, offset, header, granule, position, _STANDARD_PAIR)
    return position


def faults_of_frame(
    lanes: Lockstep, first_lane: i64, data: bytes, offset: i64, header: i64, main: bytes
) -> i64:
    """The faults in a frame's main data. The lanes that `add_frame` filled must have been walked through `main`."""
    faults: i64 = 0
    for granule in range(side_info.granule_count(header)):
        if lanes.bits_left(first_lane + granule):
            faults |= _fault(lanes, first_lane + granule, data, offset, header, granule, main)
    return faults


def _fault(
    lanes: Lockstep, lane: i64, data: bytes, offset: i64, header: i64, granule: i64, main: bytes
) -> i64:
    """The fault of a granule whose codes do not end with it. At 24 kHz, the band table that fits it better counts."""
    end = lanes.end(lane)
    fault = _ending(main, lanes.bits_left(lane), end)
    if fault and sample_rate(header) == 24000:
        start = end - side_info.part2_3_length(data, side_info.granule_position(offset, header, granule))
        other = _ending(
            main, _walked(data, offset, header, granule, main, start, _REFERENCE_PAIR).bits_left(0), end
        )
        if other == 0 or (other != BAD_AUDIO_DATA and fault & (BAD_AUDIO_DATA | INEXACT_END)):
            return other
    return fault


def _ending(main: bytes, bits_left: i64, end: i64) -> i64:
    if bits_left <= 0:
        return BAD_AUDIO_DATA if bits_left else 0
    if not _is_all_ones(main, end - bits_left, end):
        return INEXACT_END
    return STUFFED_END if bits_left >= _CONVINCING_STUFFING else SHORT_STUFFING


def _is_all_ones(data: bytes, position: i64, end: i64) -> bool:
    one: i64 = 1
    while position < end:
        count: i64 = end - position if end - position < 32 else i64(32)
        if bits(data, position, count) != (one << count) - 1:
            return False
        position += count
    return True


def _walk_alone(lanes: Lockstep, main: bytes) -> None:
    """Walks the lanes, and first pads the main data if it lacks the bytes that the walk reads ahead."""
    missing = (lanes.end(lanes.size - 1) >> 3) + READ_AHEAD - len(main)
    lanes.walk(main + bytes(int(missing)) if missing > 0 else main)


def _walked(
    data: bytes, offset: i64, header: i64, granule: i64, main: bytes, start: i64, band_18: i64
) -> Lockstep:
    """One granule, which starts at bit `start` of `main`, in lane 0."""
    lanes = Lockstep(1)
    _add_granule(lanes, data, offset, header, granule, start, band_18)
    _walk_alone(lanes, main)
    return lanes


def check_granule(data: bytes, offset: i64, header: i64, granule: i64, main: bytes, start: i64) -> i64:
    """The fault of the granule that starts at bit `start` of `main`. Its side information must be sound."""
    lanes = _walked(data, offset, header, granule, main, start, _STANDARD_PAIR)
    return _fault(lanes, 0, data, offset, header, granule, main)


def check_main_data(data: bytes, offset: i64, header: i64, main: bytes, start: i64) -> i64:
    """The faults in one frame's main data, which starts at byte `start` of `main`.

    The side information must be sound.
    """
    lanes = Lockstep(MOST_GRANULES_IN_A_FRAME)
    add_frame(lanes, data, offset, header, start)
    _walk_alone(lanes, main)
    return faults_of_frame(lanes, 0, data, offset, header, main)


def coded_length(frame: bytes, header: i64, granule: i64, main: bytes, start: i64) -> i64:
    """How many bits of a granule, which starts at bit `start` of `main`, any decoder turns into sound."""
    left = _walked(frame, 0, header, granule, main, start, _STANDARD_PAIR).bits_left(0)
    if left and sample_rate(header) == 24000:
        other = _walked(frame, 0, header, granule, main, start, _REFERENCE_PAIR).bits_left(0)
        if left < 0 or 0 <= other < left:
            left = other
    length = side_info.part2_3_length(frame, side_info.granule_position(0, header, granule))
    return length - left if left > 0 else length


def bits_read_by_ffmpeg(frame: bytes, header: i64, main: bytes, start: i64) -> i64:
    """At most how many bits of a frame's main data, which starts at bit `start` of `main`, shape FFmpeg's samples.

    That can be more than the frame claims. Where a 24 kHz granule changes its table at line 332, FFmpeg 5 changes one
    pair sooner, and so loses its place among the codes. It then reads to its end the pair in which the granule ends.
    It drops a quadruple that the end cuts, unless that is the last for which the spectrum has room.
    """
    end = reach = start
    for granule in range(side_info.granule_count(header)):
        fields = side_info.granule_position(0, header, granule)
        length, pairs, _ = side_info.size_fields(frame, fields)
        end += length
        if _plan(frame, fields, header, pairs, _STANDARD_PAIR) != _plan(
            frame, fields, header, pairs, _REFERENCE_PAIR
        ):
            lanes = _walked(frame, 0, header, granule, main, end - length, _REFERENCE_PAIR)
            left = lanes.bits_left(0)
            if left < 0 or (left > 0 and lanes.quadruples_left(0) == 1):
                reach = end + _LONGEST_PAIR - 1
    return (reach if reach > end else end) - start


def coded_lines(data: bytes, offset: i64, header: i64, granule: i64, main: bytes, start: i64) -> i64:
    """How many spectral lines a granule codes, which starts at bit `start` of `main`. All above them are zero."""
    lanes = _walked(data, offset, header, granule, main, start, _STANDARD_PAIR)
    pairs = side_info.big_values(data, side_info.granule_position(offset, header, granule))
    return 2 * pairs + 4 * (_quadruples(pairs) - lanes.quadruples_left(0))


# The intensity positions of an MPEG-1 Layer III frame (11172-3 2.4.3.4).
#
# In intensity stereo the right channel codes no lines above some band. Its scale factors from there on say where
# between left and right the sound of the left channel is placed: 0 to 6, or 7 for "not intensity coded". Only the low
# bands can have scale factors of four bits, and so a higher value.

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
