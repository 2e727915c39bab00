"""Replaces a file with its repair, keeps the original, and puts it back."""

import errno
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from itertools import count
from typing import NamedTuple

from mp3fix.io import atomic, interrupts, ledger, manifest
from mp3fix.io.backup_folder import is_inside
from mp3fix.io.readers import EVERYONE, OWNER, readers_at, remove_acl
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
    audio: str


@atomic.writing()
def replace_in_place(
    content: Source, original: FileSource, path: str, keeping: Keeping | None, force: bool, keep_times: bool
) -> str | None:
    """Replaces the file that `path` leads to, so a symbolic link stays one. Returns the backup's name."""
    path, status = os.path.realpath(path), original.status
    folder = os.path.dirname(path)
    _check_writable(path, status, force)
    with atomic.staged(content, folder, OWNER) as temporary:
        _copy_metadata(path, status, temporary)
        if not keep_times:
            os.utime(temporary)
        interrupts.commit()
        with _backed_up(content, original, path, keeping) if keeping else nullcontext() as backup:
            original.check_unchanged()
            if not os.path.samestat(status, os.stat(path)):
                raise SourceChanged
            if os.name == "nt":
                original.close()  # Windows cannot replace a file that is open.
            atomic.replace(temporary, path)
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
            with suppress(OSError):
                os.chown(copy, -1, status.st_gid)
    if os.stat(copy).st_gid != status.st_gid and readers_at(path) != EVERYONE:
        # The original's mode would open the copy to another group.
        os.utime(copy, ns=(status.st_atime_ns, status.st_mtime_ns))
        return
    remove_acl(copy)
    try:
        shutil.copystat(path, copy)
    except OSError as error:
        # FAT has times, but no permissions to set.
        if error.errno not in atomic.UNSUPPORTED:
            raise


@contextmanager
def _backed_up(content: Source, original: FileSource, path: str, keeping: Keeping) -> Iterator[str]:
    """The backup's name. The backup and its record are taken back if the file cannot be replaced."""
    backup_dir = os.path.realpath(keeping.folder) if keeping.folder else ""
    # A folder that holds the file too cannot be marked, or every command would pass over the library. Unmarked,
    # it would not protect a backup with the name of a song, so the backup is FILE.bak.
    has_manifest = bool(backup_dir) and not is_inside(path, backup_dir)
    mirror = mirror_of(keeping.name, keeping.folder) if has_manifest else None
    fingerprints = manifest.fingerprint(original), manifest.fingerprint(content)
    folder = os.path.dirname(mirror or path)
    os.makedirs(folder, exist_ok=True)
    if has_manifest:
        manifest.mark_folder(backup_dir)
    # The record waits until the name is won, or the loser of a race would record its bytes for the winner's backup.
    name = _keep(original, path, mirror)
    real = os.path.realpath(name)
    below = os.path.relpath(name, keeping.folder).replace(os.sep, "/") if has_manifest else ""
    try:
        record = manifest.BackupRecord(
            backup=real,
            original=fingerprints[0],
            repaired=fingerprints[1],
            file=path,
            name=keeping.name,
            folder=backup_dir,
            lost_seconds=keeping.lost_seconds,
            inode=os.stat(name).st_ino,
            is_hint=False,
            audio=keeping.audio,
            time=time.time(),
        )
        if has_manifest:
            manifest.add_record(manifest.manifest_of(backup_dir), record._replace(backup=below), sync=True)
            # It must be safe on its own disk before the original goes.
            atomic.sync_folder(folder)
        ledger.add_record(record._replace(is_hint=has_manifest))
        yield name
    except OSError:
        # The name is held until its record is void, so that this cannot void the record of its next holder.
        ledger.mark_gone(real)
        if has_manifest:
            with suppress(OSError):
                manifest.mark_gone(manifest.manifest_of(backup_dir), below)
        atomic.remove_if_there(name)
        raise


def _keep(original: FileSource, path: str, mirror: str | None) -> str:
    """Makes the backup, as a hard link where that is safe and as a copy elsewhere. Returns its name."""
    if name := _linked(path, mirror):
        return name
    with atomic.staged(original, os.path.dirname(mirror or path), OWNER) as temporary:
        _copy_metadata(path, original.status, temporary, needs_owner=False)
        return _first_free_name(atomic.link_or_rename, temporary, backup_names(path, mirror))


def _linked(path: str, mirror: str | None) -> str | None:
    """None if the file has another name, since an edit under that name would change a linked backup too."""
    # On Windows, no link to a file can be removed again while a player has that file open.
    if os.name == "nt" or os.stat(path).st_nlink > 1:
        return None
    try:
        name = _first_free_name(os.link, path, backup_names(path, mirror))
    except OSError as error:
        if error.errno not in (*atomic.UNSUPPORTED, errno.EXDEV):
            raise
        return None
    # Someone may have made a link since the look above.
    if os.stat(name).st_nlink > 2:
        os.unlink(name)
        return None
    return name


def _first_free_name(claim: Callable[[str, str], None], file: str, names: Iterator[str]) -> str:
    while True:
        with suppress(FileExistsError):
            claim(file, name := next(names))
            return name


@atomic.writing()
def put_back(backup: str, fingerprint: str, path: str, status: os.stat_result | None, is_own: bool) -> None:
    """`fingerprint` and `status` are the backup's and the file's when they were judged; None if there was no file."""

    def check(source: Source) -> None:
        if manifest.fingerprint(source) != fingerprint:
            raise OSError(errno.ESTALE, "the backup changed while it was being put back", backup)

    def give_name(other: str) -> None:
        now = os.stat(path) if status else None
        if status and now and (now.st_size, now.st_mtime_ns) != (status.st_size, status.st_mtime_ns):
            raise SourceChanged
        interrupts.commit()
        (atomic.replace if status else atomic.link_or_rename)(other, path)

    def was_moved() -> bool:
        with closing(open_source(backup, 0)) as source:
            check(source)
        try:
            give_name(backup)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            return False
        return True

    folder = os.path.dirname(path)
    # A backup that has another hard link can change at any moment, so it is a copy that is checked and put back.
    # Claiming a free name may leave a temporary file after a kill, and that must not be the only original.
    may_move = is_own and status is not None and os.stat(backup).st_nlink == 1
    if not (may_move and was_moved()):
        with closing(open_source(backup, 0)) as source, atomic.staged(source, folder, OWNER) as temporary:
            with closing(open_source(temporary, 0)) as copy:
                check(copy)
            _copy_metadata(backup, os.stat(backup), temporary, needs_owner=False)
            give_name(temporary)
    atomic.sync_folder(folder)
