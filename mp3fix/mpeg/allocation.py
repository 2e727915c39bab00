"""Bit allocation in Layers I and II (11172-3 2.4.1.5, 2.4.1.6 and table B.2; 13818-3 table B.1)."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.deviations import ALL_ONES_SAMPLE, SCALE_FACTOR_63
from mp3fix.mpeg.header import body_offset, channels, is_mpeg1, kbits, layer, mode, sample_rate

# The number of quantisation levels that each allocation code selects, from code 1 up.
_WIDE_LOW: Final = [3, 7, 15, 31, 63, 127, 255, 511, 1023, 2047, 4095, 8191, 16383, 32767, 65535]
_WIDE_MIDDLE: Final = [3, 5, 7, 9, 15, 31, 63, 127, 255, 511, 1023, 2047, 4095, 8191, 65535]
_WIDE_HIGH: Final = [3, 5, 7, 9, 15, 31, 65535]
_WIDE_TOP: Final = [3, 5, 65535]
_NARROW_LOW: Final = [3, 5, 9, 15, 31, 63, 127, 255, 511, 1023, 2047, 4095, 8191, 16383, 32767]
_NARROW_HIGH: Final = [3, 5, 9, 15, 31, 63, 127]
_LSF_LOW: Final = [3, 5, 7, 9, 15, 31, 63, 127, 255, 511, 1023, 2047, 4095, 8191, 16383]
_LSF_TOP: Final = [3, 5, 9]

_WIDE: Final = [_WIDE_LOW] * 3 + [_WIDE_MIDDLE] * 8 + [_WIDE_HIGH] * 12 + [_WIDE_TOP] * 7
_NARROW: Final = [_NARROW_LOW] * 2 + [_NARROW_HIGH] * 10
_LSF: Final = [_LSF_LOW] * 4 + [_NARROW_HIGH] * 7 + [_LSF_TOP] * 19
_TABLES: Final = [_WIDE[:27], _WIDE, _NARROW[:8], _NARROW, _LSF]

# With 3, 5 or 9 levels, three samples share one code.
_GROUPED_BITS: Final = {3: 5, 5: 7, 9: 10}


def _tabulate() -> vec[i64]:
    """16 entries a subband: the width of its allocation code, then the bits of three samples by code."""
    flat = vec[i64]([0] * (len(_TABLES) * 32 * 16))
    for number, table in enumerate(_TABLES):
        for subband, choices in enumerate(table):
            row = (number * 32 + subband) * 16
            flat[row] = len(choices).bit_length()
            for code, levels in enumerate(choices):
                flat[row + code + 1] = _GROUPED_BITS.get(levels, 3 * levels.bit_length())
    return flat


_ROWS: Final = _tabulate()
_SUBBANDS: Final = vec[i64]([len(table) for table in _TABLES])


def table_number(header: i64) -> i64:
    """Which of the five allocation tables a Layer II frame uses."""
    if not is_mpeg1(header):
        return 4
    per_channel = kbits(header) >> (channels(header) - 1)
    if 0 < per_channel <= 48:
        return 3 if sample_rate(header) == 32000 else 2
    return 0 if sample_rate(header) == 48000 or 0 < per_channel <= 80 else 1


def _bound(header: i64) -> i64:
    """The first subband with one allocation for all channels."""
    if channels(header) == 1:
        return 0
    return 4 + ((header >> 2) & 12) if mode(header) == 1 else i64(32)


def layer1_sizes(data: bytes, offset: i64, header: i64) -> tuple[i64, i64, bool]:
    """The bits of the allocation, those of the whole body, and whether a subband has the forbidden value 15."""
    start = (offset + body_offset(header)) << 3
    separate = 2 * _bound(header)
    codes = 32 + _bound(header)
    total = 4 * codes
    forbidden = False
    index: i64 = 0
    while index < codes:
        code = bits(data, start + 4 * index, 4)
        forbidden = forbidden or code == 15
        if code:
            total += 12 * (code + 1) + 6 * (1 if index < separate else channels(header))
        index += 1
    return 4 * codes, total, forbidden


def _layer2_sizes(data: bytes, offset: i64, header: i64) -> tuple[i64, i64, i64]:
    """The protected bits, the bits before the samples, and the bits of one of twelve sample groups."""
    start = (offset + body_offset(header)) << 3
    position = start
    table = table_number(header)
    bound = _bound(header)
    active: i64 = 0
    group_bits: i64 = 0
    subband: i64 = 0
    while subband < _SUBBANDS[table]:
        row = (table * 32 + subband) * 16
        codes: i64 = 2 if subband < bound else 1
        while codes:
            code = bits(data, position, _ROWS[row])
            position += _ROWS[row]
            if code:
                active += i64(1) if subband < bound else channels(header)
                group_bits += _ROWS[row + code]
            codes -= 1
        subband += 1
    scale_factors: i64 = 0
    while active:
        scfsi = bits(data, position, 2)
        scale_factors += 3 if scfsi == 0 else 1 if scfsi == 2 else 2
        position += 2
        active -= 1
    return position - start, position - start + 6 * scale_factors, group_bits


def allocation_sizes(data: bytes, offset: i64, header: i64) -> tuple[i64, i64]:
    """The bits that the CRC covers, and all the bits the frame's body needs (-1: forbidden allocation)."""
    if layer(header) == 1:
        protected, total, is_forbidden = layer1_sizes(data, offset, header)
        return protected, -1 if is_forbidden else total
    protected, before_samples, group_bits = _layer2_sizes(data, offset, header)
    return protected, before_samples + 12 * group_bits


