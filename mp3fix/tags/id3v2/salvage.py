"""Finds a tag's frames again after one that is damaged.

Bytes that belong to no frame are one of these, and the first that fits decides:

1. The end of the frame before them, whose size counts the characters of its text and not the bytes.
2. A frame whose header is there, with a wrong size, or with its id garbled or missing.
3. The rest of the frame before them, whose size is too small. They must read as that, and not as a neighbour whose
   header was destroyed.
4. A hole: something was written over the frames that stood there. Text and pieces of pictures in it stay in the tag.
5. A few bytes of dirt.
"""

import re

from mp3fix.model.issue import plural, quote
from mp3fix.tags import DAMAGED, MISSING_PART
from mp3fix.tags.charsets import is_utf8, looks_foreign
from mp3fix.tags.id3v2.content import additions_of, read_content
from mp3fix.tags.id3v2.framing import (
    PICTURE_ENDS,
    UNREADABLE_SIZE,
    FramingFault,
    Place,
    Splitter,
    Sureness,
    is_text,
)
from mp3fix.tags.id3v2.holes import Holes, description_of_leftovers
from mp3fix.tags.id3v2.model import FRAME_FLAGS, FRAME_UNSYNCHRONISED, HEADER_SIZE, NOTE_IN_PADDING, Frame
from mp3fix.tags.id3v2.table import is_known, kind_of
from mp3fix.tags.id3v2.unsync import unstuff
from mp3fix.tags.id3v2.writer import strings_in
from mp3fix.tags.leftovers import holds_a_value

_CODECS = ("latin-1", "utf-16", "utf-16-be", "utf-8")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f\ufffd]")
# Such as the FF bytes of erased flash memory.
_FILL = re.compile(r"([^\0-\x7f])\1{7}")
_DOUBLE_BYTE = re.compile(rb"[\x81-\xfe][\x40-\xfe]")
_MOST_BYTES_A_CHARACTER = 4
# The marks and terminators of a frame's strings.
_MOST_UNCOUNTED = 16
_LONGEST_COUNTED = 1 << 20
_FIRST_WIDE_LETTER = "\u2e80"
# An ASCII text may go on with so many accents in its next ten bytes. More are the noise of a destroyed header.
_MOST_ACCENTS = 2
_SIGNS_OF_A_HOLE = ("id3v2.byte-order-mark", "id3v2.extra-bytes", "id3v2.frame-flags")
_OPEN_ENDED = (
    "AENC ASPI CHAP COMR CTOC ENCR EQU2 EQUA ETCO GEOB GRID LINK MCDI MLLT PRIV RVA2 SIGN SYLT SYTC UFID USER"
)


def salvage(splitter: Splitter, origin: int) -> None:
    """Goes on from where `split` stopped, noting each fault, until only padding is left.

    `origin` is where the splitter's data stands in the file.
    """
    holes = Holes(splitter, origin)
    while not splitter.is_tidy():
        if following := splitter.swallowed_frame():
            _cut_last_at(splitter, following.start, holes)
        elif not _take_damaged_frame(splitter) and not _reach_next(splitter, holes):
            return
        splitter.split(splitter.position)


def _cut_last_at(splitter: Splitter, end: int, holes: Holes) -> None:
    last = splitter.places.pop()
    if _may_reach(splitter, last, end):
        _keep_resized(splitter, last, end)
    else:
        splitter.position = last.start
        holes.pass_over(end)


def _take_damaged_frame(splitter: Splitter) -> bool:
    return split_by_characters(splitter) or _take_nameless(splitter) or _take_oddly_named(splitter)


def _reach_next(splitter: Splitter, holes: Holes) -> bool:
    """Accounts for the bytes up to the next frame. Returns False if that was all the rest of the tag."""
    following = holes.next_frame()
    if following and _is_resized_up_to(splitter, following.start, holes):
        return True
    if following is None:
        _salvage_tail(splitter, holes)
        return False
    if holes.may_be_padding(following):
        message = f"padding holds frames from {quote(following.id)} on, which may be lost or deleted ones"
        _keep_rest(splitter, message, following.start)
        return False
    holes.pass_over(following.start)
    return True


def split_by_characters(splitter: Splitter) -> bool:
    """Goes on for as long as the last frame's size counts characters. Returns whether any did."""
    faults = len(splitter.faults)
    while splitter.places and not splitter.is_padding(splitter.position):
        end = _end_by_characters(splitter, splitter.places[-1])
        if end is None:
            break
        _keep_resized(splitter, splitter.places.pop(), end, ", as its size counts characters")
        splitter.split(end)
    return len(splitter.faults) > faults


