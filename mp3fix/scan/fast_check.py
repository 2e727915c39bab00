"""A quick test that lets an ordinary Layer III frame skip the walker's full checks.

It may turn down a good frame, which then gets those checks, but it never passes one that they would fault.
"""

from typing import Final

from librt.strings import read_i64_be
from mypy_extensions import i64

from mp3fix.mpeg.frame import INFO_SIGNATURE, VBRI_OFFSET, VBRI_SIGNATURE, XING_SIGNATURE
from mp3fix.mpeg.side_info import PAIRS_PER_GRANULE

# How far past a frame's start the test reads.
REACH: Final = 48
SUSPECT: Final = -1

# Bits 4 and 14: the Huffman tables that do not exist.
_MISSING_TABLES: Final = 0x4010


def claimed_bits(data: bytes, position: i64, granules: i64, step: i64) -> i64:
    """The main data of the granules that start at a bit position and `step` bits apart; or SUSPECT."""
    # Between global_gain and the window switching flag, LSF has five bits more.
    block_start: i64 = 33 if step == 59 else 38
    missing: i64 = _MISSING_TABLES
    claimed: i64 = 0
    doubts: i64 = 0
    while granules:
        lengths = read_i64_be(data, position >> 3) >> (43 - (position & 7))
        block = read_i64_be(data, (position + block_start) >> 3) >> (48 - ((position + block_start) & 7))
        claimed += (lengths >> 9) & 0xFFF
        doubts |= (PAIRS_PER_GRANULE - (lengths & 511)) >> 9
        if block & 0x8000:
            block >>= 2
            doubts |= ((missing >> ((block >> 5) & 31)) | (missing >> (block & 31))) & 1
            doubts |= (((block >> 11) & 3) - 1) >> 2
        else:
            doubts |= (
                (missing >> ((block >> 10) & 31))
                | (missing >> ((block >> 5) & 31))
                | (missing >> (block & 31))
            ) & 1
        position += step
        granules -= 1
    return SUSPECT if doubts else claimed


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
