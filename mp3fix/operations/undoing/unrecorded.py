"""Finds, by their names, the backups that no manifest records.

They cannot be told from the user's own copies, so they are only ever read: undo copies one back, and nothing deletes
it. Release 0.1.0 recorded nothing. Release 0.2.0 recorded which file it made of which bytes, but not where they went.

Some records describe an original but do not lead to its backup: those of 0.2.0, and the ledger's once the library is
on another disk. If no backup has that original's bytes, an unknown file in the backup's place fails that record.
"""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import TypeAlias

from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io import ledger
from mp3fix.io.compare import Unverified
from mp3fix.io.in_place import backup_names, mirror_of
from mp3fix.io.manifest import BackupRecord, fingerprint
from mp3fix.io.source import open_source
from mp3fix.model.limits import DEFAULT_LIMITS, LimitExceeded
from mp3fix.operations.undoing.backup import Backup, LibraryFile, fingerprint_at
from mp3fix.operations.undoing.recorded import RecordedBackups
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Views
from mp3fix.repairing.rounds import repair_fully

# Someone may have deleted a few of the numbered backups.
_MOST_MISSING_NAMES = 4

_Repair: TypeAlias = ledger.OldRepair | BackupRecord


class UnrecordedBackups:
    def __init__(self, backup_dir: str | None, recorded: RecordedBackups) -> None:
        self._backup_dir = backup_dir
        self._recorded = recorded
        # By the fingerprint of an original.
        self._old_repairs: dict[str, list[ledger.OldRepair]] = defaultdict(list)
        self._results: dict[str, set[str]] = defaultdict(set)
        # The repairs whose backups may be in the place that this run looks in, by the file's name, oldest first.
        self._repairs: dict[str, list[_Repair]] = defaultdict(list)
        for repair in ledger.read_old_repairs():
            self._old_repairs[repair.original].append(repair)
            self._results[repair.original].add(repair.repaired)
            self._repairs[os.path.basename(repair.file)].append(repair)
        in_ledger = [*recorded.ledger.superseded, *recorded.ledger.records.values()]
        for record in in_ledger:
            self._results[record.original].add(record.repaired)
        for record in in_ledger + recorded.manifest_records:
            if backup_dir or not record.is_hint:
                self._repairs[os.path.basename(record.file)].append(record)
        self._superseded = {(record.backup, record.original) for record in recorded.ledger.superseded}

    def named_like(self, file: LibraryFile) -> list[Backup]:
        """The oldest is first."""
        own_mirror = mirror_of(file.name, self._backup_dir)
        backups = []
        for mirror in dict.fromkeys([*self._other_mirrors(file), own_mirror]):
            for path in self._unrecorded_at(file, mirror):
                original = fingerprint_at(path)
                owners = {repair.file for repair in self._old_repairs.get(original, ())}
                is_anothers = any(self._is_mirror_of(mirror, owner) for owner in owners)
                if file.path in owners or (mirror == own_mirror and not is_anothers):
                    backups.append(Backup(path, original, frozenset(self._results.get(original, ())), False))
        return backups

    def with_damage_marked(
        self, backups: list[Backup], recorded: list[Backup], file: LibraryFile
    ) -> list[Backup]:
        """If a recorded original of the file is missing, marks those of `backups` that nothing else accounts for."""
        if not backups:
            return []
        states = {file.fingerprint, *(backup.fingerprint for backup in backups + recorded)}
        at_hand = {file.fingerprint, *(one.fingerprint for one in backups + recorded if not one.is_damaged)}
        repairs = self._repairs_of(file, states)
        # Several originals can give one result, as in two copies of a song. Any of them accounts for it.
        explained = {repair.repaired for repair in repairs if repair.original in at_hand}
        missing = [repair for repair in repairs if repair.repaired not in explained]
        if not missing:
            return backups
        latest = missing[-1]
        # Another release or machine may have kept a still earlier original, or have repaired the file since.
        other_results = (
            [latest.original] if latest.repaired in states else [latest.original, file.fingerprint]
        )
        known = {file.fingerprint, *(repair.original for repair in repairs)}
        return [
            backup
            if backup.fingerprint in known or any(repairs_into(backup.path, one) for one in other_results)
            else Backup(backup.path, latest.original, frozenset({latest.repaired}), False, is_damaged=True)
            for backup in backups
        ]

    def _repairs_of(self, file: LibraryFile, states: set[str]) -> list[_Repair]:
        """Those of a file at its path, and last those of a file of its name that gave one of these fingerprints."""
        repairs = self._repairs.get(os.path.basename(file.path), [])
        by_path = [repair for repair in repairs if repair.file == file.path]
        return by_path + [repair for repair in repairs if repair.repaired in states]

    def _other_mirrors(self, file: LibraryFile) -> Iterator[str | None]:
        """The repair may have started from another folder, and so given the file another name."""
        if self._backup_dir and self._old_repairs:
            parts = os.path.splitdrive(file.path)[1].split(os.sep)
            for start in range(1, len(parts)):
                yield mirror_of("/".join(parts[start:]), self._backup_dir)

    def _unrecorded_at(self, file: LibraryFile, mirror: str | None) -> Iterator[str]:
        names = backup_names(file.path, mirror)
        while found := [name for name in islice(names, _MOST_MISSING_NAMES) if os.path.isfile(name)]:
            for name in found:
                real = os.path.realpath(name)
                if not (mirror or real in self._recorded.records):
                    self._recorded.follow_moved_folder(real)
                if self._has_anothers_record(real, file):
                    self._recorded.records.pop(real, None)
                # A backup folder that is the library itself must not make a file its own backup.
                if real != file.path and real not in self._recorded.records:
                    yield name

    def _has_anothers_record(self, backup: str, file: LibraryFile) -> bool:
        """The ledger goes by path, and another disk or folder may have that path by now. Its backups are not damaged."""
        record = self._recorded.ledger.records.get(backup)
        if record is None or record.is_hint or record.repaired == file.fingerprint:
            return False
        found = fingerprint_at(backup)
        if found == record.original:
            return False
        is_another_file = os.stat(backup).st_ino != record.inode
        return (backup, found) in self._superseded or (
            is_another_file and repairs_into(backup, file.fingerprint)
        )

    def _is_mirror_of(self, mirror: str | None, owner: str) -> bool:
        """Whether a file that is still there could have its backup in this place."""
        if mirror is None:
            return False
        return owner.endswith(os.sep + os.path.relpath(mirror, self._backup_dir)) and os.path.lexists(owner)


def repairs_into(backup: str, repaired: str) -> bool:
    """Whether a plain repair gives bytes with that fingerprint. Earlier releases left no note of a loss in them."""
    with closing(open_source(backup, 0)) as source, Views() as views:
        diagnosis = views.enter_context(closing(examine(source, Terms(DEFAULT_LIMITS), deep=True)))
        for notes_loss in (True, False) if diagnosis.lost_seconds else (True,):
            draft = Draft(diagnosis, views)
            try:
                repair_fully(draft, RepairOptions(notes_loss=notes_loss))
            except (Unverified, LimitExceeded):
                return False
            if fingerprint(draft.diagnosis.source) == repaired:
                return True
    return False
