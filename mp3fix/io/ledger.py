"""What is kept of repairs in the user's state folder: the ledger, the edits, and the ledger of release 0.2.0.

Losing them loses no audio. FILE.bak then counts as the user's own file, which undo copies back and leaves in place.
A repair of the audio that no scan has seen yet then passes for rot.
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


class Edit(NamedTuple):
    """A repair in place, as scan needs to know it: fingerprints of the whole file and of its audio."""

    whole_before: str
    audio_before: str
    whole_after: str
    audio_after: str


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


def _places_of_edits(folder: str) -> list[str]:
    """A library with a catalogue has its own list too, which goes along to another disk and serves every user."""
    places = [state_folder()]
    folder = os.path.realpath(folder)
    while True:
        if os.path.isdir(own := os.path.join(folder, ".mp3fix")):
            places.append(own)
        if folder == (folder := os.path.dirname(folder)):
            return [os.path.join(place, "edits.txt") for place in places]


def add_edit(file: str, edit: Edit) -> None:
    with suppress(OSError):
        os.makedirs(state_folder(), 0o700, exist_ok=True)
    for path in _places_of_edits(os.path.dirname(os.path.realpath(file))):
        # The line break comes first, so that a line that a full disk has torn spoils no other.
        with suppress(OSError), open(path, "ab", buffering=0) as edits:
            edits.write(f"\n{' '.join(edit)}".encode())


def read_edits(folder: str) -> list[Edit]:
    edits = []
    for path in _places_of_edits(folder):
        with suppress(OSError), open(path, encoding="latin-1") as file:
            edits += [Edit(*fields) for fields in map(str.split, file) if len(fields) == len(Edit._fields)]
    return edits
