"""Conceals damage inside a run of Layer III frames granule by granule, where that leaves frames without a fault.

A muted granule gets no bits, and a trimmed one loses those after its last whole code. The granules after it move up:

    before   | 0 | 1, damaged | 2 | 3 |
    after    | 0 | 2 | 3 |  unused    |

The frame's data then starts where it did and ends earlier, so no other frame is affected.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mp3fix.diagnose.details import Damaged, Restored
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.damage import Care, cares_for
from mp3fix.diagnose.loss.habits import telling_loose_ends
from mp3fix.diagnose.sound.surroundings import Surroundings, surroundings_of
from mp3fix.io.views import Edit
from mp3fix.mpeg import deviations, side_info
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.editing import with_bits, with_granule_cut, with_granule_emptied, without_idle_tables
from mp3fix.mpeg.frame import vbr_signature_offset, with_crc
from mp3fix.mpeg.passage import UNREADABLE, Passage
from mp3fix.mpeg.scale_factors import scale_factor_bits
from mp3fix.scanning.signatures import may_end_in_tag

# Damage that is further apart shares no reservoir.
_FRAMES_APART = 32
# More in one place is no flipped bit or short burst, and the granules that pass among it do so by chance.
_MOST_FRAMES = 3
# Each place takes a few milliseconds, with its harm check. Beyond so many, frames are muted whole.
_MOST_PLACES = 500
# With these, it is not known where the frame's granules are, or what they mean.
_OF_THE_WHOLE_FRAME = fault.BAD_CRC | fault.RESERVOIR_OVERLAP | fault.RESERVOIR_BEFORE_START


class Concealment(NamedTuple):
    # By the number of the frame.
    cares: dict[int, list[Care]]
    # Those of all its place if it is the first damage there; else none.
    edits: list[Edit]


def by_granules(diagnosis: Diagnosis, damage: Sequence[Damaged]) -> dict[int, Concealment]:
    """By the offset of the damage. Whatever is left out must be muted whole."""
    found: dict[int, Concealment] = {}
    for number, place in enumerate(_places(damage)):
        if number == _MOST_PLACES:
            break
        if _is_inside_a_run(diagnosis, place) and (whole := _concealed(diagnosis, place)):
            for item in place:
                cares = {frame: whole.cares[frame] for frame in _frames_of(item)}
                found[item.offset] = Concealment(cares, whole.edits if item is place[0] else [])
    return found


def _frames_of(item: Damaged) -> range:
    return range(item.frame, item.frame + item.frames)


def _places(damage: Sequence[Damaged]) -> Iterator[list[Damaged]]:
    """Groups the damage that may share a reservoir. A group is concealed either all by granules, or all by whole frames.

    Moving granules changes the reservoir, and a frame that is muted whole relies on that being as it was.
    """
    place: list[Damaged] = []
    for item in damage:
        if place and item.frame > _frames_of(place[-1]).stop + _FRAMES_APART:
            yield place
            place = []
        place.append(item)
    if place:
        yield place


def _is_inside_a_run(diagnosis: Diagnosis, place: list[Damaged]) -> bool:
    """Whether it is a few frames with no break and no restored header near them.

    Whatever broke the stream beside a frame may have overwritten any of its granules.
    """
    layout = diagnosis.layout
    run = layout.run_at(place[0].offset)
    if hdr.layer(run.header) != 3 or sum(item.frames for item in place) > _MOST_FRAMES:
        return False
    if place[0].offset <= max(run.offset, run.handover.borrowers_end) or place[-1].end >= run.end:
        return False
    if any(item.orphaned for item in place) or diagnosis.every_crc_is_wrong:
        return False
    start, end = place[0].offset - hdr.MAX_FRAME_LENGTH, place[-1].end + hdr.MAX_FRAME_LENGTH
    restored = (item for item in diagnosis.restorations if item.kind is not Restored.AUDIO_BIT)
    return not any(start <= item.offset <= end for item in restored)


def _concealed(diagnosis: Diagnosis, place: list[Damaged]) -> Concealment | None:
    layout = diagnosis.layout
    around = surroundings_of(layout, range(place[0].frame, _frames_of(place[-1]).stop))
    loose_ends = telling_loose_ends(diagnosis.endings)
    telling = fault.UNDECODABLE | UNREADABLE | loose_ends | (fault.SHORT_STUFFING if loose_ends else 0)
    passage, all_cares = around.passage, {}
    for frame in (frame for item in place for frame in _frames_of(item)):
        index = around.index_of(frame)
        cares = cares_for(around.passage, index, telling)
        # In intensity stereo the right channel's scale factors place the left one's sound.
        is_one_whole = hdr.has_intensity_stereo(passage.header(index))
        if is_one_whole or layout.faults_at(around.offsets[index]) & _OF_THE_WHOLE_FRAME:
            return None
        if set(cares) == {Care.KEEP} or passage.start(index, 0) < 0:
            return None
        passage = _with_cares(passage, index, cares)
        all_cares[frame] = cares
    if not all(_is_sound(passage, around.index_of(frame), telling) for frame in all_cares):
        return None
    if all(set(cares) == {Care.MUTE} for cares in all_cares.values()):
        return None
    edits = list(_edits(around, passage))
    return None if _spells_a_signature(passage) else Concealment(all_cares, edits)


def _with_cares(passage: Passage, index: int, cares: list[Care]) -> Passage:
    frame, header = passage.frames[index], passage.header(index)
    channels = hdr.channels(header)
    main, position = passage.main, passage.start(index, 0)
    for granule, care in enumerate(cares):
        start = passage.start(index, granule)
        length = passage.start(index, granule + 1) - start
        second = granule + channels
        lends_factors = (
            second < len(cares)
            and cares[second] is not Care.MUTE
            and side_info.scfsi(frame, 0, header, granule)
        )
        if care is Care.TRIM:
            lines = passage.lines(index, granule)
            length = lines.end - start
            frame = with_granule_cut(frame, granule, length, lines.pairs)
        elif care is Care.MUTE and lends_factors:
            length = scale_factor_bits(frame, 0, header, granule)
            frame = with_granule_cut(frame, granule, length, 0)
        elif care is Care.MUTE:
            length = 0
            frame = with_granule_emptied(frame, granule)
        main = with_bits(main, position, length, _bits_of(passage.main, start, length))
        position += length
    return passage.with_side_info(index, with_crc(without_idle_tables(frame))).with_main(main)


def _bits_of(data: bytes, start: int, count: int) -> int:
    end = start + count
    number = int.from_bytes(data[start // 8 : (end + 7) // 8], "big")
    return number >> -end % 8 & (1 << count) - 1


def _is_sound(passage: Passage, index: int, telling: int) -> bool:
    frame, header = passage.frames[index], passage.header(index)
    if deviations.of_side_info(frame, 0, header) or side_info.check_side_info(frame, 0, header)[0]:
        return False
    if passage.overlaps_the_one_before(index) or passage.overlaps_the_one_before(index + 1):
        return False
    return not any(passage.fault(index, granule) & telling for granule in range(passage.granules(index)))


def _spells_a_signature(passage: Passage) -> bool:
    """Moved bits could by chance spell the start of a tag or a VBR header. The scan would then misread their frame."""
    frames = (passage.whole_frame(index) for index in range(len(passage.frames)))
    return any(
        vbr_signature_offset(frame, 0, passage.header(index), len(frame))
        or may_end_in_tag(frame, 0, len(frame))
        for index, frame in enumerate(frames)
    )


def _edits(around: Surroundings, passage: Passage) -> Iterator[Edit]:
    """Only the bytes that differ, since those beside them may be other frames' data."""
    for index, offset in enumerate(around.offsets):
        old, new = around.passage.frames[index], passage.whole_frame(index)
        if old != new:
            changed = (at for at in range(len(old)) if old[at] != new[at])
            yield from (Edit(offset + at, 1, new[at : at + 1]) for at in changed)
