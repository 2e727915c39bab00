"""Finds what is left of tags and VBR headers in bytes where they cannot be read in the usual way.

A tag whose first bytes are destroyed looks like junk, but its ID3v2 frames, its APE items and its cover
still show where each of them starts and ends:

    00 00 00 00 00 00 | TALB size flags "Album" | APIC size flags ... FF D8 ... FF D9 | 00 00
    the header is gone   a remnant                 a remnant

Each pattern here is too long to occur in audio or in other data by chance.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.model.limits import LimitExceeded
from mp3fix.tags import APE_SIGNATURE, ape, id3v1
from mp3fix.tags.id3v2 import unsync
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.framing import PICTURE_ENDS, Place, Splitter, Sureness
from mp3fix.tags.id3v2.model import FRAME_FLAGS, FRAME_UNSYNCHRONISED, Content, Frame
from mp3fix.tags.id3v2.table import is_known
from mp3fix.tags.picture import PNG_SIGNATURE, Picture, read_picture

ID3V1_NAME = "ID3v1 block"
VBR_HEADER_NAME = "VBR header"

# Of a longer stretch, only so much at either end is searched. A tag stands at the start or the end of a file.
_SEARCHED_AT_EACH_END = 16 << 20
# An ID3v2.2 text frame with one letter.
_SHORTEST = 8
_SMALL_PICTURE = 1 << 14

# An id, a size that is not huge, and then flags; in ID3v2.2, which has none, a text encoding.
_FRAME_START = re.compile(rb"[A-Z][A-Z][A-Z0-9]{2}[\0-\x07]...[\0\x10-\xe0][\0-\xe0]", re.DOTALL)
_V22_FRAME_START = re.compile(rb"[CGPTUW][A-Z][A-Z0-9][\0-\x3f]..[\0\x01]", re.DOTALL)
_PICTURE_START = re.compile(rb"\xff\xd8\xff[\xdb\xe0-\xef\xfe]|" + re.escape(PNG_SIGNATURE))
# A signature, with the Xing flags or the VBRI version after it.
_VBR_HEADER = re.compile(rb"Xing\0\0\0[\x01-\x0f]|Info\0\0\0[\x01-\x0f]|VBRI\0\x01")
# The end of an item's flags, and its key.
_APE_KEY = re.compile(rb"\0\0\0([A-Za-z][A-Za-z0-9 _()-]{1,63})\0")
_APE_KEY_OFFSET = 8
_APE_TEXT = re.compile(rb"[ -~]{8,}")
_USUAL_APE_KEY = re.compile(rb"(?i)title|artist|album|year|track|genre|comment|(replaygain|mp3gain)_\w+")


class Form(Enum):
    ID3V2_FRAME = auto()
    APE_ITEM = auto()
    ID3V1_BLOCK = auto()
    PICTURE = auto()
    VBR_HEADER = auto()


class Remnant(NamedTuple):
    form: Form
    # What a message calls it, such as "TIT2" or "JPEG picture".
    name: str
    start: int
    end: int
    # The frame's data, the item's value, the block or the picture.
    data: bytes
    # Of an ID3v2 frame: its fields, and the version in which they were read.
    content: Content | None = None
    major: int = 0
    item: ape.Item | None = None

    @property
    def description(self) -> str:
        return f"the ID3v2 frame {self.name}" if self.form is Form.ID3V2_FRAME else f"the {self.name}"


def listed_remnants(remnants: Sequence[Remnant]) -> str:
    """Each kind once, however many there are of it."""
    return ", ".join(dict.fromkeys(remnant.name for remnant in remnants))


def ranges_to_search(start: int, end: int) -> list[tuple[int, int]]:
    """The parts of a stretch of a file that are worth reading and searching."""
    if end - start < _SHORTEST:
        return []
    if end - start <= 2 * _SEARCHED_AT_EACH_END:
        return [(start, end)]
    return [(start, start + _SEARCHED_AT_EACH_END), (end - _SEARCHED_AT_EACH_END, end)]


def find_remnants(data: bytes, offset: int, budget: Budget, usual_major: int = 3) -> list[Remnant]:
    """The whole ones, in order and without overlap. `offset` is where the data stands in the file.

    Frames that fit ID3v2.3 and ID3v2.4 equally well are read as `usual_major`.
    """
    pictures = list(_pictures(data, budget))
    # A frame that ends inside a picture has a wrong size, and the picture is what is whole.
    picture_edges = [edge for picture in pictures for edge in (picture.start, picture.end)]
    frames = _id3v2_frames(data, budget, usual_major)
    found = [frame for frame in frames if not _is_inside(frame.end, picture_edges)]
    for others in (
        _ape_items(data, budget),
        pictures,
        _id3v1_blocks(data, budget),
        _vbr_headers(data, budget),
    ):
        edges = [edge for remnant in found for edge in (remnant.start, remnant.end)]
        outside = [remnant for remnant in others if not _overlaps(remnant, edges)]
        found = sorted(found + outside, key=lambda remnant: remnant.start)
    return [remnant._replace(start=offset + remnant.start, end=offset + remnant.end) for remnant in found]


def between_remnants(remnants: Sequence[Remnant], start: int, end: int) -> list[range]:
    """The parts of a stretch that belong to none of them."""
    edges = [start, *(min(max(start, edge), end) for one in remnants for edge in (one.start, one.end)), end]
    return [range(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True) if first < last]


def _is_inside(offset: int, edges: list[int]) -> bool:
    """`edges` are the starts and ends of remnants, in order."""
    return bisect_right(edges, offset) % 2 == 1


def _overlaps(remnant: Remnant, edges: list[int]) -> bool:
    """`edges` are the starts and ends of other remnants, in order."""
    passed = bisect_right(edges, remnant.start)
    starts_inside = passed % 2 == 1
    return starts_inside or (passed < len(edges) and edges[passed] < remnant.end)


def _count_candidate(budget: Budget) -> None:
    """A search that stopped early without saying so would let repair delete what it had not seen."""
    if not budget.may_read_list_entry():
        raise LimitExceeded("tag_frames", "too many places look like the start of a tag frame or a picture")


def _id3v2_frames(data: bytes, budget: Budget, usual_major: int) -> list[Remnant]:
    """With no header to say so, the version and the unsynchronisation are those that read best."""
    majors = [4, 3] if usual_major == 4 else [3, 4]
    if not _FRAME_START.search(data):
        majors = []
    readings = [_frames_as(data, major, budget) for major in (*majors, 2)]
    if any(readings) and b"\xff\0" in data:
        readings += [_stuffed_frames_as(data, major, budget) for major in (*majors, 2) if major < 4]
    # One frame that ends well by chance does not outweigh the version that the tag's own header gives.
    declared = data[3] if data.startswith((b"ID3\3", b"ID3\4")) else 0
    best = max(readings, key=lambda frames: _merit(frames, data, declared))
    # An ID3v2.2 tag may have been written over a later one, whose frames that reading does not see.
    if best and best[0].major == 2 and majors:
        edges = [edge for frame in best for edge in (frame.start, frame.end)]
        later = [frame for frame in readings[0] if not _overlaps(frame, edges)]
        return sorted(best + later, key=lambda frame: frame.start)
    return best


def _merit(frames: list[Remnant], data: bytes, declared_major: int) -> tuple[int, int, int]:
    """More frames that end well are better, then more frames, and then fewer problems in them."""
    contents = [frame.content for frame in frames if frame.content]
    # Where a chapter is not read, the frames in it are, and must not outweigh it.
    embedded = sum(len(content.values.get("embedded", ())) for content in contents)
    well_ended = sum(_ends_well(frame, data) for frame in frames)
    is_declared = bool(frames) and frames[0].major == declared_major
    return (
        well_ended + embedded + is_declared,
        len(contents),
        -sum(len(content.problems) for content in contents),
    )


def _ends_well(frame: Remnant, data: bytes) -> bool:
    """Sizes are plain numbers in ID3v2.3 and syncsafe ones in ID3v2.4. The wrong reading ends anywhere."""
    if frame.name == "APIC":
        return frame.data.endswith(PICTURE_ENDS)
    runs_into_padding = frame.data.endswith(bytes(8))
    is_last = data[frame.end : frame.end + 4].strip(b"\0") == b""
    return not runs_into_padding and (is_last or _FRAME_START.match(data, frame.end) is not None)


def _stuffed_frames_as(data: bytes, major: int, budget: Budget) -> list[Remnant]:
    """The frames of a tag that is unsynchronised as a whole, each with its place in the stored bytes."""
    frames = []
    plain_position = stored_position = 0
    view = memoryview(data)
    for frame in _frames_as(unsync.unstuff(data), major, budget):
        edges = []
        for edge in (frame.start, frame.end):
            distance = edge - plain_position
            stored = bytes(view[stored_position : stored_position + 2 * distance + 1])
            stored_position += unsync.stored_length(stored, distance)
            plain_position = edge
            edges.append(stored_position)
        frames.append(frame._replace(start=edges[0], end=edges[1]))
    return frames


def _frames_as(data: bytes, major: int, budget: Budget) -> list[Remnant]:
    splitter = Splitter(data, major, budget)
    likely_start = _V22_FRAME_START if major == 2 else _FRAME_START
    frames: list[Remnant] = []
    position = 0
    while found := likely_start.search(data, position):
        _count_candidate(budget)
        position = found.start() + 1
        place = _place_at(splitter, found.start())
        # A frame with an unknown id counts only where the frame before it leads to it.
        if place is None or not is_known(place.id):
            continue
        while place and _is_whole_frame(splitter, place) and (frame := _read_frame(splitter, place)):
            _count_candidate(budget)
            if len(frames) == budget.limits.tag_frames:
                raise LimitExceeded("tag_frames", f"junk holds more than {len(frames)} tag frames")
            frames.append(frame)
            position = place.end
            place = _place_at(splitter, position)
    return frames


def _place_at(splitter: Splitter, start: int) -> Place | None:
    """With its size read as this version has it. The other way gets its turn with the other version."""
    place = splitter.place_at(start)
    if place is None or splitter.major == 2:
        return place
    stored = splitter.data[start + 4 : start + 8]
    return place._replace(end=place.body + splitter.size(stored, syncsafe=splitter.major == 4))


def _is_whole_frame(splitter: Splitter, place: Place) -> bool:
    if not place.body < place.end <= len(splitter.data) or place.flags & ~FRAME_FLAGS[splitter.major].defined:
        return False
    # Bytes that merely stand after a whole frame, such as the tail of another's id, must lead to a third.
    if not is_known(place.id) or not place.id.isalnum():
        return splitter.sureness(place.end) >= Sureness.LIKELY
    # The six bytes that start an ID3v2.2 frame occur by chance, so something must bear its size out.
    return splitter.major > 2 or splitter.sureness(place.end) > 0 or place.end - place.body < 128


def _read_frame(splitter: Splitter, place: Place) -> Remnant | None:
    """None if the frame's fields cannot be read, though nothing says that they are encrypted or unknown."""
    stored = splitter.data[place.body : place.end]
    is_stuffed = splitter.major == 4 and place.flags & FRAME_UNSYNCHRONISED
    data = unsync.unstuff(stored) if is_stuffed else stored
    frame = Frame(place.id, place.flags, data, place.start, stored if is_stuffed else None, place.length)
    content = read_content(frame, splitter.major, splitter.budget)
    is_opaque = not is_known(place.id) or place.flags & FRAME_FLAGS[splitter.major].encrypted
    if not (content.complete or is_opaque):
        return None
    return Remnant(Form.ID3V2_FRAME, content.kind, place.start, place.end, data, content, splitter.major)


