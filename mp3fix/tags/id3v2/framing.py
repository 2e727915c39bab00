"""Splits a tag's body into frames."""

import re
from enum import IntEnum
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.tags.id3v2.model import FRAME_FLAGS, from_syncsafe
from mp3fix.tags.id3v2.table import is_known, kind_of

PICTURE_ENDS = (b"\xff\xd9", b"IEND\xaeB`\x82")
CHAPTERS = ("CHAP", "CTOC")
UNREADABLE_SIZE = 1 << 32

_HEADER_V22 = re.compile(rb"([A-Z][A-Z0-9]{2})(...)()", re.DOTALL)
# A three-letter id that is filled up counts only before a likely size, as text is full of such words.
_PADDED_ID = rb"[A-Z][A-Z0-9]{2}[\0 ](?=\0(?!\0\0\0))"
_HEADER = re.compile(rb"([A-Z0-9]{4}|%b)(....)(..)" % _PADDED_ID, re.DOTALL)
_LIKELY_V22 = rb"[A-Z][A-Z][A-Z0-9][\0-\x1f]"
# The choice between a full and a padded id comes last, where it costs a search of plain text nothing.
_LIKELY = rb"[A-Z][A-Z][A-Z0-9][A-Z0-9\0 ][\0-\x07](?:(?<=[A-Z][A-Z0-9].)|(?<=[\0 ]\0)(?!\0\0\0))"


class Sureness(IntEnum):
    """How surely a frame ends at a position, going by what follows it."""

    NOTHING = 0
    SOME_ZEROS = 1
    LIKELY = 2
    KNOWN_FRAME = 3


class Place(NamedTuple):
    """Where a frame is. `start` is its header's position; its data runs from `body` to `end`."""

    id: str
    flags: int
    start: int
    body: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.start


class FramingFault(NamedTuple):
    code: str
    start: int
    end: int
    message: str
    fixable: bool = True


def is_text(frame_id: str) -> bool:
    kind = kind_of(frame_id)
    return kind.startswith(("T", "W")) or kind in ("COMM", "USLT")


