"""undo and drop-backups, one file at a time.

What is left at the end is looked at too: backups that fit no file, and temporary files of killed runs.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import dropwhile
from typing import NamedTuple

from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.diagnose.names import MPEG_SUFFIXES, is_backup_name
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

_TEMPORARY = re.compile(
    re.escape(atomic.TEMPORARY_PREFIX) + "([0-9a-f]{8})[0-9a-f]{8}" + re.escape(atomic.TEMPORARY_SUFFIX)
)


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
        is_as_repaired = bool(chain)
        chain = chain or self._chain_from_newest(file, backups)
        self.matched.update(os.path.realpath(backup.path) for backup in chain)
        if not chain:
            return _result(path).replace(findings=self._hint_for(file))
        # A damaged backup on the way does no harm, since its record still leads to the one before it.
        usable = list(dropwhile(lambda backup: backup.is_damaged, reversed(chain)))[::-1]
        if not usable:
            return self._refused(path, file, _damaged(chain[-1], file))
        if not (is_as_repaired or self.options.force):
            return self._refused(path, file, _edited(chain[0], file, "puts it back all the same"))
        if usable != chain and not self.options.force:
            advice = f"; --force puts back {usable[-1].path}, which is from before a later repair"
            return self._refused(path, file, _damaged(chain[-1], file, advice))
        if usable[-1].fingerprint == file.fingerprint and not any(backup.may_be_deleted for backup in usable):
            return _result(path).replace(findings=self._hint_for(file))
        return self._put_back(path, file, usable, [backup for backup in chain if backup.is_damaged])

    def _chain_from_newest(self, file: LibraryFile, backups: list[Backup]) -> list[Backup]:
        """For a file that no backup is the original of. The backups that mp3fix made, or knows of, come first."""
        if not backups:
            return []
        newest = max(reversed(backups), key=lambda backup: (backup.is_own, bool(backup.results)))
        # Without a record there is one thing to go by: whatever was repaired had audio.
        if self.options.force and not (newest.results or _has_audio(newest.path, discard_foreign=True)):
            return [newest._replace(is_damaged=True)]
        return [newest, *self._chain(newest.fingerprint, file, backups, newest)]

    def _put_back(self, path: str, file: LibraryFile, chain: list[Backup], damaged: list[Backup]) -> Result:
        """The chain leads from the latest backup to the earliest that is whole."""
        original = chain[-1]
        refuse_backup(path)
        if not self.options.dry_run:
            put_back(original.path, original.fingerprint, file.path, file.status, is_own=original.is_own)
            self._delete([backup for backup in chain if backup.may_be_deleted])
        message = f"put back the original from {original.path}"
        if not original.is_own:
            message += ", which stays, as no record shows that mp3fix made it for this file"
        message += "".join(f"; {backup.path} is damaged or was changed, and stays" for backup in damaged)
        result = _result(path, [_action("undo.restored", message)])
        return result if self.options.dry_run else result.replace(output=path)

    def drop_backups(self, path: str, name: str) -> Result:
        os.stat(path)
        file = LibraryFile(path, name)
        backups = self._named_like(file)
        chain = self._chain(file.fingerprint, file, backups) if self._may_have_any(file, backups) else []
        others = [backup for backup in backups if backup not in chain]
        own = [backup for backup in chain if backup.may_be_deleted]
        forced = [backup for backup in others if backup.may_be_deleted]
        # Even by force, a backup goes only while its file still plays.
        if self.options.force and forced and _has_audio(file.path):
            own += forced
        damaged = [backup for backup in chain + others if backup.is_damaged]
        self.matched.update(os.path.realpath(backup.path) for backup in chain + own + damaged)
        kept = tuple(_damaged(one, file, "; delete it yourself if you no longer want it") for one in damaged)
        if own:
            # With the folders the wrong way round, the "file" is the backup, and the library is in danger.
            refuse_backup(path)
            return self._drop(path, own).replace(ok=not kept, remaining=kept)
        if kept:
            return self._refused(path, file, *kept)
        if chain:
            return _not_ours(path, file, chain[-1])
        if not backups:
            return _result(path).replace(findings=self._hint_for(file))
        self.matched.add(os.path.realpath(backups[-1].path))
        by_force = (
            "" if self.options.force else "deletes a backup that mp3fix made, if the file still has audio"
        )
        return self._refused(path, file, _edited(backups[-1], file, by_force))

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
        recorded = self.recorded.named_like(file)
        backups = self.unrecorded.with_damage_marked(unrecorded, recorded, file) + recorded
        if backups or (
            self.recorded.may_have_original_of(file)
            and self.recorded.original_of(file.fingerprint, file, set())
        ):
            return backups
        # A tagger may have renamed it too. It then counts as edited, like a retagged file that has kept its name.
        by_audio = self.recorded.original_by_audio(file)
        return [by_audio] if by_audio else []

    def _may_have_any(self, file: LibraryFile, backups: list[Backup]) -> bool:
        return file.status is not None and (bool(backups) or self.recorded.may_have_original_of(file))

    def _chain(self, fingerprint: str, file: LibraryFile, named: list[Backup], *used: Backup) -> list[Backup]:
        """The backup that these bytes were made from, the one that it was made from in turn, and so on."""
        chain: list[Backup] = []
        taken = {backup.path for backup in used}
        while backup := self._source_of(fingerprint, file, named, taken):
            taken.add(backup.path)
            # The user's own copy of a backup takes nothing further back, but it stands in for a damaged one.
            latest = (*used, *chain)[-1:]
            if backup.is_own or not latest or latest[0].is_damaged or backup.fingerprint != fingerprint:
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
        candidates.sort(key=lambda backup: (not backup.is_own, backup.is_damaged))
        for backup in candidates:
            if fingerprint in backup.results or (fingerprint == backup.fingerprint and not backup.is_damaged):
                return backup
        if recorded:
            return recorded
        # Another user, machine or release may have made it.
        unrecorded = (backup for backup in candidates if not (backup.is_own or backup.is_damaged))
        return next((backup for backup in unrecorded if repairs_into(backup.path, fingerprint)), None)

    def _delete(self, backups: list[Backup]) -> None:
        interrupts.commit()
        for backup in backups:
            real = os.path.realpath(backup.path)
            atomic.remove_if_there(backup.path)
            self.recorded.release(real)

    def _swapped(self, path: str, file: LibraryFile, backups: list[Backup]) -> Result | None:
        """With the folders the wrong way round, --force would overwrite the original with its own repair."""
        if not (file.status and backups) or any(backup.is_own or backup.is_damaged for backup in backups):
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

    def _refused(self, path: str, file: LibraryFile, *reasons: Finding) -> Result:
        return _result(path).replace(ok=False, findings=self._hint_for(file), remaining=reasons)


def _edited(backup: Backup, file: LibraryFile, by_force: str) -> Finding:
    if not file.status:
        reason = f"the file is gone, and has the backup {backup.path}"
    elif backup.is_own:
        reason = f"the file was edited since it was made from {backup.path}"
    elif backup.results:
        reason = f"the file was edited since, or never was a repair of, {backup.path}"
    else:
        reason = (
            f"the file is not a repair of {backup.path}, and no record shows which of the two has changed"
        )
    return failure("undo.edited", f"{reason}; --force {by_force}" if by_force else reason)


def _damaged(backup: Backup, file: LibraryFile, advice: str = "") -> Finding:
    sign = "is not the original that repair recorded" if backup.results else "has no audio"
    message = f"the backup {backup.path} {sign}, so it is damaged or was changed"
    if os.stat(backup.path).st_nlink > 1:
        message += ", perhaps through its other hard link"
    if file.fingerprint in backup.results:
        message += "; the file itself is as repair left it"
    return failure("undo.damaged-backup", message + advice)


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


def _has_audio(path: str, discard_foreign: bool = False) -> bool:
    with (
        closing(open_source(path, 0)) as source,
        closing(examine(source, Terms(DEFAULT_LIMITS, discard_foreign=discard_foreign))) as diagnosis,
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


def unmatched_backups(originals: Originals, paths: Iterable[str]) -> Iterator[str]:
    """Those of `paths` that look like backups and fit no file. Backups of files outside the run do not count."""
    for path in paths:
        real = os.path.realpath(path)
        if real in originals.matched or real in originals.seen_files or not os.path.isfile(real):
            continue
        if real in originals.recorded.records:
            if not _has_file_outside_the_run(originals, real):
                yield path
        elif _is_named_like_a_backup(path, originals):
            yield path


def _has_file_outside_the_run(originals: Originals, backup: str) -> bool:
    recorded, near = originals.recorded, originals.last_file
    places = recorded.places_of_file(backup, near) if near else [recorded.records[backup].file]
    return any(os.path.isfile(path) and path not in originals.seen_files for path in places)


def _is_named_like_a_backup(path: str, originals: Originals) -> bool:
    name = os.path.basename(path).lower()
    if is_backup_name(name):
        file = path.rpartition(".bak")[0]
        is_outside_the_run = os.path.isfile(file) and os.path.realpath(file) not in originals.seen_files
        return file.lower().endswith(MPEG_SUFFIXES) and not is_outside_the_run
    return name.endswith(MPEG_SUFFIXES) and not name.startswith("._")


def is_abandoned(path: str) -> bool:
    """Whether this is a temporary file of mp3fix's whose writer is no longer running."""
    match = _TEMPORARY.fullmatch(os.path.basename(path))
    if not match or os.path.islink(path) or not os.path.isfile(path):
        return False
    return not _is_running(int(match[1], 16))


def _is_running(process: int) -> bool:
    # On Windows, signal 0 ends the process. A file that is being written cannot be deleted there anyway.
    if os.name == "nt" or process == 0:
        return False
    try:
        os.kill(process, 0)
    except PermissionError:
        return True
    except (OSError, OverflowError):
        return False
    return True