def _end_by_characters(splitter: Splitter, last: Place) -> int | None:
    """Where the next frame or the padding starts, if the frame's size is right for the characters up to there."""
    data, size = splitter.data, last.end - last.body
    if last.end != splitter.position or last.flags & 0xFF or not size:
        return None
    reach = min(len(data), last.body + _MOST_BYTES_A_CHARACTER * size + _MOST_UNCOUNTED)
    # The next frame's size counts characters too, so only its id shows it.
    following = splitter.next_header(last.end, reach)
    while following and not (is_known(following.id) or following.id.startswith("X")):
        following = splitter.next_header(following.start + 1, reach)
    if following:
        ends = [following.start]
    elif splitter.is_padding(reach):
        # A terminator, and the upper byte of a last letter in UTF-16, look like padding.
        end = last.end + len(data[last.end : reach].rstrip(b"\0"))
        ends = list(range(end, min(end + 3, len(data)) + 1))
    else:
        return None
    for end in ends:
        if end > last.end and size in _sizes_in_characters(splitter, last.id, data[last.body : end]):
            return end
    return None


def _sizes_in_characters(splitter: Splitter, frame_id: str, fields: bytes) -> range:
    """Taggers count a byte-order mark and a terminator as bytes, as one character, or not at all.

    Empty unless the fields have strings in the frame's encoding, and those are clean text.
    """
    places = strings_in(frame_id, fields, splitter.major, splitter.budget)
    strings = [fields[place.start : place.end] for place in places if place.follows_encoding]
    if not strings or sum(map(len, strings)) > _LONGEST_COUNTED:
        return range(0)
    # Zeros in a text frame are its end. What stands behind them is no part of it.
    has_a_gap = any(
        place.name == "text" and place.end - place.start <= 2 and not any(fields[place.start : place.end])
        for place in places
    )
    if is_text(frame_id) and (has_a_gap or places[-1].end < len(fields)):
        return range(0)
    least = most = len(fields) - sum(map(len, strings))
    for stored in strings:
        text = _decoded(stored, fields[0])
        letters = text.removeprefix("\ufeff").removesuffix("\0")
        if _CONTROL.search(letters):
            return range(0)
        least += len(letters)
        # Java and JavaScript count a character beyond U+FFFF as two.
        most += len(letters.encode("utf-16-le")) // 2 + (len(text) - len(letters)) * (
            1 + (fields[0] in (1, 2))
        )
    return range(least, most + 1)


def _decoded(stored: bytes, encoding: int) -> str:
    """With its byte-order mark. What is stored as Latin-1 may be UTF-8, or have two bytes for an Asian character."""
    if encoding:
        is_big_endian = encoding == 2 or stored.startswith(b"\xfe\xff")
        codec = "utf-8" if encoding == 3 else "utf-16-be" if is_big_endian else "utf-16-le"
        return stored.decode(codec, "replace")
    if is_utf8(stored):
        return stored.decode("utf-8", "replace")
    return (_DOUBLE_BYTE.sub(b"?", stored) if looks_foreign(stored) else stored).decode("latin-1")


def _take_nameless(splitter: Splitter) -> bool:
    """Takes a frame whose id is overwritten or left out, if its fields can be those of only one kind of frame."""
    data, start, major = splitter.data, splitter.position, splitter.major
    id_size, flags_size = (3, 0) if major == 2 else (4, 2)
    if is_known(data[start : start + id_size].decode("latin-1")):
        return False
    for size_at in (start + id_size, start):
        body = size_at + id_size + flags_size
        end = body + splitter.size(data[size_at : size_at + id_size], major == 4)
        if end == body or any(data[body - flags_size : body]) or splitter.sureness(end) < Sureness.LIKELY:
            continue
        splitter.budget.read_tag_bytes(end - body)
        if frame_id := _only_fitting_id(splitter, data[body:end]):
            message = f"frame {quote(frame_id)} has no id, but its fields can be no other frame's"
            splitter.faults.append(FramingFault(MISSING_PART, start, end, message))
            splitter.add(Place(frame_id, 0, start, body, end))
            return True
    return False


def _only_fitting_id(splitter: Splitter, fields: bytes) -> str | None:
    """A text could be a title as well as an artist. Only a picture, and frames inside a chapter, leave no doubt."""
    for frame_id in ("PIC",) if splitter.major == 2 else ("APIC", "CHAP"):
        content = read_content(Frame(frame_id, 0, fields), splitter.major, splitter.budget.for_rereading())
        if not content.problems and ("image" in content.values or content.values.get("embedded")):
            return frame_id
    return None


