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
   | A stuffed end    | A gap after it                                               |

   A sign is no sign where it is the rule: a CRC where half of them fail, a loose end among stuffed frames, or junk
   under a music CRC that holds.
5. It alone has an inexact end, and a witness shows that whole frames were deleted (`pieced_frames`).

For example, 100 bytes that are inserted into a frame push its last 100 bytes out behind it, where they pass for junk.
The frame usually still decodes, to noise. Its inexact end and the junk after it give it away.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from mp3fix.diagnose.details import Damaged, Gap, JunkPiece, Place, Shortfall
from mp3fix.diagnose.diagnosis import Endings
from mp3fix.diagnose.loss.account import Account
from mp3fix.diagnose.loss.frame_ends import (
    Reach,
    ends_in_other_bits,
    has_stray_bits,
    reach_of,
    starts_at_the_frames_end,
)
from mp3fix.diagnose.loss.gaps import is_cut_frame, possible_gaps
from mp3fix.diagnose.loss.habits import (
    FEWEST_FRAMES_FOR_A_HABIT,
    Habits,
    is_among_stuffing,
    reservoir_breaks_at,
    stuffing_frames,
    telling_loose_ends,
    undecodable_faults,
)
from mp3fix.diagnose.sound.gain_edit import gain_was_edited
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.passage import Passage, is_crack, level_beside
from mp3fix.mpeg.scale_factors import scale_factor_bits
from mp3fix.mpeg.side_info import main_data_begin
from mp3fix.scanning.layout import Junk, Layout, Run
from mp3fix.scanning.walker import Stretch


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
    return merged(damage)


def pieced_frames(layout: Layout, shortfalls: Sequence[Shortfall]) -> list[Damaged]:
    """Where a whole number of frames was deleted, the frames still chain, but one is pieced from two.

    The witness does not say where that is. So an inexact end shows the place only if no other frame has one.
    """
    places = {item.offset for item in shortfalls if item.place is Place.INSIDE}
    inexact = [stretch for stretch in layout.walker.stretches if stretch.faults & fault.INEXACT_END]
    if not places or any(stretch.offset not in places for stretch in inexact):
        return []
    stuffing = stuffing_frames(layout)
    return [
        of_stretch(stretch)
        for stretch in inexact
        if not (stretch.faults & fault.SHORT_STUFFING or is_among_stuffing(stuffing, stretch.frame))
    ]


def of_frame(layout: Layout, offset: int, end: int, number: int) -> Damaged:
    """One frame. Muting needs to know the unused bytes of the reservoir before it, and what it borrows is a safe figure."""
    start = layout.source.read(offset, 8)
    header = word(start, 0)
    spare = main_data_begin(start, 0, header) if hdr.layer(header) == 3 else 0
    return Damaged(offset, end, number, 1, spare)


def _last_frame(layout: Layout, run: Run) -> Damaged:
    return of_frame(layout, run.last_frame, run.end, run.frame + run.frames - 1)


def borrowers_of(run: Run) -> Damaged:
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
            yield borrowers_of(run)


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
        elif loose_end & fault.INEXACT_END and not stretch.faults & fault.SHORT_STUFFING:
            fails_music_crc = music_crc_tells and _fails_music_crc(layout, stretch.offset)
            is_damaged = touches_damage or touches_junk or fails_music_crc
        else:
            # Ones after the codes are legal, so such a frame goes only if the break after it may have torn it.
            if (
                loose_end
                and stretch.end in junk_starts
                and (stretch.end in damage_edges or stretch.faults & fault.SHORT_STUFFING)
            ):
                found.append(_last_frame(layout, layout.run_at(stretch.offset)))
            continue
        if is_damaged:
            found.append(of_stretch(stretch))
    return found


def _edges_of(damage: list[Damaged]) -> set[int]:
    return {edge for item in damage for edge in (item.offset, item.end)}


def merged(damage: list[Damaged]) -> list[Damaged]:
    merged: list[Damaged] = []
    for item in sorted(damage, key=lambda item: (item.offset, not item.orphaned)):
        if not merged or item.offset >= merged[-1].end:
            merged.append(item)
        elif item.end > merged[-1].end:
            merged[-1] = merged[-1]._replace(end=item.end, frames=item.frame + item.frames - merged[-1].frame)
    return merged


