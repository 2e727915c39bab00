"""Remembers what each repair in place made of which bytes, so that undo can tell whether a file was edited since.

It is kept with the user's other state, not in the library. Losing it loses no audio: undo then repairs the backup again.
"""

import os
from contextlib import suppress
from functools import lru_cache

from fastcrc import crc64

from mp3fix.io.source import Source
from mp3fix.tuples import NamedTuple


class Repair(NamedTuple):
    # Fingerprints.
    original: str
    repaired: str
    path: str


def state_folder() -> str:
    base = os.environ.get("XDG_STATE_HOME")
    return os.path.join(base or os.path.expanduser(os.path.join("~", ".local", "state")), "mp3fix")


def _path() -> str:
    return os.path.join(state_folder(), "repairs.tsv")


def fingerprint(source: Source) -> str:
    """It has to tell edits apart, not forgeries."""
    crc = crc64.xz(b"")
    for chunk in source.chunks(0, source.size):
        crc = crc64.xz(chunk, crc)
    return f"{source.size}-{crc:016x}"


def note(repair: Repair) -> None:
    """One write to a file that is open for appending, so that workers do not mix their lines."""
    line = "\t".join((repair.original, repair.repaired, repair.path)).replace("\n", "\0")
    with suppress(OSError):
        os.makedirs(state_folder(), 0o700, exist_ok=True)
        with open(_path(), "ab", buffering=0) as file:
            file.write(os.fsencode(line) + b"\n")


def repairs_of(original: str) -> list[Repair]:
    try:
        status = os.stat(_path())
        return _read(_path(), status.st_size, status.st_mtime_ns).get(original, [])
    except OSError:
        return []


@lru_cache(maxsize=1)
def _read(path: str, *version: int) -> dict[str, list[Repair]]:
    repairs: dict[str, list[Repair]] = {}
    with open(path, "rb") as file:
        for line in file:
            fields = (
                line.removesuffix(b"\n").decode(errors="surrogateescape").replace("\0", "\n").split("\t", 2)
            )
            if len(fields) == len(Repair._fields):
                repairs.setdefault(fields[0], []).append(Repair(*fields))
    return repairs
