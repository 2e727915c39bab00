"""Frames that are one byte short because a CR before an LF was taken out of them.

A transfer in text mode towards Unix turns CR LF into LF, which hits about one frame in 150. The CR belongs before
one of that frame's LF bytes. It is put back only where a single place makes the frame decode, or a single choice of
places over all such frames makes the music CRC hold.
"""

import re
from collections.abc import Iterator
from itertools import islice, product
from math import prod

from mp3fix.diagnose.restore.recheck import Allowance, site_between
from mp3fix.diagnose.transfers.checksum import crc_test
from mp3fix.io.patched import Edit
from mp3fix.scan.layout import Junk, Layout

_MOST_FRAMES = 2000
_MOST_LINE_FEEDS = 32
_MOST_GUESSES = 256


def short_of_a_return(layout: Layout) -> list[Junk]:
    cut = (junk for junk in layout.junk if junk.cut_header and junk.cut_length - junk.length == 1)
    inner = (junk for junk in islice(cut, _MOST_FRAMES) if junk.frame < layout.index.frames)
    return [junk for junk in inner if b"\n" in layout.source.read(junk.offset, junk.length)]


def returns_to_put_back(layout: Layout) -> tuple[list[Edit], int]:
    """Those whose place is certain, by the frames' data or else by the music CRC; and the guesses that it took."""
    if layout.limit or not layout.runs:
        return [], 1
    allowance = Allowance(layout)
    short = short_of_a_return(layout)
    choices = [list(_places(layout, junk, allowance)) for junk in short]
    guesses = prod(map(len, choices))
    test = (
        crc_test(layout, [(junk.offset, junk.end) for junk in short])
        if 1 < guesses <= _MOST_GUESSES
        else None
    )
    if test:
        matches = [choice for choice in product(*choices) if test([frame for _, frame in choice])]
        if len(matches) == 1:
            return [edit for edit, _ in matches[0]], guesses
    return [places[0][0] for places in choices if len(places) == 1], 1


def _places(layout: Layout, junk: Junk, allowance: Allowance) -> Iterator[tuple[Edit, bytes]]:
    site = site_between(layout, junk.offset, junk.end, allowance)
    for line_feed in islice(re.finditer(b"\n", site.data), _MOST_LINE_FEEDS):
        frame = site.data[: line_feed.start()] + b"\r" + site.data[line_feed.start() :]
        if not allowance.is_spent and site.is_sound_as(frame):
            yield Edit(junk.offset + line_feed.start(), 0, b"\r"), frame