def damage_at(damage: Sequence[Damaged], offset: int) -> Damaged | None:
    index = bisect_right(damage, offset, key=lambda item: item.offset) - 1
    return damage[index] if index >= 0 and offset < damage[index].end else None


def seconds_of(layout: Layout, item: Damaged) -> float:
    return item.frames * hdr.seconds(layout.run_at(item.offset).header)


def is_mostly_damaged(layout: Layout, damage: Sequence[Damaged], broken_frames: int = 0) -> bool:
    """Then the stream is more likely scrambled or unusual than damaged, and muting would destroy it."""
    frames = layout.index.frames + broken_frames
    damaged = sum(item.frames for item in damage) + broken_frames
    return frames >= FEWEST_FRAMES_FOR_A_HABIT and 2 * damaged > frames


def uncleared_junk(layout: Layout, account: Account, damage: Sequence[Damaged]) -> list[Junk]:
    """Junk that may have gone into the frame before it, and pushed that frame's end out.

    A frame with noise in it often decodes all the same, so that clears nothing. Only a music CRC does, or bytes that
    show where the junk starts. The frame counts as lost, but it plays, and so is not muted.
    """
    if layout.music_crc_holds:
        return []
    is_crc_explained = bool(damage or account.gaps or account.shortfalls) or gain_was_edited(layout)
    lossy = {gap.junk.offset for gap in account.gaps}
    found = []
    for junk, before, after, *_ in possible_gaps(layout):
        if before is None or junk.offset in lossy or damage_at(damage, before.last_frame):
            continue
        is_blamed = not is_crc_explained and _fails_music_crc(layout, junk.offset)
        if is_blamed or (after and not starts_at_the_frames_end(layout, before, junk)):
            found.append(junk)
    return found


def _fails_music_crc(layout: Layout, offset: int) -> bool:
    """Whether the music CRC of the part that holds the offset fails."""
    index = bisect_right(layout.vbr_frames, offset, key=lambda frame: frame.offset) - 1
    return index >= 0 and layout.vbr_frames[index].music_crc_holds is False


# --- Names what is wrong with a frame. The finding and the action that mutes the frame take their code from here.


class BodyFault(NamedTuple):
    flag: int
    code: str
    message: str


_INEXACT = "the Huffman codes end before their granule does, which is not this encoder's way"
# In the order of cause before effect: a frame is reported under the first that applies.
_OF_DAMAGE = (
    BodyFault(fault.BAD_CRC, "frame.crc", "frame CRC does not match"),
    BodyFault(
        fault.FORBIDDEN_ALLOCATION,
        "frame.forbidden-allocation",
        "a subband has the forbidden bit allocation 15",
    ),
    BodyFault(fault.BIG_VALUES, "side-info.big-values", "big_values is more than the 288 pairs of a granule"),
    BodyFault(fault.BLOCK_TYPE, "side-info.block-type", "window switching has the reserved block type 0"),
    BodyFault(
        fault.MISSING_TABLE,
        "side-info.unused-table",
        "a region is coded with Huffman table 4 or 14, which do not exist",
    ),
    BodyFault(fault.TOO_LONG, "frame.too-long", "the audio bits claimed run past the end of the frame"),
    BodyFault(
        fault.RESERVOIR_OVERLAP,
        "reservoir.overlap",
        "main_data_begin points into bytes that an earlier frame used",
    ),
    BodyFault(fault.BAD_AUDIO_DATA, "audio.damaged", "the audio data does not decode"),
)
_BEFORE_START = BodyFault(
    fault.RESERVOIR_BEFORE_START,
    "reservoir.before-start",
    "main_data_begin points before the start of the stream",
)
_IN_DAMAGED_FRAME = (*_OF_DAMAGE, _BEFORE_START, BodyFault(fault.LOOSE_END, "audio.damaged", _INEXACT))
_IN_OTHER_FRAME = (
    *_OF_DAMAGE,
    _BEFORE_START,
    BodyFault(fault.SHORT_STUFFING, "audio.stuffing", "a granule ends in a few bits of stuffing"),
    BodyFault(fault.INEXACT_END, "audio.inexact-end", _INEXACT),
)


