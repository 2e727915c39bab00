"""The rules that a frame can break and still be the frame that its encoder wrote.

A fault, in `faults`, shows that a frame is damaged, and may get it muted. A deviation never does. At least two of
libmad, mpg123 and FFmpeg play such a frame, though the third may drop it or play something else.

Like faults, deviations are the bits of a mask.
"""

from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.scale_factors import scale_factor_bits

# A mode extension in Layer III outside joint stereo. FFmpeg obeys it, and the others do not.
MODE_EXTENSION: Final = 1 << 0
# A mode extension outside joint stereo that every decoder ignores.
IDLE_MODE_EXTENSION: Final = 1 << 1
# The two channels of a granule are coded together, but in blocks of different types.
STEREO_BLOCK_TYPES: Final = 1 << 2
# The second granule takes scale factors from a first one of short blocks, which has none for long bands.
SCFSI: Final = 1 << 3
# scfsi is set beside short blocks, but the second granule has short blocks or no bits, so no decoder looks at it.
IDLE_SCFSI: Final = 1 << 4
# A granule of no bits has scale factors that take bits, and the rest of the frame depends on their values.
EMPTY_SCALE_FACTORS: Final = 1 << 5
# A granule of no bits has scale factors that take bits, but nothing depends on their values.
IDLE_SCALE_FACTORS: Final = 1 << 6
MIXED_BLOCK_AT_8_KHZ: Final = 1 << 7

# No decoder minds the next three, so only the deep check spends time on them.
EMPTY_BIG_VALUES: Final = 1 << 8
REGIONS_PAST_THE_BANDS: Final = 1 << 9
WINDOW_SEQUENCE: Final = 1 << 10

# These are in the audio data, which only the deep check reads.
INTENSITY_POSITION: Final = 1 << 11
SCALE_FACTOR_63: Final = 1 << 12
ALL_ONES_SAMPLE: Final = 1 << 13

# All from STEREO_BLOCK_TYPES to WINDOW_SEQUENCE. One flipped bit of the side information can cause each.
IN_SIDE_INFO: Final = (WINDOW_SEQUENCE << 1) - STEREO_BLOCK_TYPES
# Repair rewrites the side information of these.
MENDABLE: Final = IDLE_SCFSI | IDLE_SCALE_FACTORS

_LONG_BANDS: Final = 22


def of_header(header: i64) -> i64:
    if header & hdr.MODE_EXTENSION == 0 or hdr.is_joint_stereo(header):
        return 0
    if hdr.layer(header) != 3:
        return IDLE_MODE_EXTENSION
    # In mono, FFmpeg lowers the gain by 3 dB if the extension says mid/side alone, and ignores the other values.
    is_obeyed = hdr.channels(header) == 2 or header & hdr.MODE_EXTENSION == hdr.MID_SIDE
    return MODE_EXTENSION if is_obeyed else IDLE_MODE_EXTENSION


def _block(data: bytes, offset: i64, header: i64, granule: i64) -> i64:
    return side_info.block_fields(data, side_info.granule_position(offset, header, granule), header)


def _is_empty(data: bytes, offset: i64, header: i64, granule: i64) -> bool:
    return side_info.part2_3_length(data, side_info.granule_position(offset, header, granule)) == 0


def may_deviate(part2_3_length: i64, block: i64) -> bool:
    """`of_side_info` finds nothing in a frame unless this is true of one of its granules, and it seldom is."""
    return part2_3_length == 0 or side_info.switches_window(block)


