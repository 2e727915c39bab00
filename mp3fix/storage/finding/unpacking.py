"""Reads a ZIP or tar archive in an isolated worker, whose limits on memory and time bound the libraries.

For each member it sends `[MEMBER, name]`, then the content as bytes, and then `[END, error or None]`. If the archive
itself fails, `[FAILED, error]` comes last.
"""

import codecs
import importlib
import io
import lzma
import posixpath
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from typing import IO, BinaryIO, NamedTuple

from mp3fix.storage.names import is_audio_name
from mp3fix.workers.channel import Channel

if sys.version_info >= (3, 14):
    import tarfile
    import zipfile

    from compression import zstd
else:
    from backports import zstd
    from backports.zstd import tarfile, zipfile

MEMBER, END, FAILED = "member", "end", "failed"

# What the libraries raise for bad input.
_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, zstd.ZstdError),
    *(EOFError, OSError, ValueError, OverflowError, NotImplementedError),
)
_PIECE_SIZE = 1 << 18
_ENCRYPTED, _NAME_IS_UTF8 = 1, 1 << 11
_READABLE_METHODS = (
    zipfile.ZIP_STORED,
    zipfile.ZIP_DEFLATED,
    zipfile.ZIP_BZIP2,
    zipfile.ZIP_LZMA,
    zipfile.ZIP_ZSTANDARD,
)
# Two blocks of zeros end a tar, and it is then padded to a whole record.
_MOST_ZEROS = 2 * tarfile.BLOCKSIZE + tarfile.RECORDSIZE


Opener = Callable[[], IO[bytes] | None]


class Unreadable(Exception):
    """Raised on opening a member, it costs that member. Raised anywhere else, it ends the archive."""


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

    def check_count(self, members: int) -> None:
        if members > self.archive_members:
            raise Unreadable(f"it has more than {self.archive_members} members (the limit archive_members)")

    def check_size(self, size: int) -> None:
        if size > self.archive_size:
            raise Unreadable(f"it holds more than {self.archive_size} bytes (the limit archive_size)")

    def name_below(self, name: str) -> str | None:
        """What a member is called in an output folder; None if it is not asked for."""
        if name == self.inside:
            return name.rpartition("/")[2]
        if not self.inside or name.startswith(self.inside + "/"):
            return name[len(self.inside) :].lstrip("/")
        return name if "*" in self.inside and fnmatchcase(name, self.inside) else None

    def may_want(self, name: str) -> bool:
        # A later member of the same name is asked for as a~2.mp3.
        stem, extension = posixpath.splitext(self.inside)
        if name in (self.inside, re.sub(r"~[0-9]+$", "", stem) + extension):
            return True
        below = self.name_below(name)
        return below is not None and (self.all_files or is_audio_name(below.rpartition("/")[2]))


class _Member(NamedTuple):
    name: str
    # None for what is no file: a folder, a symbolic link or a device.
    open: Opener | None


def member_name(stored: str) -> str:
    """It becomes part of a URL, in which "://" would make the rest of it pass for the archive's address."""
    return re.sub("://+", ":/", stored.removeprefix("./").lstrip("/").replace("\0", "_"))


def preload() -> None:
    """The libraries import these on first use, which a confined worker cannot."""
    for codec in ("ascii", "cp437", "utf-8"):
        codecs.lookup(codec)
    for module in ("bz2", "gzip"):
        importlib.import_module(module)


def unpack_task(channel: Channel, files: list[BinaryIO], request: Request) -> None:
    """A bad archive raises nothing: the reply tells of it."""
    members = _zip_members(files[0]) if request.kind == "zip" else _tar_members(files[0], request)
    size = 0
    try:
        for count, member in enumerate(members, 1):
            request.check_count(count)
            if member.open is None:
                continue
            channel.send([MEMBER, member.name])
            error = None if request.may_want(member_name(member.name)) else "it was not asked for"
            try:
                for piece in _pieces(member.open, request.file_size + 1) if error is None else ():
                    size += len(piece)
                    if size > request.archive_size:
                        break
                    channel.write(piece)
            except (Unreadable, *_DAMAGE) as raised:
                error = _reason(raised)
            request.check_size(size)
            channel.send([END, error])
    except (Unreadable, *_DAMAGE) as raised:
        channel.send([FAILED, _reason(raised)])


