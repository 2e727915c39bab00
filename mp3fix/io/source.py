"""Random access to the bytes under examination. No mmap: it kills the process when a file shrinks."""

import errno
import io
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from typing import BinaryIO, ClassVar, Protocol, TypeAlias, cast


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


SourceLike: TypeAlias = "str | os.PathLike[str] | bytes | bytearray | memoryview | Readable"

# Larger pieces read more slowly: each gets fresh pages from the system, and none stays in the processor's cache.
WINDOW_SIZE = 1 << 17
SPOOL_IN_MEMORY = 8 << 20


class SourceChanged(OSError):
    def __init__(self) -> None:
        super().__init__(errno.ESTALE, "the file changed while it was being read")


class Source:
    size = 0

    def read(self, offset: int, length: int) -> bytes:
        """Exactly the bytes asked for, or those up to `size`."""
        raise NotImplementedError

    def chunks(self, start: int, end: int) -> Iterator[bytes]:
        for offset in range(start, end, WINDOW_SIZE):
            yield self.read(offset, min(WINDOW_SIZE, end - offset))

    def check_unchanged(self) -> None:
        """Raises SourceChanged if what was read may no longer be what is there."""

    def close(self) -> None:
        """Releases what this object opened."""


class BytesSource(Source):
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.size = len(data)

    def read(self, offset: int, length: int) -> bytes:
        return self._data[offset : offset + length]


class StreamSource(Source):
    """A seekable file object, from its present position on."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self._start = stream.tell()
        self.size = max(0, self._end() - self._start)

    def _end(self) -> int:
        self.stream.seek(0, io.SEEK_END)
        return self.stream.tell()

    def read(self, offset: int, length: int) -> bytes:
        length = min(length, self.size - offset)
        self.stream.seek(self._start + offset)
        pieces = []
        while length > 0:
            pieces.append(self.stream.read(length))
            if not pieces[-1]:
                raise SourceChanged
            length -= len(pieces[-1])
        return b"".join(pieces)

    def check_unchanged(self) -> None:
        if max(0, self._end() - self._start) != self.size:
            raise SourceChanged


class FileSource(Source):
    """Takes over the descriptor of a regular file."""

    def __init__(self, descriptor: int, status: os.stat_result) -> None:
        self.descriptor = descriptor
        self.status = status
        self.size = status.st_size

    def read(self, offset: int, length: int) -> bytes:
        length = min(length, self.size - offset)
        data = _read_at(self.descriptor, length, offset) if length > 0 else b""
        while len(data) < length:
            piece = _read_at(self.descriptor, length - len(data), offset + len(data))
            if not piece:
                raise SourceChanged
            data += piece
        return data

    def check_unchanged(self) -> None:
        now = os.fstat(self.descriptor)
        if now.st_size != self.size or now.st_mtime_ns != self.status.st_mtime_ns:
            raise SourceChanged

    def close(self) -> None:
        descriptor, self.descriptor = self.descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)


def _seek_and_read(descriptor: int, length: int, offset: int) -> bytes:
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.read(descriptor, length)


_read_at = getattr(os, "pread", _seek_and_read)
# Without O_NONBLOCK, opening a FIFO waits for a writer that may never come.
_OPEN_FLAGS = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)


class _Temporary(Readable, Writable, Protocol):
    def seek(self, position: int, /) -> object: ...
    def close(self) -> None: ...


def _temporary_file() -> _Temporary:
    import tempfile

    return tempfile.TemporaryFile()


class Spool(Source):
    """Bytes that are written and then read: in memory while they are few, and then in a temporary file.

    tempfile has such a class, but takes longer to import than a clip takes to repair.
    """

    # A confined worker can open no file, and puts something else here.
    new_file: ClassVar[Callable[[], _Temporary]] = _temporary_file

    def __init__(self) -> None:
        self.size = 0
        self._file: _Temporary = io.BytesIO()

    def append(self, data: bytes) -> None:
        if isinstance(self._file, io.BytesIO) and self.size + len(data) > SPOOL_IN_MEMORY:
            held, self._file = self._file.getvalue(), Spool.new_file()
            self._file.write(held)
        self._file.seek(self.size)
        self._file.write(data)
        self.size += len(data)

    def read(self, offset: int, length: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(max(0, length))

    def close(self) -> None:
        self._file.close()


def _spooled(stream: BinaryIO, most: int) -> Source:
    """Keeps one byte more than `most` at the most, which is enough to show that there are too many."""
    with ExitStack() as on_failure:
        spool = on_failure.enter_context(closing(Spool()))
        while spool.size <= most and (piece := stream.read(min(WINDOW_SIZE, most + 1 - spool.size))):
            spool.append(piece)
        on_failure.pop_all()
    return spool


def _open_path(path: "str | os.PathLike[str]", most: int) -> Source:
    descriptor = os.open(path, _OPEN_FLAGS)
    status = os.fstat(descriptor)
    if stat.S_ISREG(status.st_mode):
        return FileSource(descriptor, status)
    if stat.S_ISFIFO(status.st_mode):
        if os.name != "nt":  # There it is blocking already, and Python 3.11 lacks the call.
            os.set_blocking(descriptor, True)
        with open(descriptor, "rb") as pipe:
            return _spooled(pipe, most)
    os.close(descriptor)
    if stat.S_ISDIR(status.st_mode):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    raise OSError(errno.EINVAL, "not a regular file", os.fspath(path))


def open_source(source: "SourceLike | Source", most: int) -> Source:
    """The caller closes the result. A file object that it passed stays open."""
    if isinstance(source, Source):
        return source
    if isinstance(source, str | os.PathLike):
        return _open_path(source, most)
    if isinstance(source, bytes | bytearray | memoryview):
        return BytesSource(bytes(source))
    if isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
        raise TypeError(
            f"expected a path, bytes or a file opened in binary mode, not {type(source).__name__}"
        )
    stream = cast(BinaryIO, source)
    return (
        StreamSource(stream) if hasattr(stream, "seekable") and stream.seekable() else _spooled(stream, most)
    )