def _take_oddly_named(splitter: Splitter) -> bool:
    """Takes a frame whose id is no valid one, if its size leads to another frame or to zeros."""
    data, start = splitter.data, splitter.position
    if (empty := splitter.place_at(start)) and empty.end == empty.body:
        splitter.add(empty)
        return True
    id_size, header_size = (3, 6) if splitter.major == 2 else (4, 10)
    body = start + header_size
    name = data[start : start + id_size]
    end = body + splitter.size(data[start + id_size : start + 2 * id_size], splitter.major == 4)
    if not name.strip(b"\0") or end == body or splitter.sureness(end) < Sureness.SOME_ZEROS:
        return False
    # These bytes are no header if the size that they spell takes in padding or real frames.
    if data.endswith(bytes(HEADER_SIZE), body, end) or splitter.next_frame(start + 1, end, surely=True):
        return False
    splitter.add(
        Place(
            name.decode("latin-1"), int.from_bytes(data[start + 2 * id_size : body], "big"), start, body, end
        )
    )
    return True


def _resize_last(splitter: Splitter, end: int) -> None:
    _keep_resized(splitter, splitter.places.pop(), end)


def _keep_resized(splitter: Splitter, place: Place, end: int, cause: str = "") -> None:
    declared = f"{place.end - place.body} bytes" if place.end < UNREADABLE_SIZE else "an impossible size"
    message = f"frame {quote(place.id)} declares {declared}; it has {end - place.body}{cause}"
    splitter.faults.append(FramingFault("id3v2.frame-size", place.start, end, message))
    # What spoilt the size may have gone on into the flag that asks for the frame to be discarded.
    splitter.add(place._replace(end=end, flags=place.flags & 0xFF))


def _keep_rest(splitter: Splitter, message: str, searched_end: int) -> None:
    """Leaves the rest of the tag as it is. It is damage if it holds a value before `searched_end`, and else gets `message`."""
    data, position = splitter.data, splitter.position
    splitter.keeps_rest = True
    code = "id3v2.padding"
    if holds_a_value(data[position:searched_end]):
        code, message = DAMAGED, description_of_leftovers(data[position:searched_end])
    splitter.faults.append(FramingFault(code, position, len(data), f"{message}; it is left as it is", False))


def _continues_last(splitter: Splitter, end: int, is_before_a_frame: bool) -> bool:
    """Whether the bytes up to `end` are the missing part of the frame before them."""
    data, position = splitter.data, splitter.position
    if not splitter.places or (last := splitter.places[-1]).end != position:
        return False
    # With undefined format flags it cannot be read at any size.
    if last.flags & 0xFF & ~FRAME_FLAGS[splitter.major].defined:
        return False
    if last.end == last.body:
        return any(data[position : min(end, position + 4)])
    if kind_of(last.id) == "APIC" and data.endswith(PICTURE_ENDS, 0, end):
        is_apart = (
            data.startswith(bytes(HEADER_SIZE), position) or b"image/" in data[position : position + 32]
        )
        return not (is_apart or data.endswith(PICTURE_ENDS, 0, position))
    if not is_before_a_frame:
        return False
    if is_text(last.id):
        return _text_goes_on(splitter, end)
    # Binary data does not show where it ends. The bytes count as its rest if they are too few to have been a frame,
    # or if the right size differs from the declared one in a single bit.
    if end - position < last.body - last.start + 1:
        return kind_of(last.id) != "APIC" or _may_go_on(splitter)
    return _may_go_on(splitter) and ((end - last.body) ^ (position - last.body)).bit_count() == 1


def _text_goes_on(splitter: Splitter, end: int) -> bool:
    """Whether the last frame breaks off in a text that goes on to `end`, in the same encoding and alphabet."""
    data, last = splitter.data, splitter.places[-1]
    is_link = last.id.startswith("W") and not last.id.startswith("WXX")
    encoding = data[last.body] if data[last.body] < len(_CODECS) and not is_link else 0
    start = last.body + (4 if kind_of(last.id) in ("COMM", "USLT") else not is_link)
    whole = data[start:end].decode(_CODECS[encoding], "replace")
    own = data[start : last.end].decode(_CODECS[encoding], "ignore")
    rest = whole[len(own) :].rstrip("\0")
    # A description comes before the text, and each ends in a zero.
    strings = 2 if kind_of(last.id) in ("COMM", "USLT", "TXXX", "WXXX") else 1
    if not rest or (own + rest).count("\0") >= strings or _CONTROL.search(rest) or _FILL.search(rest):
        return False
    # A link frame has no encoding byte, so nothing else parts it from the text before it once its header is gone.
    if re.match("https?://", rest) and own[-1:].isalnum():
        return False
    first = rest[:HEADER_SIZE].replace("\ufeff", "\0")
    if encoding in (1, 2):
        return max(first) < _FIRST_WIDE_LETTER or max(own, default=_FIRST_WIDE_LETTER) >= _FIRST_WIDE_LETTER
    return (
        encoding == 3 or not own.isascii() or sum(not letter.isascii() for letter in first) <= _MOST_ACCENTS
    )


