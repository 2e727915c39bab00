"""Reads a tag whose extent is known, though its flags or its sizes may be wrong, and notes the faults of its structure.

Unsynchronisation, called stuffing here, puts a zero after each FF that could pass for the start of an audio frame.
A flag says that it was done. But taggers set the flag and don't stuff, or stuff without the flag, or stuff in the way
of the other version. Read the wrong way, every frame after the first FF is out of step, and pictures are corrupt.

So the tag is split into frames under each way that its bytes allow, and the reading with the fewest faults wins.
The one that the flag declares is preferred, and more so if the bytes are evidently stuffed.
"""

from enum import Enum
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.model.issue import Issue, plural
from mp3fix.tags import FORM
from mp3fix.tags.id3v2 import unsync
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.extended import (
    broken_restriction,
    crc_holds,
    declared_padding,
    form_problem,
    parse_extended,
)
from mp3fix.tags.id3v2.frame_checks import check_frames
from mp3fix.tags.id3v2.framing import CHAPTERS, Place, Splitter
from mp3fix.tags.id3v2.model import (
    DEFINED_FLAGS,
    EXTENDED,
    FOOTER,
    FRAME_UNSYNCHRONISED,
    HEADER_SIZE,
    UNSYNCHRONISED,
    Content,
    Extended,
    Frame,
    Header,
    Tag,
    to_syncsafe,
)
from mp3fix.tags.id3v2.table import is_known
from mp3fix.tags.payloads import recognise_payload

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


def read_tag(
    header: Header,
    body: bytes,
    footer: bytes,
    offset: int,
    budget: Budget,
    readings: list[Reading] | None = None,
) -> Tag:
    """`body` lies between the header and the footer, whatever size the header declares."""
    reading, contents = choose_reading(
        header, body, offset, readings or candidate_readings(header, body, budget), budget
    )
    reader = _Reader(header, body, offset, reading)
    reader.check_header(footer)
    reader.check_framing()
    stuffed = reader.check_stuffing(contents, bool(footer))
    extended = reader.check_extended(contents)
    if not contents:
        reader.issues.append(
            Issue("id3v2.no-frames", offset, HEADER_SIZE, f"ID3v2.{header.major} tag has no frames")
        )
    contents = check_frames(contents, header.major, budget, reader.issues)
    extended = reader.extended_to_write(extended)
    flags = header.flags & DEFINED_FLAGS[header.major] & ~(UNSYNCHRONISED | EXTENDED | FOOTER)
    flags |= (UNSYNCHRONISED if stuffed else 0) | (EXTENDED if extended else 0) | (FOOTER if footer else 0)
    splitter = reading.splitter
    padding = (
        splitter.data[splitter.position :] if splitter.keeps_rest else bytes(0 if footer else reader.padding)
    )
    tag = Tag(header.major, header.revision, flags, tuple(contents), padding, extended, tuple(reader.issues))
    return tag.with_leftovers(splitter.leftovers)


