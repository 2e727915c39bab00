"""What is kept of repairs in the user's state folder: the ledger, and the one that release 0.2.0 wrote.

Losing them loses no audio. FILE.bak then counts as the user's own file, which undo copies back and leaves in place.
"""

import os
from contextlib import suppress
from typing import NamedTuple

from mp3fix.io import manifest
from mp3fix.io.manifest import BackupRecord, Manifest
from mp3fix.io.source import FileSource

# A backup gets its name just before the repaired file does. FAT keeps times to two seconds.
_NANOSECONDS_APART = 3_000_000_000


class OldRepair(NamedTuple):
    """A line of repairs.tsv. It does not say where the backup went."""

    # Fingerprints.
    original: str
    repaired: str
    file: str


def state_folder() -> str:
    base = os.environ.get("XDG_STATE_HOME")
    return os.path.join(base or os.path.expanduser(os.path.join("~", ".local", "state")), "mp3fix")


def _path() -> str:
    return os.path.join(state_folder(), "backups.jsonl")


def add_record(record: BackupRecord) -> None:
    with suppress(OSError):
        os.makedirs(state_folder(), 0o700, exist_ok=True)
        manifest.add_record(_path(), record)


def mark_gone(backup: str) -> None:
    with suppress(OSError):
        manifest.mark_gone(_path(), backup)


def read() -> Manifest:
    try:
        return manifest.read_manifest(_path())
    except OSError:
        return Manifest(())


def read_old_repairs() -> list[OldRepair]:
    repairs = []
    with suppress(OSError), open(os.path.join(state_folder(), "repairs.tsv"), "rb") as file:
        for line in file:
            # A line break in a path is stored as NUL.
            fields = os.fsdecode(line.removesuffix(b"\n")).replace("\0", "\n").split("\t", 2)
            if len(fields) == len(OldRepair._fields):
                repairs.append(OldRepair(*fields))
    return repairs


def were_made_together(backup: os.stat_result, repaired: os.stat_result) -> bool:
    """Giving a file a name sets its time of change, which a copy that keeps the other times cannot keep."""
    is_after_the_writing = backup.st_ctime_ns >= repaired.st_mtime_ns
    return is_after_the_writing and abs(backup.st_ctime_ns - repaired.st_ctime_ns) <= _NANOSECONDS_APART


def file_of_old_backup(path: str, source: FileSource) -> str | None:
    """The file whose backup this is, if release 0.2.0 put it into a backup folder, which it did not mark."""
    repairs = read_old_repairs()
    # A library may hold one song twice. Each copy was then repaired itself, and is not the other's backup.
    if any(repair.file == path for repair in repairs):
        return None
    for repair in repairs:
        has_same_name = os.path.basename(repair.file) == os.path.basename(path)
        if not has_same_name or not os.path.isfile(repair.file):
            continue
        is_as_old = were_made_together(source.status, os.stat(repair.file))
        if is_as_old and repair.original == manifest.fingerprint(source):
            return repair.file
    return None
