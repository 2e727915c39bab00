"""Knows the files that start and end inside a frame on purpose, so that their stubs of frames are no loss.

Starting inside a frame shows no purpose by itself, since a download can lose its start too. One of these does:

- The audio came in the wrapping of a broadcast, whose recording starts and stops wherever the stream happens to be.
- It was cut just after a frame's header. Some versions of FFmpeg do so at both ends of what they copy, and many clips
  were made with them. An accident hits that place once in some hundreds of times.
"""

from collections.abc import Sequence

from mp3fix.diagnose.loss.lost_start import starts_inside_a_frame
from mp3fix.diagnose.recovery import Recovery
from mp3fix.mpeg import header as hdr
from mp3fix.scan.layout import Junk, Layout

_HEADER_SIZE = 4
# The codes of the recoveries from internet radio and from a transport stream.
_OF_BROADCASTS = ("stream.icy-metadata", "file.foreign-format")


def intended_stubs(layout: Layout, recoveries: Sequence[Recovery]) -> list[Junk]:
    if not starts_inside_a_frame(layout):
        return []
    first, last_run = layout.junk[0], layout.runs[-1]
    ends = [junk for junk in layout.junk if junk.offset == last_run.end]
    is_broadcast = any(recovery.code in _OF_BROADCASTS for recovery in recoveries)
    if is_broadcast or any(junk.cut_header and junk.length == _HEADER_SIZE for junk in ends):
        return [first, *ends]
    # Those versions may also count the first byte after the header as a part of their tag.
    lacks = hdr.frame_length(layout.runs[0].header & ~hdr.PADDING, layout.runs[0].free_length) - first.length
    return [first] if abs(lacks - _HEADER_SIZE) <= 1 else []