def _reason(error: BaseException) -> str:
    if isinstance(error, Unreadable):
        return str(error)
    return f"it is cut short or damaged ({error})" if str(error) else "it is cut short"


def _pieces(open_member: Opener, most: int) -> Iterator[bytes]:
    content = open_member()
    while content and (piece := content.read(min(_PIECE_SIZE, most))):
        most -= len(piece)
        yield piece


def _zip_members(file: BinaryIO) -> Iterator[_Member]:
    archive = zipfile.ZipFile(file)
    for entry in archive.infolist():
        name = entry.filename
        if not entry.flag_bits & _NAME_IS_UTF8:
            # Info-ZIP and macOS write UTF-8 without saying so. A name in a code page is hardly ever valid UTF-8.
            with suppress(UnicodeError):
                name = name.encode("cp437").decode()
        # Programs on Windows write its own separator, though the format forbids that.
        name = name.replace("\\", "/")
        is_file = not (name.endswith("/") or stat.S_ISLNK(entry.external_attr >> 16))
        yield _Member(name, partial(_open_in_zip, archive, entry) if is_file else None)


def _open_in_zip(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & _ENCRYPTED:
        raise Unreadable("it is encrypted")
    if entry.compress_type not in _READABLE_METHODS:
        method = {9: "Deflate64", 98: "PPMd", 95: "XZ"}.get(entry.compress_type, entry.compress_type)
        raise Unreadable(f"its compression method, {method}, is not supported; unpack the archive first")
    return archive.open(entry)


def _tar_members(file: BinaryIO, request: Request) -> Iterator[_Member]:
    """Of one tar, or of several that were concatenated."""
    stream = _verified_stream(file, request)
    # By name, the members that a later hard link can stand for.
    earlier: dict[str, Opener] = {}
    start: int | None = 0
    while start is not None:
        stream.seek(start)
        archive = tarfile.TarFile(fileobj=stream, encoding="utf-8")
        for entry in archive:
            opener: Opener | None = None
            if entry.isreg():
                opener = earlier[entry.name] = partial(archive.extractfile, entry)
            elif entry.islnk():
                opener = earlier.get(entry.linkname, _lost_target)
            yield _Member(entry.name, opener)
        start = _next_tar(stream, archive.offset)


def _lost_target() -> None:
    raise Unreadable("it is a hard link to a file that is not in the archive")


def _verified_stream(file: BinaryIO, request: Request) -> IO[bytes]:
    """A compressed stream's checksum comes after the bytes that it covers, so the whole is decompressed once first."""
    buffered = io.BufferedReader(file)  # type: ignore[type-var]
    try:
        stream: IO[bytes] = tarfile.open(fileobj=buffered).fileobj  # type: ignore[assignment]
    except tarfile.ReadError:
        raise Unreadable(
            "it is no tar, whether plain or in gzip, bzip2, xz or Zstandard, or its start is damaged"
        ) from None
    while stream is not buffered and stream.read(_PIECE_SIZE):
        request.check_size(stream.tell())
    return stream


def _next_tar(stream: IO[bytes], end: int) -> int | None:
    """Where another tar starts behind one whose members stop at `end`; None if none does.

    tarfile stops without a word at a damaged header, and at zeros where a download stopped.
    """
    stream.seek(end)
    behind = stream.read(_MOST_ZEROS + 1)
    zeros = len(behind) - len(behind.lstrip(b"\0"))
    if zeros < tarfile.BLOCKSIZE:
        raise Unreadable(f"it is cut short or damaged at byte {end}")
    if zeros > _MOST_ZEROS:
        raise Unreadable(f"it has only zeros at byte {end} and far beyond, as when a download stops")
    return end + zeros if zeros < len(behind) else None
