"""Accounts for every bit of a Layer III frame's main data (11172-3 2.4.2.7, 13818-3 2.4.3.2)."""

from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.faults import BAD_AUDIO_DATA, INEXACT_END, SHORT_STUFFING, STUFFED_END
from mp3fix.mpeg.header import sample_rate
from mp3fix.mpeg.huffman import CodeSkipper
from mp3fix.mpeg.scale_factors import scale_factor_bits

# Damage leaves a few ones over by chance quite often, but hardly ever this many.
_CONVINCING_STUFFING: Final = 12

# At 24 kHz the standard starts band 18 at line 332, its reference code at 330. Encoders follow either.
_DISPUTED_PAIR: Final = 166


def _is_all_ones(data: bytes, position: i64, end: i64) -> bool:
    one: i64 = 1
    while position < end:
        count: i64 = end - position if end - position < 32 else i64(32)
        if bits(data, position, count) != (one << count) - 1:
            return False
        position += count
    return True


def _skip_pairs(
    skipper: CodeSkipper,
    data: bytes,
    fields: i64,
    header: i64,
    main: bytes,
    position: i64,
    end: i64,
    nudge: i64,
) -> i64:
    """Where the big values end; past `end` if they overrun the granule."""
    block = side_info.block_fields(data, fields, header)
    pairs = side_info.big_values(data, fields)
    done: i64 = 0
    region: i64 = 0
    while done < pairs:
        stop = side_info.region_end(header, block, region)
        if stop == _DISPUTED_PAIR:
            stop -= nudge
        if stop > pairs:
            stop = pairs
        table = side_info.table_select(block, region)
        if table:
            position = skipper.skip_pairs(main, position, table, stop - done, end)
        done = stop
        region += 1
    return position


def _skip_codes(
    skipper: CodeSkipper,
    data: bytes,
    fields: i64,
    header: i64,
    main: bytes,
    position: i64,
    end: i64,
    nudge: i64,
) -> i64:
    """Where the last whole code ends; past `end` if the pairs overrun the granule."""
    position = _skip_pairs(skipper, data, fields, header, main, position, end, nudge)
    if position > end:
        return position
    pairs = side_info.big_values(data, fields)
    table = side_info.count1table_select(data, fields, header)
    return skipper.skip_quadruples(main, position, table, (side_info.PAIRS_PER_GRANULE - pairs) >> 1, end)


def _ending(main: bytes, after: i64, end: i64) -> i64:
    if after == end:
        return 0
    if after > end:
        return BAD_AUDIO_DATA
    if not _is_all_ones(main, after, end):
        return INEXACT_END
    return STUFFED_END if end - after >= _CONVINCING_STUFFING else SHORT_STUFFING


def check_granule(
    skipper: CodeSkipper,
    data: bytes,
    offset: i64,
    header: i64,
    granule: i64,
    main: bytes,
    start: i64,
    end: i64,
) -> i64:
    """The fault of the granule that lies between these bits of `main`. Its side information must be sound."""
    # Decoders take an empty granule as silence, whatever its other fields say.
    if end == start:
        return 0
    fields = side_info.granule_position(offset, header, granule)
    codes = start + scale_factor_bits(data, offset, header, granule)
    outcome = _ending(main, _skip_codes(skipper, data, fields, header, main, codes, end, 0), end)
    if outcome and sample_rate(header) == 24000:
        other = _ending(main, _skip_codes(skipper, data, fields, header, main, codes, end, 1), end)
        if other == 0 or (other != BAD_AUDIO_DATA and outcome & (BAD_AUDIO_DATA | INEXACT_END)):
            return other
    return outcome


def check_main_data(
    skipper: CodeSkipper, data: bytes, offset: i64, header: i64, main: bytes, start: i64
) -> i64:
    """The faults in a frame's main data, which starts at byte `start` of `main`.

    The side information must be sound.
    """
    faults: i64 = 0
    position = start << 3
    granule: i64 = 0
    while granule < side_info.granule_count(header):
        fields = side_info.granule_position(offset, header, granule)
        end = position + side_info.part2_3_length(data, fields)
        faults |= check_granule(skipper, data, offset, header, granule, main, position, end)
        position = end
        granule += 1
    return faults


def coded_length(
    skipper: CodeSkipper, frame: bytes, header: i64, granule: i64, main: bytes, start: i64
) -> i64:
    """How many bits of a granule, which starts at bit `start` of `main`, any decoder turns into sound."""
    fields = side_info.granule_position(0, header, granule)
    end = start + side_info.part2_3_length(frame, fields)
    codes = start + scale_factor_bits(frame, 0, header, granule)
    after = _skip_codes(skipper, frame, fields, header, main, codes, end, 0)
    if sample_rate(header) == 24000:
        other = _skip_codes(skipper, frame, fields, header, main, codes, end, 1)
        if after > end or after < other <= end:
            after = other
    return (after if after < end else end) - start


def coded_lines(
    skipper: CodeSkipper, data: bytes, offset: i64, header: i64, granule: i64, main: bytes, start: i64
) -> i64:
    """How many spectral lines a granule codes, which starts at bit `start` of `main`. All above them are zero."""
    fields = side_info.granule_position(offset, header, granule)
    end = start + side_info.part2_3_length(data, fields)
    codes = start + scale_factor_bits(data, offset, header, granule)
    position = _skip_pairs(skipper, data, fields, header, main, codes, end, 0)
    table = side_info.count1table_select(data, fields, header)
    lines = 2 * side_info.big_values(data, fields)
    while lines < 2 * side_info.PAIRS_PER_GRANULE:
        following = skipper.skip_quadruples(main, position, table, 1, end)
        if following == position:
            break
        position = following
        lines += 4
    return lines
