"""Keeps stale audio at the end of an ID3v2 tag apart from the real audio that repair moves up to it."""

import re
from collections.abc import Callable

from mp3fix.io.source import BytesSource
from mp3fix.issue import plural
from mp3fix.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.repairing.plan import Step
from mp3fix.scan.layout import Layout
from mp3fix.scan.scanner import scan
from mp3fix.scan.sync import LOOKAHEAD

# One zero can make a frame fit that was a byte short.
_MOST_ZEROS = 3


def audio_from(layout: Layout, offset: int) -> bytes:
    """Enough of the frames that follow, without what lies between them."""
    runs = layout.runs_between(offset, min(offset + 4 * LOOKAHEAD, layout.source.size))
    return b"".join(layout.source.read(run.offset, min(run.length, LOOKAHEAD)) for run in runs)


def zeros_needed(padded_tag: Callable[[int], bytes], audio: bytes, limits: Limits) -> int:
    """How many zeros the tag must end in to be read to its end before this audio."""
    for zeros in range(_MOST_ZEROS + 1):
        tag = padded_tag(zeros)
        if not _ends_in_a_frame(tag) and scan(BytesSource(tag + audio), limits).spans[0].end == len(tag):
            return zeros
    return 0


def _ends_in_a_frame(tag: bytes) -> bool:
    """However unsound, since it depends on the frames after it whether the scan takes it."""
    tail = tag[-hdr.MAX_FRAME_LENGTH :]
    for found in re.finditer(rb"\xff(?=[\xe2-\xff])", tail):
        header = word(tail, found.start())
        is_usable = hdr.is_valid(header) and not hdr.is_free_format(header)
        if is_usable and found.start() + hdr.frame_length(header, 0) == len(tail):
            return True
    return False


def padding_step(offset: int, zeros: int) -> Step:
    message = (
        f"added {plural(zeros, 'zero byte')} of padding, as the end of the tag would pass for audio frames"
    )
    return Step("id3v2.padding", offset, message)
