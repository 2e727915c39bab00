"""What is kept of repairs in the user's state folder: the ledger, and the one that release 0.2.0 wrote.

Losing them loses no audio. FILE.bak then counts as the user's own file, which undo copies back and leaves in place.
"""

import os
from contextlib import suppress
from typing import NamedTuple

from mp3fix.io import manifest
from mp3fix.io.manifest import BackupRecord, Manifest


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
