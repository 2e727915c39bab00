"""Layer III side information (11172-3 2.4.1.7, 13818-3 2.4.1.7).

A granule here is one channel's part of a granule: a frame has one, two or four.
"""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.faults import BIG_VALUES, BLOCK_TYPE, IDLE_MISSING_TABLE, MISSING_TABLE
from mp3fix.mpeg.header import VERSION, body_offset, channels, is_mpeg1

PAIRS_PER_GRANULE: Final = 288
# The size of one granule's fields.
MPEG1_GRANULE_BITS: Final = 59
LSF_GRANULE_BITS: Final = 63
# Where in those fields it starts.
GLOBAL_GAIN_AT: Final = 21

# A bit for each of the Huffman tables that do not exist.
_MISSING_TABLES: Final = 1 << 4 | 1 << 14

# Where each long scale-factor band starts, in spectral lines (table B.8 and its LSF counterparts).
_BANDS_44100: Final = "0 4 8 12 16 20 24 30 36 44 52 62 74 90 110 134 162 196 238 288 342 418 576"
_BANDS_48000: Final = "0 4 8 12 16 20 24 30 36 42 50 60 72 88 106 128 156 190 230 276 330 384 576"
_BANDS_32000: Final = "0 4 8 12 16 20 24 30 36 44 54 66 82 102 126 156 194 240 296 364 448 550 576"
_BANDS_22050: Final = "0 6 12 18 24 30 36 44 54 66 80 96 116 140 168 200 238 284 336 396 464 522 576"
_BANDS_24000: Final = "0 6 12 18 24 30 36 44 54 66 80 96 114 136 162 194 232 278 332 394 464 540 576"
_BANDS_8000: Final = "0 12 24 36 48 60 72 88 108 132 160 192 232 280 336 400 476 566 568 570 572 574 576"
_BAND_ROWS: Final = [
    *(_BANDS_44100, _BANDS_48000, _BANDS_32000),
    *(_BANDS_22050, _BANDS_24000, _BANDS_22050),
    *(_BANDS_22050, _BANDS_22050, _BANDS_8000),
]
_BAND_START_PAIRS: Final = vec[i64]([int(line) // 2 for row in _BAND_ROWS for line in row.split()])

# The same for short bands, in lines of one of the three windows. The rows are in the same order.
_SHORT_BAND_ROWS: Final = [
    "0 4 8 12 16 22 30 40 52 66 84 106 136 192",
    "0 4 8 12 16 22 28 38 50 64 80 100 126 192",
    "0 4 8 12 16 22 30 42 58 78 104 138 180 192",
    "0 4 8 12 18 24 32 42 56 74 100 132 174 192",
    "0 4 8 12 18 26 36 48 62 80 104 136 180 192",
    *["0 4 8 12 18 26 36 48 62 80 104 134 174 192"] * 3,
    "0 8 16 24 36 52 72 96 124 160 162 164 166 192",
]
_SHORT_BAND_STARTS: Final = vec[i64]([int(line) for row in _SHORT_BAND_ROWS for line in row.split()])


def side_info_size(header: i64) -> i64:
    if is_mpeg1(header):
        return 17 if channels(header) == 1 else 32
    return 9 if channels(header) == 1 else 17


def main_data_offset(header: i64) -> i64:
    return body_offset(header) + side_info_size(header)


def reservoir_capacity(header: i64) -> i64:
    return 511 if is_mpeg1(header) else 255


def main_data_begin(data: bytes, offset: i64, header: i64) -> i64:
    return bits(data, (offset + body_offset(header)) << 3, 9 if is_mpeg1(header) else 8)


def granule_count(header: i64) -> i64:
    return channels(header) << 1 if is_mpeg1(header) else channels(header)


def granule_bits(header: i64) -> i64:
    return MPEG1_GRANULE_BITS if is_mpeg1(header) else LSF_GRANULE_BITS


def granule_position(offset: i64, header: i64, granule: i64) -> i64:
    """The bit position of a granule's fields, which all the functions below take."""
    start = (offset + body_offset(header)) << 3
    if is_mpeg1(header):
        return start + (18 if channels(header) == 1 else 20) + 59 * granule
    return start + 8 + channels(header) + 63 * granule


def scfsi_position(offset: i64, header: i64, channel: i64) -> i64:
    return granule_position(offset, header, 0) - 4 * (channels(header) - channel)


def scfsi(data: bytes, offset: i64, header: i64, channel: i64) -> i64:
    return bits(data, scfsi_position(offset, header, channel), 4)


def size_fields(data: bytes, position: i64) -> tuple[i64, i64, i64]:
    """part2_3_length, big_values and global_gain, in one read."""
    fields = bits(data, position, 29)
    return fields >> 17, (fields >> 8) & 511, fields & 255


def part2_3_length(data: bytes, position: i64) -> i64:
    return bits(data, position, 12)


def big_values(data: bytes, position: i64) -> i64:
    return bits(data, position + 12, 9)


def global_gain(data: bytes, position: i64) -> i64:
    return bits(data, position + GLOBAL_GAIN_AT, 8)


def scalefac_compress(data: bytes, position: i64, header: i64) -> i64:
    return bits(data, position + 29, 4 if is_mpeg1(header) else 9)


def block_fields(data: bytes, position: i64, header: i64) -> i64:
    """window_switching_flag and the 22 bits whose meaning it decides."""
    return bits(data, position + (33 if is_mpeg1(header) else 38), 23)


def scalefac_scale(data: bytes, position: i64, header: i64) -> i64:
    return bits(data, position + (57 if is_mpeg1(header) else 61), 1)


def subblock_gain(block: i64, window: i64) -> i64:
    return (block >> (6 - 3 * window)) & 7


def count1table_select(data: bytes, position: i64, header: i64) -> i64:
    return bits(data, position + (58 if is_mpeg1(header) else 62), 1)


def switches_window(block: i64) -> bool:
    return block >> 22 != 0


def is_short(block: i64) -> bool:
    return block >> 20 == 0b110


def is_mixed(block: i64) -> bool:
    return block >> 19 == 0b1101


def window_kind(block: i64) -> i64:
    """block_type and then mixed_block_flag; 0 for the normal window."""
    return (block >> 19) & 7 if switches_window(block) else i64(0)


def bands_in_two_regions(block: i64) -> i64:
    """What region0_count and region1_count add up to; 0 if the granule has neither."""
    return i64(0) if switches_window(block) else ((block >> 3) & 15) + (block & 7) + 2


def table_select(block: i64, region: i64) -> i64:
    if switches_window(block):
        return (block >> (14 - 5 * region)) & 31 if region < 2 else i64(0)
    return (block >> (17 - 5 * region)) & 31


def _band_row(header: i64) -> i64:
    return ((header >> 10) & 3) + (0 if is_mpeg1(header) else 3 if header & VERSION else 6)


def long_band_start(header: i64, band: i64) -> i64:
    """In spectral lines."""
    return 2 * _BAND_START_PAIRS[_band_row(header) * 23 + band]


def short_band_start(header: i64, band: i64) -> i64:
    """In spectral lines of one window."""
    return _SHORT_BAND_STARTS[_band_row(header) * 14 + band]


def region_end(header: i64, block: i64, region: i64) -> i64:
    """The pair at which a region of the big values ends, if big_values reaches that far."""
    if region == 2 or (region == 1 and switches_window(block)):
        return PAIRS_PER_GRANULE
    row = _band_row(header)
    if is_short(block):
        return 36 if row == 8 else 18
    band: i64 = 8
    if not switches_window(block):
        band = ((block >> 3) & 15) + 1
        if region == 1:
            band += (block & 7) + 1
    return _BAND_START_PAIRS[row * 23 + (band if band < 22 else i64(22))]


def is_missing_table(table: i64) -> bool:
    return _one_if_missing(table) != 0


def _one_if_missing(table: i64) -> i64:
    missing: i64 = _MISSING_TABLES
    return (missing >> table) & 1


def _missing_table_faults(header: i64, block: i64, pairs: i64) -> i64:
    faults: i64 = 0
    start: i64 = 0
    region: i64 = 0
    while region < 3:
        if is_missing_table(table_select(block, region)):
            faults |= MISSING_TABLE if start < pairs else IDLE_MISSING_TABLE
        start = region_end(header, block, region)
        region += 1
    return faults


def granule_faults(header: i64, block: i64, pairs: i64) -> i64:
    faults: i64 = BIG_VALUES if pairs > PAIRS_PER_GRANULE else 0
    if block >> 20 == 0b100:
        faults |= BLOCK_TYPE
    # Every granule comes through here, and arithmetic is quicker than three branches.
    first, second, third = table_select(block, 0), table_select(block, 1), table_select(block, 2)
    if _one_if_missing(first) | _one_if_missing(second) | _one_if_missing(third):
        faults |= _missing_table_faults(header, block, pairs)
    return faults


def check_side_info(data: bytes, offset: i64, header: i64) -> tuple[i64, i64]:
    """The frame's faults, and the number of bits of main data that it claims."""
    faults: i64 = 0
    claimed: i64 = 0
    position = granule_position(offset, header, 0)
    step = granule_bits(header)
    left = granule_count(header)
    while left:
        length, pairs, _ = size_fields(data, position)
        claimed += length
        faults |= granule_faults(header, block_fields(data, position, header), pairs)
        position += step
        left -= 1
    return faults, claimed
