"""What the parsers of ZIP and tar archives have in common.

The unpacker is timed out when it falls silent, and has no clock. So no step of a parser may run long without
yielding: a parser yields None, and a member's content an empty piece, to say that work is going on.
"""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

# The most bytes that one step reads, and the most that it unpacks.
BLOCK_SIZE = 1 << 16
PIECE_SIZE = 1 << 18
# As in a ZIP, whose names have a 16-bit length.
LONGEST_NAME = 0xFFFF

CUT_SHORT = "it is cut short or damaged"


class Unreadable(Exception):
    """Raised by a member's content, it costs that member. Raised anywhere else, it ends the archive."""


class Member(NamedTuple):
    # UTF-8 as a rule, but a tar may hold any bytes.
    name: bytes
    # None for a folder. Nothing is read until this is iterated, which must be before the next member is asked for.
    content: Iterator[bytes] | None


def refused(reason: str) -> Iterator[bytes]:
    """The content of a member that cannot be read."""
    yield b""
    raise Unreadable(reason)


def too_many_members(limit: int) -> Unreadable:
    return Unreadable(f"it has more than {limit} members (the limit archive_members)")


def too_large(limit: int) -> Unreadable:
    return Unreadable(f"it holds more than {limit} bytes (the limit archive_size)")


def blocks(file: BinaryIO, start: int, end: int) -> Iterator[bytes]:
    """Stops early where the file does. Others may move the file's position between two blocks."""
    while start < end:
        file.seek(start)
        block = file.read(min(BLOCK_SIZE, end - start))
        if not block:
            return
        start += len(block)
        yield block