def _is_grouped(triplet_bits: i64) -> bool:
    return triplet_bits == 5 or triplet_bits == 7 or triplet_bits == 10


def _exceeds_grouped_range(data: bytes, position: i64, width: i64, group_bits: i64) -> bool:
    combinations: i64 = 27 if width == 5 else 125 if width == 7 else 729
    end = position + 12 * group_bits
    while position < end:
        if bits(data, position, width) >= combinations:
            return True
        position += group_bits
    return False


def has_impossible_samples(data: bytes, offset: i64, header: i64) -> bool:
    """Whether a Layer II frame has a grouped code that stands for no three samples."""
    _, before_samples, group_bits = _layer2_sizes(data, offset, header)
    position = (offset + body_offset(header)) << 3
    sample = position + before_samples
    table = table_number(header)
    bound = _bound(header)
    subband: i64 = 0
    while subband < _SUBBANDS[table]:
        row = (table * 32 + subband) * 16
        codes: i64 = 2 if subband < bound else 1
        while codes:
            code = bits(data, position, _ROWS[row])
            position += _ROWS[row]
            width: i64 = _ROWS[row + code] if code else i64(0)
            if _is_grouped(width) and _exceeds_grouped_range(data, sample, width, group_bits):
                return True
            sample += width
            codes -= 1
        subband += 1
    return False


def _has_all_ones(data: bytes, position: i64, width: i64, count: i64, step: i64) -> bool:
    """Whether one of `count` fields, `step` bits apart, is all ones."""
    one: i64 = 1
    while count > 0:
        if bits(data, position, width) == (one << width) - 1:
            return True
        position += step
        count -= 1
    return False


def scale_factor_place(data: bytes, offset: i64, header: i64) -> tuple[i64, i64]:
    """The bit position of a frame's scale factors, which take six bits each, and their number."""
    start = (offset + body_offset(header)) << 3
    if layer(header) == 2:
        protected, before_samples, _ = _layer2_sizes(data, offset, header)
        return start + protected, (before_samples - protected) // 6
    allocation_bits, total, _ = layer1_sizes(data, offset, header)
    sample_bits = 12 * _layer1_group_bits(data, start, allocation_bits)
    return start + allocation_bits, (total - allocation_bits - sample_bits) // 6


def _layer1_group_bits(data: bytes, start: i64, allocation_bits: i64) -> i64:
    """The bits of one of the twelve groups of samples."""
    group_bits: i64 = 0
    for position in range(start, start + allocation_bits, 4):
        code = bits(data, position, 4)
        group_bits += code + 1 if code else i64(0)
    return group_bits


def forbidden_values(data: bytes, offset: i64, header: i64) -> i64:
    """The deviations in a Layer I or II frame whose bits fit it (11172-3 2.4.2.5 and 2.4.2.6).

    No scale factor is 63, and no sample that has a code of its own is all ones. Either could pass for a sync word.
    """
    scale_factors, count = scale_factor_place(data, offset, header)
    found: i64 = SCALE_FACTOR_63 if _has_all_ones(data, scale_factors, 6, count, 6) else 0
    start = (offset + body_offset(header)) << 3
    first_sample = scale_factors + 6 * count
    if layer(header) == 1:
        has_all_ones = _has_all_ones_in_layer1(data, start, scale_factors - start, first_sample)
    else:
        has_all_ones = _has_all_ones_in_layer2(data, offset, header, first_sample)
    return found | ALL_ONES_SAMPLE if has_all_ones else found


def _has_all_ones_in_layer2(data: bytes, offset: i64, header: i64, sample: i64) -> bool:
    group_bits = _layer2_sizes(data, offset, header)[2]
    position = (offset + body_offset(header)) << 3
    table = table_number(header)
    subband: i64 = 0
    while subband < _SUBBANDS[table]:
        row = (table * 32 + subband) * 16
        codes: i64 = 2 if subband < _bound(header) else 1
        while codes:
            code = bits(data, position, _ROWS[row])
            position += _ROWS[row]
            width: i64 = _ROWS[row + code] if code else i64(0)
            if width and not _is_grouped(width) and _has_all_ones_triplet(data, sample, width, group_bits):
                return True
            sample += width
            codes -= 1
        subband += 1
    return False


def _has_all_ones_triplet(data: bytes, position: i64, triplet_bits: i64, group_bits: i64) -> bool:
    width = triplet_bits // 3
    return (
        _has_all_ones(data, position, width, 12, group_bits)
        or _has_all_ones(data, position + width, width, 12, group_bits)
        or _has_all_ones(data, position + 2 * width, width, 12, group_bits)
    )


def _has_all_ones_in_layer1(data: bytes, start: i64, allocation_bits: i64, sample: i64) -> bool:
    group_bits = _layer1_group_bits(data, start, allocation_bits)
    for position in range(start, start + allocation_bits, 4):
        code = bits(data, position, 4)
        if code and _has_all_ones(data, sample, code + 1, 12, group_bits):
            return True
        sample += code + 1 if code else i64(0)
    return False
