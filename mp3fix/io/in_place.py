"""Replaces a file with its repair, keeps the original, and puts it back."""

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import closing
from itertools import count
from typing import NamedTuple

from mp3fix.io import atomic, interrupts, ledger, manifest
from mp3fix.io.backup_folder import is_inside
from mp3fix.io.source import FileSource, Source, SourceChanged, open_source


def mirror_of(name: str, backup_dir: str | None) -> str | None:
    """The place in a backup folder of the input called `name`, which may be any path."""
    if backup_dir is None:
        return None
    parts = os.path.splitdrive(name)[1].replace(os.sep, "/").split("/")
    return os.path.join(
        backup_dir, *("__" if part == ".." else part for part in parts if part not in ("", "."))
    )


def backup_names(path: str, mirror: str | None) -> Iterator[str]:
    """In the order in which they are taken. `mirror` is the file's place in a backup folder."""
    if mirror:
        yield mirror
    yield from (f"{mirror or path}.bak.{number}" if number else f"{mirror or path}.bak" for number in count())


class Keeping(NamedTuple):
    """Where an original is to be kept, and what its record says."""

    # None for FILE.bak.
    folder: str | None
    # The file's path below the folder that repair was given.
    name: str
    lost_seconds: float


def replace_in_place(
    content: Source, original: FileSource, path: str, keeping: Keeping | None, force: bool, keep_times: bool
) -> str | None:
    """Replaces the file that `path` leads to, so a symbolic link stays one. Returns the backup's name."""
    path, status = os.path.realpath(path), original.status
    folder = os.path.dirname(path)
    _check_writable(path, status, force)
    with atomic.staged(content, folder, 0o600) as temporary:
        _copy_metadata(path, status, temporary)
        if not keep_times:
            os.utime(temporary)
        interrupts.commit()
        backup = _back_up(content, original, path, keeping) if keeping else None
        try:
            original.check_unchanged()
            if not os.path.samestat(status, os.stat(path)):
                raise SourceChanged
            if os.name == "nt":
                original.close()  # Windows cannot replace a file that is open.
            atomic.replace(temporary, path)
        except OSError:
            if backup:
                atomic.remove_if_there(backup)
            raise
    atomic.sync_folder(folder)
    return backup


def _check_writable(path: str, status: os.stat_result, force: bool) -> None:
    if status.st_mode & stat.S_IWUSR and os.access(path, os.W_OK):
        return
    # Replacing a file writes to its folder, and --force cannot help with that.
    if sys.platform != "win32" and os.statvfs(path).f_flag & os.ST_RDONLY:
        raise OSError(errno.EROFS, "the disk is mounted read-only; write the result elsewhere with -o", path)
    if not os.access(os.path.dirname(path), os.W_OK):
        raise PermissionError(
            errno.EACCES, "the folder is read-only; write the result elsewhere with -o", path
        )
    if not force:
        raise PermissionError(errno.EACCES, "the file is read-only, and is replaced only with --force", path)


def _copy_metadata(path: str, status: os.stat_result, copy: str, needs_owner: bool = True) -> None:
    import shutil  # Slow to import, and good files do not need it.

    owner = os.stat(copy)
    if (owner.st_uid, owner.st_gid) != (status.st_uid, status.st_gid):
        try:
            os.chown(copy, status.st_uid, status.st_gid)
        except OSError as error:
            if needs_owner:
                raise PermissionError(
                    error.errno, "cannot keep the file's owner; write to another file instead", path
                ) from error
    try:
        shutil.copystat(path, copy)
    except OSError as error:
        # FAT has times, but no permissions to set.
        if error.errno not in atomic.UNSUPPORTED:
            raise


def _back_up(content: Source, original: FileSource, path: str, keeping: Keeping) -> str:
    # A folder that holds the file too cannot be marked, or every command would pass over the library. Unmarked,
    # it would not protect a backup with the name of a song, so the backup is FILE.bak.
    has_manifest = keeping.folder is not None and not is_inside(path, os.path.realpath(keeping.folder))
    mirror = mirror_of(keeping.name, keeping.folder) if has_manifest else None
    folder = os.path.dirname(mirror or path)
    os.makedirs(folder, exist_ok=True)
    name = next(name for name in backup_names(path, mirror) if not os.path.lexists(name))
    # The record comes first, so that a backup folder is never without its mark.
    _record(content, original, path, keeping, name, has_manifest)
    if not _linked(path, name):
        with atomic.staged(original, folder, 0o600) as temporary:
            _copy_metadata(path, original.status, temporary, needs_owner=False)
            atomic.link_or_rename(temporary, name)
    if mirror:
        # It must be safe on its own disk before the original goes.
        atomic.sync_folder(folder)
    return name


def _record(
    content: Source, original: FileSource, path: str, keeping: Keeping, backup: str, has_manifest: bool
) -> None:
    folder = os.path.realpath(keeping.folder) if keeping.folder else ""
    record = manifest.BackupRecord(
        backup=os.path.realpath(backup),
        original=manifest.fingerprint(original),
        repaired=manifest.fingerprint(content),
        file=path,
        name=keeping.name,
        folder=folder,
        lost_seconds=keeping.lost_seconds,
        inode=original.status.st_ino,
        is_hint=False,
    )
    if has_manifest:
        below = os.path.relpath(backup, keeping.folder).replace(os.sep, "/")
        manifest.add_record(manifest.manifest_of(folder), record._replace(backup=below), sync=True)
    ledger.add_record(record._replace(is_hint=has_manifest))


def _linked(path: str, name: str) -> bool:
    # On Windows, no link to a file can be removed again while a player has that file open.
    if os.name == "nt":
        return False
    try:
        os.link(path, name)
    except OSError as error:
        if error.errno not in (*atomic.UNSUPPORTED, errno.EXDEV):
            raise
        return False
    return True


def put_back(backup: str, path: str, status: os.stat_result | None, uses_up: bool) -> None:
    """`status` is that of the file when it was judged; None if there was none."""

    def replace_with(other: str) -> None:
        now = os.stat(path) if status else None
        if status and now and (now.st_size, now.st_mtime_ns) != (status.st_size, status.st_mtime_ns):
            raise SourceChanged
        interrupts.commit()
        atomic.replace(other, path)

    def was_moved() -> bool:
        try:
            replace_with(backup)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            return False
        return True

    folder = os.path.dirname(path)
    if not (uses_up and was_moved()):
        with closing(open_source(backup, 0)) as source, atomic.staged(source, folder, 0o600) as temporary:
            _copy_metadata(backup, os.stat(backup), temporary, needs_owner=False)
            replace_with(temporary)
    atomic.sync_folder(folder)
    if uses_up:
        # Still there if it was copied, or was another link to the very same file.
        atomic.remove_if_there(backup)
