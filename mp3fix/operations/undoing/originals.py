"""undo and drop-backups, one file at a time."""

import os
from collections import defaultdict
from contextlib import closing
from typing import NamedTuple

from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io import atomic, interrupts
from mp3fix.io.backup_folder import refuse_backup
from mp3fix.io.in_place import put_back
from mp3fix.io.manifest import BackupRecord
from mp3fix.io.source import open_source
from mp3fix.model.issue import rounded
from mp3fix.model.limits import DEFAULT_LIMITS
from mp3fix.model.report import Finding
from mp3fix.model.result import Action, Result
from mp3fix.operations.undoing.backup import Backup, LibraryFile
from mp3fix.operations.undoing.recorded import RecordedBackups
from mp3fix.operations.undoing.unrecorded import UnrecordedBackups, repairs_into
from mp3fix.rules.findings import failure


class UndoOptions(NamedTuple):
    backup_dir: str | None = None
    dry_run: bool = False
    force: bool = False


class Originals:
    """The backups of one run. Close it when done."""

    def __init__(self, options: UndoOptions) -> None:
        self.options = options
        self.recorded = RecordedBackups(options.backup_dir)
        self.unrecorded = UnrecordedBackups(options.backup_dir, self.recorded)
        # The absolute paths of the files that were looked at, and of the backups that were found to be theirs.
        self.seen_files: set[str] = set()
        self.matched: set[str] = set()
        self.last_file: LibraryFile | None = None
        # Where the ledger has backups of files for which none was found; "" is beside the file.
        self.other_folders: dict[str, None] = {}
        self._elsewhere: dict[str, list[BackupRecord]] = defaultdict(list)
        for record in self.recorded.ledger.records.values():
            if record.backup not in self.recorded.records:
                self._elsewhere[os.path.basename(record.file)].append(record)

    def close(self) -> None:
        self.recorded.remove_empty_manifest()

    def undo(self, path: str, name: str) -> Result:
        file = LibraryFile(path, name)
        backups = self._named_like(file)
        if not (backups or file.status):
            os.stat(path)
        chain = self._chain(file.fingerprint, file, backups) if self._may_have_any(file, backups) else []
        if not chain and (swapped := self._swapped(path, file, backups)):
            return swapped
        if backups and not chain and self.options.force:
            # The newest of those that mp3fix made and knows the result of, if there are any.
            newest = max(reversed(backups), key=lambda backup: (backup.is_own, bool(backup.results)))
            chain = [newest, *self._chain(newest.fingerprint, file, backups, newest)]
        self.matched.update(os.path.realpath(backup.path) for backup in chain)
        if not chain:
            return self._left_alone(path, file, backups, "puts it back all the same")
        original = chain[-1]
        if original.fingerprint == file.fingerprint and not any(backup.is_own for backup in chain):
            return _result(path).replace(findings=self._hint_for(file))
        return self._put_back(path, file, chain)

    def _put_back(self, path: str, file: LibraryFile, chain: list[Backup]) -> Result:
        """The chain leads from the latest backup to the first original."""
        original = chain[-1]
        refuse_backup(path)
        if not self.options.dry_run:
            put_back(original.path, file.path, file.status, uses_up=original.is_own)
            self._delete([backup for backup in chain if backup.is_own])
        message = f"put back the original from {original.path}"
        if not original.is_own:
            message += ", which stays, as no record shows that mp3fix made it for this file"
        result = _result(path, [_action("undo.restored", message)])
        return result if self.options.dry_run else result.replace(output=path)

    def drop_backups(self, path: str, name: str) -> Result:
        os.stat(path)
        file = LibraryFile(path, name)
        backups = self._named_like(file)
        chain = self._chain(file.fingerprint, file, backups) if self._may_have_any(file, backups) else []
        self.matched.update(os.path.realpath(backup.path) for backup in chain)
        own = [backup for backup in chain if backup.is_own]
        others = [backup for backup in backups if backup.is_own and backup not in own]
        # Even by force, a backup goes only while its file still plays.
        if self.options.force and others and _has_audio(file.path):
            own += others
            self.matched.update(os.path.realpath(backup.path) for backup in others)
        if not (own or chain):
            forced = "deletes a backup that mp3fix made, if the file still has audio"
            return self._left_alone(path, file, backups, forced)
        if not own:
            return _not_ours(path, file, chain[-1])
        # With the folders the wrong way round, the "file" is the backup, and the library is in danger.
        refuse_backup(path)
        return self._drop(path, own)

    def _drop(self, path: str, backups: list[Backup]) -> Result:
        actions, notes = [], []
        for backup in backups:
            message = f"deleted {backup.path}"
            if lost := _lost_by_repair(backup):
                message += f", the original of a repair that left {rounded(lost)} of audio lost"
                notes.append(_note("undo.lossy-repair", f"the repair of {backup.path} was not without loss"))
            actions.append(_action("undo.dropped", message))
        if not self.options.dry_run:
            self._delete(backups)
        return _result(path, actions).replace(findings=tuple(notes))

    def _named_like(self, file: LibraryFile) -> list[Backup]:
        self.last_file = file
        self.seen_files.add(file.path)
        # This comes first, since it may find that a backup is a recorded one in a renamed folder.
        unrecorded = self.unrecorded.named_like(file)
        return [*unrecorded, *self.recorded.named_like(file)]

    def _may_have_any(self, file: LibraryFile, backups: list[Backup]) -> bool:
        return file.status is not None and (bool(backups) or self.recorded.may_have_original_of(file))

    def _chain(self, fingerprint: str, file: LibraryFile, named: list[Backup], *used: Backup) -> list[Backup]:
        """The backup that these bytes were made from, the one that it was made from in turn, and so on."""
        chain: list[Backup] = []
        taken = {backup.path for backup in used}
        while backup := self._source_of(fingerprint, file, named, taken):
            taken.add(backup.path)
            # The user's own copy of a backup of ours takes nothing further back.
            if backup.is_own or not chain or backup.fingerprint != fingerprint:
                chain.append(backup)
            fingerprint = backup.fingerprint
        return chain

    def _source_of(
        self, fingerprint: str, file: LibraryFile, named: list[Backup], taken: set[str]
    ) -> Backup | None:
        recorded = self.recorded.original_of(fingerprint, file, taken)
        if recorded and recorded.is_own:
            return recorded
        candidates = [backup for backup in reversed(named) if backup.path not in taken]
        candidates.sort(key=lambda backup: not backup.is_own)
        for backup in candidates:
            if fingerprint == backup.fingerprint or fingerprint in backup.results:
                return backup
        if recorded:
            return recorded
        # Another user, machine or release may have made it.
        unrecorded = (backup for backup in candidates if not backup.is_own)
        return next((backup for backup in unrecorded if repairs_into(backup.path, fingerprint)), None)

    def _delete(self, backups: list[Backup]) -> None:
        interrupts.commit()
        for backup in backups:
            real = os.path.realpath(backup.path)
            atomic.remove_if_there(backup.path)
            self.recorded.release(real)

    def _swapped(self, path: str, file: LibraryFile, backups: list[Backup]) -> Result | None:
        """With the folders the wrong way round, --force would overwrite the original with its own repair."""
        if not (file.status and backups) or any(backup.is_own for backup in backups):
            return None
        if not repairs_into(file.path, backups[-1].fingerprint):
            return None
        message = f"{backups[-1].path} is a repair of the file, not its original; are the folders the wrong way round?"
        return _result(path).replace(ok=False, remaining=(failure("undo.edited", message),))

    def _hint_for(self, file: LibraryFile) -> tuple[Finding, ...]:
        for record in reversed(self._elsewhere.get(os.path.basename(file.path), [])):
            was_moved_here = (
                bool(record.folder) and file.has_name(record.name) and not os.path.lexists(record.file)
            )
            if (record.file == file.path or was_moved_here) and os.path.lexists(record.backup):
                self.other_folders[record.folder] = None
                advice = f"give --backup-dir {record.folder}" if record.folder else "leave out --backup-dir"
                return (_note("undo.elsewhere", f"the file has the backup {record.backup}; {advice}"),)
        return ()

    def _left_alone(self, path: str, file: LibraryFile, backups: list[Backup], forced: str) -> Result:
        result = _result(path).replace(findings=self._hint_for(file))
        if not backups:
            return result
        newest = backups[-1]
        self.matched.add(os.path.realpath(newest.path))
        reason = (
            "was edited since it was made from"
            if newest.is_own
            else "was edited since, or never was a repair of,"
        )
        advice = "" if self.options.force else f"; --force {forced}"
        finding = failure("undo.edited", f"the file {reason} {newest.path}{advice}")
        return result.replace(ok=False, remaining=(finding,))