def body_fault(faults: int, is_damaged: bool) -> BodyFault | None:
    """The one under which a frame with these faults is reported."""
    known = _IN_DAMAGED_FRAME if is_damaged else _IN_OTHER_FRAME
    return next((candidate for candidate in known if faults & candidate.flag), None)


def with_codes(
    layout: Layout, damage: Sequence[Damaged], junk: Sequence[JunkPiece], habits: Habits
) -> list[Damaged]:
    """Each with the code of the finding that reports it."""
    beside = {edge: piece for piece in junk for edge in (piece.span.offset, piece.span.end)}
    named = []
    for item in damage:
        neighbour = beside.get(item.offset) or beside.get(item.end)
        code = None if item.orphaned else _code_of_frames(layout, item, habits)
        if item.orphaned and not (item.offset in beside and beside[item.offset].gap):
            code = "reservoir.overlap"
        if code is None and neighbour:
            code = neighbour.kind.value
        named.append(item._replace(code=code) if code else item)
    return named


def _code_of_frames(layout: Layout, item: Damaged, habits: Habits) -> str | None:
    stretches = layout.walker.stretches
    first = bisect_right(stretches, item.offset, key=lambda stretch: stretch.end)
    for index in range(first, len(stretches)):
        if stretches[index].offset >= item.end:
            break
        found = body_fault(habits.telling_faults(stretches[index]), is_damaged=True)
        if found and found is not _BEFORE_START:
            return found.code
    return None


# --- Decides what is least harmful for each granule of a damaged Layer III frame.
#
# A granule's codes run from its lowest line to its highest, and most of its energy is in the lowest. So when one bit
# spoils the codes half way, what still decodes is far closer to the music than silence is. Such a granule is a *blemish*,
# and is kept. It is only cut after its last whole code, so that every decoder plays it alike.
#
# | A granule that                                       | Is      | Because                                                |
# |------------------------------------------------------|---------|--------------------------------------------------------|
# | Has the reserved block type, or no codes to read     | Muted   | There is nothing to keep                               |
# | Cracks, or fails and is louder than its neighbours   | Muted   | Its noise is louder than the music that it replaces    |
# | Follows the first of two that fail                   | Muted   | A wrong length has moved it, or one burst has hit all  |
# | Fails otherwise                                      | Trimmed | It is a blemish                                        |
# | Does not fail                                        | Kept    |                                                        |
#
# A `Passage` is the frame with those around it. A granule's `room` is the part of its bits that no other frame claims,
# and its `level` is its loudness in decibels.
#
# The rules were chosen by the decoded error against the undamaged file, which `bench flips` measures.

# In decibels above the louder neighbour. Keeping a granule is better than silence as long as over half of its energy
# is the music's. Twice the energy is 3 dB, and music often stands out by as much again.
_LOUDER = 6.0


class Care(Enum):
    KEEP = auto()
    TRIM = auto()
    MUTE = auto()


def cares_for(passage: Passage, index: int, telling_faults: int) -> list[Care]:
    """One for each granule of the frame. `telling_faults` are those that are not this encoder's habit."""
    granules = range(passage.granules(index))
    failing = [granule for granule in granules if _fails(passage, index, granule, telling_faults)]
    cares = []
    for granule in granules:
        is_moved = len(failing) > 1 and granule > failing[0]
        if passage.is_empty(index, granule) and granule not in failing:
            cares.append(Care.KEEP)
        elif is_moved or is_crack(passage, index, granule):
            cares.append(Care.MUTE)
        elif granule in failing:
            cares.append(Care.TRIM if _is_a_blemish(passage, index, granule) else Care.MUTE)
        else:
            cares.append(Care.KEEP)
    return cares


def _fails(passage: Passage, index: int, granule: int, telling_faults: int) -> bool:
    claimed = passage.start(index, granule + 1) - passage.start(index, granule)
    return bool(passage.fault(index, granule) & telling_faults or passage.room(index, granule) < claimed)


def _is_a_blemish(passage: Passage, index: int, granule: int) -> bool:
    if passage.side_fault(index, granule) & fault.BLOCK_TYPE:
        return False
    if scale_factor_bits(passage.frames[index], 0, passage.header(index), granule) >= passage.room(
        index, granule
    ):
        return False
    beside = max(level_beside(passage, index, granule, -1), level_beside(passage, index, granule, 1))
    return passage.level(index, granule) < beside + _LOUDER
