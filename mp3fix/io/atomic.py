"""Writes files so that a final name never shows a partial one, whenever the write fails or is killed."""

import errno
import io
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import BinaryIO

from mp3fix.io.compare import Unverified, same_bytes
from mp3fix.io.source import FileSource, Source, SourceChanged, open_source

TEMPORARY_PREFIX = ".mp3fix-"
TEMPORARY_SUFFIX = ".tmp"

# What link() answers on file systems without hard links, such as FAT.
_NO_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EMLINK)


def temporary_name(folder: str) -> str:
    return os.path.join(folder, TEMPORARY_PREFIX + os.urandom(8).hex() + TEMPORARY_SUFFIX)


def remove_if_there(path: str) -> None:
    with suppress(FileNotFoundError):
        os.unlink(path)


def write_new(path: str, chunks: Iterable[bytes], mode: int = 0o666) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), mode)
    try:
        for chunk in chunks:
            view = memoryview(chunk)
            while view:
                view = view[os.write(descriptor, view) :]
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _staged(content: Source, folder: str, mode: int = 0o666) -> Iterator[str]:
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
        if error.errno not in _NO_LINKS:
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


def _sync_folder(folder: str) -> None:
    # Not every system can open or sync a folder, and the file is in place by now either way.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_file(content: Source, original: Source, path: str, force: bool) -> None:
    folder = os.path.dirname(path) or "."
    if not os.path.isdir(folder):
        raise FileNotFoundError(errno.ENOENT, "no such folder", folder)
    if os.path.exists(path) and not os.path.isfile(path):
        raise OSError(errno.EINVAL, "the output is not a regular file", path)
    with _staged(content, folder) as temporary:
        original.check_unchanged()
        if force:
            os.replace(temporary, path)
        else:
            link_or_rename(temporary, path)
    _sync_folder(folder)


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


def replace_in_place(
    content: Source, original: FileSource, path: str, backup: bool, force: bool
) -> str | None:
    """Replaces the file that `path` leads to, so a symbolic link stays one. Returns the backup's name."""
    path, status = os.path.realpath(path), original.status
    folder = os.path.dirname(path)
    if not force and not (status.st_mode & stat.S_IWUSR and os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "the file is read-only, and is replaced only with --force", path)
    with _staged(content, folder, 0o600) as temporary:
        _copy_metadata(path, status, temporary)
        os.utime(temporary)
        original.check_unchanged()
        if not os.path.samestat(status, os.stat(path)):
            raise SourceChanged
        backup_path = _back_up(original, path) if backup else None
        if os.name == "nt":
            original.close()  # Windows cannot replace a file that is open.
        try:
            os.replace(temporary, path)
        except OSError:
            if backup_path:
                remove_if_there(backup_path)
            raise
    _sync_folder(folder)
    return backup_path


def _copy_metadata(path: str, status: os.stat_result, copy: str) -> None:
    owner = os.stat(copy)
    if (owner.st_uid, owner.st_gid) != (status.st_uid, status.st_gid):
        try:
            os.chown(copy, status.st_uid, status.st_gid)
        except PermissionError as error:
            raise PermissionError(
                error.errno, "cannot keep the file's owner; write to another file instead", path
            ) from error
    shutil.copystat(path, copy)


def _back_up(original: FileSource, path: str) -> str:
    names = (f"{path}.bak.{number}" if number else f"{path}.bak" for number in count())
    name = next(name for name in names if not os.path.lexists(name))
    try:
        os.link(path, name)
    except OSError as error:
        if error.errno not in _NO_LINKS:
            raise
        with _staged(original, os.path.dirname(path), 0o600) as temporary:
            _copy_metadata(path, original.status, temporary)
            link_or_rename(temporary, name)
    return name
