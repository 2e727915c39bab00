"""Writes files so that a final name never shows a partial one, whenever the write fails or is killed."""

import errno
import io
import os
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from typing import BinaryIO, TypeVar

from mp3fix.io import interrupts
from mp3fix.io.backup_folder import refuse_backup
from mp3fix.io.compare import Unverified, same_bytes
from mp3fix.io.readers import EVERYONE, OWNER, Readers, is_only_for, readers_of, set_mode
from mp3fix.io.source import FileSource, Source, SourceChanged, open_source

TEMPORARY_PREFIX = ".mp3fix-"
TEMPORARY_SUFFIX = ".tmp"
# The folder that files pass through on their way to a name, where the file system cannot refuse a taken one.
_DOORWAY = f"{TEMPORARY_PREFIX}doorway"

# What link() answers on file systems without hard links, such as FAT: EINVAL on Windows, ENOTSUP on macOS.
# The same numbers say that a file system has no exclusive rename.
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
# Writers that met in the doorway pause for a random part of this, which doubles with each try.
_SECONDS_OF_FIRST_PAUSE = 0.002
_MOST_SECONDS_OF_PAUSE = 1.0
_MOST_TRIES_AT_THE_DOORWAY = 100

_Error = TypeVar("_Error", bound=OSError)
_READING, _WRITING = "while reading the input", "while writing the output"

# For an exclusive rename on Linux,
_AT_FDCWD = -100
_RENAME_NOREPLACE = 1
# and on macOS.
_RENAME_EXCL = 4


@contextmanager
def writing() -> Iterator[None]:
    """Notes on an OSError that it is the output's fault. The error keeps its type, which callers rely on."""
    try:
        yield
    except OSError as error:
        raise of_output(error)  # noqa: B904 - it is the same error


def of_output(error: _Error) -> _Error:
    if not (isinstance(error, SourceChanged) or {_READING, _WRITING} & set(getattr(error, "__notes__", ()))):
        error.add_note(_WRITING)
    return error


def is_of_output(error: OSError) -> bool:
    return _WRITING in getattr(error, "__notes__", ())


