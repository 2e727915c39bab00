"""Finds a tag's frames again after one that is damaged.

Bytes that belong to no frame are one of these, and the first that fits decides:

1. A frame whose header is there, with a wrong size or a garbled id.
2. The rest of the frame before them, whose size is too small. They must read as that, and not as a neighbour whose
   header was destroyed.
3. What is left of a destroyed frame. Text and pieces of pictures in it stay in the tag.
4. A few bytes of dirt.
"""

import re

from mp3fix.model.issue import plural, quote
from mp3fix.tags.id3v2.framing import (
    PICTURE_ENDS,
    UNREADABLE_SIZE,
    FramingFault,
    Place,
    Splitter,
    Sureness,
    is_text,
)
from mp3fix.tags.id3v2.model import HEADER_SIZE, NOTE_IN_PADDING
from mp3fix.tags.id3v2.table import is_known, kind_of
from mp3fix.tags.leftovers import DAMAGED, holds_a_value, what_is_left

_CODECS = ("latin-1", "utf-16", "utf-16-be", "utf-8")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f\ufffd]")
_FIRST_WIDE_LETTER = "\u2e80"
# Among the first letters of a text in the Latin alphabet, and so where a neighbour's header would be.
_MOST_ACCENTS = 2
_OPEN_ENDED = (
    "AENC ASPI CHAP COMR CTOC ENCR EQU2 EQUA ETCO GEOB GRID LINK MCDI MLLT PRIV RVA2 SIGN SYLT SYTC UFID USER"
)


def salvage(splitter: Splitter) -> None:
    """Goes on from where `split` stopped, noting each fault, until only padding is left."""
    data = splitter.data
    while not splitter.is_tidy():
        if following := splitter.swallowed_frame():
            _resize_last(splitter, following.start)
        elif not _take_oddly_named(splitter):
            following = splitter.next_frame(splitter.position + 1, len(data))
            if following is None:
                _salvage_tail(splitter)
                return
            if data.startswith(bytes(10), splitter.position):
                # Either a frame was zeroed, or a tagger shrank the tag and left deleted frames behind.
                message = (
                    f"padding holds frames from {quote(following.id)} on, which may be lost or deleted ones"
                )
                _keep_rest(splitter, message, following.start)
                return
            _salvage_up_to(splitter, following.start)
        splitter.split(splitter.position)


def _take_oddly_named(splitter: Splitter) -> bool:
    data, start = splitter.data, splitter.position
    id_size, header_size = (3, 6) if splitter.major == 2 else (4, 10)
    body = start + header_size
    name = data[start : start + id_size]
    end = body + splitter.size(data[start + id_size : start + 2 * id_size], splitter.major == 4)
    if not name.strip(b"\0") or end == body or splitter.sureness(end) < Sureness.SOME_ZEROS:
        return False
    splitter.add(
        Place(
            name.decode("latin-1"), int.from_bytes(data[start + 2 * id_size : body], "big"), start, body, end
        )
    )
    return True


def _resize_last(splitter: Splitter, end: int) -> None:
    _keep_resized(splitter, splitter.places.pop(), end)


def _keep_resized(splitter: Splitter, place: Place, end: int) -> None:
    declared = f"{place.end - place.body} bytes" if place.end < UNREADABLE_SIZE else "an impossible size"
    message = f"frame {quote(place.id)} declares {declared}; it has {end - place.body}"
    splitter.faults.append(FramingFault("id3v2.frame-size", place.start, end, message))
    # What spoilt the size may have gone on into the flag that asks for the frame to be discarded.
    splitter.add(place._replace(end=end, flags=place.flags & 0xFF))


def _keep_rest(splitter: Splitter, message: str, searched_end: int) -> None:
    """`message` is for the case that no value is found up to `searched_end`."""
    data, position = splitter.data, splitter.position
    splitter.keeps_rest = True
    code = "id3v2.padding"
    if holds_a_value(data[position:searched_end]):
        code, message = DAMAGED, _description_of_leftovers(data[position:searched_end])
    splitter.faults.append(FramingFault(code, position, len(data), f"{message}; it is left as it is", False))


def _description_of_leftovers(data: bytes) -> str:
    leftovers = data.strip(b"\0")
    size, start = plural(len(leftovers), "byte"), quote(leftovers[:200].replace(b"\0", b""), 24)
    return f"tag has lost a field, of which {what_is_left(leftovers)} is left, in {size}: {start}"


def _continues_last(splitter: Splitter, end: int, is_before_a_frame: bool) -> bool:
    """Whether the bytes up to `end` are the missing part of the frame before them."""
    data, position = splitter.data, splitter.position
    if not splitter.places or (last := splitter.places[-1]).end != position:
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
    # Nothing in other data shows where it ends. But a few bytes are no neighbour, and one wrong bit explains a size.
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
    if not rest or (own + rest).count("\0") >= strings or _CONTROL.search(rest):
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
    """Of bytes after the frames. A few bytes of a picture that lacks its end look like any others."""
    pictures = (place for place in splitter.places if kind_of(place.id) == "APIC")
    return _may_go_on(splitter) or any(
        not splitter.data.endswith(PICTURE_ENDS, 0, place.end) for place in pictures
    )


def _salvage_up_to(splitter: Splitter, end: int) -> None:
    place = splitter.place_at(splitter.position)
    if place and place.body < end:
        _keep_resized(splitter, place, end)
    elif _continues_last(splitter, end, is_before_a_frame=True):
        _resize_last(splitter, end)
    else:
        _pass_over(splitter, end)


def _pass_over(splitter: Splitter, end: int) -> None:
    lost = splitter.data[splitter.position : end]
    message = f"tag has {plural(len(lost), 'byte')} of junk between its frames: {quote(lost, 24)}"
    # Dirt that is longer than a frame's header may have been a frame.
    code = DAMAGED if len(lost) > (6 if splitter.major == 2 else HEADER_SIZE) else "id3v2.unreadable-bytes"
    if holds_a_value(lost):
        code, message = DAMAGED, _description_of_leftovers(lost)
        splitter.leftovers.append(lost.strip(b"\0"))
    splitter.faults.append(FramingFault(code, splitter.position, end, message))
    splitter.position = end


def _salvage_tail(splitter: Splitter) -> None:
    data, position = splitter.data, splitter.position
    end = len(data.rstrip(b"\0"))
    place = splitter.place_at(position)
    if place and place.body < end and (is_known(place.id) or (splitter.major > 2 and place.flags == 0)):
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
