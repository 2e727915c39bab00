"""Finds the reading under which a tag parses, when its flags or its sizes may be lying."""

from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

from mp3fix.limits import Budget
from mp3fix.tags.id3v2 import unsync
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.extended import parse_extended
from mp3fix.tags.id3v2.framing import Place, Splitter
from mp3fix.tags.id3v2.model import (
    EXTENDED,
    FRAME_UNSYNCHRONISED,
    HEADER_SIZE,
    UNSYNCHRONISED,
    Content,
    Extended,
    Frame,
    Header,
)

# Problems that a wrong reading of the bytes causes, as opposed to a tagger's odd values.
_SIGNS_OF_MISREADING = frozenset(
    f"id3v2.{name}"
    for name in (
        "byte-order-mark",
        "compression",
        "data-length",
        "frame-body",
        "picture-data",
        "terminator",
        "text-encoding",
    )
)


class Stuffing(Enum):
    NONE = "none"
    # As in v2.2 and v2.3: frame sizes count the bytes after unstuffing.
    WHOLE_TAG = "whole tag"
    # As in v2.4: frame sizes count the stored bytes.
    EACH_FRAME = "each frame"


class Reading(NamedTuple):
    stuffing: Stuffing
    syncsafe: bool
    extended: Extended | None
    splitter: Splitter

    def frames_end(self, body: bytes) -> int:
        """Where the frames read so far end in the stored body."""
        position = self.splitter.position
        return unsync.stored_length(body, position) if self.stuffing is Stuffing.WHOLE_TAG else position


def _stuffings(header: Header, body: bytes) -> list[Stuffing]:
    """The possible ones, the likeliest first."""
    flagged = header.flags & UNSYNCHRONISED
    if header.major == 4:
        return (
            [Stuffing.EACH_FRAME, Stuffing.WHOLE_TAG]
            if flagged and b"\xff\0" in body
            else [Stuffing.EACH_FRAME]
        )
    if not flagged:
        return [Stuffing.NONE, Stuffing.WHOLE_TAG] if unsync.could_be_stuffed(body) else [Stuffing.NONE]
    if unsync.has_false_sync(body):
        return [Stuffing.NONE, Stuffing.WHOLE_TAG]
    return (
        [Stuffing.WHOLE_TAG, Stuffing.EACH_FRAME, Stuffing.NONE]
        if b"\xff\0" in body
        else [Stuffing.WHOLE_TAG]
    )


def _split(
    header: Header, body: bytes, stuffings: list[Stuffing], syncsafe: bool, budget: Budget
) -> Iterator[Reading]:
    for stuffing in stuffings:
        data = unsync.unstuff(body) if stuffing is Stuffing.WHOLE_TAG else body
        extended = (
            parse_extended(data, header.major) if header.flags & EXTENDED or data[:3] == b"\0\0\0" else None
        )
        splitter = Splitter(data, header.major, syncsafe, budget).split(len(extended.raw) if extended else 0)
        yield Reading(stuffing, syncsafe, extended, splitter)


def candidate_readings(header: Header, body: bytes, budget: Budget) -> list[Reading]:
    """The readings that explain the whole body; failing that, all that were tried, the longest first."""
    stuffings = _stuffings(header, body)
    syncsafe = header.major == 4
    readings = list(_split(header, body, stuffings, syncsafe, budget))
    tidy = [reading for reading in readings if reading.splitter.is_tidy()]
    if not tidy and header.major > 2:
        others = list(_split(header, body, stuffings, not syncsafe, budget))
        tidy = [reading for reading in others if reading.splitter.is_tidy()]
        readings += others
    return tidy or sorted(readings, key=lambda reading: -len(reading.splitter.places))


def choose_reading(
    header: Header, body: bytes, offset: int, readings: list[Reading], budget: Budget
) -> tuple[Reading, list[Content]]:
    """The first of the candidates that no other beats, with its frames read. `offset` is the tag's."""
    if not readings[0].splitter.is_tidy():
        furthest = readings[0]
        readings = [
            r
            for r in readings
            if r.syncsafe == furthest.syncsafe and len(r.splitter.places) == len(furthest.splitter.places)
        ]
        for reading in readings:
            reading.splitter.salvage()
    best = readings[0], _read_contents(header, body, offset, readings[0], budget)
    for reading in readings[1:]:
        if (
            reading.stuffing is Stuffing.NONE
            and header.flags & UNSYNCHRONISED
            and unsync.is_surely_stuffed(body)
        ):
            continue
        if _rank(*best)[0] == 0 and len(reading.splitter.places) <= len(best[1]):
            continue
        best = min(
            best,
            (reading, _read_contents(header, body, offset, reading, budget)),
            key=lambda pair: _rank(*pair),
        )
    return best


def _rank(reading: Reading, contents: list[Content]) -> tuple[int, int]:
    """Lower is better. Bytes that belong to no frame weigh more than a frame that reads badly."""
    return _misreadings(contents) + 3 * len(reading.splitter.mishaps), -len(contents)


def _misreadings(contents: list[Content]) -> int:
    return sum(code in _SIGNS_OF_MISREADING for content in contents for code, _ in content.problems)


def _read_contents(
    header: Header, body: bytes, offset: int, reading: Reading, budget: Budget
) -> list[Content]:
    splitter = reading.splitter
    start = offset + HEADER_SIZE
    if header.major == 4 and reading.stuffing is Stuffing.EACH_FRAME:
        # The tag's flag speaks for the frames only if none speaks for itself and the bytes allow it.
        all_stuffed = (
            bool(header.flags & UNSYNCHRONISED)
            and not any(place.flags & FRAME_UNSYNCHRONISED for place in splitter.places)
            and not unsync.has_false_sync(body)
        )
        return [_read_v24(place, body, start, all_stuffed, budget) for place in splitter.places]
    contents = []
    for place in splitter.places:
        data = splitter.data[place.body : place.end]
        if reading.stuffing is Stuffing.EACH_FRAME:
            data = unsync.unstuff(data)
        flags = place.flags & ~FRAME_UNSYNCHRONISED if header.major == 4 else place.flags
        contents.append(read_content(Frame(place.id, flags, data, start + place.start), header.major, budget))
    return contents


def _read_v24(place: Place, body: bytes, start: int, all_stuffed: bool, budget: Budget) -> Content:
    stored = body[place.body : place.end]

    def read(stuffed: bool) -> Content:
        if stuffed:
            frame = Frame(
                place.id,
                place.flags | FRAME_UNSYNCHRONISED,
                unsync.unstuff(stored),
                start + place.start,
                stored,
            )
        else:
            frame = Frame(place.id, place.flags & ~FRAME_UNSYNCHRONISED, stored, start + place.start)
        return read_content(frame, 4, budget)

    flagged = bool(place.flags & FRAME_UNSYNCHRONISED) or (all_stuffed and b"\xff\0" in stored)
    likely = read(flagged and not unsync.has_false_sync(stored))
    if not likely.problems or not _misreadings([likely]) or not (flagged or unsync.could_be_stuffed(stored)):
        return likely
    if flagged and unsync.is_surely_stuffed(stored):
        return likely
    other = read(likely.frame.stuffed is None)
    return other if _misreadings([other]) < _misreadings([likely]) else likely