def _may_go_on(splitter: Splitter) -> bool:
    """Whether the last frame ends in data of any length, so that nothing shows where it should end."""
    if not splitter.places or (last := splitter.places[-1]).end != splitter.position:
        return False
    if kind_of(last.id) == "APIC":
        return not splitter.data.endswith(PICTURE_ENDS, 0, last.end)
    return kind_of(last.id) in _OPEN_ENDED.split() or not is_known(last.id)


def _may_belong_to_a_frame(splitter: Splitter) -> bool:
    """Whether the bytes after the frames may be the end of the last one, or of any picture that lacks its end."""
    pictures = (place for place in splitter.places if kind_of(place.id) == "APIC")
    return _may_go_on(splitter) or any(
        not splitter.data.endswith(PICTURE_ENDS, 0, place.end) for place in pictures
    )


def _is_resized_up_to(splitter: Splitter, end: int, holes: Holes) -> bool:
    """Corrects the size of the frame at the position, or of the one before, if that explains all up to `end`."""
    if splitter.data.startswith(bytes(HEADER_SIZE), splitter.position) or holes.has_audio_frame(end):
        return False
    place = splitter.place_at(splitter.position)
    if place and place.body < end:
        if not _may_reach(splitter, place, end):
            return False
        _keep_resized(splitter, place, end)
    elif _continues_last(splitter, end, is_before_a_frame=True):
        _resize_last(splitter, end)
    else:
        return False
    return True


def _may_reach(splitter: Splitter, place: Place, end: int) -> bool:
    """Whether a frame with a wrong size reads well if it ends at `end`. If not, a hole starts in its header."""
    if end == place.body:
        return place.flags == 0
    if not is_known(place.id):
        return place.flags == 0 and splitter.major > 2
    stored = splitter.data[place.body : end]
    is_stuffed = splitter.major == 4 and place.flags & FRAME_UNSYNCHRONISED
    frame = Frame(place.id, place.flags & 0xFF, unstuff(stored) if is_stuffed else stored)
    content = read_content(frame, splitter.major, splitter.budget)
    if not is_text(place.id):
        # The symbols for methods of encryption start at 0x80.
        has_method = additions_of(frame, splitter.major).method >= b"\x80"
        return content.complete or (has_method and not place.flags & ~FRAME_FLAGS[splitter.major].defined)
    texts = [*content.values.get("text", ()), *(content.values.get(name, "") for name in ("prose", "url"))]
    is_whole = content.complete and all(code not in _SIGNS_OF_A_HOLE for code, _ in content.problems)
    return is_whole and "" not in content.values.get("text", ())[:-1] and not any(map(_CONTROL.search, texts))


def _salvage_tail(splitter: Splitter, holes: Holes) -> None:
    """Accounts for the bytes after the last frame. Only those that can be nothing but dirt are zeroed."""
    data, position = splitter.data, splitter.position
    end = len(data.rstrip(b"\0"))
    place = splitter.place_at(position)
    if holes.starts_with_audio_frame():
        holes.pass_over(end)
    elif place and place.body < end and (is_known(place.id) or (splitter.major > 2 and place.flags == 0)):
        # The last character of little-endian UTF-16 ends in a zero that looks like padding.
        half = data[place.body] == 1 and (end - place.body) % 2 == 0 and is_text(place.id)
        _keep_resized(splitter, place, min(end + half, len(data)))
    elif _continues_last(splitter, end, is_before_a_frame=False):
        _resize_last(splitter, end)
    elif NOTE_IN_PADDING.fullmatch(data[position : end + 1].lstrip(b"\0")):
        splitter.keeps_rest = True
    elif (
        any(data[position : position + 2])
        or _may_belong_to_a_frame(splitter)
        or holds_a_value(data[position:])
    ):
        # Either the last frame's size is too small, or a tagger wrote over a longer one.
        message = (
            f"frames are followed directly by {quote(data[position:end], 24)}, which may or may not be theirs"
        )
        ends_in_text = (
            bool(splitter.places) and splitter.places[-1].end == position and is_text(splitter.places[-1].id)
        )
        _keep_rest(
            splitter,
            message,
            position if ends_in_text and _text_goes_on(splitter, min(end + 1, len(data))) else len(data),
        )
    else:
        dirt = data[position:end].lstrip(b"\0")
        message = f"padding holds {plural(len(dirt), 'byte')} other than zero: {quote(dirt, 24)}"
        splitter.faults.append(FramingFault("id3v2.padding", end - len(dirt), end, message))
