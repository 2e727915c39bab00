"""Decides whether a plan takes away anything of value without good grounds.

Things of value are frames that decode, VBR headers, tag frames and items, and whole pictures. Each one in the
bytes that a step takes must be in the output, or be covered by the step's grounds:

| Grounds    | Cover                                                                                     |
|------------|-------------------------------------------------------------------------------------------|
| NONE       | The tag frames and VBR headers that the step names; frames that the junk cuts through     |
| REPEAT     | Everything, if the same bytes stand just before                                           |
| RECODED    | Tags, and frames that show a fault or are torn                                            |
| COPY       | Frames, if the copy puts as many bytes in their place, not counting silent ones           |
| BREAK      | Frames that show a fault, crack, are torn, or borrow from a reservoir that is lost        |
| GRANULES   | The side information and main data of frames that show a fault or crack                   |
| BIT        | One byte, in which the music CRC has located a flipped bit                                |
| OTHER_FILE | Frames, if one is torn at both edges. No tag or VBR header: those show a joined file.     |
| ASKED      | Everything                                                                                |
"""

import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import attrgetter

from mp3fix.io.compare import equal_after
from mp3fix.io.source import Source
from mp3fix.model.budget import Budget
from mp3fix.model.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.repairing.harm.frames import CONTEXT, PlainFrame, plain_frames
from mp3fix.repairing.harm.granules import cracks, takes_only_damaged_data
from mp3fix.repairing.harm.grounds import WHOLE, Grounds, Harm, Taking
from mp3fix.repairing.harm.tag_values import TagValues, remnants_between
from mp3fix.tags.remnants import Remnant

_AUDIO = "audio that decodes"
# An edge goes through the last frame of one stream, and the first whole frame of the other borrows from there.
_FRAMES_AT_AN_EDGE = 2
# In an hour of audio, one frame in 500 shares its mark with another by chance.
_MARKS = 1 << 26


