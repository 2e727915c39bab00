"""Changes fields of a frame. Each function takes a whole frame or its start, and leaves the CRC to the caller."""

from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg import deviations, side_info
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word

_TABLE_BITS: Final = 5
# For a forbidden bitrate of stereo Layer II, by its index: the next allowed one, which is 64 or 96 kbit/s. All
# bitrates of up to 48 kbit/s a channel share one allocation table, so the frame's bits mean the same at both.
_ALLOWED_BITRATES: Final = {0x1000: 0x4000, 0x2000: 0x4000, 0x3000: 0x4000, 0x5000: 0x6000}


def with_bits(data: bytes, position: int, count: int, value: int) -> bytes:
    start, end = position // 8, (position + count + 7) // 8
    shift = 8 * end - position - count
    number = int.from_bytes(data[start:end], "big") & ~((1 << count) - 1 << shift) | value << shift
    return data[:start] + number.to_bytes(end - start, "big") + data[end:]


def without_idle_tables(frame: bytes) -> bytes:
    """Huffman table 0 in place of 4 and 14, which do not exist. The frame must decode, so their regions are empty."""
    header = word(frame, 0)
    for granule in range(side_info.granule_count(header)):
        fields = side_info.granule_position(0, header, granule)
        block = side_info.block_fields(frame, fields, header)
        # The tables follow the window switch, and the block type if that is set.
        first = fields + (34 if hdr.is_mpeg1(header) else 39) + (3 if side_info.switches_window(block) else 0)
        for region in range(i64(3)):
            if side_info.is_missing_table(side_info.table_select(block, region)):
                frame = with_bits(frame, first + _TABLE_BITS * region, _TABLE_BITS, 0)
    return frame


def without_idle_scfsi(frame: bytes) -> bytes:
    header = word(frame, 0)
    channels = hdr.channels(header)
    for channel in range(channels if hdr.is_mpeg1(header) else 0):
        if deviations.of_scfsi(frame, 0, header, channel) == deviations.IDLE_SCFSI:
            frame = with_bits(frame, side_info.scfsi_position(0, header, channel), 4, 0)
            # An empty granule that took all its scale factors from the first would now seem to send some.
            frame = _without_idle_scale_factors_in(frame, header, channel + channels)
    return frame


def without_idle_scale_factors(frame: bytes) -> bytes:
    header = word(frame, 0)
    for granule in range(side_info.granule_count(header)):
        frame = _without_idle_scale_factors_in(frame, header, granule)
    return frame


def _without_idle_scale_factors_in(frame: bytes, header: i64, granule: i64) -> bytes:
    if deviations.of_empty_granule(frame, 0, header, granule) != deviations.IDLE_SCALE_FACTORS:
        return frame
    fields = side_info.granule_position(0, header, granule)
    return with_bits(frame, fields + 29, 4 if hdr.is_mpeg1(header) else 9, 0)


def with_granule_cut(frame: bytes, granule: i64, length: int, pairs: int) -> bytes:
    """The frame with `length` as the granule's part2_3_length, and `pairs` as its big_values."""
    fields = side_info.granule_position(0, word(frame, 0), granule)
    return with_bits(with_bits(frame, fields, 12, length), fields + 12, 9, pairs)


def with_granule_emptied(frame: bytes, granule: i64) -> bytes:
    """The frame with a granule that has no bits, scale factors or tables.

    The granule keeps its kind of window, since that must fit the windows around it. A reserved kind becomes the normal one.
    """
    header = word(frame, 0)
    fields = side_info.granule_position(0, header, granule)
    block = side_info.block_fields(frame, fields, header)
    window = side_info.window_kind(block)
    frame = with_bits(frame, fields, side_info.granule_bits(header), 0)
    if window >> 1:
        frame = with_bits(frame, fields + (33 if hdr.is_mpeg1(header) else 38), 4, 8 | window)
    if hdr.is_mpeg1(header):
        frame = with_bits(frame, side_info.scfsi_position(0, header, granule % hdr.channels(header)), 4, 0)
    return frame


def can_be_relabelled(header: i64) -> bool:
    """Whether a Layer II frame with a forbidden bitrate can be padded out to an allowed one.

    In stereo the forbidden bitrates are too low. In mono they are too high, and a frame cannot shrink.
    """
    return hdr.channels(header) == 2


def allowed_header(header: i64) -> i64:
    """A header that `can_be_relabelled`, with the next allowed bitrate and without the padding bit."""
    return header & ~(hdr.BITRATE | hdr.PADDING) | _ALLOWED_BITRATES[header & hdr.BITRATE]