def _not_ours(path: str, file: LibraryFile, backup: Backup) -> Result:
    reason = f"no record shows that mp3fix made {backup.path} for this file, so it stays"
    # A plain copy of the file is no backup of a repair, so nothing is left undone.
    if backup.fingerprint == file.fingerprint:
        return _result(path).replace(findings=(_note("undo.same-file", reason),))
    finding = failure("undo.unrecorded", f"{reason}; delete it yourself if you no longer want it")
    return _result(path).replace(ok=False, remaining=(finding,))


def _action(code: str, message: str) -> Action:
    return Action(code, 0, None, 1, 0.0, message)


def _note(code: str, message: str) -> Finding:
    return Finding(code, "info", 0, 0, None, 1, False, message)


def _result(path: str, actions: list[Action] | None = None) -> Result:
    return Result(path, True, None, (), (), None, bool(actions), tuple(actions or ()), (), None)


def _has_audio(path: str) -> bool:
    with (
        closing(open_source(path, 0)) as source,
        closing(examine(source, Terms(DEFAULT_LIMITS))) as diagnosis,
    ):
        return diagnosis.has_audio


def _lost_by_repair(backup: Backup) -> float:
    if backup.lost_seconds is not None:
        return backup.lost_seconds
    with (
        closing(open_source(backup.path, 0)) as source,
        closing(examine(source, Terms(DEFAULT_LIMITS), deep=True)) as diagnosis,
    ):
        return diagnosis.lost_seconds
