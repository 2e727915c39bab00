"""Finds the originals that a repair in place kept, and puts them back or deletes them."""

import os
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

from mp3fix import interrupts
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io import atomic, ledger
from mp3fix.io.compare import Unverified
from mp3fix.io.in_place import backup_names, mirror_of, put_back
from mp3fix.io.source import open_source
from mp3fix.limits import DEFAULT_LIMITS, LimitExceeded
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Views
from mp3fix.repairing.rounds import repair_fully
from mp3fix.result import Action, Result
from mp3fix.rules.findings import failure
from mp3fix.tuples import NamedTuple

# Someone may have deleted a few of the numbered backups.
_MOST_MISSING_NAMES = 4


class UndoOptions(NamedTuple):
    backup_dir: str | None = None
    dry_run: bool = False
    force: bool = False


class _Backup(NamedTuple):
    path: str
    fingerprint: str
    # It is known to be an original of this file, and does not merely have the name of one.
    is_known: bool


def undo(path: str, name: str, options: UndoOptions) -> Result:
    real = os.path.realpath(path)
    backups = list(_backups(real, name, options.backup_dir))
    status = os.stat(path) if not backups or os.path.lexists(path) else None
    chain = _chain(_fingerprint(real), backups) if status and backups else []
    if backups and not chain and options.force:
        newest = max(reversed(backups), key=lambda backup: backup.is_known)
        chain = [newest, *_chain(newest.fingerprint, [backup for backup in backups if backup != newest])]
    if not chain:
        return _left_alone(path, backups, "puts it back all the same")
    original = chain[-1].path
    if not options.dry_run:
        put_back(original, real, status)
        _delete(chain[:-1])
    return _done(
        path,
        [_action("undo.restored", f"put back the original from {original}")],
        None if options.dry_run else path,
    )


def drop_backups(path: str, name: str, options: UndoOptions) -> Result:
    real = os.path.realpath(path)
    os.stat(path)
    backups = list(_backups(real, name, options.backup_dir))
    chain = _chain(_fingerprint(real), backups) if backups else []
    # Even by force, a backup goes only if it is known to be ours and its file still plays.
    known = [backup for backup in backups if backup.is_known or backup in chain]
    if options.force and known != chain and _has_audio(real):
        chain = known
    if not chain:
        return _left_alone(path, backups, "deletes a backup that mp3fix made, if the file still has audio")
    if not options.dry_run:
        _delete(chain)
    return _done(path, [_action("undo.dropped", f"deleted {backup.path}") for backup in chain], None)


def _action(code: str, message: str) -> Action:
    return Action(code, 0, None, 1, 0.0, message)


def _done(path: str, actions: list[Action], output: str | None) -> Result:
    return Result(path, True, None, (), (), output, bool(actions), tuple(actions), (), None)


def _left_alone(path: str, backups: list[_Backup], forced: str) -> Result:
    if not backups:
        return _done(path, [], None)
    newest = backups[-1]
    reason = (
        "was edited since it was made from"
        if newest.is_known
        else "was edited since, or never was a repair of,"
    )
    finding = failure("undo.edited", f"the file {reason} {newest.path}; --force {forced}")
    return _done(path, [], None).replace(ok=False, remaining=(finding,))


def _delete(backups: list[_Backup]) -> None:
    interrupts.commit()
    for backup in backups:
        atomic.remove_if_there(backup.path)


def _fingerprint(path: str) -> str:
    with closing(open_source(path, 0)) as source:
        return ledger.fingerprint(source)


def _has_audio(path: str) -> bool:
    with (
        closing(open_source(path, 0)) as source,
        closing(examine(source, Terms(DEFAULT_LIMITS))) as diagnosis,
    ):
        return diagnosis.has_audio


def _backups(real: str, name: str, backup_dir: str | None) -> Iterator[_Backup]:
    """The oldest first. The repair may have started from another folder, and so given the file another name."""
    own = mirror_of(name, backup_dir)
    parts = os.path.splitdrive(real)[1].split(os.sep)
    others = (
        [mirror_of("/".join(parts[start:]), backup_dir) for start in range(1, len(parts))]
        if backup_dir
        else []
    )
    for mirror in dict.fromkeys([*others, own]):
        for path in _existing(backup_names(real, mirror)):
            # A backup folder that is the library itself must not make a file its own backup.
            if os.path.realpath(path) == real:
                continue
            fingerprint = _fingerprint(path)
            owners = {repair.path for repair in ledger.repairs_of(fingerprint)}
            is_anothers = backup_dir is not None and any(
                _has_name(owner, mirror, backup_dir) for owner in owners
            )
            if real in owners or (mirror == own and not is_anothers):
                yield _Backup(path, fingerprint, bool(owners))


def _has_name(owner: str, mirror: str | None, backup_dir: str) -> bool:
    """Whether a file that is still there could have its backup in this place."""
    return (
        mirror is not None
        and owner.endswith(os.sep + os.path.relpath(mirror, backup_dir))
        and os.path.lexists(owner)
    )


def _existing(names: Iterator[str]) -> Iterator[str]:
    while found := [name for name in islice(names, _MOST_MISSING_NAMES) if os.path.isfile(name)]:
        yield from found


def _chain(fingerprint: str, backups: list[_Backup]) -> list[_Backup]:
    """The backup that these bytes were made from, the one that it was made from in turn, and so on."""
    rest, chain = list(reversed(backups)), []
    while source := next((backup for backup in rest if _was_made_into(backup, fingerprint)), None):
        chain.append(source)
        rest.remove(source)
        fingerprint = source.fingerprint
    return chain


def _was_made_into(backup: _Backup, fingerprint: str) -> bool:
    if backup.fingerprint == fingerprint or any(
        repair.repaired == fingerprint for repair in ledger.repairs_of(backup.fingerprint)
    ):
        return True
    # Another user, machine or release may have made it.
    with closing(open_source(backup.path, 0)) as source, Views() as views:
        diagnosis = views.enter_context(closing(examine(source, Terms(DEFAULT_LIMITS), deep=True)))
        draft = Draft(diagnosis, views)
        try:
            repair_fully(draft, RepairOptions())
        except (Unverified, LimitExceeded):
            return False
        return ledger.fingerprint(draft.diagnosis.source) == fingerprint
