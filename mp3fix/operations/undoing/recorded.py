"""Matches files with the backups that a manifest or the ledger records.

A record names its file three ways: by absolute path, by the path below the library, and by the fingerprints of the
repaired bytes and of their audio. Any of them will do, so the library may be moved, and the file renamed and retagged.
 But the same song may be in a
library twice, and a library may be copied. So a backup is used up or deleted only if no other file has a better
claim to it.
"""

import os
from collections import defaultdict
from collections.abc import Iterator
from enum import Enum, auto
from functools import cached_property

from mp3fix.io import atomic, ledger, manifest
from mp3fix.io.backup_folder import backup_folder_around, is_inside
from mp3fix.io.manifest import BackupRecord, size_in
from mp3fix.operations.undoing.backup import Backup, LibraryFile, audio_at, fingerprint_at, is_plain_file


class _Claim(Enum):
    NONE = auto()
    # The backup is another file's, but holds this one's original too. It may be copied.
    SHARED = auto()
    OWN = auto()


class RecordedBackups:
    """Those in one backup folder, or with None those that lie beside their files."""

    def __init__(self, backup_dir: str | None) -> None:
        self.ledger = ledger.read()
        self._folder = os.path.realpath(backup_dir) if backup_dir else ""
        self._marked_folder = backup_folder_around(backup_dir) if backup_dir else None
        # By the backup's absolute path, oldest first.
        self.records = {
            path: record
            for path, record in self.ledger.records.items()
            if record.folder == self._folder and not record.is_hint
        }
        self._in_manifest: set[str] = set()
        # Every record of the manifest, whatever has become of its backup.
        self.manifest_records: list[BackupRecord] = []
        self._has_released_any = False
        if self._marked_folder:
            self._read_manifest(self._marked_folder)
        self._by_file_name: dict[str, list[str]] = defaultdict(list)
        self._by_repaired_size: dict[str, list[str]] = defaultdict(list)
        for path, record in self.records.items():
            self._by_file_name[os.path.basename(record.file)].append(path)
            self._by_repaired_size[size_in(record.repaired)].append(path)

    def _read_manifest(self, folder: str) -> None:
        for name, record in manifest.read_manifest(manifest.manifest_of(folder)).records.items():
            self.manifest_records.append(record)
            path = os.path.realpath(os.path.join(folder, name))
            # Neither ".." nor a link in a manifest from elsewhere may reach a file outside its folder.
            if is_inside(path, folder) and not os.path.islink(os.path.join(folder, name)):
                self.records[path] = record
                self._in_manifest.add(path)

    def follow_moved_folder(self, backup: str) -> None:
        """Takes FILE.bak for a recorded one if it is the very same file, as after its folder was renamed."""
        status = os.stat(backup)
        for old_path in self._by_file_name[os.path.basename(backup).rpartition(".bak")[0]]:
            record = self.records.get(old_path)
            if record and record.inode == status.st_ino and not os.path.lexists(old_path):
                file = backup.rpartition(".bak")[0]
                self.records[backup] = self.records.pop(old_path)._replace(file=file)
                self._by_file_name[os.path.basename(file)].append(backup)
                self._by_repaired_size[size_in(record.repaired)].append(backup)
                return

    def named_like(self, file: LibraryFile) -> list[Backup]:
        """The file's own backups by path or by name, whatever it holds now. The oldest is first."""
        found = []
        for path in self._by_file_name[os.path.basename(file.path)]:
            record = self.records.get(path)
            if record and self._is_named_alike(record, file) and self._claim(path, file) is _Claim.OWN:
                found.append(self._backup(path, is_own=True, is_named_alike=True))
        return [backup for backup in found if backup]

    def original_of(self, fingerprint: str, file: LibraryFile, taken: set[str]) -> Backup | None:
        """The best backup of which repair made these bytes, other than those at the paths in `taken`."""
        paths = [
            path
            for path in reversed(self._by_repaired_size[size_in(fingerprint)])
            if path in self.records and self.records[path].repaired == fingerprint and path not in taken
        ]
        return self._best_of(paths, file)

    def original_by_audio(self, file: LibraryFile) -> Backup | None:
        """The best backup of a file that has been retagged since its repair, and perhaps moved as well."""
        if not self._left_behind or file.status is None:
            return None
        paths = [path for path in reversed(self._left_behind.get(file.audio, [])) if path in self.records]
        return self._best_of([path for path in paths if _may_have_moved(self.records[path], file)], file)

    @cached_property
    def _left_behind(self) -> dict[str, list[str]]:
        """The backups whose files are no longer at their paths, by the audio that those files have."""
        by_audio = defaultdict(list)
        for path, record in self.records.items():
            if is_plain_file(path) and not os.path.lexists(record.file):
                # Where no record says, the backup's own will do for the many repairs that leave the frames alone.
                by_audio[record.audio or audio_at(path)].append(path)
        return by_audio

    def _best_of(self, paths: list[str], file: LibraryFile) -> Backup | None:
        paths.sort(key=lambda path: _likeness(self.records[path], file), reverse=True)
        for wanted in (_Claim.OWN, _Claim.SHARED):
            for path in paths:
                is_named_alike = self._is_named_alike(self.records[path], file)
                if self._claim(path, file) is wanted and (
                    backup := self._backup(path, wanted is _Claim.OWN, is_named_alike)
                ):
                    return backup
        return None

    def may_have_original_of(self, file: LibraryFile) -> bool:
        """Spares reading most files."""
        return file.status is not None and bool(self._by_repaired_size.get(str(file.status.st_size)))

    def _backup(self, path: str, is_own: bool, is_named_alike: bool) -> Backup | None:
        """None if it is gone."""
        if not is_plain_file(path):
            return None
        record = self.records[path]
        results, is_damaged = frozenset({record.repaired}), fingerprint_at(path) != record.original
        return Backup(path, record.original, results, is_own, is_named_alike, record.lost_seconds, is_damaged)

    def _is_named_alike(self, record: BackupRecord, file: LibraryFile) -> bool:
        return record.file == file.path or (bool(self._folder) and file.has_name(record.name))

    def _claim(self, backup: str, file: LibraryFile) -> _Claim:
        record = self.records[backup]
        if backup == file.path:
            return _Claim.NONE
        if record.file == file.path:
            return _Claim.SHARED if self._is_a_copy(backup) else _Claim.OWN
        # FILE.bak belongs to a file beside it, unless that has moved away from it within the library.
        if not self._folder and os.path.dirname(backup) != os.path.dirname(file.path):
            is_left_behind = not os.path.lexists(backup.rpartition(".bak")[0])
            if not (is_left_behind and is_inside(backup, file.library) and _may_have_moved(record, file)):
                return _Claim.NONE
        rivals = [
            path for path in self.places_of_file(backup, file) if path != file.path and os.path.isfile(path)
        ]
        if not rivals:
            return _Claim.OWN
        old_library = record.file.removesuffix(os.sep + record.name.replace("/", os.sep))
        is_in_a_copy_of_the_library = file.name == record.name and not is_inside(file.path, old_library)
        if is_in_a_copy_of_the_library:
            return _Claim.SHARED
        has_twin = any(fingerprint_at(path) == record.repaired for path in rivals)
        return _Claim.NONE if has_twin else _Claim.SHARED

    def _is_a_copy(self, backup: str) -> bool:
        """Whether its folder was copied, so that the file at the old place still has its backup in the old folder."""
        record = self.records[backup]
        old_backup = os.path.join(record.folder, os.path.normpath(record.backup))
        return os.path.lexists(old_backup) and os.path.realpath(old_backup) != backup

    def places_of_file(self, backup: str, near: LibraryFile) -> Iterator[str]:
        """Where the file that a backup was made for may be now, if `near` is in the same library."""
        record = self.records[backup]
        if not self._is_a_copy(backup):
            yield record.file
        if not self._folder:
            return
        if near.has_name(record.name):
            # As when music/a.mp3 has the backup, and music/live/a.mp3 has not.
            yield os.path.join(near.library, os.path.normpath(record.name))
            return
        folder = near.path
        while folder != (folder := os.path.dirname(folder)):
            yield os.path.join(folder, os.path.normpath(record.name))

    def release(self, backup: str) -> None:
        """Records that a backup is gone."""
        record = self.records.pop(backup, None)
        if record and self._marked_folder and backup in self._in_manifest:
            manifest.mark_gone(manifest.manifest_of(self._marked_folder), record.backup)
            self._has_released_any = True
        elif record and record.backup != backup:
            ledger.mark_gone(record.backup)
        ledger.mark_gone(backup)

    def remove_empty_manifest(self) -> None:
        """Once its last backup is gone, the folder is an ordinary one again."""
        if not (self._marked_folder and self._has_released_any):
            return
        path = manifest.manifest_of(self._marked_folder)
        now = manifest.read_manifest(path)
        has_backups = any(os.path.lexists(os.path.join(self._marked_folder, name)) for name in now.records)
        if not (has_backups or now.has_unknown_lines):
            atomic.remove_if_there(path)


def _may_have_moved(record: BackupRecord, file: LibraryFile) -> bool:
    """A file that nothing has touched since the repair is a twin of the repaired one, as on a second album."""
    return file.status is not None and max(file.status.st_ctime, file.status.st_mtime) >= record.time


def _likeness(record: BackupRecord, file: LibraryFile) -> tuple[bool, int, bool]:
    """Higher for a record that names the file more exactly."""
    has_same_file_name = os.path.basename(record.file) == os.path.basename(file.path)
    return record.file == file.path, len(record.name) if file.has_name(record.name) else 0, has_same_file_name
