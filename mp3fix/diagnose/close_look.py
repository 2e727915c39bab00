"""Decides whether what a shallow check has found is confined to harmless breaks, or needs all the audio data read.

Such a check reads only headers and side information. Reading the Huffman codes too takes seven times as long, but only
they can clear the frames beside junk: bytes that were put into a frame push its end out behind it, where it passes
for junk.

Most junk is harmless, such as two stray bytes after a song. So in a long stream the frames on either side of each
break are checked first. If they all decode exactly, the rest is taken on trust, as it would be without the junk.
Every frame is checked if:

- the music CRC fails, unless a change of volume explains that;
- the VBR header counts other frames than there are, or the scan found a damaged frame;
- the stream is short, is joined from parts, or has many breaks;
- a frame beside a break has a fault or a deviation, or the frames after a break borrow nothing that could show it to be harmless.
"""

from collections import deque
from itertools import islice

from mp3fix.diagnose.loss.witnesses import COUNT_TOLERANCE, remuxed_over_faults
from mp3fix.diagnose.restore.recheck import declared_music_crc
from mp3fix.diagnose.sound.gain_edit import gain_explains_the_crc
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.scanning.layout import Layout, Run
from mp3fix.scanning.walker import Walker

# On either side of a break. At 32 kbit/s the reservoir reaches back over eight frames, and those cannot be checked.
_NEARBY_FRAMES = 16
# About three seconds, which take well under a millisecond to check in full.
_SHORT_STREAM = 128
# Breaks in more places show an accident that befell the whole file.
_MOST_RUNS = 4
# Shine stuffs most of its frames. Damage leaves a run of ones in a frame or two.
_FEWEST_STUFFED = 3


def is_confined(layout: Layout) -> bool:
    if layout.music_crc_holds and not remuxed_over_faults(layout):
        return True
    if not layout.runs or _may_be_anywhere(layout):
        return False
    has_breaks = len(layout.runs) > 1 or any(junk.frame for junk in layout.junk)
    return not has_breaks or _breaks_are_harmless(layout)


def _may_be_anywhere(layout: Layout) -> bool:
    if layout.has_surplus_frames:
        return True
    # An encoder that writes a music CRC counts exactly.
    slack = 0 if declared_music_crc(layout) else COUNT_TOLERANCE
    if layout.vbr and (layout.vbr.declared_frames or 0) > layout.index.frames + slack:
        return True
    if any(stretch.faults & fault.UNTRUSTED for stretch in layout.walker.stretches):
        return True
    # This comes last, since undoing a change of volume takes a pass over the frames.
    return layout.music_crc_holds is False and not gain_explains_the_crc(layout)


def _breaks_are_harmless(layout: Layout) -> bool:
    runs = layout.runs
    is_joined = layout.mixed_formats or layout.inner_vbr_frames or any(tag.inner for tag in layout.tags)
    if is_joined or len(runs) > _MOST_RUNS or layout.index.frames < _SHORT_STREAM:
        return False
    if hdr.layer(runs[0].header) != 3 or not all(run.handover.borrowers for run in runs[1:]):
        return False
    befores: list[Run | None] = [None, *runs]
    afters: list[Run | None] = [*runs, None]
    return all(_is_harmless(layout, before, after) for before, after in zip(befores, afters, strict=True))


def _is_harmless(layout: Layout, before: Run | None, after: Run | None) -> bool:
    """Whether the last frames of one run and the first of the next are flawless. None is an end of the audio."""
    walker = Walker(True, 4 * _NEARBY_FRAMES)
    if before:
        _check(walker, before, list(deque(layout.frames(before.context, before.end), _NEARBY_FRAMES)))
    if after:
        _check(walker, after, list(islice(layout.frames(after.offset, after.end), _NEARBY_FRAMES)))
    if walker.deviations.kinds & ~layout.walker.deviations.kinds:
        return False

    # Nothing can have been pushed out of the frame before a cut one, so there an encoder's habit is no sign.
    ends_in_a_cut_frame = before is not None and any(
        junk.cut_header and junk.offset == before.end for junk in layout.junk
    )
    has_habit = walker.stuffed_frames >= _FEWEST_STUFFED and walker.inexact_frames == 0
    is_at_an_end = before is None or (after is None and ends_in_a_cut_frame)
    excused = fault.LOOSE_END | fault.SHORT_STUFFING if has_habit and is_at_an_end else 0
    for stretch in walker.stretches:
        # The first frames that are looked at borrow from earlier ones.
        is_lead_in = before is None or stretch.end < before.end
        if stretch.faults & ~excused & ~(fault.RESERVOIR_BEFORE_START if is_lead_in else 0):
            return False
    return True


def _check(walker: Walker, run: Run, frames: list[tuple[int, bytes]]) -> None:
    walker.start_run(run.free_length)
    for offset, frame in frames:
        walker.take(frame, 0, len(frame), offset)
