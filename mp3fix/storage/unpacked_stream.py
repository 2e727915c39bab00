"""The stream in which an unpacker hands over an archive's members.

It is a series of records, each a byte for its kind, a 32-bit big-endian length, and that many bytes:

    stream = member* (END | ARCHIVE_ERROR)
    member = MEMBER DATA* (MEMBER_END | MEMBER_ERROR)

WORKING may come anywhere before the end, and ARCHIVE_ERROR may cut a member off. The unpacker has parsed hostile
bytes, so the reader believes nothing that it says.
"""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress

from mp3fix.storage.packed import LONGEST_NAME, PIECE_SIZE, Unreadable, too_large, too_many_members

MEMBER = b"M"
DATA = b"D"
MEMBER_END = b"K"
MEMBER_ERROR = b"F"
WORKING = b"W"
ARCHIVE_ERROR = b"X"
END = b"E"

LONGEST_MESSAGE = 1000

_HEAD = struct.Struct(">cI")
# The lengths that each kind may have.
_LENGTHS = {
    MEMBER: range(LONGEST_NAME * 3 + 1),  # A byte of code page 437 can take three in UTF-8.
    DATA: range(1, PIECE_SIZE + 1),
    MEMBER_END: range(1),
    MEMBER_ERROR: range(LONGEST_MESSAGE + 1),
    WORKING: range(1),
    ARCHIVE_ERROR: range(LONGEST_MESSAGE + 1),
    END: range(1),
}
_MALFORMED = "the unpacker's output is malformed"


class BadMember(Exception):
    """One member cannot be read. The stream goes on."""


def record(kind: bytes, payload: bytes = b"") -> bytes:
    return _HEAD.pack(kind, len(payload)) + payload


class Reader:
    """Raises Unreadable for an archive error, for a limit that is passed, and for a stream that is not as above."""

    def __init__(
        self, chunks: Iterable[bytes], file_size: int, archive_members: int, archive_size: int
    ) -> None:
        self._chunks = iter(chunks)
        self._pending = bytearray()
        self._file_size = file_size
        self._archive_members = archive_members
        self._archive_size = archive_size
        self._total_size = 0

    def members(self) -> Iterator[tuple[bytes, Iterator[bytes]]]:
        """Each member's name and content. The content may be left unread, and may raise BadMember."""
        count = 0
        while True:
            kind, name = self._next_record(MEMBER, END)
            if kind == END:
                break
            count += 1
            if count > self._archive_members:
                raise too_many_members(self._archive_members)
            content = self._content()
            yield name, content
            with suppress(BadMember):
                for _ in content:
                    pass
        if self._pending or any(self._chunks):
            raise Unreadable(_MALFORMED)

    def _content(self) -> Iterator[bytes]:
        """It may have one byte more than `file_size`, which shows that the member has too many."""
        size = 0
        while True:
            kind, payload = self._next_record(DATA, MEMBER_END, MEMBER_ERROR)
            if kind != DATA:
                break
            size += len(payload)
            self._total_size += len(payload)
            if size > self._file_size + 1:
                raise Unreadable(f"the unpacker went past {self._file_size} bytes (the limit file_size)")
            if self._total_size > self._archive_size:
                raise too_large(self._archive_size)
            yield payload
        if kind == MEMBER_ERROR:
            raise BadMember(payload.decode(errors="replace"))

    def _next_record(self, *expected: bytes) -> tuple[bytes, bytes]:
        while True:
            kind, length = _HEAD.unpack(self._take(_HEAD.size))
            if kind not in (*expected, WORKING, ARCHIVE_ERROR) or length not in _LENGTHS[kind]:
                raise Unreadable(_MALFORMED)
            payload = self._take(length)
            if kind == ARCHIVE_ERROR:
                raise Unreadable(payload.decode(errors="replace"))
            if kind != WORKING:
                return kind, payload

    def _take(self, size: int) -> bytes:
        while len(self._pending) < size:
            chunk = next(self._chunks, None)
            if chunk is None:
                raise Unreadable("the unpacker's output is cut short")
            self._pending += chunk
        taken = bytes(self._pending[:size])
        del self._pending[:size]
        return taken
