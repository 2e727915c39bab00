"""Who may read an input, so that no other user may read what is made of it."""

import io
import os
import stat
import sys
from contextlib import suppress
from typing import NamedTuple

from mp3fix.io.source import FileSource, Source, StreamSource

_ACL = "system.posix_acl_access"
# After a version of four bytes, each entry of an ACL has a tag and permissions of two bytes each, and an ID of four.
_ACL_PERMISSIONS = slice(6, None, 8)
_ALL_READ = stat.S_IRUSR | stat.S_IRGRP | stat.S_IROTH


class Readers(NamedTuple):
    # The most that an output may have. The umask, or its folder's default ACL, may give it less.
    mode: int
    # The one group that the mode's bits for a group are meant for. None if they may go to any.
    group: int | None = None


EVERYONE = Readers(0o666)
OWNER = Readers(0o600)


def readers_at(file: str | int) -> Readers:
    """Permissions that are not simply for everyone, or for one group, leave an output to its owner."""
    if sys.platform == "win32":
        return EVERYONE
    status = os.stat(file)
    # The mode of a pipe, or of a temporary file without a name, is nobody's choice.
    if not (stat.S_ISREG(status.st_mode) and status.st_nlink):
        return EVERYONE
    acl = _acl_of(file)
    if status.st_mode & _ALL_READ == _ALL_READ and all(bits & stat.S_IROTH for bits in acl[_ACL_PERMISSIONS]):
        return EVERYONE
    # With an ACL, the bits for the group are only a bound on its entries.
    if status.st_mode & stat.S_IRGRP and not acl:
        return Readers(0o600 | status.st_mode & (stat.S_IRGRP | stat.S_IWGRP), status.st_gid)
    return OWNER


def readers_of(source: Source) -> Readers:
    if isinstance(source, FileSource):
        return readers_at(source.descriptor)
    if isinstance(source, StreamSource):
        # Not by fileno() alone, which makes a spooled file write itself to disk.
        buffered = getattr(source.stream, "file", source.stream)
        if isinstance(raw := getattr(buffered, "raw", buffered), io.FileIO):
            return readers_at(raw.fileno())
    return EVERYONE


def restrict(path: str, readers: Readers) -> None:
    """For a file that no other user can have opened yet."""
    if readers != EVERYONE:
        set_mode(path, os.stat(path).st_mode & readers.mode, readers.group)


def set_mode(path: str, mode: int, group: int | None) -> None:
    """If the file cannot be given to `group`, its owner alone gets it."""
    if group is not None and sys.platform != "win32":
        remove_acl(path)
        with suppress(OSError):
            os.chown(path, -1, group)
        if not is_only_for(path, group):
            mode &= OWNER.mode
    # FAT has no permissions to set. Where a file system has them, the owner can always set them.
    with suppress(OSError):
        os.chmod(path, mode)


def is_only_for(path: str, group: int) -> bool:
    """Whether the bits for a group in the file's mode open it to that group and to nobody else."""
    return os.stat(path).st_gid == group and not _acl_of(path)


def remove_acl(path: str) -> None:
    """A new file gets the entries of its folder's default ACL, and a mode with bits for a group puts them in force."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(path, _ACL)


def _acl_of(file: str | int) -> bytes:
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(file, _ACL)
    return b""
