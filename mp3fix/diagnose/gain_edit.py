"""Tells whether MP3Gain's edit is all that has happened to audio whose music CRC fails.

MP3Gain changes the volume without encoding again: it adds one number to the global_gain of every granule, and notes in a
tag what would undo that. If the music CRC holds for the frames with that undone, they are otherwise as they were encoded.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.editing import with_gain_changed
from mp3fix.mpeg.frame import with_crc
from mp3fix.mpeg.music_crc import crc_of
from mp3fix.mpeg.spectrum import DECIBELS_A_GAIN_STEP
from mp3fix.scan.layout import Layout

_UNDO_KEY = "MP3GAIN_UNDO"
# The steps for the left and the right channel, and whether gains were wrapped around.
_UNDO_VALUE = re.compile(r"([+-]?[0-9]{1,3}),([+-]?[0-9]{1,3}),([NWnw])")
# The CRC of a large piece takes hardly longer than that of one frame.
_FRAMES_A_PIECE = 256


def undo_note(layout: Layout) -> str | None:
    """MP3Gain writes it to an APE tag, or on request to a TXXX frame."""
    for tag in layout.tags:
        for item in tag.ape.items if tag.ape else ():
            if item.key.upper() == _UNDO_KEY.encode():
                return item.text
        for content in tag.id3v2.contents if tag.id3v2 else ():
            if content.values.get("description", "").upper() == _UNDO_KEY:
                return "".join(content.values.get("text", ()))
    return None


class _Undoing(NamedTuple):
    left: int
    right: int
    # The gains that were not changed.
    fixed: tuple[int, ...]

    def music_crc_of(self, layout: Layout) -> int:
        if self not in layout.music_crcs_if_edited:
            layout.music_crcs_if_edited[self] = crc_of(self._pieces_of(layout))
        return layout.music_crcs_if_edited[self]

    def _pieces_of(self, layout: Layout) -> Iterator[bytes]:
        left, right, fixed = self
        frames = layout.all_frames()
        while piece := list(islice(frames, _FRAMES_A_PIECE)):
            yield b"".join([with_crc(with_gain_changed(frame, left, right, fixed)) for frame in piece])


def is_lames_but_for_the_gain(layout: Layout) -> bool:
    """Whether the audio is proven to be as LAME wrote it, apart from MP3Gain's edit."""
    return layout.vbr is not None and layout.vbr.is_encoders_own and _proven_undoing(layout) is not None


def proven_gain_change(layout: Layout) -> float | None:
    """In decibels, of the left channel; None unless undoing it makes the music CRC hold."""
    undoing = _proven_undoing(layout)
    return -DECIBELS_A_GAIN_STEP * undoing.left if undoing else None


def music_crc_without_gain_edit(layout: Layout, repacked: Layout) -> int | None:
    """What it is for the same audio in other frames, once the edit that is proven of `layout` is undone."""
    undoing = _proven_undoing(layout)
    return undoing.music_crc_of(repacked) if undoing else None


def _proven_undoing(layout: Layout) -> _Undoing | None:
    note = _UNDO_VALUE.match(undo_note(layout) or "")
    lame = layout.vbr.lame if layout.vbr else None
    if note is None or lame is None or layout.inner_vbr_frames or hdr.layer(layout.runs[0].header) != 3:
        return None
    # Unless it is told to wrap, MP3Gain leaves a gain of zero, and stops at 255. LAME gives that to some granules
    # itself, so one that is there now may have been there before.
    for fixed in [()] if note[3] in "Ww" else [(0,), (0, 255)]:
        undoing = _Undoing(int(note[1]), int(note[2]), fixed)
        if undoing.music_crc_of(layout) == lame.music_crc:
            return undoing
    return None