def of_side_info(data: bytes, offset: i64, header: i64) -> i64:
    """The deviations in a frame's side information, but for the three that only the deep check looks for."""
    found: i64 = 0
    is_coupled = hdr.is_joint_stereo(header) and header & hdr.MODE_EXTENSION != 0
    granule: i64 = 0
    while granule < side_info.granule_count(header):
        block = _block(data, offset, header, granule)
        is_right_channel = granule & 1 == 1
        if is_coupled and is_right_channel:
            left = _block(data, offset, header, granule - 1)
            if side_info.window_kind(left) != side_info.window_kind(block):
                found |= STEREO_BLOCK_TYPES
        if side_info.is_mixed(block) and hdr.sample_rate(header) == 8000:
            found |= MIXED_BLOCK_AT_8_KHZ
        if hdr.is_mpeg1(header) and granule < hdr.channels(header):
            found |= of_scfsi(data, offset, header, granule)
        found |= of_empty_granule(data, offset, header, granule)
        granule += 1
    return found


def of_scfsi(data: bytes, offset: i64, header: i64, channel: i64) -> i64:
    """In MPEG-1, scfsi must be zero in a channel that has short blocks in either granule (11172-3 2.4.2.7)."""
    if side_info.scfsi(data, offset, header, channel) == 0:
        return 0
    second = channel + hdr.channels(header)
    has_short_first = side_info.is_short(_block(data, offset, header, channel))
    if side_info.is_short(_block(data, offset, header, second)):
        return IDLE_SCFSI
    if has_short_first and _is_empty(data, offset, header, second):
        return IDLE_SCFSI
    return SCFSI if has_short_first else 0


def of_empty_granule(data: bytes, offset: i64, header: i64, granule: i64) -> i64:
    """The deviation of a granule that has no bits, yet declares scale factors that take some.

    FFmpeg reads those from the bits of the next granule, and mpg123 takes them for zeros.
    """
    if not _is_empty(data, offset, header, granule) or scale_factor_bits(data, offset, header, granule) == 0:
        return 0
    is_intensity_positions = granule & 1 == 1 and hdr.has_intensity_stereo(header)
    is_first = hdr.is_mpeg1(header) and granule < hdr.channels(header)
    is_reused = (
        is_first
        and side_info.scfsi(data, offset, header, granule) != 0
        and not _is_empty(data, offset, header, granule + hdr.channels(header))
    )
    return EMPTY_SCALE_FACTORS if is_intensity_positions or is_reused else IDLE_SCALE_FACTORS


class LimitCheck:
    """Finds the deviations of side information that no decoder minds. It takes the frames of a run in order."""

    def __init__(self) -> None:
        # For each channel, two bits: whether the last granule's window ends long (1) or short (2). 0 is unknown.
        self._window_ends: i64 = 0

    def start_run(self) -> None:
        self._window_ends = 0

    def check(self, data: bytes, offset: i64, header: i64) -> i64:
        found: i64 = 0
        for granule in range(side_info.granule_count(header)):
            fields = side_info.granule_position(offset, header, granule)
            length, pairs, _ = side_info.size_fields(data, fields)
            found |= self.check_granule(
                header, granule, length, pairs, side_info.block_fields(data, fields, header)
            )
        return found

    def check_granule(
        self, header: i64, granule: i64, part2_3_length: i64, big_values: i64, block: i64
    ) -> i64:
        is_empty = part2_3_length == 0
        found = self._check_window(granule & (hdr.channels(header) - 1), block, is_empty)
        if is_empty:
            return found | EMPTY_BIG_VALUES if big_values else found
        return (
            found | REGIONS_PAST_THE_BANDS if side_info.bands_in_two_regions(block) > _LONG_BANDS else found
        )

    def _check_window(self, channel: i64, block: i64, is_empty: bool) -> i64:
        """Windows overlap by half, so each must start as the one before it ends: long, start, short, stop, long."""
        block_type = side_info.window_kind(block) >> 1
        starts: i64 = 2 if block_type >= 2 else 1
        ends: i64 = 2 if block_type == 1 or block_type == 2 else 1
        shift = 2 * channel
        before = (self._window_ends >> shift) & 3
        # Silence has no window to match.
        if is_empty:
            before = ends = 0
        mask: i64 = 3
        self._window_ends = self._window_ends & ~(mask << shift) | ends << shift
        return WINDOW_SEQUENCE if before and before != starts else 0