def _ape_items(data: bytes, budget: Budget) -> Iterator[Remnant]:
    position = floor = 0
    while found := _APE_KEY.search(data, position):
        _count_candidate(budget)
        position = found.start() + 1
        start = found.start(1) - _APE_KEY_OFFSET
        if start < floor:
            continue
        items, end = ape.read_items(data, start, len(data), budget.for_rereading())
        # One item alone is a short pattern, so it takes a usual key, a second item, the footer or a text.
        is_usual = _USUAL_APE_KEY.fullmatch(found[1]) is not None
        if not items or not (
            is_usual
            or items[1:]
            or data.startswith(APE_SIGNATURE, end)
            or _APE_TEXT.fullmatch(items[0].value)
        ):
            continue
        for item in items:
            _count_candidate(budget)
            name = f"APE item {quote(item.key)}"
            yield Remnant(Form.APE_ITEM, name, item.start, item.end, item.value, item=item)
        position = floor = end


def _pictures(data: bytes, budget: Budget) -> Iterator[Remnant]:
    position = 0
    while found := _PICTURE_START.search(data, position):
        _count_candidate(budget)
        picture = _picture_at(data, found.start(), budget)
        position = found.end()
        if picture.format and picture.end and not picture.problem:
            position = found.start() + picture.end
            name = f"{picture.format.upper()} picture"
            yield Remnant(Form.PICTURE, name, found.start(), position, data[found.start() : position])


def _picture_at(data: bytes, start: int, budget: Budget) -> Picture:
    """Reads ever larger pieces, so that many small pictures do not each cost a copy of all the data."""
    size = _SMALL_PICTURE
    while True:
        piece = data[start : start + size]
        picture = read_picture(piece, budget, through_scans=True)
        if not picture.is_cut_short or len(piece) < size:
            return picture
        budget.read_tag_bytes(size)
        size *= 4


def _vbr_headers(data: bytes, budget: Budget) -> Iterator[Remnant]:
    for found in _VBR_HEADER.finditer(data):
        _count_candidate(budget)
        yield Remnant(Form.VBR_HEADER, VBR_HEADER_NAME, found.start(), found.end(), found[0])


def _id3v1_blocks(data: bytes, budget: Budget) -> Iterator[Remnant]:
    position = 0
    while 0 <= (start := data.find(b"TAG", position)) <= len(data) - id3v1.SIZE:
        _count_candidate(budget)
        position = start + 1
        block = data[start : start + id3v1.SIZE]
        if id3v1.looks_like_id3v1(block) and id3v1.padded_fields(block):
            position = start + id3v1.SIZE
            yield Remnant(Form.ID3V1_BLOCK, ID3V1_NAME, start, position, block)
