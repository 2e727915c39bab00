"""Finds the reading under which a tag parses, when its flags or its sizes may be wrong.

Unsynchronisation, called stuffing here, puts a zero after each FF that could pass for the start of an audio frame.
A flag says that it was done. But taggers set the flag and don't stuff, or stuff without the flag, or stuff in the way
of the other version. Read the wrong way, every frame after the first FF is out of step, and pictures are corrupt.

So the tag is split into frames under each way that its bytes allow, and the reading with the fewest faults wins.
The one that the flag declares is preferred, and more so if the bytes are evidently stuffed.
"""

from enum import Enum
from typing import NamedTuple

from mp3fix.model.budget import Budget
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
from mp3fix.tags.id3v2.table import is_known

# Problems that a wrong reading of the bytes causes, as opposed to a tagger's odd values.
_SIGNS_OF_MISREADING = (
    "id3v2.byte-order-mark",
    "id3v2.compression",
    "id3v2.data-length",
    "id3v2.frame-body",
    "id3v2.picture-data",
    "id3v2.terminator",
    "id3v2.text-encoding",
)


class Stuffing(Enum):
    NONE = "none"
    # As in v2.2 and v2.3: frame sizes count the bytes after unstuffing.
    WHOLE_TAG = "whole tag"
    # As in v2.4: frame sizes count the stored bytes.
    EACH_FRAME = "each frame"


class Reading(NamedTuple):
    stuffing: Stuffing
    extended: Extended | None
    splitter: Splitter

    def stored_position(self, body: bytes, position: int) -> int:
        return unsync.stored_length(body, position) if self.stuffing is Stuffing.WHOLE_TAG else position

    def frames_end(self, body: bytes) -> int:
        """Where the frames read so far end in the stored body."""
        return self.stored_position(body, self.splitter.position)


def _stuffings(header: Header, body: bytes) -> list[Stuffing]:
    """The possible ones, the likeliest first."""
    flagged = header.flags & UNSYNCHRONISED
    if header.major == 4:
        if flagged and b"\xff\0" in body:
            return [Stuffing.EACH_FRAME, Stuffing.WHOLE_TAG]
        return [Stuffing.EACH_FRAME]
    if not flagged and not unsync.could_be_stuffed(body):
        return [Stuffing.NONE]
    # Stuffing leaves no false sync, so with one the flag is probably wrong.
    if not flagged or unsync.has_false_sync(body):
        return [Stuffing.NONE, Stuffing.WHOLE_TAG]
    if b"\xff\0" in body:
        return [Stuffing.WHOLE_TAG, Stuffing.EACH_FRAME, Stuffing.NONE]
    return [Stuffing.WHOLE_TAG]


def _split(header: Header, body: bytes, stuffing: Stuffing, budget: Budget) -> Reading:
    data = unsync.unstuff(body) if stuffing is Stuffing.WHOLE_TAG else body
    extended = (
        parse_extended(data, header.major) if header.flags & EXTENDED or data[:3] == b"\0\0\0" else None
    )
    return Reading(
        stuffing, extended, Splitter(data, header.major, budget).split(len(extended.raw) if extended else 0)
    )


def candidate_readings(header: Header, body: bytes, budget: Budget) -> list[Reading]:
    """The readings that explain the whole body; failing that, those that get furthest."""
    readings = [_split(header, body, stuffing, budget) for stuffing in _stuffings(header, body)]
    if len(readings) == 1:
        return readings
    most = max(len(reading.splitter.places) for reading in readings)
    tidy = [reading for reading in readings if reading.splitter.is_tidy()]
    return tidy or [reading for reading in readings if len(reading.splitter.places) == most]


