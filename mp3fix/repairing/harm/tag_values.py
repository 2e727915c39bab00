"""Tells whether a tag value is in the output, though its tag was merged, mended or stored in another way."""

from collections.abc import Hashable, Iterator
from functools import cached_property

from mp3fix.io.source import Source
from mp3fix.model.budget import Budget
from mp3fix.model.limits import Limits
from mp3fix.repairing.harm.grounds import WHOLE, Harm, Taking, overlapping
from mp3fix.tags.id3v2.content import fields_of
from mp3fix.tags.id3v2.merge import is_blank, later_picture
from mp3fix.tags.leftovers import is_from_a_tag, pieces_of_values
from mp3fix.tags.remnants import Remnant, between_remnants, find_remnants, ranges_to_search

# Short texts are compared as text, so that their encoding does not matter.
_LONGEST_TEXT = 256
_END_OF_A_PIECE = 8
# Each search reads all the tags, so together they must not take quadratic time.
_MOST_SEARCHED = 1 << 31
_MOST_PLAIN_SEARCHES = 64


def harm_to_tags(
    source: Source, takings: list[Taking], output: "TagValues", budget: Budget
) -> Iterator[Harm]:
    """The takings follow one another directly."""
    for start, end in ranges_to_search(takings[0].start, takings[-1].end):
        data = source.read(start, end - start)
        remnants = find_remnants(data, start, budget, _version_of(data))
        for taking in overlapping(takings, start, end):
            first, last = max(start, taking.start), min(end, taking.end)
            if not taking.names and _was_a_tag(taking, data[first - start : last - start], remnants):
                places = between_remnants(remnants, start, end)
                parts = (
                    data[max(first, place.start) - start : min(last, place.stop) - start] for place in places
                )
                if not all(output.has_most_of(piece) for part in parts for piece in pieces_of_values(part)):
                    yield Harm(taking, "text or a piece of a picture that was a tag's")
        for remnant in remnants:
            takers = list(overlapping(takings, remnant.start, remnant.end))
            # A step that cuts a frame down to its tag's size does not speak for the rest of it, in the junk.
            is_named = all(not taking.names.isdisjoint((remnant.name, WHOLE)) for taking in takers)
            if not (is_named or (remnant.content and is_blank(remnant.content)) or output.has(remnant)):
                yield from (Harm(taking, remnant.description) for taking in takers)


def _version_of(tags: bytes) -> int:
    return 4 if tags.startswith(b"ID3\4") else 3


def _was_a_tag(taking: Taking, data: bytes, remnants: list[Remnant]) -> bool:
    if taking.is_tag:
        return data.startswith(b"ID3")
    has_fields = any(one.content and taking.start <= one.start and one.end <= taking.end for one in remnants)
    return has_fields or (taking.start == 0 and is_from_a_tag(data, is_at_a_tag=False))


class TagValues:
    def __init__(self, tags: bytes, limits: Limits) -> None:
        """`tags` are the bytes of all the tags, one after another."""
        self._tags = tags
        self._limits = limits
        self._searches = 0
        self._plain_searches = 0

    def has(self, remnant: Remnant) -> bool:
        # Most fields of a mended tag are written as they were, and then the output need not be parsed.
        self._plain_searches += 1
        if self._plain_searches <= _MOST_PLAIN_SEARCHES and remnant.data in self._tags:
            return True
        # It may now be part of something else, as a picture is of the frame that was made for it.
        return self._value_of(remnant) in self._values or self.has_bytes(remnant.data)

    def has_most_of(self, piece: bytes) -> bool:
        """A damaged frame's size may end inside it, and its two ends are then kept apart."""
        ends = (piece[:_END_OF_A_PIECE], piece[-_END_OF_A_PIECE:])
        return all(map(self.has_bytes, ends)) or self.has_bytes(piece[len(piece) // 4 : -len(piece) // 4])

    def has_bytes(self, data: bytes) -> bool:
        self._searches += 1
        return self._searches * len(self._tags) <= _MOST_SEARCHED and _unstuffed(data) in self._unstuffed_tags

    @cached_property
    def _values(self) -> set[Hashable]:
        remnants = find_remnants(
            self._tags, 0, Budget(self._limits, len(self._tags)), _version_of(self._tags)
        )
        return set(map(self._value_of, remnants))

    @cached_property
    def _unstuffed_tags(self) -> bytes:
        return _unstuffed(self._tags)

    def _value_of(self, remnant: Remnant) -> Hashable:
        content = remnant.content
        if content is None or not content.complete:
            return remnant.name, remnant.data
        values = content.values
        # A chapter's byte offsets move with the audio, and so does the start of a seek index.
        if content.kind in ("CHAP", "CTOC"):
            titles = tuple(tuple(inner.values.get("text", ())) for inner in values["embedded"])
            return content.kind, values["element"], values.get("start time"), values.get("end time"), titles
        if content.kind == "ASPI":
            return content.kind, remnant.data[4:]
        # Readers show a year and a recording time in the same place.
        kind = "TDRC" if content.kind == "TYER" else content.kind
        fields = fields_of(content.frame, remnant.major, Budget(self._limits, 0)) or b""
        if content.frame.id == "PIC":
            return kind, later_picture(fields)
        if "encoding" in values and len(fields) < _LONGEST_TEXT and kind not in ("APIC", "SYLT"):
            return kind, repr({**values, "encoding": 0})
        return kind, fields


def _unstuffed(data: bytes) -> bytes:
    """The same for the bytes of a value however often they were unsynchronised, as that only adds zeros."""
    return data.replace(b"\0", b"")
