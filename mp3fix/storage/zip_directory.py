"""A ZIP's central directory, an entry at a time. zipfile would hold all of it, at several times its size.

The fields have the names that PKWARE's APPNOTE.TXT gives them.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from mp3fix.storage.packed import CUT_SHORT, Unreadable, blocks

# Each starts with a signature. The fields that are not needed are skipped.
_END = struct.Struct("<4s8xII2x")
_END64 = struct.Struct("<4s36xQQ")
_LOCATOR64_SIZE = 20
_ENTRY = struct.Struct("<4s4xHH4xIIIHHH8xI")
_LONGEST_COMMENT = 0xFFFF

_NAME_IS_UTF8 = 1 << 11
_ZIP64_EXTRA = 0x0001
_UNICODE_PATH_EXTRA = 0x7075
_SEE_ZIP64 = 0xFFFFFFFF
_DAMAGED = "its central directory is damaged"


class Entry(NamedTuple):
    # In UTF-8, and as it is stored.
    name: bytes
    stored_name: bytes
    flags: int
    method: int
    crc: int
    size: int
    compressed_size: int
    # From the start of the file. It has not been checked.
    header_offset: int


def read_at(file: BinaryIO, start: int, size: int) -> bytes:
    data = b"".join(blocks(file, start, start + size))
    if len(data) < size:
        raise Unreadable(CUT_SHORT)
    return data


def entries(file: BinaryIO, length: int) -> Iterator[Entry]:
    position, end, shift = _find_directory(file, length)
    while position < end:
        signature, flags, method, crc, compressed_size, size, name_size, extra_size, comment_size, offset = (
            _ENTRY.unpack(read_at(file, position, _ENTRY.size))
        )
        following = position + _ENTRY.size + name_size + extra_size + comment_size
        if signature != b"PK\1\2" or following > end:
            raise Unreadable(_DAMAGED)
        rest = read_at(file, position + _ENTRY.size, name_size + extra_size)
        stored_name, extras = rest[:name_size], _extras(rest[name_size:])
        size, compressed_size, offset = _widened([size, compressed_size, offset], extras)
        name = _name(stored_name, flags, extras)
        yield Entry(name, stored_name, flags, method, crc, size, compressed_size, offset + shift)
        position = following


def _find_directory(file: BinaryIO, length: int) -> tuple[int, int, int]:
    """Its start and end, and what to add to stored offsets: a self-extracting ZIP has a program in front of it."""
    tail_start = max(0, length - _END.size - _LONGEST_COMMENT)
    tail = read_at(file, tail_start, length - tail_start)
    found = tail.rfind(b"PK\5\6", 0, max(0, len(tail) - _END.size + 4))
    if found < 0:
        raise Unreadable("it is not a ZIP file, or is cut short")
    _, size, offset = _END.unpack_from(tail, found)
    end = tail_start + found
    end64 = end - _LOCATOR64_SIZE - _END64.size
    if end64 >= 0 and read_at(file, end - _LOCATOR64_SIZE, 4) == b"PK\6\7":
        signature, size64, offset64 = _END64.unpack(read_at(file, end64, _END64.size))
        if signature == b"PK\6\6":
            end, size, offset = end64, size64, offset64
    if size > end:
        raise Unreadable(_DAMAGED)
    return end - size, end, end - size - offset


def _extras(data: bytes) -> dict[int, bytes]:
    extras = {}
    start = 0
    while start + 4 <= len(data):
        header_id, size = struct.unpack_from("<HH", data, start)
        extras[header_id] = data[start + 4 : start + 4 + size]
        start += 4 + size
    return extras


def _widened(numbers: list[int], extras: dict[int, bytes]) -> Iterator[int]:
    """The ZIP64 field holds, in order, those of the numbers that did not fit into 32 bits."""
    wide = extras.get(_ZIP64_EXTRA, b"")
    for number in numbers:
        if number == _SEE_ZIP64 and len(wide) >= 8:
            number, wide = int.from_bytes(wide[:8], "little"), wide[8:]
        yield number


def _name(stored: bytes, flags: int, extras: dict[int, bytes]) -> bytes:
    # Info-ZIP's field is version 1, the CRC of the stored name that it stands for, and the name in UTF-8.
    unicode_path = extras.get(_UNICODE_PATH_EXTRA, b"")
    if unicode_path[5:] and unicode_path.startswith(struct.pack("<BI", 1, zlib.crc32(stored))):
        name = unicode_path[5:]
    elif flags & _NAME_IS_UTF8:
        name = stored
    else:
        name = stored.decode("cp437").encode()
    return name.partition(b"\0")[0]
