"""The members of ZIP and tar archives as inputs. An archive is read once, and each member copied out as it comes."""

import io
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from fnmatch import fnmatchcase
from functools import partial
from typing import IO, Any, NamedTuple

from mp3fix.io import atomic
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.storage.fetch import limited, open_input
from mp3fix.storage.names import Input, Selection, archive_parts, describe_error, is_url, safe_name
from mp3fix.storage.opened import Opened
from mp3fix.storage.scratch import Scratch

# zipfile raises RuntimeError for a password, and its subclass NotImplementedError for an unknown method.
_BAD_ARCHIVE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    RuntimeError,
    ValueError,
)


class _Member(NamedTuple):
    name: str
    # Tells it from any other of the same name.
    place: int
    # None for a link or a device.
    open: Callable[[], IO[bytes] | None] | None


class _Reader(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count


class _StrictHeader(tarfile.TarInfo):
    """tarfile takes a cut or damaged header for the end of the archive, which would drop the rest in silence."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_StrictHeader":
        try:
            return super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError as error:
            if buf == bytes(tarfile.BLOCKSIZE):
                raise
            raise tarfile.ReadError("it is cut short or damaged") from error


def _tar_members(opened: Opened) -> Iterator[_Member]:
    with tarfile.open(fileobj=_Reader(opened.chunks), mode="r|*", tarinfo=_StrictHeader) as archive:
        while member := archive.next():
            if not member.isdir():
                yield _Member(
                    member.name,
                    member.offset,
                    partial(archive.extractfile, member) if member.isfile() else None,
                )
            # tarfile remembers every member, which would make memory grow with the archive.
            vars(archive)["members"].clear()


def _zip_members(path: str, opened: Opened, scratch: Scratch) -> Iterator[_Member]:
    with ExitStack() as resources:
        # Its table of contents is at the end.
        if is_url(path):
            path = scratch.new_name()
            resources.callback(atomic.remove_if_there, path)
            atomic.write_new(path, opened.chunks, sync=False)
        archive = resources.enter_context(zipfile.ZipFile(path))
        for member in archive.infolist():
            if not member.is_dir():
                yield _Member(member.filename, member.header_offset, partial(archive.open, member))


def archive_inputs(url: str, prefix: str, selection: Selection, scratch: Scratch) -> Iterator[Input]:
    """The part of the URL before "::" is a member, a folder, a pattern, or nothing for all members."""
    kind, inside, path = archive_parts(url)
    own_name = safe_name(prefix + os.path.basename(path.partition("?")[0]))
    is_found = False
    try:
        with open_input(path) as opened:
            for member in _tar_members(opened) if kind == "tar" else _zip_members(path, opened, scratch):
                name = member.name.removeprefix("./").lstrip("/")
                below = _below(inside, name)
                is_found |= below is not None
                if name == inside or (below and selection.takes(below)):
                    item = Input(f"{kind}://{name}::{path}", safe_name(prefix + (below or "")))
                    yield _copied(item, member, opened.version, scratch)
    except OSError as error:
        yield Input(url, own_name, describe_error(error))
    except _BAD_ARCHIVE as error:
        yield Input(url, own_name, f"the archive cannot be read: {error}")
    else:
        if inside and not is_found:
            yield Input(url, own_name, "the archive has no such member")


def _below(inside: str, name: str) -> str | None:
    """What a member is called in an output folder; None if it is not asked for."""
    if name == inside:
        return name.rpartition("/")[2]
    if not inside or name.startswith(inside + "/"):
        return name[len(inside) :].lstrip("/")
    return name if "*" in inside and fnmatchcase(name, inside) else None


def _copied(item: Input, member: _Member, version: str, scratch: Scratch) -> Input:
    copy = scratch.new_name()
    try:
        stream = member.open() if member.open else None
        if stream is None:
            return item._replace(error="not a regular file")
        with stream:
            chunks = iter(partial(stream.read, WINDOW_SIZE), b"")
            atomic.write_new(copy, limited(chunks, scratch.most), sync=False)
    except _BAD_ARCHIVE as error:
        atomic.remove_if_there(copy)
        return item._replace(error=f"the member cannot be read: {error}")
    return item._replace(copy=copy, version=version and f"{version} {member.place}")