class _Reader:
    def __init__(self, header: Header, body: bytes, offset: int, reading: Reading) -> None:
        self.issues: list[Issue] = []
        self.padding = len(reading.splitter.data) - reading.splitter.position
        self._header = header
        self._body = body
        self._offset = offset
        self._reading = reading

    def _note(self, code: str, start: int, length: int, message: str, fixable: bool = True) -> None:
        """Writing the tag out mends most faults of its structure."""
        self.issues.append(
            Issue(code, self._offset + start, length, f"ID3v2.{self._header.major} {message}", fixable)
        )

    def check_header(self, footer: bytes) -> None:
        header, size = self._header, len(self._body)
        if not header.size_is_syncsafe:
            self._note(
                "id3v2.tag-size",
                6,
                4,
                f"size {header.stored_size:#010x} is not syncsafe; the tag has {size} bytes",
            )
        elif header.size != size:
            self._note("id3v2.tag-size", 6, 4, f"header declares {header.size} bytes; the tag has {size}")
        if undefined := header.flags & ~DEFINED_FLAGS[header.major]:
            self._note("id3v2.header-flags", 5, 1, f"header has the undefined flags {undefined:#04x}")
        if bool(header.flags & EXTENDED) != (self._reading.extended is not None):
            part = "compression" if header.major == 2 else "an extended header"
            claim = (
                f"promises {part}, which is not there"
                if header.flags & EXTENDED
                else f"does not flag {part}, which is there"
            )
            self._note("id3v2.header-flags", 5, 1, f"header {claim}")
        if header.major == 4 and bool(header.flags & FOOTER) != bool(footer):
            claim = "does not flag its footer" if footer else "promises a footer, which is not there"
            self._note("id3v2.header-flags", 5, 1, f"header {claim}")
        elif footer and footer[3:] != bytes(header[:3]) + to_syncsafe(size):
            self._note("id3v2.footer", HEADER_SIZE + size, HEADER_SIZE, "footer differs from the header")
        elif footer and self.padding and not self._reading.splitter.keeps_rest:
            self._note("id3v2.footer", HEADER_SIZE + size, HEADER_SIZE, "tag has both padding and a footer")

    def check_framing(self) -> None:
        splitter = self._reading.splitter
        if splitter.misformatted:
            first, last = splitter.misformatted[0], splitter.misformatted[-1]
            found, expected = ("plain", "syncsafe") if self._header.major == 4 else ("syncsafe", "plain")
            # FFmpeg writes every chapter so, and its players read them.
            only_chapters = all(place.id in CHAPTERS for place in splitter.misformatted)
            code = "id3v2.chapter-size-format" if only_chapters else "id3v2.size-format"
            message = f"frame sizes from {first.id} on are {found} integers; expected {expected} ones"
            self._note(code, HEADER_SIZE + first.start, last.end - first.start, message)
        for code, start, end, message, fixable in splitter.faults:
            payload = None if code == "id3v2.frame-size" else recognise_payload(splitter.data[start:end])
            self._note(
                code,
                HEADER_SIZE + start,
                end - start,
                f"{message}, with {payload}" if payload else message,
                fixable,
            )

    def check_stuffing(self, contents: list[Content], has_footer: bool) -> bool:
        """Returns whether the tag's unsynchronisation flag ought to be set."""
        stuffing, body = self._reading.stuffing, self._body
        flagged = bool(self._header.flags & UNSYNCHRONISED)
        if self._header.major == 4:
            stuffed = self._check_frame_stuffing(contents, flagged)
        else:
            stuffed = stuffing is not Stuffing.NONE
            if stuffing is Stuffing.EACH_FRAME:
                self._note(
                    "id3v2.unsync-mismatch", 5, 1, "frame sizes count the stuffed bytes, as only v2.4 does"
                )
            elif stuffed and not flagged:
                self._note("id3v2.unsync-mismatch", 5, 1, "data is unsynchronised, but the flag is clear")
            elif flagged and not stuffed:
                code = "id3v2.unsync-mismatch" if b"\xff\0" in body else "id3v2.unsync-flag"
                self._note(code, 5, 1, "unsynchronisation flag is set, but the data is plain")
        last_stuffed = bool(contents) and contents[-1].frame.stuffed is not None
        is_in_a_frame = self._header.major < 4 or not self.padding
        if (stuffed or last_stuffed) and body.endswith(b"\xff") and is_in_a_frame and not has_footer:
            message = "tag is unsynchronised but ends in FF, which makes a false sync with the audio"
            self._note("id3v2.unsync-flag", HEADER_SIZE + len(body) - 1, 1, message)
        elif not flagged and unsync.has_false_sync(body):
            self._note(
                "id3v2.false-sync",
                HEADER_SIZE,
                len(body),
                "tag holds false syncs and is not unsynchronised",
                fixable=False,
            )
        return stuffed

    def _check_frame_stuffing(self, contents: list[Content], flagged: bool) -> bool:
        if self._reading.stuffing is Stuffing.WHOLE_TAG:
            self._note(
                "id3v2.unsync-mismatch", 5, 1, "tag is unsynchronised as a whole, as only v2.2 and v2.3 are"
            )
            return False
        for place, content in zip(self._reading.splitter.places, contents, strict=True):
            frame = content.frame
            if (place.flags ^ frame.flags) & FRAME_UNSYNCHRONISED:
                plain = frame.stuffed is None
                harmless = b"\xff\0" not in frame.data if plain else flagged
                claim = (
                    "is flagged as unsynchronised, but is plain"
                    if plain
                    else "is unsynchronised, but its flag is clear"
                )
                code = "id3v2.unsync-flag" if harmless else "id3v2.unsync-mismatch"
                self._note(code, HEADER_SIZE + place.start, place.length, f"frame {frame.name} {claim}")
        if not flagged:
            return False
        plain_frames = [content.frame for content in contents if content.frame.stuffed is None]
        if plain_frames:
            harmless = not any(b"\xff\0" in frame.data for frame in plain_frames)
            message = f"header says that all frames are unsynchronised, which is untrue of {plural(len(plain_frames), 'frame')}"
            self._note("id3v2.unsync-flag" if harmless else "id3v2.unsync-mismatch", 5, 1, message)
        return not plain_frames

    def extended_to_write(self, extended: Extended | None) -> Extended | None:
        """TagLib finds no frame behind an extended header of ID3v2.3, so a tag is mended only once that is gone.

        One whose CRC fails stays, as the evidence of that.
        """
        if extended is None or self._header.major != 3 or not extended.crc_holds:
            return extended
        codes = {issue.code for issue in self.issues if issue.fixable}
        if codes and "id3v2.extended-header" not in codes:
            message = "tag has an extended header, which must go for TagLib to read the mended tag"
            self._note("id3v2.extended-header", HEADER_SIZE, len(extended.raw), message)
        return None if codes else extended

    def check_extended(self, contents: list[Content]) -> Extended | None:
        extended, splitter, major = self._reading.extended, self._reading.splitter, self._header.major
        if extended is None:
            return None
        size = len(extended.raw)
        if problem := form_problem(extended, major):
            self._note(FORM, HEADER_SIZE, size, f"extended header {problem}", fixable=False)
        if promise := broken_restriction(extended, major, contents, HEADER_SIZE + len(self._body)):
            self._note(FORM, HEADER_SIZE, size, f"tag breaks its own restriction to {promise}", fixable=False)
        if declared_padding(extended, major) not in (None, self.padding):
            message = f"extended header declares {declared_padding(extended, major)} bytes of padding; there are {self.padding}"
            self._note("id3v2.extended-header", HEADER_SIZE, size, message)
        frames, padding = splitter.data[size : splitter.position], splitter.data[splitter.position :]
        if extended.crc_at and not crc_holds(extended, major, frames, padding):
            self._note(
                "id3v2.crc",
                HEADER_SIZE,
                size,
                "frames do not match the CRC-32 in the extended header",
                fixable=False,
            )
            return extended._replace(crc_holds=False)
        return extended
