"""Tells whether a tag value is in the output, though its tag was merged, mended or stored in another way."""

from collections.abc import Hashable, Iterator
from functools import cached_property

from mp3fix.io.source import Source
from mp3fix.model.budget import Budget
from mp3fix.model.limits import Limits
from mp3fix.tags.id3v2.content import fields_of
from mp3fix.tags.id3v2.merge import is_blank, later_picture
from mp3fix.tags.remnants import Remnant, find_remnants, ranges_to_search

# Short texts are compared as text, so that their encoding does not matter.
_LONGEST_TEXT = 256
# Each search reads all the tags, so their number must not grow with the input.
_MOST_SEARCHES = 100


def remnants_between(source: Source, start: int, end: int, budget: Budget) -> Iterator[Remnant]:
    for offset, stop in ranges_to_search(start, end):
        for remnant in find_remnants(source.read(offset, stop - offset), offset, budget):
            if not (remnant.content and is_blank(remnant.content)):
                yield remnant


class TagValues:
    def __init__(self, tags: bytes, limits: Limits) -> None:
        """`tags` are the bytes of all the tags, one after another."""
        self._tags = tags
        self._limits = limits
        self._searches = 0

    def has(self, remnant: Remnant) -> bool:
        if self._value_of(remnant) in self._values:
            return True
        # It may now be part of something else, as a picture is of the frame that was made for it.
        self._searches += 1
        return self._searches <= _MOST_SEARCHES and _unstuffed(remnant.data) in self._unstuffed_tags

    @cached_property
    def _values(self) -> set[Hashable]:
        remnants = find_remnants(self._tags, 0, Budget(self._limits, len(self._tags)))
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
