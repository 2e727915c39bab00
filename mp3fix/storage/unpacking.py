"""Turns an archive into the stream that `unpacked_stream` describes. All parsing and decompressing happens here.

It is made to run in a confined worker. It only reads and seeks the file that it is given: it opens nothing, asks for
no status and no time, and imports nothing once this module is loaded and the `CODECS` have been looked up.
"""

import io
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from mp3fix.storage import unpacked_stream as stream
from mp3fix.storage.member_names import member_name, name_below, without_number
from mp3fix.storage.names import describe_error, is_audio_name
from mp3fix.storage.packed import Member, Unreadable, too_large, too_many_members
from mp3fix.storage.tar_members import tar_members
from mp3fix.storage.unpacked_stream import record
from mp3fix.storage.zip_members import zip_members

# Python imports a codec when it is first used.
CODECS = ("utf-8", "cp437")

_WORKING = record(stream.WORKING)
# A parser's steps are short, so only so many of them need one sign of life.
_STEPS_A_SIGN = 8


class Request(NamedTuple):
    # "zip" or "tar".
    kind: str
    # The limits of these names.
    file_size: int
    archive_members: int
    archive_size: int
    # Every member is named, but only these are unpacked: a member, a folder, a pattern, or nothing for all.
    inside: str = ""
    # Otherwise only those whose extension is that of MPEG audio.
    all_files: bool = True


def unpacked(file: BinaryIO, request: Request) -> Iterator[bytes]:
    """A bad archive raises nothing: the stream tells of it. No piece is empty, and none takes long to make."""
    quiet_steps = 0
    try:
        for piece in _Unpacking(request).records(file):
            quiet_steps = 0 if piece else quiet_steps + 1
            if quiet_steps % _STEPS_A_SIGN == 0:
                yield piece or _WORKING
    except Unreadable as error:
        yield _error(stream.ARCHIVE_ERROR, str(error))
    except OSError as error:
        yield _error(stream.ARCHIVE_ERROR, describe_error(error))
    else:
        yield record(stream.END)


class _Unpacking:
    """Its generators yield None for a step that has nothing to send."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._total_size = 0

    def records(self, file: BinaryIO) -> Iterator[bytes | None]:
        count = 0
        for member in self._members(file):
            count += member is not None
            if count > self._request.archive_members:
                raise too_many_members(self._request.archive_members)
            if member is None or member.content is None:
                yield None
                continue
            yield record(stream.MEMBER, member.name)
            if self._is_wanted(member_name(member.name)):
                yield from self._content(member.content)
            else:
                yield _error(stream.MEMBER_ERROR, "it was not asked for")

    def _members(self, file: BinaryIO) -> Iterator[Member | None]:
        length = file.seek(0, io.SEEK_END)
        if self._request.kind == "zip":
            return zip_members(file, length, self._request.file_size + 1)
        return tar_members(file, length, self._request.archive_size)

    def _is_wanted(self, name: str) -> bool:
        inside = self._request.inside
        if name in (inside, without_number(inside)):
            return True
        below = name_below(inside, name)
        return below is not None and (self._request.all_files or is_audio_name(below.rpartition("/")[2]))

    def _content(self, pieces: Iterator[bytes]) -> Iterator[bytes | None]:
        """Stops one byte past `file_size`, which is enough to show that there are too many."""
        left = self._request.file_size + 1
        while left:
            try:
                piece = next(pieces, None)
            except Unreadable as error:
                yield _error(stream.MEMBER_ERROR, str(error))
                return
            if piece is None:
                break
            piece = piece[:left]
            left -= len(piece)
            self._total_size += len(piece)
            if self._total_size > self._request.archive_size:
                raise too_large(self._request.archive_size)
            yield record(stream.DATA, piece) if piece else None
        yield record(stream.MEMBER_END)


def _error(kind: bytes, message: str) -> bytes:
    return record(kind, message.encode(errors="replace")[: stream.LONGEST_MESSAGE])
