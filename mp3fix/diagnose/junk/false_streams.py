"""Finds what passes for a stream of frames, but is none that a decoder could play."""

import zlib
from collections.abc import Iterator
from itertools import islice

from mp3fix.diagnose.restore.frames import is_damaged_header
from mp3fix.model.limits import Limits
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.allocation import forbidden_values
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import crc_predates_free_format, crc_syndrome, is_empty, is_sound, measure
from mp3fix.scanning.free_format import CHAIN, may_be_pcm
from mp3fix.scanning.layout import Junk, Layout, TagSpan
from mp3fix.scanning.scanner import scan

# --- Tells a stream from bytes that only keep the rhythm of one.
#
# Raw PCM is full of sync words, since a small negative sample starts with ones. In a tone they come back at one distance,
# which is all that the headers of a stream do. So headers do not make a file MPEG audio. One of these must hold:
#
# 1. It has a VBR frame, or a wrapper that says so.
# 2. One frame in eight shows an encoder's work in what follows the header.
# 3. Its frames are most of the file, and hold noise, as damaged or scrambled ones do. Samples that repeat are no noise.
#    This does not count for free-format Layer I, which is far more often PCM than anything else.

# A long stream is judged by frames from all over it.
_PLACES = 8
_FRAMES_AT_A_PLACE = 4
# Coded audio shrinks by a few hundredths, and a loud tone by far more once it has come round twice.
_PACKED_NOISE = 0.75
_NOISE_SAMPLED = 1 << 15
# From below the last bit of 16 to above full scale. Quiet samples spell gains near 0 and 255.
_USUAL_GAINS = range(90, 221)
# A stream of fewer bytes has too few frames to show anything. It is believed if they are a quarter of it.
_LEAST_TO_JUDGE = 1024
# The largest slot.
_SLACK = 4


def has_only_chance_frames(layout: Layout, limits: Limits) -> bool:
    if layout.vbr_frames or layout.wrapped_audio or not layout.runs:
        return False
    first, junk_size = layout.runs[0], sum(span.length for span in layout.spans if isinstance(span, Junk))
    if hdr.layer(first.header) > 1 and layout.index.size + junk_size < min(
        _LEAST_TO_JUDGE, 4 * layout.index.size
    ):
        return False
    if first.free_length and hdr.layer(first.header) == 3 and not (layout.is_deep or layout.limit):
        layout = scan(layout.source, limits, deep=True)
    frames = dict(_sample(layout))
    if 8 * sum(_is_encoded(layout, at, frame) for at, frame in frames.items()) >= len(frames):
        return False
    if first.free_length and hdr.layer(first.header) == 1:
        return True
    return not (layout.index.size > junk_size and is_noise(b"".join(frames.values())))


def is_noise(data: bytes) -> bool:
    data = data[:_NOISE_SAMPLED]
    return len(zlib.compress(data)) >= _PACKED_NOISE * len(data)


def _sample(layout: Layout) -> Iterator[tuple[int, bytes]]:
    # A limit may have ended the scan inside a run, whose frames are then counted but not listed.
    count = layout.runs[-1].frame + layout.runs[-1].frames
    for number in range(0, count, max(_FRAMES_AT_A_PLACE, count // _PLACES)):
        yield from islice(layout.frames(layout.offset_of(number), layout.source.size), _FRAMES_AT_A_PLACE)


def _is_encoded(layout: Layout, offset: int, frame: bytes) -> bool:
    """The less the header says, the more the rest must show. Free format has no length to keep, and Layer I few rules."""
    header = word(frame, 0)
    if hdr.has_crc(header) and (
        crc_syndrome(frame, 0, header) == 0 or crc_predates_free_format(frame, 0, header, len(frame))
    ):
        return True
    # Samples that come round every few milliseconds put the same header inside the frame.
    if frame.find(frame[:4], 4) > 0:
        return False
    if hdr.layer(header) > 1 and not hdr.is_free_format(header):
        is_in_a_chain = layout.run_at(offset).frames >= CHAIN
        is_likely = (
            is_in_a_chain
            or hdr.layer(header) == 2
            or is_empty(frame, 0, header)
            or _has_usual_granules(frame, header)
        )
        return is_likely and is_sound(frame, 0, header, len(frame))
    if hdr.layer(header) == 3:
        return not layout.faults_at(offset) & ~fault.STUFFED_END and _has_usual_granules(frame, header)
    if hdr.is_free_format(header) and may_be_pcm(frame, 0, header):
        return False
    # TwoLAME writes a forbidden scale factor for silence.
    return _is_filled(frame, header) and (hdr.layer(header) == 2 or not forbidden_values(frame, 0, header))


def _has_usual_granules(frame: bytes, header: int) -> bool:
    """Their gains are audible, and they have a bit for each pair of values."""
    granules = (side_info.granule_position(0, header, n) for n in range(side_info.granule_count(header)))
    return all(
        side_info.global_gain(frame, granule) in _USUAL_GAINS
        and side_info.part2_3_length(frame, granule) >= side_info.big_values(frame, granule)
        for granule in granules
    )


def _is_filled(frame: bytes, header: int) -> bool:
    """Encoders of Layers I and II allocate bits until none are left, or else write zeros after them."""
    faults, used = measure(frame, 0, header, len(frame))
    return not faults and (len(frame) - used <= _SLACK or not any(frame[used:]))


# --- Finds a stream that has the same reserved value in every header.
#
# No decoder plays it. Other bytes of its frames recur at the same distance, and so can pass for the headers of
# a free-format stream, which is noise.

_FEWEST_HEADERS = 8
_SHORTEST_FRAME = 24
# A padding slot, which Layer I has the largest of.
_DISTANCE_SLACK = 4
# A longer stream is judged by its start.
_MOST_HEADERS = 2000


def unplayable_stream(layout: Layout) -> list[tuple[int, int]]:
    """Its start and end, if the file's audio is such a stream and nothing else."""
    body = [span for span in layout.spans if not isinstance(span, TagSpan)]
    if not body or not isinstance(body[0], Junk):
        return []
    start, end = body[0].offset, body[-1].end
    first = layout.source.read(start, hdr.MAX_FRAME_LENGTH + 4)
    header = word(first, 0)
    if not is_damaged_header(header, 0):
        return []
    lengths = (at for at in range(_SHORTEST_FRAME, len(first)) if _is_alike(word(first, at), header))
    length = next(lengths, 0)
    if not length or end - start < _FEWEST_HEADERS * length:
        return []
    position = _followed_up_to(layout, header, length, start, end)
    if position is None:
        return []
    is_only_false_frames = position + 2 * length > end or all(run.free_length for run in layout.runs)
    return [(start, end)] if is_only_false_frames else []


def _followed_up_to(layout: Layout, header: int, length: int, start: int, end: int) -> int | None:
    """Where the last of the like headers stands that are followed, each about `length` on; None if one is missing."""
    position = start
    for _ in range(_MOST_HEADERS):
        if position + length + _DISTANCE_SLACK + 4 > end:
            break
        nearby = layout.source.read(position + length - _DISTANCE_SLACK, 2 * _DISTANCE_SLACK + 4)
        steps = [at for at in range(2 * _DISTANCE_SLACK + 1) if _is_alike(word(nearby, at), header)]
        if not steps:
            return None
        position += length - _DISTANCE_SLACK + steps[0]
    return position


def _is_alike(header: int, other: int) -> bool:
    return (header ^ other) & ~(hdr.PADDING | hdr.MODE_EXTENSION) == 0
