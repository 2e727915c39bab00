"""Weighs the faults of single frames against the stream's habit: which frames are damaged?"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from mp3fix.diagnose.details import Damaged, Gap, Place, Shortfall
from mp3fix.diagnose.diagnosis import Endings
from mp3fix.diagnose.loss.frame_ends import Reach, ends_in_other_bits, has_stray_bits, reach_of
from mp3fix.diagnose.loss.gaps import is_cut_frame, possible_gaps
from mp3fix.diagnose.loss.habits import (
    FEWEST_FRAMES_FOR_A_HABIT,
    doubts,
    is_among_stuffing,
    reservoir_breaks_at,
    stuffing_frames,
    undecodable_faults,
)
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.side_info import main_data_begin
from mp3fix.scan.layout import Junk, Layout, Run
from mp3fix.scan.walker import Stretch

# Junk that goes into a frame shows in its codes only some of the time. Once so many pieces have shown it,
# and one in so many of all, the others of their size have done the same.
_FEWEST_HITS = 2
_PIECES_FOR_A_HIT = 6
_ALIKE = range(-4, 5)


def of_stretch(stretch: Stretch) -> Damaged:
    return Damaged(stretch.offset, stretch.end, stretch.frame, stretch.count, stretch.spare)


def find_damage(layout: Layout, gaps: list[Gap], endings: Endings, also: list[Damaged]) -> list[Damaged]:
    """In order and without overlap. `also` is damage known from elsewhere."""
    faults = undecodable_faults(layout)
    undecodable = [of_stretch(stretch) for stretch in layout.walker.stretches if stretch.faults & faults]
    damage = [*also, *undecodable, *_orphans(layout, gaps, endings)]
    beside_junk = [] if layout.music_crc_holds else possible_gaps(layout)
    damage += _overwritten(layout, beside_junk, endings)
    damage += _corroborated(layout, damage, gaps, endings)
    damage += _by_analogy(layout, beside_junk, damage, gaps)
    return _merged(damage)


def seams(layout: Layout, shortfalls: Sequence[Shortfall]) -> list[Damaged]:
    """Where a whole number of frames was deleted, the frames still chain, but one is pieced from two."""
    places = {item.offset for item in shortfalls if item.place is Place.INSIDE}
    return [
        of_stretch(s) for s in layout.walker.stretches if s.offset in places and s.faults & fault.INEXACT_END
    ]


def of_frame(layout: Layout, offset: int, end: int, number: int) -> Damaged:
    start = layout.source.read(offset, 8)
    header = word(start, 0)
    spare = main_data_begin(start, 0, header) if hdr.layer(header) == 3 else 0
    return Damaged(offset, end, number, 1, spare)


def _last_frame(layout: Layout, run: Run) -> Damaged:
    return of_frame(layout, run.last_frame, run.end, run.frame + run.frames - 1)


def _borrowers(run: Run) -> Damaged:
    handover = run.handover
    return Damaged(run.offset, handover.borrowers_end, run.frame, handover.borrowers, run.spare_before, True)


def _orphans(layout: Layout, gaps: list[Gap], endings: Endings) -> Iterator[Damaged]:
    # Where the start is lost and nothing is filled in, a decoder has no wrong bytes to borrow, and plays what it can.
    after_gap = {gap.after.offset for gap in gaps if gap.after and (gap.junk.frame or gap.is_counted)}
    for run in layout.runs:
        is_broken = run is not layout.runs[0] and reservoir_breaks_at(run, endings)
        if run.handover.borrowers and (is_broken or run.offset in after_gap):
            yield _borrowers(run)


def _overwritten(layout: Layout, beside_junk: list[Gap], endings: Endings) -> Iterator[Damaged]:
    """Frames that decode, but whose bytes show junk. Layers I and II play a fill of zeros as a loud burst."""
    # Shine leaves bits over all the time, but only ones.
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


def _corroborated(layout: Layout, damage: list[Damaged], gaps: list[Gap], endings: Endings) -> list[Damaged]:
    """A loose end or a bad CRC proves nothing alone, but does with one more sign."""
    walker = layout.walker
    edges = {edge for item in damage for edge in (item.offset, item.end)} | {gap.junk.offset for gap in gaps}
    junk_starts = {junk.offset for junk in layout.junk if not junk.cut_header}
    music_crc_tells = layout.music_crc_holds is False and not gain_was_edited(layout)
    if layout.music_crc_holds:
        junk_starts.clear()
    most_crcs_hold = walker.crc_failures * 2 < walker.protected_frames
    stuffing = stuffing_frames(layout)
    found = []
    for stretch in walker.stretches:
        loose_end = 0 if is_among_stuffing(stuffing, stretch.frame) else stretch.faults & doubts(endings)
        bad_crc = stretch.faults & fault.BAD_CRC and most_crcs_hold
        touches_damage = stretch.offset in edges or stretch.end in edges
        # Junk that went into the middle of a frame pushes the frame's tail out behind it.
        touches_junk = stretch.end in junk_starts
        music_crc_fails = music_crc_tells and _fails_music_crc(layout, stretch.offset)
        signs = (
            loose_end and (bad_crc or touches_damage),
            # Stuffing is legal, so it takes a sign in the frame itself or beside it.
            loose_end & fault.INEXACT_END and (music_crc_fails or touches_junk),
            bad_crc and (touches_damage or touches_junk),
        )
        if any(signs):
            found.append(of_stretch(stretch))
    return found


def _by_analogy(
    layout: Layout, beside_junk: list[Gap], damage: list[Damaged], gaps: list[Gap]
) -> list[Damaged]:
    """The frames around junk that is scattered through the stream without regard for its frames."""
    replaced = {gap.junk.offset: gap for gap in gaps if gap.frames}
    pieces = [gap for gap in beside_junk if gap.before and gap.after and gap.junk.offset not in replaced]
    edges = {edge for item in damage for edge in (item.offset, item.end)}
    hits = [gap.junk.length for gap in pieces if gap.junk.offset in edges or gap.junk.end in edges]
    # A frame that junk broke beyond recognition is itself junk, and longer than a frame by that much.
    mean_length = layout.index.size // layout.index.frames
    hits += [
        gap.junk.length - mean_length for gap in replaced.values() if gap.broken_frames == gap.frames == 1
    ]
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
    """Junk after frames that fail their music CRC, with no damage found to blame: it lay inside a frame."""
    if damage or layout.music_crc_holds is not False or gain_was_edited(layout):
        return []
    return [
        gap.junk for gap in possible_gaps(layout) if gap.before and _fails_music_crc(layout, gap.junk.offset)
    ]


def _fails_music_crc(layout: Layout, offset: int) -> bool:
    """Whether that of the part which holds the offset does."""
    index = bisect_right(layout.vbr_frames, offset, key=lambda frame: frame.offset) - 1
    return index >= 0 and layout.vbr_frames[index].music_crc_holds is False


def gain_was_edited(layout: Layout) -> bool:
    """MP3Gain changes every frame, and so the music CRC, and notes that in a tag."""
    for tag in layout.tags:
        names = [item.key.decode("latin-1") for item in tag.ape.items] if tag.ape else []
        if tag.id3v2:
            names += [content.values.get("description", "") for content in tag.id3v2.contents]
        if any(name.upper() == "MP3GAIN_UNDO" for name in names):
            return True
    return False
