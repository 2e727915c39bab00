"""Finds the encoder's habits, such as how it ends its granules, without taking dense damage for one."""

from bisect import bisect_left
from itertools import islice
from typing import NamedTuple

from mp3fix.diagnose.diagnosis import Endings
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.allocation import layer1_sizes
from mp3fix.mpeg.bits import word
from mp3fix.scan.layout import Layout, Run
from mp3fix.scan.walker import MOST_LOOSE_ENDS

FEWEST_FRAMES_FOR_A_HABIT = 16
# Shine stuffs most of its frames. Damage leaves a run of ones in a frame or two.
_NEARBY_FRAMES = 24
_FEWEST_STUFFED_NEARBY = 3
_MOST_FRAMES_TRIED = 1000


class _Tally(NamedTuple):
    frames: int
    inexact: int
    stuffed: int

    def shows_loose_ends(self, is_lames: bool) -> bool:
        # LAME ended exactly in every granule measured, so it takes a great many to think otherwise.
        if is_lames:
            return self.inexact + self.stuffed > max(4, self.frames // 4)
        # Damage seldom leaves a run of ones, and often other bits.
        return self.stuffed > max(2, self.frames // 200) or self.inexact > max(3, self.frames // 25)


def endings_of(layout: Layout) -> Endings:
    walker, vbr = layout.walker, layout.vbr
    is_lames = vbr is not None and vbr.lame is not None and vbr.lame.encoder.startswith("LAME")
    whole = _Tally(layout.index.frames, walker.inexact_frames, walker.stuffed_frames)
    # A part that was joined on may be from an encoder that stuffs.
    if is_lames and whole.stuffed > whole.inexact and _frames_of_others(layout) >= whole.stuffed:
        is_lames = False
    if whole.shows_loose_ends(is_lames):
        return Endings.EXACT if _is_damage(layout, whole, is_lames) else Endings.LOOSE
    return Endings.EXACT if is_lames or whole.frames >= FEWEST_FRAMES_FOR_A_HABIT else Endings.UNKNOWN


def _frames_of_others(layout: Layout) -> int:
    lames = (vbr for vbr in layout.vbr_frames if vbr.lame and vbr.lame.encoder.startswith("LAME"))
    return int(layout.index.frames) - sum(vbr.declared_frames or 0 for vbr in lames)


def _is_damage(layout: Layout, whole: _Tally, is_lames: bool) -> bool:
    """Whether the many loose ends are damage after all."""
    if layout.music_crc_holds or whole.stuffed >= whole.inexact:
        return False
    # Random damage makes codes overrun about as often as it makes them end early. No habit does.
    undecodable = sum(s.count for s in layout.walker.stretches if s.faults & fault.UNDECODABLE)
    if undecodable >= max(3, whole.inexact // 4):
        return True
    if len(layout.runs) == 1:
        return False
    # A habit does not keep to the frames beside junk.
    distant = _away_from_junk(layout, whole)
    if distant.frames < FEWEST_FRAMES_FOR_A_HABIT:
        return distant.frames < whole.frames // 2
    return not distant.shows_loose_ends(is_lames)


def _away_from_junk(layout: Layout, whole: _Tally) -> _Tally:
    stretches = [stretch for stretch in layout.walker.stretches if stretch.faults & fault.LOOSE_END]
    # Past so many, the scan counts loose ends without recording where they are.
    is_partial = whole.inexact + whole.stuffed > MOST_LOOSE_ENDS
    recorded_end = stretches[-1].end if is_partial and stretches else layout.source.size
    frames = sum(len(_inner_frames(run)) for run in layout.runs if run.offset < recorded_end)
    inexact = stuffed = 0
    for stretch in stretches:
        inner = _inner_frames(layout.run_at(stretch.offset))
        count = len(range(max(inner.start, stretch.frame), min(inner.stop, stretch.frame + stretch.count)))
        if stretch.faults & fault.STUFFED_END:
            stuffed += count
        else:
            inexact += count
    return _Tally(frames, inexact, stuffed)


def _inner_frames(run: Run) -> range:
    """The frames that have no bytes in the run before, and none that junk after the run could have moved."""
    return range(run.frame + run.handover.borrowers, run.frame + run.frames - 1)


def stuffing_frames(layout: Layout) -> list[int]:
    """The numbers of the frames that end in a long run of ones, in order."""
    stuffed = (stretch for stretch in layout.walker.stretches if stretch.faults & fault.STUFFED_END)
    return [number for stretch in stuffed for number in range(stretch.frame, stretch.frame + stretch.count)]


def is_among_stuffing(stuffing: list[int], frame: int) -> bool:
    """Whether an encoder that stuffs wrote this part of a joined file, whatever the habit of the other parts."""
    nearby = bisect_left(stuffing, frame + _NEARBY_FRAMES) - bisect_left(stuffing, frame - _NEARBY_FRAMES)
    return nearby >= _FEWEST_STUFFED_NEARBY


def undecodable_faults(layout: Layout) -> int:
    """The faults that show a frame of this stream to be damaged."""
    if _allocates_sixteen_bits(layout):
        return fault.UNDECODABLE & ~fault.FORBIDDEN_ALLOCATION
    return fault.UNDECODABLE


def _allocates_sixteen_bits(layout: Layout) -> bool:
    """Some Layer I encoders use the forbidden allocation 15 for samples of 16 bits, and FFmpeg plays those.

    Their frames have room for such samples. A damaged allocation seldom fits its frame.
    """
    stretches = (one for one in layout.walker.stretches if one.faults & fault.FORBIDDEN_ALLOCATION)
    frames = (frame for one in stretches for _, frame in layout.frames(one.offset, one.end))
    fitting = count = 0
    for frame in islice(frames, _MOST_FRAMES_TRIED):
        header = word(frame, 0)
        needed = 8 * hdr.body_offset(header) + layer1_sizes(frame, 0, header)[1]
        fitting += needed <= 8 * len(frame)
        count += 1
    return count >= FEWEST_FRAMES_FOR_A_HABIT and 10 * fitting >= 9 * count


def doubts(endings: Endings) -> int:
    """The loose ends that count against a frame, given other evidence."""
    return fault.LOOSE_END if endings is Endings.EXACT else 0


def reservoir_breaks_at(run: Run, endings: Endings) -> bool:
    """Whether the run's first frames fail to decode from the bytes that the run before it left."""
    return run.handover.faults & (fault.UNDECODABLE | doubts(endings)) != 0