def _reading(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The input is read while the output is written."""
    try:
        yield from chunks
    except OSError as error:
        error.add_note(_READING)
        raise


def temporary_name(folder: str, suffix: str = TEMPORARY_SUFFIX) -> str:
    """It starts with the number of this process, which tells later whether its writer is still at work."""
    return os.path.join(folder, f"{TEMPORARY_PREFIX}{os.getpid():08x}{os.urandom(4).hex()}{suffix}")


@writing()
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


def _create(path: str, readers: Readers) -> int:
    """At no moment can another user open the file, since a descriptor would outlast a change of its mode."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    descriptor = os.open(path, flags, readers.mode)
    if readers.group is None or is_only_for(path, readers.group):
        return descriptor
    # That file was open to the wrong users. It stays empty, and shows what the umask allows.
    mode = stat.S_IMODE(os.fstat(descriptor).st_mode)
    os.close(descriptor)
    os.unlink(path)
    descriptor = os.open(path, flags, OWNER.mode)
    set_mode(path, mode, readers.group)
    return descriptor


@writing()
def write_new(path: str, chunks: Iterable[bytes], readers: Readers = EVERYONE, sync: bool = True) -> None:
    descriptor = _create(path, readers)
    try:
        for chunk in _reading(chunks):
            view = memoryview(chunk)
            while view:
                view = view[os.write(descriptor, view) :]
        if sync:
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def staged(content: Source, folder: str, readers: Readers) -> Iterator[str]:
    """The name of a temporary file that is on disk and has been read back."""
    path = temporary_name(folder)
    try:
        write_new(path, content.chunks(0, content.size), readers)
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
    """Gives a file a name that is not yet taken, or raises FileExistsError and leaves it as `temporary`.

    Of several writers that want one name, just one gets it. The file system says which names are the same.
    """
    for claim in (os.link, rename_exclusively):
        try:
            claim(temporary, path)
            return
        except FileExistsError:
            raise output_exists(path) from None
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
    _rename_through_doorway(temporary, path)


def _rename_through_doorway(temporary: str, path: str) -> None:
    """For file systems whose only rename replaces, such as exFAT under FUSE.

    A writer moves its file into the doorway, puts all others out, sees that the name is free, and renames its file
    from there. If a second writer came between the look and the rename, it has put the first one's file out. So that
    rename fails, and the first writer starts again.

    Nothing simpler will do. An empty file that holds the name would stay after a kill, and so would a lock file.
    flock does not help either, since FUSE has a separate lock for each spelling of a name.
    """
    folder = os.path.dirname(path)
    doorway = os.path.join(folder, _DOORWAY)
    # The suffix stays, since it says whether a file that a killed run left may be deleted.
    outside = temporary_name(folder, os.path.splitext(temporary)[1])
    inside = os.path.join(doorway, os.path.basename(outside))
    refuse_existing(path)
    os.rename(temporary, outside)
    try:
        for tries in range(_MOST_TRIES_AT_THE_DOORWAY):
            with suppress(FileExistsError):
                os.mkdir(doorway)
            # Another writer may remove the doorway while it is empty, or put this file out.
            with suppress(FileNotFoundError):
                os.rename(outside, inside)
                _put_others_out(inside)
                refuse_existing(path)
                os.rename(inside, path)
                return
            longest = min(_SECONDS_OF_FIRST_PAUSE * 2**tries, _MOST_SECONDS_OF_PAUSE)
            time.sleep(longest * os.urandom(1)[0] / 255)
        raise OSError(errno.EBUSY, "other writers keep the output's folder busy", path)
    except BaseException:
        # In this order, since the file may be put out at any moment.
        for place in (inside, outside):
            with suppress(FileNotFoundError):
                os.rename(place, temporary)
        raise
    finally:
        with suppress(OSError):
            os.rmdir(doorway)


def _put_others_out(inside: str) -> None:
    doorway, own_name = os.path.split(inside)
    for name in os.listdir(doorway):
        if name != own_name and name.startswith(TEMPORARY_PREFIX):
            with suppress(FileNotFoundError):
                os.rename(os.path.join(doorway, name), os.path.join(os.path.dirname(doorway), name))


def output_exists(path: str) -> FileExistsError:
    return of_output(
        FileExistsError(errno.EEXIST, "the output exists, and is overwritten only with --force", path)
    )


def refuse_existing(path: str) -> None:
    if os.path.lexists(path):
        raise output_exists(path)


@writing()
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


@writing()
def write_file(
    content: Source,
    original: Source,
    path: str,
    force: bool,
    keep_times: bool = False,
    readers: Readers | None = None,
) -> None:
    """Without `readers`, they are the original's."""
    folder = os.path.dirname(path) or "."
    if not os.path.isdir(folder):
        raise FileNotFoundError(errno.ENOENT, "no such folder", folder)
    if os.path.exists(path) and not os.path.isfile(path):
        raise OSError(errno.EINVAL, "the output is not a regular file", path)
    with staged(content, folder, readers or readers_of(original)) as temporary:
        original.check_unchanged()
        if keep_times and isinstance(original, FileSource):
            os.utime(temporary, ns=(original.status.st_atime_ns, original.status.st_mtime_ns))
        interrupts.commit()
        if force:
            replace(temporary, path)
        else:
            link_or_rename(temporary, path)
    sync_folder(folder)


@writing()
def is_written(content: Source, path: str) -> bool:
    """Whether an earlier run has left just these bytes there."""
    if not os.path.isfile(path):
        return False
    with closing(open_source(path, 0)) as written:
        return same_bytes(content, written)


@writing()
def write_stream(content: Source, original: Source, stream: BinaryIO) -> None:
    original.check_unchanged()
    for chunk in _reading(content.chunks(0, content.size)):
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


def rename_exclusively(old: str, new: str) -> None:
    """In one system call. Raises FileExistsError if `new` is taken, and ENOSYS, EINVAL or ENOTSUP without such a call."""
    if os.name == "nt":
        os.rename(old, new)  # It never replaces a file there.
        return
    call = _exclusive_rename_call()
    if number := call(os.fsencode(old), os.fsencode(new)) if call else errno.ENOSYS:
        raise OSError(number, os.strerror(number), old, None, new)


@cache
def _exclusive_rename_call() -> Callable[[bytes, bytes], int] | None:
    """The function returns the number of the error, or 0."""
    try:
        import ctypes  # Slow to import, and not needed where there are hard links.
    except ImportError:
        return None
    library = ctypes.CDLL(None, use_errno=True)
    if sys.platform == "darwin":
        return lambda old, new: ctypes.get_errno() if library.renamex_np(old, new, _RENAME_EXCL) else 0
    if not hasattr(library, "renameat2"):
        return None
    return lambda old, new: (
        ctypes.get_errno() if library.renameat2(_AT_FDCWD, old, _AT_FDCWD, new, _RENAME_NOREPLACE) else 0
    )
