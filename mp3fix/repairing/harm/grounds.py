"""What a step takes away, and the grounds that it gives for doing so."""

from bisect import bisect_right
from collections.abc import Iterator
from enum import Enum, auto
from operator import attrgetter
from typing import NamedTuple

# Among a step's names, this stands for all that the tag or VBR frame which it names holds.
WHOLE = "all of it"
NAMES_IT_WHOLE = frozenset({WHOLE})


class Grounds(Enum):
    # The bytes are junk, damaged frames, or a tag that is written anew. Nothing of value goes but what the step names.
    NONE = auto()
    # They repeat those just before them.
    REPEAT = auto()
    # The whole file is decoded, as from base64 or from the wrong byte order.
    RECODED = auto()
    # Another copy of the file has the same place in better shape.
    COPY = auto()
    # It is one bit, which a checksum has located.
    CHECKSUM = auto()
    # The user asked for it, by an option or by sanitizing.
    ASKED = auto()


class Taking(NamedTuple):
    """Bytes that one step removes or overwrites."""

    start: int
    end: int
    # The step's own code and offset, by which it can be left out of the next plan.
    code: str
    offset: int
    grounds: Grounds = Grounds.NONE
    # The tag frames, items and VBR headers that the step's message names as changed or dropped.
    names: frozenset[str] = frozenset()
    # The bytes are a tag's, so the audio or the picture inside one of its frames belongs to that frame.
    is_tag: bool = False
    # Of a repeat: how far back the same bytes stand.
    period: int = 0
    # Of a copy: how many bytes it puts in their place.
    replacement: int = 0


class Harm(NamedTuple):
    taking: Taking
    # What would be lost, such as "audio that plays" or "the JPEG picture".
    what: str


def overlapping(takings: list[Taking], start: int, end: int) -> Iterator[Taking]:
    """The takings must be in order."""
    for index in range(bisect_right(takings, start, key=attrgetter("end")), len(takings)):
        if takings[index].start >= end:
            return
        yield takings[index]
