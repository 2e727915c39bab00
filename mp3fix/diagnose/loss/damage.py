"""Decides which of the frames that are there cannot be played as they were encoded.

Repair mutes these, so one sign that a healthy frame may have too is never enough. A frame is damaged if:

1. It does not decode.
2. It borrows from a reservoir that went with a gap.
3. It stands before junk, and has bytes at its end that its encoder writes nowhere else: the junk's own fill or text,
   bits after the samples of Layer I or II, or spare bits other than Shine's ones.
4. It shows two signs:

   | In the frame     | And one of these                                             |
   |------------------|--------------------------------------------------------------|
   | A CRC that fails | Damage beside it; junk after it; a loose end                 |
   | An inexact end   | Damage beside it; junk after it; a music CRC that fails      |
   | A stuffed end    | Damage beside it, or a gap after it                          |

   A sign is no sign where it is the rule: a CRC where half of them fail, a loose end among stuffed frames, or junk
   under a music CRC that holds.
5. It stands beside one of many like pieces of junk, of which others are shown to have gone into their frames.
6. It alone has an inexact end, and a witness shows that whole frames were deleted (`pieced_frames`).
7. It would crack at full scale (`diagnose.cracks`).

For example, 100 bytes that are inserted into a frame push its last 100 bytes out behind it, where they pass for junk.
The frame usually still decodes, to noise. Its inexact end and the junk after it give it away.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from mp3fix.diagnose.details import Damaged, Gap, Place, Shortfall
from mp3fix.diagnose.diagnosis import Endings
from mp3fix.diagnose.gain_edit import undo_note
from mp3fix.diagnose.loss.frame_ends import Reach, ends_in_other_bits, has_stray_bits, reach_of
from mp3fix.diagnose.loss.gaps import is_cut_frame, possible_gaps
from mp3fix.diagnose.loss.habits import (
    FEWEST_FRAMES_FOR_A_HABIT,
    is_among_stuffing,
    reservoir_breaks_at,
    stuffing_frames,
    telling_loose_ends,
    undecodable_faults,
)
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.side_info import main_data_begin
from mp3fix.scan.layout import Junk, Layout, Run
from mp3fix.scan.walker import Stretch

# Junk that goes into a frame shows in its codes only some of the time. Once two pieces have shown it, and one
# in six of all, the others of their size are taken to have done the same. One alone may be other damage.
_FEWEST_HITS = 2
_PIECES_FOR_A_HIT = 6
# Sizes that differ by a padding slot, which has up to four bytes, count as the same.
_ALIKE = range(-4, 5)


def of_stretch(stretch: Stretch) -> Damaged:
    return Damaged(stretch.offset, stretch.end, stretch.frame, stretch.count, stretch.spare)


def find_damage(layout: Layout, gaps: list[Gap], endings: Endings, also: list[Damaged]) -> list[Damaged]:
    """In order and without overlap. `also` is damage known from elsewhere."""
    faults = undecodable_faults(layout)
    undecodable = [of_stretch(stretch) for stretch in layout.walker.stretches if stretch.faults & faults]
    damage = [*also, *undecodable, *_orphans(layout, gaps, endings)]
    beside_junk = [] if layout.music_crc_holds else possible_gaps(layout)
    damage += _reached_by_junk(layout, beside_junk, endings)
    damage += _with_two_signs(layout, damage, gaps, endings)
    damage += _beside_like_junk(layout, beside_junk, damage, gaps)
    return _merged(damage)


def pieced_frames(layout: Layout, shortfalls: Sequence[Shortfall]) -> list[Damaged]:
    """Where a whole number of frames was deleted, the frames still chain, but one is pieced from two.

    The witness does not say where that is. So an inexact end shows the place only if no other frame has one.
    """
    places = {item.offset for item in shortfalls if item.place is Place.INSIDE}
    inexact = [stretch for stretch in layout.walker.stretches if stretch.faults & fault.INEXACT_END]
    if not places or any(stretch.offset not in places for stretch in inexact):
        return []
    stuffing = stuffing_frames(layout)
    return [of_stretch(stretch) for stretch in inexact if not is_among_stuffing(stuffing, stretch.frame)]


def of_frame(layout: Layout, offset: int, end: int, number: int) -> Damaged:
    """One frame. Muting needs to know the unused bytes of the reservoir before it, and what it borrows is a safe figure."""
    start = layout.source.read(offset, 8)
    header = word(start, 0)
    spare = main_data_begin(start, 0, header) if hdr.layer(header) == 3 else 0
    return Damaged(offset, end, number, 1, spare)


def _last_frame(layout: Layout, run: Run) -> Damaged:
    return of_frame(layout, run.last_frame, run.end, run.frame + run.frames - 1)


def _borrowers(run: Run) -> Damaged:
    handover = run.handover
    return Damaged(
        run.offset, handover.borrowers_end, run.frame, handover.borrowers, run.spare_before, orphaned=True
    )


def _orphans(layout: Layout, gaps: list[Gap], endings: Endings) -> Iterator[Damaged]:
    """The frames whose reservoir is gone, and which would borrow other bytes in its place.

    After a lost start that is not filled with silence there are no bytes to borrow, and a decoder plays what it can.
    """
    after_gap = {gap.after.offset for gap in gaps if gap.after and (gap.junk.frame or gap.is_counted)}
    for run in layout.runs:
        is_broken = run is not layout.runs[0] and reservoir_breaks_at(run, endings)
        if run.handover.borrowers and (is_broken or run.offset in after_gap):
            yield _borrowers(run)


def _reached_by_junk(layout: Layout, beside_junk: list[Gap], endings: Endings) -> Iterator[Damaged]:
    """Frames that decode, but whose bytes show junk. Layers I and II play a fill of zeros as a loud burst."""
    # Shine leaves bits over all the time, but only ones. Other bits are then a sign, if no more frames
    # have them than the two beside each piece of junk.
    only_stuffs = endings is Endings.LOOSE and 0 < layout.walker.inexact_frames <= 2 * len(beside_junk)
    for gap in beside_junk:
        run = gap.before
        if run is None or is_cut_frame(layout, gap.junk):
            continue
        is_reached = reach_of(layout, run, gap.junk, endings) is Reach.AUDIO
        if (
            is_reached
            or has_stray_bits(layout, run, gap.after)
            or (only_stuffs and ends_in_other_bits(layout, run))
        ):
            yield _last_frame(layout, run)


def _with_two_signs(
    layout: Layout, damage: list[Damaged], gaps: list[Gap], endings: Endings
) -> list[Damaged]:
    """The table at the top of this module."""
    walker = layout.walker
    damage_edges = _edges_of(damage) | {gap.junk.offset for gap in gaps}
    # A music CRC that holds clears the frames before junk. A cut frame starts with a header, so it is no pushed-out tail.
    junk_starts = (
        set() if layout.music_crc_holds else {junk.offset for junk in layout.junk if not junk.cut_header}
    )
    music_crc_tells = layout.music_crc_holds is False and not gain_was_edited(layout)
    # Some encoders get their CRCs wrong, and a few of those hold by chance or in silence. Damage leaves most right.
    crcs_tell = walker.crc_failures * 2 < walker.protected_frames
    stuffing = stuffing_frames(layout)

    found = []
    for stretch in walker.stretches:
        loose_end = stretch.faults & telling_loose_ends(endings)
        if is_among_stuffing(stuffing, stretch.frame):
            loose_end = 0
        touches_damage = stretch.offset in damage_edges or stretch.end in damage_edges
        touches_junk = stretch.end in junk_starts
        if crcs_tell and stretch.faults & fault.BAD_CRC:
            is_damaged = bool(loose_end) or touches_damage or touches_junk
        elif loose_end & fault.INEXACT_END:
            fails_music_crc = music_crc_tells and _fails_music_crc(layout, stretch.offset)
            is_damaged = touches_damage or touches_junk or fails_music_crc
        else:
            is_damaged = bool(loose_end) and touches_damage
        if is_damaged:
            found.append(of_stretch(stretch))
    return found


def _edges_of(damage: list[Damaged]) -> set[int]:
    return {edge for item in damage for edge in (item.offset, item.end)}


def _beside_like_junk(
    layout: Layout, beside_junk: list[Gap], damage: list[Damaged], gaps: list[Gap]
) -> list[Damaged]:
    """The frames around junk that was put in at intervals, without regard for where frames start."""
    real_gaps = {gap.junk.offset: gap for gap in gaps if gap.frames}
    pieces = [gap for gap in beside_junk if gap.before and gap.after and gap.junk.offset not in real_gaps]
    hits = _sizes_that_hit_a_frame(layout, pieces, list(real_gaps.values()), damage)
    if len(hits) < max(_FEWEST_HITS, len(pieces) // _PIECES_FOR_A_HIT):
        return []
    sizes = {size + difference for size in set(hits) for difference in _ALIKE}
    found = []
    for gap in pieces:
        if gap.before and gap.after and gap.junk.length in sizes:
            found.append(_last_frame(layout, gap.before))
            if gap.after.handover.borrowers:
                found.append(_borrowers(gap.after))
    return found


def _sizes_that_hit_a_frame(
    layout: Layout, pieces: list[Gap], gaps: list[Gap], damage: list[Damaged]
) -> list[int]:
    edges = _edges_of(damage)
    sizes = [piece.junk.length for piece in pieces if piece.junk.offset in edges or piece.junk.end in edges]
    # A frame that a piece broke beyond recognition is itself junk, and longer than a frame by that piece.
    mean_length = layout.index.size // layout.index.frames
    return sizes + [gap.junk.length - mean_length for gap in gaps if gap.broken_frames == gap.frames == 1]


def _merged(damage: list[Damaged]) -> list[Damaged]:
    merged: list[Damaged] = []
    for item in sorted(damage, key=lambda item: (item.offset, not item.orphaned)):
        if not merged or item.offset >= merged[-1].end:
            merged.append(item)
        elif item.end > merged[-1].end:
            merged[-1] = merged[-1]._replace(end=item.end, frames=item.frame + item.frames - merged[-1].frame)
    return merged


def seconds_of(layout: Layout, item: Damaged) -> float:
    return item.frames * hdr.seconds(layout.run_at(item.offset).header)


def is_mostly_damaged(layout: Layout, damage: Sequence[Damaged], broken_frames: int = 0) -> bool:
    """Then the stream is more likely scrambled or unusual than damaged, and muting would destroy it."""
    frames = layout.index.frames + broken_frames
    damaged = sum(item.frames for item in damage) + broken_frames
    return frames >= FEWEST_FRAMES_FOR_A_HABIT and 2 * damaged > frames


def uncleared_junk(layout: Layout, damage: Sequence[Damaged]) -> list[Junk]:
    """Junk after frames that fail their music CRC, where no damage was found that could explain the failure.

    It probably went into the frame before it. That frame counts as lost, but this is no proof, so it is not muted.
    """
    if damage or layout.music_crc_holds is not False or gain_was_edited(layout):
        return []
    return [
        gap.junk for gap in possible_gaps(layout) if gap.before and _fails_music_crc(layout, gap.junk.offset)
    ]


def _fails_music_crc(layout: Layout, offset: int) -> bool:
    """Whether the music CRC of the part that holds the offset fails."""
    index = bisect_right(layout.vbr_frames, offset, key=lambda frame: frame.offset) - 1
    return index >= 0 and layout.vbr_frames[index].music_crc_holds is False


def gain_was_edited(layout: Layout) -> bool:
    """MP3Gain changes every frame, and so the music CRC, and notes that in a tag."""
    return undo_note(layout) is not None
