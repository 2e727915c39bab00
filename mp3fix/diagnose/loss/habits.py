"""Finds what an encoder does throughout a stream, which is then no sign of damage in any one frame.

LAME's codes end exactly with their granule, so a loose end in its files shows changed bits. Shine leaves spare bits in
most granules, so there a loose end means nothing. A file does not always name its encoder, and so the loose ends are
counted:

| Loose ends                                                                           | Endings |
|--------------------------------------------------------------------------------------|---------|
| Few, in a file that is LAME's or long enough to tell                                 | EXACT   |
| Few, in any other file                                                               | UNKNOWN |
| Many, and mostly stuffed, or under a music CRC that holds                            | LOOSE   |
| Many, but among many undecodable frames, or only beside junk. They are damage.       | EXACT   |
| Many otherwise                                                                       | LOOSE   |

With EXACT endings, a loose end is one sign of damage. With the others it is heard only in the frame directly before
junk, and on the further conditions of `frame_ends` and `damage`. That decides what is muted, and so is cautious. It
takes less to report a frame as altered, which `Habits` decides.

The shares below are judgements. Each lies far from both of the cases that it parts: LAME has no loose ends, Shine has
them in most frames, and one accident causes a handful.
"""

from bisect import bisect_left
from itertools import islice
from typing import NamedTuple

from mp3fix.diagnose.diagnosis import Endings
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.allocation import layer1_sizes
from mp3fix.mpeg.bits import word
from mp3fix.scanning.layout import Layout, Run
from mp3fix.scanning.walker import MOST_LOOSE_ENDS, Stretch

# One accident damages up to about eight frames, which must not be most of those that show the habit.
FEWEST_FRAMES_FOR_A_HABIT = 16
# Shine stuffs most of its frames, so any second of it has three. Damage leaves a run of ones in a frame or two.
_NEARBY_FRAMES = 24
_FEWEST_STUFFED_NEARBY = 3
# A sample is enough to show a habit, and bounds the time.
_MOST_FRAMES_TRIED = 1000
# Three frames of the highest bitrate.
_NAME_REACH = 4320


