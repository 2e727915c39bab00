"""Finds a tag's frames again after one that is damaged."""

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
from mp3fix.tags.id3v2.table import is_known, kind_of

_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1f]")

# UTF-16 text has three zeros in a row only at a terminator, and then a byte-order mark follows.
_WIDE_HEADER = re.compile(rb"\0\0\0(?!\xff\xfe|\xfe\xff)")
_OPEN_ENDED = (
    "AENC ASPI CHAP COMR CTOC ENCR EQU2 EQUA ETCO GEOB GRID LINK MCDI MLLT PRIV RVA2 SIGN SYLT SYTC UFID USER"
)
# The tail of a counter or a volume is shorter than what is left of a whole frame.
_LONGEST_NUMBERS = 8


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
                _keep_rest(
                    splitter,
                    f"padding holds frames from {quote(following.id)} on, which may be lost or deleted ones",
                )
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
    splitter.add(place._replace(end=end))


def _keep_rest(splitter: Splitter, message: str) -> None:
    splitter.keeps_rest = True
    splitter.faults.append(
        FramingFault(
            "id3v2.padding", splitter.position, len(splitter.data), f"{message}; it is left as it is", False
        )
    )


def _continues_last(splitter: Splitter, end: int, is_before_a_frame: bool) -> bool:
    """Whether the bytes up to `end` are the missing part of the frame before them."""
    data, position = splitter.data, splitter.position
    if not splitter.places or (last := splitter.places[-1]).end != position:
        return False
    if last.end == last.body:
        return any(data[position : min(end, position + 4)])
    if kind_of(last.id) == "APIC" and data.endswith(PICTURE_ENDS, 0, end):
        return not data.endswith(PICTURE_ENDS, 0, position)
    if not is_before_a_frame:
        return False
    if not is_text(last.id):
        is_short = end - position <= _LONGEST_NUMBERS and kind_of(last.id) != "APIC"
        return is_short or _may_go_on(splitter)
    if data[last.body] in (1, 2):
        return any(data[position : min(end, position + 4)]) and not _WIDE_HEADER.search(
            data, position, end - 3
        )
    has_text = any(data[position : min(end, position + 2)])
    return has_text and not _CONTROL.search(data, position, end)


def _may_go_on(splitter: Splitter) -> bool:
    """Whether the last frame ends in data of any length, so that nothing shows where it should end."""
    if not splitter.places or (last := splitter.places[-1]).end != splitter.position:
        return False
    if kind_of(last.id) == "APIC":
        return not splitter.data.endswith(PICTURE_ENDS, 0, last.end)
    return kind_of(last.id) in _OPEN_ENDED.split() or not is_known(last.id)


def _salvage_up_to(splitter: Splitter, end: int) -> None:
    place = splitter.place_at(splitter.position)
    if place and place.body < end:
        _keep_resized(splitter, place, end)
    elif _continues_last(splitter, end, is_before_a_frame=True):
        _resize_last(splitter, end)
    else:
        lost = splitter.data[splitter.position : end]
        message = f"tag has {plural(len(lost), 'byte')} of junk between its frames: {quote(lost, 24)}"
        splitter.faults.append(FramingFault("id3v2.unreadable-bytes", splitter.position, end, message))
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
    elif any(data[position : position + 2]) or _may_go_on(splitter):
        # Either the last frame's size is too small, or a tagger wrote over a longer one.
        _keep_rest(
            splitter,
            f"frames are followed directly by {quote(data[position:end], 24)}, which may or may not be theirs",
        )
    else:
        dirt = data[position:end].lstrip(b"\0")
        message = f"padding holds {plural(len(dirt), 'byte')} other than zero: {quote(dirt, 24)}"
        splitter.faults.append(FramingFault("id3v2.padding", end - len(dirt), end, message))
