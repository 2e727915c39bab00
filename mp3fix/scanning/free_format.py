"""Finds the length of free-format frames, which only the distance between their headers gives.

A *twin* is a later header of the same format. The nearest one may be a chance pattern in the frame's own data, so a
few are tried, and the distance that most headers keep is the length. Twice the true length is kept just as well, so a
length is turned down if its frames hide twins inside them.
"""

from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.allocation import allocation_sizes
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.faults import UNDECODABLE
from mp3fix.mpeg.frame import is_empty, measure, vbr_signature_offset
from mp3fix.scanning.signatures import has_tag_signature, may_start_tag

# --- Follows a few headers from one frame to the next.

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


# --- The search for twins.

# A frame's own data may spell a header, so this many like headers are tried as the start of the second frame.
_MOST_TWINS: Final = 4
# The scale factors and samples of five subbands, at the least that each can have.
_FEWEST_LAYER_1_BITS: Final = 150
# No frame that starts further ahead is looked at.
REACH: Final = CHAIN * hdr.MAX_FRAME_LENGTH


def may_be_pcm(data: bytes, position: i64, header: i64) -> bool:
    """Quiet samples spell a free-format header every few bytes, too often to look for the twins of each.

    The samples after it are unsound in a frame of any length. Or, in Layer I, they give bits to hardly any subband.
    """
    if measure(data, position, header, hdr.MAX_FRAME_LENGTH)[0] & UNDECODABLE:
        return True
    if hdr.layer(header) != 1:
        return False
    allocation_bits, all_bits = allocation_sizes(data, position, header)
    return all_bits - allocation_bits < _FEWEST_LAYER_1_BITS


def likeliest_length(data: bytes, position: i64, end: i64, header: i64, is_known: bool) -> i64:
    """The distance that the first headers keep; 0 if they keep none. `is_known` is said of their format."""
    length: i64 = 0
    best: i64 = 0
    tried: i64 = 0
    candidate = distance_to_twin(data, position, end, header)
    while candidate:
        headers = support(data, position, end, header, candidate)
        if headers > best:
            length, best = candidate, headers
        tried += 1
        if best >= CHAIN or tried == _MOST_TWINS:
            break
        candidate = _next_twin(data, position, end, header, candidate + hdr.slot_size(header))
    # In a known stream, junk of one length after two or three frames must not pass for a new length.
    if best < (CHAIN if is_known else CONVINCING_CHAIN):
        return 0
    # Two chance headers on either side of a tag's start must not make frames of the tag.
    second = position + hdr.frame_length(header, length)
    if best < CHAIN and _holds_tag_signature(data, second + 2, min(end, second + length)):
        return 0
    return length


def _holds_tag_signature(data: bytes, position: i64, stop: i64) -> bool:
    while position < stop and not has_tag_signature(data, position):
        position += 1
    return position < stop


def hides_frames(data: bytes, position: i64, end: i64, header: i64, length: i64) -> bool:
    """Whether most frames of this length hold a like header. A multiple of the true length is as regular as it."""
    frames: i64 = 0
    hiding: i64 = 0
    start = position
    while start < position + REACH and start + 4 <= end and hdr.continues(header, word(data, start)):
        stop = start + hdr.frame_length(word(data, start), length)
        if stop > end:
            break
        if _holds_own_header(data, start, stop):
            hiding += 1
        frames += 1
        if frames == CHAIN and hiding == 0:
            break
        start = stop
    return 2 * hiding > frames


def _holds_own_header(data: bytes, start: i64, stop: i64) -> bool:
    header = word(data, start)
    if vbr_signature_offset(data, start, header, stop - start):
        return False
    # A header with no room for its frame hides none.
    last = stop - _smallest_free_length(header) + 4
    distance = distance_to_twin(data, start, last, header)
    while distance:
        if (word(data, start + hdr.frame_length(header, distance)) ^ header) & hdr.SETTINGS == 0:
            return True
        distance = _next_twin(data, start, last, header, distance + hdr.slot_size(header))
    return False


def support(data: bytes, position: i64, end: i64, header: i64, length: i64) -> i64:
    """How many headers keep this distance. What ends their last frame counts as one more."""
    linked, stop = follow_chain(data, position, end, header, length)
    return linked + (1 if _is_closed(data, stop, end) else 0)


def _is_closed(data: bytes, position: i64, end: i64) -> bool:
    """Whether the end, a tag or other frames may come here."""
    return position == end or (
        position < end and (may_start_tag(data, position) or hdr.is_valid(word(data, position)))
    )


def distance_to_twin(data: bytes, position: i64, end: i64, header: i64) -> i64:
    """The unpadded length of a free-format frame, from the next header like it; 0 if there is none."""
    return _next_twin(data, position, end, header, _smallest_free_length(header))


def _next_twin(data: bytes, position: i64, end: i64, header: i64, least: i64) -> i64:
    start = position + hdr.padding_size(header)
    twin = start + least
    last = start + hdr.MAX_FRAME_LENGTH - 1
    if last > end - 4:
        last = end - 4
    step = hdr.slot_size(header)
    while twin <= last:
        if data[twin] == 0xFF and hdr.continues(header, word(data, twin)):
            return twin - start
        twin += step
    return 0


def _smallest_free_length(header: i64) -> i64:
    return side_info.main_data_offset(header) + 2 if hdr.layer(header) == 3 else 24
