"""Accounts for every bit of a Layer III frame's main data (11172-3 2.4.2.7, 13818-3 2.4.3.2)."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.faults import BAD_AUDIO_DATA, INEXACT_END, SHORT_STUFFING, STUFFED_END
from mp3fix.mpeg.header import channels, has_intensity_stereo, is_mpeg1, sample_rate
from mp3fix.mpeg.huffman import CodeSkipper

_SLEN1: Final = vec[i64]([0, 0, 0, 0, 3, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4])
_SLEN2: Final = vec[i64]([0, 1, 2, 3, 0, 1, 2, 3, 1, 2, 3, 1, 2, 3, 2, 3])

# nr_of_sfb: scale factors in each of four partitions, for long, short and mixed blocks.
_LSF_PARTITIONS: Final = (
    ((6, 5, 5, 5), (9, 9, 9, 9), (6, 9, 9, 9)),
    ((6, 5, 7, 3), (9, 9, 12, 6), (6, 9, 12, 6)),
    ((11, 10, 0, 0), (18, 18, 0, 0), (15, 18, 0, 0)),
    ((7, 7, 7, 0), (12, 12, 12, 0), (6, 15, 12, 0)),
    ((6, 6, 6, 3), (12, 9, 9, 6), (6, 12, 9, 6)),
    ((8, 8, 5, 0), (15, 12, 9, 0), (6, 18, 9, 0)),
)
_LSF_COUNTS: Final = vec[i64]([count for row in _LSF_PARTITIONS for kind in row for count in kind])

# Damage leaves a few ones over by chance quite often, but hardly ever this many.
_CONVINCING_STUFFING: Final = 12

# At 24 kHz the standard starts band 18 at line 332, its reference code at 330. Encoders follow either.
_DISPUTED_PAIR: Final = 166


def _mpeg1_scale_factor_bits(compress: i64, block: i64, scfsi: i64) -> i64:
    slen1 = _SLEN1[compress]
    slen2 = _SLEN2[compress]
    if side_info.is_short(block):
        return (17 if side_info.is_mixed(block) else 18) * slen1 + 18 * slen2
    low: i64 = (0 if scfsi & 8 else 6) + (0 if scfsi & 4 else 5)
    high: i64 = (0 if scfsi & 2 else 5) + (0 if scfsi & 1 else 5)
    return low * slen1 + high * slen2


def _lsf_bits(row: i64, block: i64, slen1: i64, slen2: i64, slen3: i64, slen4: i64) -> i64:
    kind: i64 = 2 if side_info.is_mixed(block) else 1 if side_info.is_short(block) else 0
    at = (row * 3 + kind) * 4
    counts = _LSF_COUNTS
    return counts[at] * slen1 + counts[at + 1] * slen2 + counts[at + 2] * slen3 + counts[at + 3] * slen4


def _lsf_scale_factor_bits(compress: i64, block: i64) -> i64:
    if compress < 400:
        return _lsf_bits(
            0, block, (compress >> 4) // 5, (compress >> 4) % 5, (compress >> 2) & 3, compress & 3
        )
    if compress < 500:
        rest = compress - 400
        return _lsf_bits(1, block, (rest >> 2) // 5, (rest >> 2) % 5, rest & 3, 0)
    return _lsf_bits(2, block, (compress - 500) // 3, (compress - 500) % 3, 0, 0)


def _lsf_intensity_scale_factor_bits(compress: i64, block: i64) -> i64:
    half = compress >> 1
    if half < 180:
        return _lsf_bits(3, block, half // 36, half % 36 // 6, half % 6, 0)
    if half < 244:
        rest = half - 180
        return _lsf_bits(4, block, rest >> 4, (rest >> 2) & 3, rest & 3, 0)
    return _lsf_bits(5, block, (half - 244) // 3, (half - 244) % 3, 0, 0)


def scale_factor_bits(data: bytes, offset: i64, header: i64, granule: i64) -> i64:
    fields = side_info.granule_position(offset, header, granule)
    compress = side_info.scalefac_compress(data, fields, header)
    block = side_info.block_fields(data, fields, header)
    if is_mpeg1(header):
        channel = granule - channels(header)
        reused: i64 = side_info.scfsi(data, offset, header, channel) if channel >= 0 else 0
        return _mpeg1_scale_factor_bits(compress, block, reused)
    if granule == 1 and has_intensity_stereo(header):
        return _lsf_intensity_scale_factor_bits(compress, block)
    return _lsf_scale_factor_bits(compress, block)


def _is_all_ones(data: bytes, position: i64, end: i64) -> bool:
    one: i64 = 1
    while position < end:
        count: i64 = end - position if end - position < 32 else 32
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
        # Decoders take an empty granule as silence, whatever its other fields say.
        if end > position:
            codes = position + scale_factor_bits(data, offset, header, granule)
            outcome = _ending(main, _skip_codes(skipper, data, fields, header, main, codes, end, 0), end)
            if outcome and sample_rate(header) == 24000:
                other = _ending(main, _skip_codes(skipper, data, fields, header, main, codes, end, 1), end)
                if other == 0 or (other != BAD_AUDIO_DATA and outcome & (BAD_AUDIO_DATA | INEXACT_END)):
                    outcome = other
            faults |= outcome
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
