"""Writes files so that a final name never shows a partial one, whenever the write fails or is killed."""

import errno
import io
import os
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import BinaryIO

from mp3fix.io import interrupts
from mp3fix.io.backup_folder import refuse_backup
from mp3fix.io.compare import Unverified, same_bytes
from mp3fix.io.source import FileSource, Source, open_source

TEMPORARY_PREFIX = ".mp3fix-"
TEMPORARY_SUFFIX = ".tmp"

# What link() answers on file systems without hard links, such as FAT: EINVAL on Windows, ENOTSUP on macOS.
UNSUPPORTED = (
    errno.EPERM,
    errno.EOPNOTSUPP,
    errno.ENOTSUP,
    errno.ENOSYS,
    errno.EMLINK,
    errno.EINVAL,
    errno.EACCES,
)
# Virus scanners and indexers on Windows hold every new file open for a moment.
_SECONDS_BEFORE_RETRIES = (0.05, 0.2, 0.5)


def temporary_name(folder: str, suffix: str = TEMPORARY_SUFFIX) -> str:
    """It starts with the number of this process, which tells later whether its writer is still at work."""
    return os.path.join(folder, f"{TEMPORARY_PREFIX}{os.getpid():08x}{os.urandom(4).hex()}{suffix}")


def remove_if_there(path: str) -> None:
    try:
        os.unlink(path)
    except FileNotFoundError:
        return
    except PermissionError:
        if os.name != "nt":
            raise
        _on_windows(lambda: os.unlink(path), path)


def replace(temporary: str, path: str) -> None:
    try:
        os.replace(temporary, path)
    except PermissionError:
        if os.name != "nt":
            raise
        _on_windows(lambda: os.replace(temporary, path), path)


def _on_windows(attempt: Callable[[], None], path: str) -> None:
    """Windows neither removes nor replaces a file that is read-only, or that any program has open."""
    mode = os.stat(path).st_mode
    os.chmod(path, mode | stat.S_IWRITE)
    for seconds in _SECONDS_BEFORE_RETRIES:
        with suppress(PermissionError):
            return attempt()
        time.sleep(seconds)
    os.chmod(path, mode)
    raise PermissionError(
        errno.EACCES, "another program has the file open; close it there, and run again", path
    )


def write_new(path: str, chunks: Iterable[bytes], mode: int = 0o666, sync: bool = True) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), mode)
    try:
        for chunk in chunks:
            view = memoryview(chunk)
            while view:
                view = view[os.write(descriptor, view) :]
        if sync:
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def staged(content: Source, folder: str, mode: int = 0o666) -> Iterator[str]:
    """The name of a temporary file that is on disk and has been read back."""
    path = temporary_name(folder)
    try:
        write_new(path, content.chunks(0, content.size), mode)
        written = open_source(path, content.size)
        try:
            if not same_bytes(content, written):
                raise Unverified("the file on disk differs from what was written to it")
        finally:
            written.close()
        yield path
    finally:
        remove_if_there(path)


def link_or_rename(temporary: str, path: str) -> None:
    """Gives a file a name that is not yet taken."""
    try:
        os.link(temporary, path)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
        refuse_existing(path)
        os.rename(temporary, path)


def output_exists(path: str) -> FileExistsError:
    return FileExistsError(errno.EEXIST, "the output exists, and is overwritten only with --force", path)


def refuse_existing(path: str) -> None:
    if os.path.lexists(path):
        raise output_exists(path)


def check_output(path: str, source: Source, force: bool) -> None:
    """The one guard of every call that writes: never over the input, and over another file only with `force`."""
    if (
        isinstance(source, FileSource)
        and os.path.exists(path)
        and os.path.samestat(source.status, os.stat(path))
    ):
        raise OSError(errno.EINVAL, "the output is the input itself; repair it in place instead", path)
    if not force:
        refuse_existing(path)
    elif os.path.lexists(path):
        refuse_backup(path)


def sync_folder(folder: str, flushes_drive: bool = False) -> None:
    """On macOS, fsync leaves data in the drive's cache. `flushes_drive` writes that out, with all that was synced before."""
    # Not every system can open or sync a folder, and the file is in place by now either way.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
            if flushes_drive and sys.platform == "darwin":
                import fcntl

                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        finally:
            os.close(descriptor)


def write_file(content: Source, original: Source, path: str, force: bool, keep_times: bool = False) -> None:
    folder = os.path.dirname(path) or "."
    if not os.path.isdir(folder):
        raise FileNotFoundError(errno.ENOENT, "no such folder", folder)
    if os.path.exists(path) and not os.path.isfile(path):
        raise OSError(errno.EINVAL, "the output is not a regular file", path)
    with staged(content, folder) as temporary:
        original.check_unchanged()
        if keep_times and isinstance(original, FileSource):
            os.utime(temporary, ns=(original.status.st_atime_ns, original.status.st_mtime_ns))
        interrupts.commit()
        if force:
            replace(temporary, path)
        else:
            link_or_rename(temporary, path)
    sync_folder(folder)


def is_written(content: Source, path: str) -> bool:
    """Whether an earlier run has left just these bytes there."""
    if not os.path.isfile(path):
        return False
    with closing(open_source(path, 0)) as written:
        return same_bytes(content, written)


def write_stream(content: Source, original: Source, stream: BinaryIO) -> None:
    original.check_unchanged()
    for chunk in content.chunks(0, content.size):
        while chunk:
            chunk = chunk[_write_some(stream, chunk) :]
    _flush(stream)
    original.check_unchanged()


def _write_some(stream: BinaryIO, data: bytes) -> int:
    """How many of the bytes the stream took. One that does not block is waited for."""
    try:
        written: int | None = stream.write(data)
    except BlockingIOError as full:
        _wait_for_room(stream)
        return full.characters_written
    # From a raw stream, None means that it would block. Other writers that return nothing have taken it all.
    if written is None and isinstance(stream, io.RawIOBase):
        _wait_for_room(stream)
        return 0
    if written == 0:
        raise OSError(errno.EIO, "the output takes no more bytes")
    return len(data) if written is None else written


def _flush(stream: BinaryIO) -> None:
    while isinstance(stream, io.BufferedIOBase):
        try:
            stream.flush()
        except BlockingIOError:
            _wait_for_room(stream)
        else:
            return


def _wait_for_room(stream: BinaryIO) -> None:
    import selectors  # Few streams are ever full.

    with selectors.DefaultSelector() as selector:
        selector.register(stream, selectors.EVENT_WRITE)
        selector.select()
