"""The fields of tar headers: POSIX ustar and pax, and GNU's additions."""

from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.storage.packed import CUT_SHORT, Unreadable

HEADER_SIZE = 512

_CHECKSUM = slice(148, 156)
_MOST_DIGITS = 20
_HIGH_BYTES = bytes(range(128, 256))


class Header(NamedTuple):
    name: bytes
    typeflag: bytes
    # Of the data that follows, without its padding.
    size: int
    block: bytes


def is_header(block: bytes) -> bool:
    """The checksum is the sum of the bytes, with spaces in its own place. Some old tars took the bytes as signed."""
    try:
        stored = octal(block[_CHECKSUM])
    except Unreadable:
        return False
    others = block[: _CHECKSUM.start] + block[_CHECKSUM.stop :]
    unsigned = sum(others) + 8 * ord(" ")
    negative = len(others) - len(others.translate(None, _HIGH_BYTES))
    return len(block) == HEADER_SIZE and stored in (unsigned, unsigned - 256 * negative)


def parse_header(block: bytes) -> Header:
    if not is_header(block):
        raise Unreadable(CUT_SHORT)
    name = text(block[:100])
    # GNU's format, whose magic ends in a space, keeps times where ustar has the name's prefix.
    if block[257:263] != b"ustar " and (prefix := text(block[345:500])):
        name = prefix + b"/" + name
    return Header(name, block[156:157], octal(block[124:136]), block)


def text(field: bytes) -> bytes:
    return field.partition(b"\0")[0]


def octal(field: bytes) -> int:
    """GNU writes a number that is too large for its field in base 256, after the byte 0x80."""
    if field.startswith(b"\x80"):
        return int.from_bytes(field[1:], "big")
    digits = text(field).strip()
    if digits.strip(b"01234567"):
        raise Unreadable(CUT_SHORT)
    return int(digits or b"0", 8)


def decimal(digits: bytes) -> int:
    if not digits.isdigit() or len(digits) > _MOST_DIGITS:
        raise Unreadable("a number in an extended header is not valid")
    return int(digits)


def pax_records(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each is a line "LENGTH KEYWORD=VALUE", whose length counts all of it."""
    start = 0
    while start < len(data) and data[start]:
        digits = data[start : start + _MOST_DIGITS + 1].partition(b" ")[0]
        end = start + decimal(digits)
        keyword, equals, value = data[start + len(digits) + 1 : end].partition(b"=")
        if end > len(data) or not equals or not value.endswith(b"\n"):
            raise Unreadable("an extended header is damaged")
        yield keyword, value[:-1]
        start = end


def padded(size: int) -> int:
    return size + -size % HEADER_SIZE
