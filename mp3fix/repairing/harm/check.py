"""Decides whether a plan takes away a frame that plays, or something that a tag says.

Each frame is judged by its own bytes (`frames`). It may go if a break tears it, if it violates the syntax, or if it
borrows from bytes that are gone. No step can argue that any other frame is another file's, or would sound bad.

What a tag says must be in the output (`tag_values`), unless the step names it. Beyond that, only these grounds count:

| Grounds  | The step may take                                                                  |
|----------|------------------------------------------------------------------------------------|
| REPEAT   | Everything, if the same bytes stand just before                                    |
| CHECKSUM | One byte, in which the music CRC has located a flipped bit                         |
| COPY     | Frames that play, if a copy puts at least as many bytes in their place             |
| RECODED  | Tags, which an encoding of the whole file has garbled; frames that are still there |
| ASKED    | Everything                                                                         |
"""

import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import attrgetter

from mp3fix.io.compare import equal_after
from mp3fix.io.source import Source
from mp3fix.model.budget import Budget
from mp3fix.model.limits import Limits
from mp3fix.repairing.harm.frames import CONTEXT, PlainFrame, plain_frames
from mp3fix.repairing.harm.grounds import Grounds, Harm, Taking, overlapping
from mp3fix.repairing.harm.tag_values import TagValues, harm_to_tags

# In an hour of audio, one frame in 500 shares its mark with another by chance.
_MARKS = 1 << 26


class Output:
    """What a plan writes. It is read only if something that was taken must be looked for in it."""

    def __init__(self, source: Source, tags: bytes, limits: Limits) -> None:
        self.tags = TagValues(tags, limits)
        self._source = source

    def has_frame(self, frame: PlainFrame) -> bool:
        byte, bit = _mark_of(frame)
        return self._marks[byte] & bit != 0 or self.tags.has_bytes(frame.data)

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
    # What an encoding has made of a tag's bytes is not what the tag said.
    plain = [taking for taking in _in_question(source, takings) if taking.grounds is not Grounds.RECODED]
    # A tag frame may reach from a tag into the junk after it, so takings that touch are searched as one.
    to_tags = [
        harm for group in _groups(plain, 0) for harm in harm_to_tags(source, group, output.tags, budget)
    ]
    harms = (*to_tags, *find_harm_to_audio(source, takings, output))
    return list({harm.taking.offset: harm for harm in harms}.values())


def find_harm_to_audio(source: Source, takings: Sequence[Taking], output: Output) -> list[Harm]:
    taken: Counter[Taking] = Counter()
    for group in _groups(_in_question(source, takings), 4 * CONTEXT):
        start, end = max(0, group[0].start - CONTEXT), min(group[-1].end + CONTEXT, source.size)
        for frame in filter(attrgetter("plays"), plain_frames(source, start, end)):
            for taking in {taking for place in frame.places for taking in overlapping(group, *place)}:
                # A tag may hold a sound clip, or a stale copy of the first frames in its padding.
                may_have_moved = taking.is_tag or taking.grounds in (Grounds.COPY, Grounds.RECODED)
                if not (may_have_moved and output.has_frame(frame)):
                    taken[taking] += max(1, min(frame.end, taking.end) - max(frame.offset, taking.start))
    return [
        Harm(taking, "audio that plays")
        for taking, size in taken.items()
        if not (taking.grounds is Grounds.COPY and taking.replacement >= size)
    ]


def _in_question(source: Source, takings: Sequence[Taking]) -> list[Taking]:
    return sorted((taking for taking in takings if not _has_grounds(source, taking)), key=attrgetter("start"))


def _has_grounds(source: Source, taking: Taking) -> bool:
    length = taking.end - taking.start
    if taking.grounds is Grounds.REPEAT and 0 < taking.period <= taking.start:
        return equal_after(source, taking.start, source, taking.start - taking.period, length) == length
    return taking.grounds is Grounds.ASKED or (taking.grounds is Grounds.CHECKSUM and length == 1)


def _groups(takings: list[Taking], distance: int) -> Iterator[list[Taking]]:
    """Of those that are near each other, so that no byte is read twice."""
    first = 0
    for index in range(1, len(takings) + 1):
        if index == len(takings) or takings[index].start > takings[index - 1].end + distance:
            yield takings[first:index]
            first = index