def choose_reading(
    header: Header, body: bytes, offset: int, readings: list[Reading], budget: Budget
) -> tuple[Reading, list[Content]]:
    """The first of the candidates that no other beats, with its frames read. `offset` is the tag's."""
    if not readings[0].splitter.is_tidy():
        # Imported here, since few tags need it.
        from mp3fix.tags.id3v2.salvage import salvage

        for reading in readings:
            salvage(reading.splitter, offset + HEADER_SIZE)
    first = readings[0]
    best, best_contents = first, _read_contents(header, body, offset, first, budget)
    if len(readings) == 1:
        return best, best_contents

    is_stuffed = header.flags & UNSYNCHRONISED != 0 and unsync.is_surely_stuffed(body)
    # The flag, the bytes and the frames' sizes all agree with the first reading.
    is_confirmed = is_stuffed and not first.splitter.faults
    for rival in readings[1:]:
        if is_confirmed and _contradicts(rival, first, header):
            continue
        # Reading the frames takes time, so a rival that has no fault to mend and no frame to add is passed over.
        if _is_flawless(best, best_contents, header, is_confirmed) and len(rival.splitter.places) <= len(
            best_contents
        ):
            continue
        contents = _read_contents(header, body, offset, rival, budget)
        # What is left over of one frame can pass for another, though not for one with a valid id.
        if is_stuffed and _has_invalid_ids(contents) and not _has_invalid_ids(best_contents):
            continue
        # A confirmed reading gives way only to one with nothing wrong in it.
        if is_confirmed and _faults(rival, contents):
            continue
        if _rank(rival, contents) < _rank(best, best_contents):
            best, best_contents = rival, contents
    return best, best_contents


def _contradicts(rival: Reading, confirmed: Reading, header: Header) -> bool:
    """Whether a rival denies what is sure: that the bytes are stuffed, or that flagged frames were so one by one."""
    if rival.stuffing is Stuffing.NONE:
        return True
    return header.major == 4 and any(
        place.flags & FRAME_UNSYNCHRONISED for place in confirmed.splitter.places
    )


def _is_flawless(reading: Reading, contents: list[Content], header: Header, is_confirmed: bool) -> bool:
    """Whether it has no fault that another reading could remove.

    Syncsafe sizes in a confirmed ID3v2.2 or v2.3 tag do not count, since they are there under every reading.
    """
    excused = len(reading.splitter.misformatted) if is_confirmed and header.major < 4 else 0
    return _faults(reading, contents) == excused


def _faults(reading: Reading, contents: list[Content]) -> int:
    """Bytes that belong to no frame weigh as much as three frames that read badly."""
    return _misreadings(contents) + len(reading.splitter.misformatted) + 3 * len(reading.splitter.faults)


def _rank(reading: Reading, contents: list[Content]) -> tuple[int, int]:
    """Lower is better: fewer faults, and then more frames."""
    return _faults(reading, contents), -len(contents)


def _has_invalid_ids(contents: list[Content]) -> bool:
    return any(code == "id3v2.frame-id" for content in contents for code, _ in content.problems)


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
        frame = Frame(place.id, flags, data, start + place.start, None, place.length)
        contents.append(read_content(frame, header.major, budget))
    return contents


def _read_v24(place: Place, body: bytes, start: int, all_stuffed: bool, budget: Budget) -> Content:
    stored = body[place.body : place.end]

    def read(stuffed: bool) -> Content:
        flags = place.flags | FRAME_UNSYNCHRONISED if stuffed else place.flags & ~FRAME_UNSYNCHRONISED
        data = unsync.unstuff(stored) if stuffed else stored
        frame = Frame(place.id, flags, data, start + place.start, stored if stuffed else None, place.length)
        return read_content(frame, 4, budget)

    flagged = bool(place.flags & FRAME_UNSYNCHRONISED) or (all_stuffed and b"\xff\0" in stored)
    likely = read(flagged and not unsync.has_false_sync(stored))
    if not likely.problems:
        return likely
    if (
        _misreadings([likely])
        and (flagged or unsync.could_be_stuffed(stored))
        and not (flagged and unsync.is_surely_stuffed(stored))
    ):
        other = read(likely.frame.stuffed is None)
        likely = other if _misreadings([other]) < _misreadings([likely]) else likely
    # The flag is corrected only where that gives a frame which can be read.
    if (likely.frame.stuffed is not None) == flagged or not is_known(place.id) or _reads_cleanly(likely):
        return likely
    return read(flagged)


def _reads_cleanly(content: Content) -> bool:
    return content.complete and all(code != "id3v2.text-encoding" for code, _ in content.problems)
