"""Splits a tag's body into frames, and finds them again after one that is damaged."""

import re
from typing import NamedTuple

from mp3fix.limits import Budget
from mp3fix.tags.id3v2.model import from_syncsafe
from mp3fix.tags.id3v2.table import is_known, kind_of
from mp3fix.tags.issue import quote

_HEADER_V22 = re.compile(rb"([A-Z][A-Z0-9]{2})(...)()", re.DOTALL)
_HEADER = re.compile(rb"([A-Z0-9]{4})(....)(..)", re.DOTALL)
# Only damaged tags need these compiled.
_LIKELY_V22 = rb"[A-Z][A-Z][A-Z0-9][\0-\x1f]"
_LIKELY = rb"[A-Z][A-Z][A-Z][A-Z0-9][\0-\x07]"
_CONTROL = rb"[\x01-\x08\x0e-\x1f]"
_PICTURE_ENDS = (b"\xff\xd9", b"IEND\xaeB`\x82")
# These may hold frames, or whole tags, by right.
_CONTAINERS = ("CHAP", "CTOC", "GEOB", "PRIV")


class Place(NamedTuple):
    """Where a frame is. `start` is its header's position; its data runs from `body` to `end`."""

    id: str
    flags: int
    start: int
    body: int
    end: int


class Mishap(NamedTuple):
    code: str
    start: int
    end: int
    message: str


class Splitter:
    def __init__(self, data: bytes, major: int, syncsafe: bool, budget: Budget) -> None:
        self.data = data
        self.places: list[Place] = []
        self.mishaps: list[Mishap] = []
        self.position = 0
        self._syncsafe = syncsafe
        self._budget = budget
        self._header, self._likely = (_HEADER_V22, _LIKELY_V22) if major == 2 else (_HEADER, _LIKELY)
        self._id_size, self._header_size = (3, 6) if major == 2 else (4, 10)

    def _size(self, stored: bytes) -> int:
        size = int.from_bytes(stored, "big")
        if not self._syncsafe:
            return size
        return 1 << 32 if size & 0x80808080 else from_syncsafe(size)

    def _place_at(self, start: int) -> Place | None:
        header = self._header.match(self.data, start)
        if header is None:
            return None
        name, size, flags = header.groups()
        body = header.end()
        return Place(name.decode(), int.from_bytes(flags, "big"), start, body, body + self._size(size))

    def split(self, start: int) -> "Splitter":
        """Takes frames until one is malformed or the padding starts."""
        self.position = start
        while (place := self._place_at(self.position)) and place.end <= len(self.data):
            self._add(place)
        return self

    def _add(self, place: Place) -> None:
        self._budget.count_frame(len(self.places) + 1)
        self.places.append(place)
        self.position = place.end

    def _is_padding(self, position: int) -> bool:
        data = self.data
        return position == len(data) or (
            position < len(data) and data[position] == 0 and data.endswith(bytes(len(data) - position))
        )

    def is_tidy(self) -> bool:
        """Whether only padding is left, and the last frame did not get there by swallowing others."""
        if not self._is_padding(self.position):
            return False
        if not self.places or not self.data.startswith(b"\0\0\0", self.position - 3):
            return True
        return self._swallowed_frame() is None

    def _swallowed_frame(self) -> Place | None:
        if not self.places or kind_of(self.places[-1].id) in _CONTAINERS:
            return None
        last = self.places[-1]
        return self._next_frame(last.body, last.end)

    def _is_boundary(self, position: int) -> bool:
        if position >= len(self.data) or self.data[position] == 0:
            return self.data[position : position + 10].strip(b"\0") == b"" and position <= len(self.data)
        return self._header.match(self.data, position) is not None

    def _next_frame(self, start: int, stop: int) -> Place | None:
        """The first frame that is surely one: a known id, and a size that leads to a boundary."""
        while (found := re.compile(self._likely).search(self.data, start, stop + 4)) and found.start() < stop:
            if not self._budget.may_read_list_entry():
                return None
            place = self._place_at(found.start())
            if place and place.end > place.body and is_known(place.id) and self._is_boundary(place.end):
                return place
            start = found.start() + 1
        return None

    def salvage(self) -> None:
        """Goes on from where `split` stopped, noting each mishap, until only padding is left."""
        while not self.is_tidy():
            following = self._swallowed_frame()
            if following:
                self._resize_last(following.start)
            elif not self._take_oddly_named():
                following = self._next_frame(self.position + 1, len(self.data))
                if following is None or self._is_stale(following):
                    self._salvage_tail()
                    return
                self._salvage_up_to(following.start)
            self.split(self.position)

    def _take_oddly_named(self) -> bool:
        start = self.position
        body = start + self._header_size
        name = self.data[start : start + self._id_size]
        end = body + self._size(self.data[start + self._id_size : start + 2 * self._id_size])
        if not name.strip(b"\0") or end == body or not self._is_boundary(end):
            return False
        flags = int.from_bytes(self.data[start + 2 * self._id_size : body], "big")
        self._add(Place(name.decode("latin-1"), flags, start, body, end))
        return True

    def _is_stale(self, following: Place) -> bool:
        """A tagger that shrinks a tag may leave old frames behind in the padding."""
        return self.data[self.position] == 0 and any(place.id == following.id for place in self.places[-256:])

    def _resize_last(self, end: int) -> None:
        last = self.places.pop()
        self._keep_resized(last, end)

    def _keep_resized(self, place: Place, end: int) -> None:
        declared = f"{place.end - place.body} bytes" if place.end < 1 << 32 else "a size that is not syncsafe"
        message = f"{quote(place.id)} declares {declared}; it has {end - place.body}"
        self.mishaps.append(Mishap("id3v2.frame-size", place.start, end, message))
        self._add(place._replace(end=end))

    def _continues_last(self, end: int, text_too: bool) -> bool:
        """Whether the bytes up to `end` are the missing part of the frame before them."""
        if not self.places or self.places[-1].end != self.position:
            return False
        kind = kind_of(self.places[-1].id)
        if kind == "APIC":
            return self.data.endswith(_PICTURE_ENDS, 0, end) and not self.data.endswith(
                _PICTURE_ENDS, 0, self.position
            )
        is_text = kind.startswith(("T", "W")) or kind in ("COMM", "USLT")
        return (
            text_too
            and is_text
            and self.data[self.position] != 0
            and not re.compile(_CONTROL).search(self.data, self.position, end)
        )

    def _salvage_up_to(self, end: int) -> None:
        place = self._place_at(self.position)
        if place and place.body < end:
            self._keep_resized(place, end)
        elif self._continues_last(end, text_too=True):
            self._resize_last(end)
        else:
            lost = self.data[self.position : end]
            message = f"{len(lost)} bytes between frames are no frame: {quote(lost, 24)}"
            self.mishaps.append(Mishap("id3v2.unreadable-bytes", self.position, end, message))
            self.position = end

    def _salvage_tail(self) -> None:
        end = len(self.data.rstrip(b"\0"))
        place = self._place_at(self.position)
        if place and is_known(place.id) and place.body < end:
            # The last character of little-endian UTF-16 ends in a zero that looks like padding.
            half = self.data[place.body] == 1 and (end - place.body) % 2 == 0 and kind_of(place.id) != "APIC"
            self._keep_resized(place, min(end + half, len(self.data)))
        elif self._continues_last(end, text_too=False):
            self._resize_last(end)
        else:
            dirt = self.data[self.position : end].lstrip(b"\0")
            message = f"padding holds {len(dirt)} bytes that are not zero: {quote(dirt, 24)}"
            self.mishaps.append(Mishap("id3v2.padding", end - len(dirt), end, message))
