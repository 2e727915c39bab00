"""Tells whether a change of volume is all that has happened to audio whose music CRC fails.

MP3Gain and its like change the volume without encoding again: they add one number to the global_gain of every granule.
If the music CRC holds for the frames with that undone, they are otherwise as they were encoded. The guesses are tried
in this order:

1. The steps in MP3Gain's note, which it leaves in a tag.
2. Any one step for both channels, up to 24 dB. Taggers drop the note, and other programs write none.

If none holds, a note still explains the CRC where gains were clamped at an end of their range. What they were before
is then lost, so the CRC can say nothing either way.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.music_crc import GAINS, GainEffects
from mp3fix.mpeg.spectrum import DECIBELS_A_GAIN_STEP
from mp3fix.scanning.layout import Layout, Run, VbrFrame

_UNDO_KEY = "MP3GAIN_UNDO"
# The steps for the left and the right channel, and whether gains were wrapped around.
_UNDO_VALUE = re.compile(r"([+-]?[0-9]{1,3}),([+-]?[0-9]{1,3}),([NWnw])")
# Up or down, that makes 32 guesses. So one damaged file in 2,000 passes for a change of volume, if its frames show nothing.
_LARGEST_STEP = 16
_TOP = GAINS - 1
# Music has no gains from here up. LAME gives the top one to some silent granules.
NEAR_THE_TOP = 232


class Undoing(NamedTuple):
    """A guess at what gives the encoder's gains back."""

    left: int
    right: int
    wraps: bool = False
    # The gain that was the top one before. A rise stops there, so it has not moved with the others.
    former_top: int | None = None

    def music_crc_of(self, effects: GainEffects, present_crc: int) -> int:
        gains = effects.gains()
        for channel, step in enumerate((self.left, self.right)):
            present_crc ^= effects.of_change(channel, {gain: self._former(gain, step) for gain in gains})
        return present_crc

    def _former(self, gain: int, step: int) -> int:
        if self.wraps:
            return (gain + step) % GAINS
        if gain == self.former_top:
            return _TOP
        # MP3Gain leaves a gain of zero as it is.
        return gain and min(max(gain + step, 0), _TOP)


class GainEdit(NamedTuple):
    undoing: Undoing
    is_noted: bool
    # The music CRC holds with the edit undone. Otherwise gains were clamped.
    is_proven: bool

    @property
    def decibels(self) -> float:
        """Of the left channel."""
        return -DECIBELS_A_GAIN_STEP * self.undoing.left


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


def gain_edit_of(layout: Layout, part: VbrFrame) -> GainEdit | None:
    """The edit that explains why the music CRC of this part fails. It takes a pass over the frames, and so is kept."""
    if part.offset not in layout.gain_edits:
        layout.gain_edits[part.offset] = _find_edit(layout, part) if part.music_crc_holds is False else None
    edit = layout.gain_edits[part.offset]
    return edit if isinstance(edit, GainEdit) else None


def gain_explains_the_crc(layout: Layout) -> bool:
    """Whether a music CRC fails, and each that does has such an edit."""
    failing = [part for part in layout.vbr_frames if part.music_crc_holds is False]
    return bool(failing) and all(gain_edit_of(layout, part) for part in failing)


def music_crc_is_in_order(layout: Layout) -> bool:
    """Whether it holds, or fails only for a change of volume."""
    return bool(layout.music_crc_holds) or gain_explains_the_crc(layout)


def gain_was_edited(layout: Layout) -> bool:
    """By a note or by proof. The music CRC then cannot locate other changes."""
    return undo_note(layout) is not None or gain_explains_the_crc(layout)


def music_crc_without_gain_edit(layout: Layout, repacked: Layout) -> int | None:
    """What it is for the same audio in other frames, once the edit that is proven of `layout` is undone."""
    edit = gain_edit_of(layout, layout.vbr) if layout.vbr else None
    if edit is None or not edit.is_proven:
        return None
    return edit.undoing.music_crc_of(_effects_in(repacked, repacked.runs), repacked.music_crc)


def _find_edit(layout: Layout, part: VbrFrame) -> GainEdit | None:
    runs = _runs_of(layout, part)
    if part.lame is None or not runs or any(hdr.layer(run.header) != 3 for run in runs):
        return None
    effects = _effects_in(layout, runs)
    gains = effects.gains()
    noted = list(_noted_undoings(layout, gains[-1]))
    steps = [sign * size for size in range(1, _LARGEST_STEP + 1) for sign in (1, -1)]
    for undoing in [*noted, *(Undoing(step, step, former_top=_TOP) for step in steps)]:
        if undoing.music_crc_of(effects, part.audio_crc) == part.lame.music_crc:
            return GainEdit(undoing, undoing in noted, is_proven=True)
    # The top gain alone may be LAME's own. With others near it, a large rise has pushed them together.
    was_clamped = gains[0] == 0 or sum(gain >= NEAR_THE_TOP for gain in gains) > 2
    if noted and was_clamped and not noted[0].wraps:
        return GainEdit(noted[0], is_noted=True, is_proven=False)
    return None


def _noted_undoings(layout: Layout, highest_gain: int) -> Iterator[Undoing]:
    if note := _UNDO_VALUE.match(undo_note(layout) or ""):
        undoing = Undoing(int(note[1]), int(note[2]), wraps=note[3] in "Ww")
        yield undoing
        # The note has the sum of all changes. After a rise and a smaller fall, the former top is somewhat below it.
        if highest_gain >= NEAR_THE_TOP and not undoing.wraps:
            yield undoing._replace(former_top=highest_gain)


def _runs_of(layout: Layout, part: VbrFrame) -> list[Run]:
    following = bisect_right(layout.vbr_frames, part.offset, key=lambda frame: frame.offset)
    end = layout.vbr_frames[following].offset if following < len(layout.vbr_frames) else layout.source.size
    return layout.runs_between(part.end, end)


def _effects_in(layout: Layout, runs: list[Run]) -> GainEffects:
    effects = GainEffects(sum(run.length for run in runs))
    for run in runs:
        for _, frame in layout.frames(run.offset, run.end):
            effects.add(frame)
    return effects
