"""What can be wrong with one frame, as bits of a mask."""

from typing import Final

RESERVED_EMPHASIS: Final = 1 << 0
BITRATE_MODE: Final = 1 << 1
BAD_CRC: Final = 1 << 2
FORBIDDEN_ALLOCATION: Final = 1 << 3
BIG_VALUES: Final = 1 << 4
BLOCK_TYPE: Final = 1 << 5
MISSING_TABLE: Final = 1 << 6
IDLE_MISSING_TABLE: Final = 1 << 7
TOO_LONG: Final = 1 << 8
RESERVOIR_OVERLAP: Final = 1 << 9
RESERVOIR_BEFORE_START: Final = 1 << 10
BAD_AUDIO_DATA: Final = 1 << 11
INEXACT_END: Final = 1 << 12
# Legal: a granule ends in the run of ones that the standard prescribes. A fill of FF looks the same.
STUFFED_END: Final = 1 << 13
# So few ones that they count as stuffing for the encoder's habit, but as inexact for the frame. The scan sets both.
SHORT_STUFFING: Final = 1 << 14

# The frame contradicts itself, whatever its neighbours hold.
UNSOUND: Final = FORBIDDEN_ALLOCATION | BIG_VALUES | BLOCK_TYPE | MISSING_TABLE | TOO_LONG
UNDECODABLE: Final = UNSOUND | RESERVOIR_OVERLAP | BAD_AUDIO_DATA
# What the fields of such a frame say may be the damage, so they are neither judged nor mended one by one.
UNTRUSTED: Final = UNDECODABLE | BAD_CRC
LOOSE_END: Final = INEXACT_END | STUFFED_END
