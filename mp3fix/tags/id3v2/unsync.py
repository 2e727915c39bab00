"""Unsynchronisation: a zero after each FF that could be taken for the start of an MPEG frame."""

import re

_FALSE_SYNC = re.compile(rb"\xff[\xe0-\xff]")
# These are compiled on first use: most tags need none.
_NEEDS_STUFFING = rb"\xff(?=[\x00\xe0-\xff]|\Z)"
_NEEDLESS_STUFFING = rb"\xff\x00[\x01-\xdf]"
_DEFUSED = rb"\xff\x00(?:[\xe0-\xff]|\Z)"
_PIECE = 1 << 16


def has_false_sync(data: bytes) -> bool:
    return _FALSE_SYNC.search(data) is not None


def stuff(data: bytes) -> bytes:
    """A final FF is stuffed too, as the audio after it would complete a false sync."""
    # In pieces, because substitution holds an object for every match.
    pieces = []
    for start in range(0, len(data), _PIECE):
        piece = re.compile(_NEEDS_STUFFING).sub(b"\xff\x00", data[start : start + _PIECE])
        following = data[start + _PIECE : start + _PIECE + 1]
        if following and data[start + _PIECE - 1] == 0xFF and 0 < following[0] < 0xE0:
            piece = piece[:-1]
        pieces.append(piece)
    return b"".join(pieces)


def unstuff(data: bytes) -> bytes:
    return data.replace(b"\xff\x00", b"\xff")


def could_be_stuffed(data: bytes) -> bool:
    """Whether stuffing something gives this data, and unstuffing would change it."""
    return (
        not has_false_sync(data) and b"\xff\x00" in data and not re.compile(_NEEDLESS_STUFFING).search(data)
    )


def is_surely_stuffed(data: bytes) -> bool:
    """Whether it could be, and holds a defused false sync, which plain data seldom does."""
    return re.compile(_DEFUSED).search(data) is not None and could_be_stuffed(data)


def stored_length(stored: bytes, plain_length: int) -> int:
    """How many bytes of `stored` it takes to give `plain_length` bytes once unstuffed."""
    length, counted = plain_length, 0
    while counted < min(length, len(stored)):
        length, counted = length + stored.count(b"\xff\x00", counted, length + 1), length
    return min(length, len(stored))
