"""A quick test that lets an ordinary Layer III frame skip the walker's full checks.

It may turn down a good frame, which then gets those checks, but it never passes one that they would fault.
"""

from typing import Final

from librt.strings import read_i64_be
from mypy_extensions import i64

from mp3fix.mpeg.frame import INFO_SIGNATURE, VBRI_OFFSET, VBRI_SIGNATURE, XING_SIGNATURE
from mp3fix.mpeg.side_info import MPEG1_GRANULE_BITS, PAIRS_PER_GRANULE

# How far past a frame's start the test reads.
REACH: Final = 48
SUSPECT: Final = -1

# Bits 4 and 14: the Huffman tables that do not exist.
_MISSING_TABLES: Final = 0x4010


def claimed_bits(data: bytes, position: i64, granules: i64, granule_bits: i64) -> tuple[i64, bool]:
    """The bits of main data that the granules from a bit position on claim, or SUSPECT; and whether they may deviate.

    It gathers its doubts with arithmetic, since branches on audio data cannot be predicted.
    """
    # Between global_gain and window_switching_flag, LSF has five bits more.
    flag_at: i64 = 33 if granule_bits == MPEG1_GRANULE_BITS else 38
    compress_mask: i64 = 15 if granule_bits == MPEG1_GRANULE_BITS else 511
    claimed: i64 = 0
    doubts: i64 = 0
    unusual: i64 = 0
    while granules:
        # The first 57 bits of the granule's fields, which hold all that is needed.
        fields = read_i64_be(data, position >> 3) >> (7 - (position & 7))
        lengths = fields >> 36
        part2_3_length = (lengths >> 9) & 0xFFF
        big_values = lengths & 511
        claimed += part2_3_length
        doubts |= (PAIRS_PER_GRANULE - big_values) >> 9
        # An empty granule is ordinary in joint stereo, but not with a scalefac_compress.
        scalefac_compress = (fields >> (57 - flag_at)) & compress_mask
        unusual |= ((part2_3_length - 1) >> 12) & scalefac_compress
        block = fields >> (41 - flag_at)
        window_switching_flag = block & 0x8000
        if window_switching_flag:
            unusual = 1
            block_type = (block >> 13) & 3
            doubts |= (block_type - 1) >> 2
            doubts |= _is_missing(block >> 7) | _is_missing(block >> 2)
        else:
            doubts |= _is_missing(block >> 10) | _is_missing(block >> 5) | _is_missing(block)
        position += granule_bits
        granules -= 1
    return i64(SUSPECT) if doubts else claimed, unusual != 0


def _is_missing(table_select: i64) -> i64:
    """1 if the low five bits name a Huffman table that does not exist; else 0."""
    missing: i64 = _MISSING_TABLES
    return (missing >> (table_select & 31)) & 1


def spells_signature(data: bytes, after_side_info: i64, frame: i64) -> bool:
    """Whether a VBR header's signature stands in any of the places where one may."""
    ahead = read_i64_be(data, after_side_info)
    first, second = (ahead >> 32) & 0xFFFFFFFF, (ahead >> 16) & 0xFFFFFFFF
    if (
        first == XING_SIGNATURE
        or first == INFO_SIGNATURE
        or second == XING_SIGNATURE
        or second == INFO_SIGNATURE
    ):
        return True
    return (read_i64_be(data, frame + VBRI_OFFSET) >> 32) & 0xFFFFFFFF == VBRI_SIGNATURE
