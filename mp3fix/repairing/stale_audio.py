"""Keeps stale audio at the end of an ID3v2 tag apart from the real audio that repair moves up to it."""

import re
from collections.abc import Callable

from mp3fix.io.source import BytesSource
from mp3fix.issue import plural
from mp3fix.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.repairing.plan import Step
from mp3fix.scan.free_format import distance_to_twin
from mp3fix.scan.layout import Layout
from mp3fix.scan.scanner import scan
from mp3fix.scan.sync import LOOKAHEAD
from mp3fix.tags import id3v1

# One zero can make a frame fit that was a byte short.
_MOST_ZEROS = 3
_ANOTHER_TAG = id3v1.Id3v1().to_bytes()


def audio_from(layout: Layout, offset: int) -> bytes:
    """Enough of the frames that follow, without what lies between them."""
    runs = layout.runs_between(offset, min(offset + 4 * LOOKAHEAD, layout.source.size))
    return b"".join(layout.source.read(run.offset, min(run.length, LOOKAHEAD)) for run in runs)


def zeros_needed(padded_tag: Callable[[int], bytes], audio: bytes, limits: Limits) -> int:
    """How many zeros the tag must end in to be read to its end before this audio, and before another tag."""
    first = word(audio, 0)
    free_length = distance_to_twin(audio, 0, len(audio), first) if hdr.is_free_format(first) else 0
    for zeros in range(_MOST_ZEROS + 1):
        tag = padded_tag(zeros)
        if _ends_in_a_frame(tag, free_length):
            continue
        scans = (scan(BytesSource(tag + following), limits) for following in (audio, _ANOTHER_TAG))
        if all(layout.spans[0].end == len(tag) for layout in scans):
            return zeros
    return 0


def _ends_in_a_frame(tag: bytes, free_length: int) -> bool:
    """However unsound, since it depends on the frames after it whether the scan takes it."""
    tail = tag[-hdr.MAX_FRAME_LENGTH :]
    for found in re.finditer(rb"\xff(?=[\xe2-\xff])", tail):
        header = word(tail, found.start())
        if not hdr.is_valid(header):
            continue
        over = len(tail) - found.start() - hdr.frame_length(header, free_length)
        # In free format, a frame as long as two of the stream's keeps in step with them.
        is_double = hdr.is_free_format(header) and 0 <= over - free_length <= hdr.slot_size(header)
        if over == 0 or is_double:
            return True
    return False


def padding_step(offset: int, zeros: int) -> Step:
    message = (
        f"added {plural(zeros, 'zero byte')} of padding, as the end of the tag would pass for audio frames"
    )
    return Step("id3v2.padding", offset, message)