class Output:
    """What a plan writes. It is read only if something that was taken must be looked for in it."""

    def __init__(self, source: Source, tags: bytes, limits: Limits) -> None:
        self.tags = TagValues(tags, limits)
        self._source = source

    def has_frame(self, frame: PlainFrame) -> bool:
        byte, bit = _mark_of(frame)
        return self._marks[byte] & bit != 0

    @cached_property
    def _marks(self) -> bytearray:
        """One bit for each frame, chosen by its checksum, so that memory does not grow with the file."""
        marks = bytearray(_MARKS // 8)
        for frame in plain_frames(self._source, 0, self._source.size):
            byte, bit = _mark_of(frame)
            marks[byte] |= bit
        return marks


def _mark_of(frame: PlainFrame) -> tuple[int, int]:
    number = zlib.crc32(frame.data) % _MARKS
    return number // 8, 1 << number % 8


def find_harm(source: Source, takings: Sequence[Taking], output: Output, limits: Limits) -> list[Harm]:
    """At most one for each step. The takings must not overlap."""
    budget = Budget(limits, source.size)
    found: dict[int, Harm] = {}
    for group in _groups_to_read(source, takings):
        remnants = list(_remnants_in(source, group, budget))
        for harm in (*_to_audio(source, group, remnants, output), *_to_tags(group, remnants, output)):
            found.setdefault(harm.taking.offset, harm)
    return list(found.values())


def find_harm_to_audio(source: Source, takings: Sequence[Taking], output: Output) -> list[Harm]:
    return [
        harm for group in _groups_to_read(source, takings) for harm in _to_audio(source, group, [], output)
    ]


def _groups_to_read(source: Source, takings: Sequence[Taking]) -> Iterator[list[Taking]]:
    in_question = [taking for taking in takings if not _needs_no_reading(source, taking)]
    return _near_each_other(sorted(in_question, key=attrgetter("start")), 2 * CONTEXT)


def _needs_no_reading(source: Source, taking: Taking) -> bool:
    length = taking.end - taking.start
    if taking.grounds is Grounds.REPEAT and 0 < taking.period <= taking.start:
        return equal_after(source, taking.start, source, taking.start - taking.period, length) == length
    return taking.grounds is Grounds.ASKED or (taking.grounds is Grounds.BIT and length == 1)


def _near_each_other(takings: list[Taking], distance: int) -> Iterator[list[Taking]]:
    """Groups them, so that no byte is read twice."""
    first = 0
    for index in range(1, len(takings) + 1):
        if index == len(takings) or takings[index].start > takings[index - 1].end + distance:
            yield takings[first:index]
            first = index


def _remnants_in(source: Source, takings: list[Taking], budget: Budget) -> Iterator[Remnant]:
    """One may reach from a tag into the junk after it, so takings that touch are searched as one."""
    # What an encoding has made of a tag's bytes is not what the tag said.
    plain = [taking for taking in takings if taking.grounds is not Grounds.RECODED]
    for adjacent in _near_each_other(plain, 0):
        yield from remnants_between(source, adjacent[0].start, adjacent[-1].end, budget)


def _overlapping(takings: list[Taking], start: int, end: int) -> Iterator[Taking]:
    for index in range(bisect_right(takings, start, key=attrgetter("end")), len(takings)):
        if takings[index].start >= end:
            return
        yield takings[index]


def _to_tags(takings: list[Taking], remnants: list[Remnant], output: Output) -> Iterator[Harm]:
    for remnant in remnants:
        takers = list(_overlapping(takings, remnant.start, remnant.end))
        # A step that cuts a frame down to its tag's size does not speak for the rest of it, in the junk.
        if not (all(_names(taking, remnant) for taking in takers) or output.tags.has(remnant)):
            yield from (Harm(taking, remnant.description) for taking in takers)


def _names(taking: Taking, remnant: Remnant) -> bool:
    return taking.grounds is not Grounds.OTHER_FILE and not taking.names.isdisjoint((remnant.name, WHOLE))


def _to_audio(
    source: Source, takings: list[Taking], remnants: list[Remnant], output: Output
) -> Iterator[Harm]:
    allowed_as_a_whole = {taking for taking in takings if _may_take_all_frames(source, taking)}
    harmful: set[Taking] = set()
    for taking in takings:
        if taking.grounds is Grounds.GRANULES and takes_only_damaged_data(source, taking):
            allowed_as_a_whole.add(taking)
        elif taking.grounds is Grounds.GRANULES:
            harmful.add(taking)
            yield Harm(taking, _AUDIO)
    for frame in plain_frames(source, max(0, takings[0].start - CONTEXT), takings[-1].end):
        if not frame.has_sound:
            continue
        # A frame's header and its CRC word hold no sound, so mending those takes none.
        for taking in _overlapping(takings, frame.offset + int(hdr.body_offset(frame.header)), frame.end):
            if taking in allowed_as_a_whole or taking in harmful or may_take_frame(taking, frame):
                continue
            if taking.grounds is Grounds.BREAK and cracks(source, frame):
                continue
            if taking.is_tag and _is_inside_one(frame, remnants):
                continue
            # A tagger that moves the audio may leave a stale copy of its start in the padding.
            may_be_elsewhere = taking.is_tag or taking.grounds in (Grounds.COPY, Grounds.RECODED)
            if may_be_elsewhere and output.has_frame(frame):
                continue
            harmful.add(taking)
            yield Harm(taking, _AUDIO)


def may_take_frame(taking: Taking, frame: PlainFrame) -> bool:
    is_suspect = frame.faults != 0 or frame.is_beside_a_break
    if taking.grounds in (Grounds.BREAK, Grounds.COPY, Grounds.RECODED):
        return is_suspect
    is_cut_through = frame.offset < taking.start or taking.end < frame.end
    return is_suspect if is_cut_through else frame.is_doubtful


def _may_take_all_frames(source: Source, taking: Taking) -> bool:
    if taking.grounds is Grounds.COPY and taking.replacement >= _size_without_silence(source, taking):
        return True
    if taking.grounds in (Grounds.COPY, Grounds.OTHER_FILE):
        return is_torn_at(source, taking.start) and is_torn_at(source, taking.end)
    return False


def _size_without_silence(source: Source, taking: Taking) -> int:
    """The silent frames that an earlier repair put into a gap may be larger than those that were lost."""
    size = taking.end - taking.start
    if taking.replacement >= size:
        return size
    frames = plain_frames(source, taking.start, taking.end)
    return size - sum(
        frame.end - frame.offset for frame in frames if frame.end <= taking.end and not frame.has_sound
    )


def is_torn_at(source: Source, edge: int) -> bool:
    """Whether the stream breaks within a frame or two of an offset, as it does where a sector ends."""
    frames = list(plain_frames(source, max(0, edge - CONTEXT), min(edge + CONTEXT, source.size)))
    before = [frame for frame in frames if frame.offset < edge][-1:]
    after = [frame for frame in frames if frame.offset >= edge][:_FRAMES_AT_AN_EDGE]
    if not (before and after and before[0].end == edge == after[0].offset):
        return True
    return any(frame.faults or frame.is_beside_a_break for frame in before + after)


def _is_inside_one(frame: PlainFrame, remnants: list[Remnant]) -> bool:
    index = bisect_right(remnants, frame.offset, key=attrgetter("start")) - 1
    return index >= 0 and frame.offset < remnants[index].end