class _Share(NamedTuple):
    """More than one frame in so many, and more than so many in all, which keeps one accident in a short file out."""

    one_in: int
    more_than: int

    def is_passed_by(self, count: int, frames: int) -> bool:
        return count > max(self.more_than, frames // self.one_in)


# LAME ended exactly in every granule measured, so it takes a great many loose ends to think otherwise.
# It can be so, since a tool may write LAME's name over another encoder's frames.
_LOOSE_FOR_LAME = _Share(one_in=4, more_than=4)
# Damage seldom leaves a long run of ones, so a few stuffed frames show a habit. It often leaves other bits.
_STUFFED = _Share(one_in=200, more_than=2)
_INEXACT = _Share(one_in=25, more_than=3)


class _Tally(NamedTuple):
    frames: int
    inexact: int
    stuffed: int

    def shows_loose_ends(self, is_lames: bool) -> bool:
        if is_lames:
            return _LOOSE_FOR_LAME.is_passed_by(self.inexact + self.stuffed, self.frames)
        return _STUFFED.is_passed_by(self.stuffed, self.frames) or _INEXACT.is_passed_by(
            self.inexact, self.frames
        )


def endings_of(layout: Layout) -> Endings:
    walker, vbr = layout.walker, layout.vbr
    is_lames = vbr is not None and vbr.lame is not None and vbr.lame.encoder.startswith("LAME")
    whole = _Tally(layout.index.frames, walker.inexact_frames, walker.stuffed_frames)
    # A part that was joined on may be from an encoder that stuffs. That fits if the loose ends are mostly stuffed, and
    # if there are enough frames outside LAME's count to have them all.
    if is_lames and whole.stuffed > whole.inexact and _frames_of_others(layout) >= whole.stuffed:
        is_lames = False
    if whole.shows_loose_ends(is_lames):
        return Endings.EXACT if _is_damage(layout, whole, is_lames) else Endings.LOOSE
    return Endings.EXACT if is_lames or whole.frames >= FEWEST_FRAMES_FOR_A_HABIT else Endings.UNKNOWN


def suspect_stretches(layout: Layout) -> list[Stretch]:
    """All but those that only end in stuffing, where that is the encoder's habit."""
    stretches = layout.walker.stretches
    if not layout.walker.stuffed_frames or endings_of(layout) is not Endings.LOOSE:
        return stretches
    only_stuffing = (fault.STUFFED_END, fault.INEXACT_END | fault.SHORT_STUFFING)
    return [stretch for stretch in stretches if stretch.faults not in only_stuffing]


def _frames_of_others(layout: Layout) -> int:
    """The frames that no header of LAME's counts."""
    lames = (vbr for vbr in layout.vbr_frames if vbr.lame and vbr.lame.encoder.startswith("LAME"))
    return int(layout.index.frames) - sum(vbr.declared_frames or 0 for vbr in lames)


def _is_damage(layout: Layout, whole: _Tally, is_lames: bool) -> bool:
    """Whether the many loose ends are damage after all."""
    if layout.music_crc_holds or whole.stuffed >= whole.inexact:
        return False
    # Random damage makes codes overrun their granule about as often as it makes them end early. No habit makes
    # them overrun, so even a quarter as many undecodable frames show damage. Two may be those beside one splice.
    undecodable = sum(s.count for s in layout.walker.stretches if s.faults & fault.UNDECODABLE)
    if undecodable >= max(3, whole.inexact // 4):
        return True
    if len(layout.runs) == 1:
        return False
    # A habit shows far from junk too. If most frames are beside junk, it is the junk that is to blame.
    distant = _away_from_junk(layout, whole)
    if distant.frames < FEWEST_FRAMES_FOR_A_HABIT:
        return distant.frames < whole.frames // 2
    return not distant.shows_loose_ends(is_lames)


def _away_from_junk(layout: Layout, whole: _Tally) -> _Tally:
    stretches = [stretch for stretch in layout.walker.stretches if stretch.faults & fault.LOOSE_END]
    # Past so many, the scan counts loose ends without recording where they are.
    is_partial = max(whole.inexact, whole.stuffed) > MOST_LOOSE_ENDS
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

    Their frames have room for such samples. A damaged allocation seldom fits its frame, so nine in ten must.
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


def telling_loose_ends(endings: Endings) -> int:
    """The faults that count against a frame together with a second sign: loose ends, or with a loose habit none."""
    return fault.LOOSE_END if endings is Endings.EXACT else 0


class Habits(NamedTuple):
    """Says which faults of a frame are worth a finding in this stream.

    The standard allows only ones after a granule's codes, and no encoder is known to leave other bits. So those are
    never a habit, however many frames have them: noise over a whole file looks just so.
    """

    every_crc_is_wrong: bool
    endings: Endings
    is_coded_by_lame: bool
    stuffing: list[int]

    def telling_faults(self, stretch: Stretch) -> int:
        faults: int = stretch.faults & ~fault.BAD_CRC if self.every_crc_is_wrong else stretch.faults
        if not faults & (fault.SHORT_STUFFING | fault.STUFFED_END):
            return faults
        if self.endings is not Endings.EXACT or is_among_stuffing(self.stuffing, stretch.frame):
            return faults & ~(fault.INEXACT_END | fault.SHORT_STUFFING)
        # Apple's and Fraunhofer's encoders stuff a granule now and then, so there it is only noted. LAME never does.
        return faults & ~fault.SHORT_STUFFING | fault.INEXACT_END if self.is_coded_by_lame else faults


def habits_of(layout: Layout, endings: Endings, every_crc_is_wrong: bool) -> Habits:
    return Habits(every_crc_is_wrong, endings, _is_coded_by_lame(layout), stuffing_frames(layout))


def _is_coded_by_lame(layout: Layout) -> bool:
    """LAME writes its name into the bytes that its last frames have no use for, with or without a LAME tag."""
    end = layout.runs[-1].end
    ending = layout.source.read(
        max(layout.runs[-1].offset, end - _NAME_REACH), min(_NAME_REACH, layout.runs[-1].length)
    )
    return b"LAME" in ending or any(
        vbr.lame and vbr.lame.encoder.startswith("LAME") for vbr in layout.vbr_frames
    )


def reservoir_breaks_at(run: Run, endings: Endings) -> bool:
    """Whether the run's first frames fail to decode from the bytes that the run before it left."""
    return run.handover.faults & (fault.UNDECODABLE | telling_loose_ends(endings)) != 0