class Splitter:
    def __init__(self, data: bytes, major: int, budget: Budget) -> None:
        self.data = data
        self.major = major
        self.budget = budget
        self.places: list[Place] = []
        # The frames whose size is written in the other version's way.
        self.misformatted: list[Place] = []
        self.faults: list[FramingFault] = []
        self.position = 0
        # Whether what follows the frames must be kept, because it may be more than padding.
        self.keeps_rest = False
        # Text and pieces of pictures that stood between the frames.
        self.leftovers: list[bytes] = []
        self._header = _HEADER_V22 if major == 2 else _HEADER

    def size(self, stored: bytes, syncsafe: bool) -> int:
        size = int.from_bytes(stored, "big")
        if not syncsafe:
            return size
        return UNREADABLE_SIZE if size & 0x80808080 else from_syncsafe(size)

    def place_at(self, start: int) -> Place | None:
        """A size is read the other way, plain or syncsafe, if that leads to a surer end."""
        header = self._header.match(self.data, start)
        if header is None:
            return None
        name, stored, flags = header.groups()
        body = header.end()
        place = Place(
            name.decode(),
            int.from_bytes(flags, "big"),
            start,
            body,
            body + self.size(stored, self.major == 4),
        )
        if place.end - body < 128 or self.major == 2:
            return place
        other = place._replace(end=body + self.size(stored, self.major != 4))
        return other if other.end <= len(self.data) and self._ends_better(other, place) else place

    def _ends_better(self, other: Place, declared: Place) -> bool:
        """The two are one frame, with its size read each way. The one that ends more surely is better.

        A chapter is full of frame headers, so there the declared size holds if it leads anywhere likely.
        """
        sureness, other_sureness = self.sureness(declared.end), self.sureness(other.end)
        if declared.id in CHAPTERS and sureness >= Sureness.LIKELY:
            return False
        # An end in the middle of zeros shows nothing: a frame's header may have been zeroed.
        if other_sureness == Sureness.SOME_ZEROS and self.data.endswith(bytes(10), 0, other.end):
            return False
        if sureness != Sureness.LIKELY or other_sureness != Sureness.LIKELY or other.end > declared.end:
            return other_sureness > sureness
        # Both end in the padding. Pictures and text do not end in a hundred zeros.
        last = self.data[max(other.body, other.end - 8) : other.end]
        return (
            last.endswith(PICTURE_ENDS) if declared.id == "APIC" else is_text(declared.id) and any(last[-4:])
        )

    def sureness(self, position: int) -> Sureness:
        if self.is_padding(position):
            return Sureness.LIKELY
        header = self._header.match(self.data, position)
        if header is None:
            return Sureness.SOME_ZEROS if self.data.startswith(bytes(10), position) else Sureness.NOTHING
        if is_known(header[1].decode()):
            return Sureness.KNOWN_FRAME
        return (
            Sureness.LIKELY
            if header.end() + self.size(header[2], self.major == 4) <= len(self.data)
            else Sureness.NOTHING
        )

    def is_padding(self, position: int) -> bool:
        data = self.data
        left = len(data) - position
        # The first sixteen bytes rule out nearly every position, before all the rest is compared.
        return left >= 0 and data.startswith(bytes(min(left, 16)), position) and data.endswith(bytes(left))

    def split(self, start: int) -> "Splitter":
        """Takes frames until one is malformed or the padding starts."""
        self.position = start
        while (place := self.place_at(self.position)) and place.end <= len(self.data):
            # The frame before it is a byte too long, and has taken the first letter of this one's id.
            if self.places and self._ends_a_longer_id(place):
                break
            # The last capitals of a text whose size is too small spell an empty frame with the padding after them.
            if place.end == place.body and self.places and not is_known(place.id):
                break
            self.add(place)
            stored = self.data[place.start + 4 : place.start + 8]
            if self.major > 2 and place.end - place.body != self.size(stored, self.major == 4):
                self.misformatted.append(place)
        return self

    def add(self, place: Place) -> None:
        self.budget.count_frame(len(self.places) + 1)
        self.places.append(place)
        self.position = place.end

    def is_tidy(self) -> bool:
        """Whether only padding is left, and the last frame did not get there by swallowing others."""
        if not self.is_padding(self.position):
            return False
        # The search is slow, so it takes a sign: the frame runs into the padding, or its header has odd flags.
        runs_into_padding = self.data.startswith(b"\0\0\0", self.position - 3)
        if not self.places or not (
            runs_into_padding or self.places[-1].flags & ~FRAME_FLAGS[self.major].defined
        ):
            return True
        return self.swallowed_frame() is None

    def _is_frame(self, place: Place, surely: bool) -> bool:
        """Whether bytes that a search has found are a frame: it is not empty, and has only defined flags.

        Beyond that, it needs a known id or a size that leads to a frame or to padding. It needs both if `surely` is
        set, and in ID3v2.2, whose short headers occur by chance.
        """
        if place.end == place.body or place.flags & ~FRAME_FLAGS[self.major].defined:
            return False
        sureness = self.sureness(place.end)
        if surely or self.major == 2:
            return is_known(place.id) and sureness >= Sureness.SOME_ZEROS
        return is_known(place.id) or (sureness >= Sureness.LIKELY and place.flags == 0)

    def next_header(self, start: int, stop: int) -> Place | None:
        """The first place that starts like a frame, whatever its size leads to."""
        likely = re.compile(_LIKELY_V22 if self.major == 2 else _LIKELY)
        while (found := likely.search(self.data, start, stop + 4)) and found.start() < stop:
            if not self.budget.may_read_list_entry():
                return None
            place = self.place_at(found.start())
            if place and not self._ends_a_longer_id(place):
                return place
            start = found.start() + 1
        return None

    def next_frame(self, start: int, stop: int, surely: bool = False) -> Place | None:
        while (place := self.next_header(start, stop)) and not self._is_frame(place, surely):
            start = place.start + 1
        return place

    def _ends_a_longer_id(self, place: Place) -> bool:
        """Whether a padded id is only the tail of a full one: "APIC" and the zero after it hold "PIC\\0"."""
        longer = self.data[max(0, place.start - 1) : place.start + 3].decode("latin-1")
        return place.id[3:] in ("\0", " ") and is_known(longer) and place.start > 0

    def swallowed_frame(self) -> Place | None:
        """A frame that starts inside the last one. Chapters, and frames that hold a whole tag, have such by right."""
        if not self.places or (last := self.places[-1]).id in CHAPTERS:
            return None
        inner = self.next_frame(last.body, last.end, surely=True)
        holds_a_tag = (
            inner is not None
            and kind_of(last.id) in ("GEOB", "PRIV")
            and b"ID3" in self.data[last.body : inner.start]
        )
        return None if holds_a_tag else inner
