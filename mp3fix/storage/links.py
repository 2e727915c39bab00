"""Opens a file that was come upon in a folder, where anyone who can write there may have planted a link.

A link is followed only if it belongs to our own user or to the owner of the file that it ends at, since neither
gains anything by it. That holds for every link of a chain. The path is resolved here, a part at a time and from
open folders, so that what was checked is what is opened, whatever is renamed meanwhile.

`follow_links` is the policy's. False refuses every link, and None those that end outside the folder that was named.
"""

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager

NOT_REGULAR = "not a regular file, or a link to none"

_NO_LINKS = "it is a link, and the policy's follow_links is false"
_LEADS_OUT = (
    "it is a link that leads out of the input folder, and the policy does not set follow_links = true"
)
_MOST_LINKS = 40


class FoundPath(str):
    """The path of something in a subfolder. It tells the folder that the user named from those that were found.

    Links in the first are followed. The others were no links when they were listed, and must not have become any.
    """

    # How many parts at its end were found. A plain string counts as having one.
    depth = 1


def found_path(path: str, depth: int) -> str:
    if depth == 1:
        return path
    found = FoundPath(path)
    found.depth = depth
    return found


if sys.platform == "win32":

    def open_found(path: str, follow_links: bool | None) -> int:
        """Python knows no owners on Windows, where making a link takes a privilege."""
        if follow_links is False and os.path.islink(path):
            raise OSError(errno.EACCES, _NO_LINKS, path)
        # This also covers junctions, which are listed as folders.
        top = os.path.realpath(os.path.join(path, *[os.pardir] * getattr(path, "depth", 1)))
        if not follow_links and not os.path.realpath(path).startswith(os.path.join(top, "")):
            raise OSError(errno.EACCES, _LEADS_OUT if follow_links is None else _NO_LINKS, path)
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise OSError(errno.EINVAL, NOT_REGULAR, path)
        return os.open(path, os.O_RDONLY | os.O_BINARY)

    @contextmanager
    def found_folder(path: str) -> Iterator[str | int]:
        yield path

else:
    # O_PATH, on Linux, passes through a folder that may be searched but not listed.
    _PASSING = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY
    # Without O_NONBLOCK, opening a FIFO waits for a writer that may never come.
    _READING = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY

    def open_found(path: str, follow_links: bool | None) -> int:
        """The descriptor of a regular file, of which nothing has been read. The caller closes it."""
        folder, name = _parent_of(path)
        try:
            mode = os.lstat(name, dir_fd=folder).st_mode
            if stat.S_ISREG(mode):
                return _checked(os.open(name, _READING, dir_fd=folder), set())
            if not stat.S_ISLNK(mode):
                raise OSError(errno.EINVAL, NOT_REGULAR)
            if follow_links is False:
                raise OSError(errno.EACCES, _NO_LINKS)
            top = None if follow_links else os.stat(_parts_of(path)[0] or "/")
            return _checked(*_resolve(folder, name, top))
        except OSError as error:
            raise _naming(path, error) from None
        finally:
            os.close(folder)

    def _checked(descriptor: int, link_owners: set[int]) -> int:
        try:
            status = os.fstat(descriptor)
            if not stat.S_ISREG(status.st_mode):
                raise OSError(errno.EINVAL, NOT_REGULAR)
            if link_owners and not link_owners <= {status.st_uid, os.geteuid()}:
                raise OSError(errno.EACCES, "it is a link to a file that the link's owner does not own")
        except BaseException:
            os.close(descriptor)
            raise
        return descriptor

    @contextmanager
    def found_folder(path: str) -> Iterator[str | int]:
        """What to give os.scandir."""
        parent, name = _parent_of(path)
        try:
            descriptor = _subfolder(parent, name, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise _naming(path, error) from None
        finally:
            os.close(parent)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    def _parts_of(path: str) -> list[str]:
        """The folder that was named, and then each part that was found."""
        anchored = path if path.startswith("/") else f"./{path}"
        return anchored.rsplit("/", getattr(path, "depth", 1))

    def _parent_of(path: str) -> tuple[int, str]:
        """The open folder, which the caller closes, and the name in it."""
        top, *subfolders, name = _parts_of(path)
        folder = -1
        try:
            folder = os.open(top or "/", _PASSING)
            for part in subfolders:
                folder = _step(folder, _subfolder(folder, part, _PASSING))
        except BaseException as error:
            if folder >= 0:
                os.close(folder)
            if isinstance(error, OSError):
                raise _naming(path, error) from None
            raise
        return folder, name

    def _naming(path: str, error: OSError) -> OSError:
        """An error that names the path that was found, and so tells nothing of where a link leads."""
        return OSError(error.errno, error.strerror, str(path))

    def _step(old: int, new: int) -> int:
        os.close(old)
        return new

    def _subfolder(parent: int, name: str, flags: int) -> int:
        try:
            return os.open(name, flags | os.O_NOFOLLOW, dir_fd=parent)
        except OSError as error:
            if error.errno not in (errno.ELOOP, errno.ENOTDIR):
                raise
            raise OSError(errno.EACCES, "a folder has been replaced by a link or a file") from None

    def _resolve(start: int, name: str, top: os.stat_result | None) -> tuple[int, set[int]]:
        """The open file, and the owners of the links that led to it. It must be below `top`, if that is given."""
        parts, owners, count = [name], set(), 0
        folder = os.dup(start)
        try:
            while True:
                part = parts.pop() or "."
                status = os.lstat(part, dir_fd=folder)
                if stat.S_ISLNK(status.st_mode):
                    count += 1
                    if count > _MOST_LINKS:
                        raise OSError(errno.ELOOP, NOT_REGULAR)
                    owner, target = _read_link(folder, part, status)
                    # The system's own links to folders, such as /var on macOS, are on the way to everyone's files.
                    if owner != 0 or not parts:
                        owners.add(owner)
                    parts += reversed(target.split("/"))
                    if target.startswith("/"):
                        folder = _step(folder, os.open("/", _PASSING))
                elif parts:
                    folder = _step(folder, _subfolder(folder, part, _PASSING))
                elif top and not _is_below(folder, top):
                    raise OSError(errno.EACCES, _LEADS_OUT)
                elif stat.S_ISREG(status.st_mode):
                    return os.open(part, _READING, dir_fd=folder), owners
                else:
                    # Merely opening a device can have effects.
                    raise OSError(errno.EINVAL, NOT_REGULAR)
        finally:
            os.close(folder)

    def _is_below(start: int, top: os.stat_result) -> bool:
        """Climbs from the open folder, since a path could name another one by now."""
        folder = os.dup(start)
        try:
            while not os.path.samestat(here := os.fstat(folder), top):
                folder = _step(folder, os.open(os.pardir, _PASSING, dir_fd=folder))
                # The root is its own parent.
                if os.path.samestat(os.fstat(folder), here):
                    return False
            return True
        finally:
            os.close(folder)

    def _read_link(folder: int, name: str, before: os.stat_result) -> tuple[int, str]:
        """The owner and the target of one and the same link, though another may take its name at any moment."""
        if sys.platform == "linux":
            link = os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=folder)
            try:
                return os.fstat(link).st_uid, os.readlink("", dir_fd=link)
            finally:
                os.close(link)
        target, after = os.readlink(name, dir_fd=folder), os.lstat(name, dir_fd=folder)
        if (after.st_ino, after.st_ctime_ns) != (before.st_ino, before.st_ctime_ns):
            raise OSError(errno.ESTALE, "a link changed while it was being read")
        return before.st_uid, target
