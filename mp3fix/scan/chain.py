"""Follows a few headers from one frame to the next."""

from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.faults import UNDECODABLE
from mp3fix.mpeg.frame import is_empty, measure, vbr_signature_offset

# The most headers that are followed to confirm a frame.
CHAIN: Final = 5
# An unexpected frame needs this many. Layer I needs a full chain, as it has little else that can be checked.
CONVINCING_CHAIN: Final = 3


def follow_chain(data: bytes, position: i64, end: i64, header: i64, free_length: i64) -> tuple[i64, i64]:
    """How many headers follow one another from here, and where the last frame ends, which may be past `end`."""
    linked: i64 = 0
    following = header
    while linked < CHAIN and position + 4 <= end and hdr.continues(header, following):
        position += hdr.frame_length(following, free_length)
        following = word(data, position)
        linked += 1
    return linked, position


def chain_is_sound(data: bytes, position: i64, end: i64, free_length: i64, frames: i64) -> bool:
    """Whether the first `frames` frames are sound, and none takes the bytes of the one before it."""
    spare: i64 = 511
    checked: i64 = 0
    while checked < frames or checked < 2:
        header = word(data, position)
        length = hdr.frame_length(header, free_length)
        if position + length > end:
            return True
        if vbr_signature_offset(data, position, header, length):
            return True
        faults, used = measure(data, position, header, length)
        if faults & UNDECODABLE:
            return checked >= frames
        if hdr.layer(header) == 3 and not is_empty(data, position, header):
            if side_info.main_data_begin(data, position, header) > spare:
                return False
            spare = length - used
        position += length
        checked += 1
    return True
