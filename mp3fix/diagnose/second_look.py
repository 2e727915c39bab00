"""Looks again for frames in a file in which the scan found none."""

import re
from itertools import islice

from mp3fix.diagnose.diagnosis import Terms
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import is_empty, is_sound
from mp3fix.scan.layout import Layout, Run
from mp3fix.scan.scanner import scan

# Any file has a few places that pass for frames, but not so many of one format.
_CONVINCING_FRAMES = 6
_SEARCHED = 1 << 16
_MOST_HEADERS = 2000


def frames_in_container(layout: Layout, terms: Terms, deep: bool) -> Layout | None:
    """The layout with the foreign format taken for junk, if that leaves a real stream."""
    entered = scan(layout.source, terms.limits, deep, enter_containers=True)
    # Quiet PCM passes for Layer I.
    is_real = any(run.frames >= _CONVINCING_FRAMES and hdr.layer(run.header) > 1 for run in entered.runs)
    return entered if is_real else None


def scattered_layer1(layout: Layout, terms: Terms, deep: bool) -> tuple[Layout, Run] | None:
    """A Layer I stream takes five frames in a row to be found, which junk can deny to a short one.

    Returns the layout, and the run that the scan has to be told of to find it.
    """
    if not layout.junk:
        return None
    data = layout.source.read(layout.junk[0].offset, _SEARCHED)
    for found in islice(re.finditer(rb"\xff(?=[\xfe\xff\xf6\xf7][\x10-\xef])", data), _MOST_HEADERS):
        if _starts_two_frames(data, found.start()):
            like = Run(0, word(data, found.start()), 0)
            again = scan(layout.source, terms.limits, deep, like=like)
            is_one_stream = not (again.mixed_formats or again.is_vbr or again.walker.setting_changes)
            return (again, like) if is_one_stream and again.index.frames >= _CONVINCING_FRAMES else None
    return None


def _starts_two_frames(data: bytes, position: int) -> bool:
    first = word(data, position)
    if not hdr.is_valid(first):
        return False
    for _ in range(2):
        header = word(data, position)
        length = hdr.frame_length(header, 0)
        if (header ^ first) & ~hdr.PADDING or not is_sound(data, position, header, length):
            return False
        if is_empty(data, position, header):
            return False
        position += length
    return True
