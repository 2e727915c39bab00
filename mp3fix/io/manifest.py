"""The record of the backups that mp3fix has made. It may delete no other file.

A backup folder has a manifest of its own, which travels with it and marks it as a backup folder. Backups that lie
beside their files (FILE.bak) are recorded in the ledger, a file of the same format in the user's state folder.

Each line is a JSON object, and lines are only ever added, so that several workers can write at once:

    {"format": 1, "backup": "album/song.mp3", "original": "9335-1118de09028eb869", "repaired": ...}
    {"format": 1, "gone": "album/song.mp3"}

A line that is torn or of another format is passed over. Its backup then counts as the user's own file.
"""

import json
import os
from collections.abc import Iterable
from typing import Any, NamedTuple

from fastcrc import crc64

from mp3fix.io.backup_folder import MANIFEST_NAME
from mp3fix.io.source import Source

FORMAT = 1


class BackupRecord(NamedTuple):
    # In a manifest, the path below its folder, with "/" between the parts. In the ledger, the absolute path.
    backup: str
    # The fingerprints of the backup, and of what repair made of it.
    original: str
    repaired: str
    # The repaired file's absolute path at the time, and its path below the folder that repair was given.
    file: str
    name: str
    # The backup folder's absolute path at the time; empty for FILE.bak.
    folder: str
    # The audio that the repair could not bring back.
    lost_seconds: float
    # The backup's inode, by which FILE.bak is known again after its folder has been renamed.
    inode: int
    # In the ledger: the folder's manifest has the record that counts, and this one only says where to look.
    is_hint: bool
    # The fingerprint of the repaired audio, which no retagging changes. Empty in a record of 0.3.0.
    audio: str = ""
    # When the repair was made, in seconds since 1970. Zero in a record of 0.3.0.
    time: float = 0.0


def fingerprint(source: Source) -> str:
    """The size and a checksum. It has to tell edits apart, not forgeries."""
    crc = crc64.xz(b"")
    for chunk in source.chunks(0, source.size):
        crc = crc64.xz(chunk, crc)
    return f"{source.size}-{crc:016x}"


def size_in(fingerprint: str) -> str:
    return fingerprint.partition("-")[0]


def manifest_of(folder: str) -> str:
    return os.path.join(folder, MANIFEST_NAME)


def mark_folder(folder: str) -> None:
    """Call before a backup goes into it, so that no command ever takes that backup for a song."""
    with open(manifest_of(folder), "ab"):
        pass


def add_record(path: str, record: BackupRecord, sync: bool = False) -> None:
    _append(path, record._asdict(), sync)


def mark_gone(path: str, backup: str) -> None:
    """From now on, a file of that name is not mp3fix's, whatever it holds."""
    _append(path, {"gone": backup}, sync=False)


def _append(path: str, values: dict[str, Any], sync: bool) -> None:
    """One write to a file that is open for appending, so that workers do not mix their lines."""
    stored = {name: _as_utf8(value) if isinstance(value, str) else value for name, value in values.items()}
    line = json.dumps({"format": FORMAT, **stored}).encode() + b"\n"
    with open(path, "a+b", buffering=0) as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            # A full disk may have torn the last line.
            if file.read(1) != b"\n":
                line = b"\n" + line
        file.write(line)
        if sync:
            os.fsync(file.fileno())


def _as_utf8(path: str) -> str:
    """The same text for a name in every locale."""
    return os.fsencode(path).decode(errors="surrogateescape")


def read_manifest(path: str) -> "Manifest":
    """Also reads the ledger. A missing file is an empty one."""
    if not os.path.isfile(path):
        return Manifest(())
    with open(path, "rb") as file:
        return Manifest(file)


class Manifest:
    def __init__(self, lines: Iterable[bytes]) -> None:
        # The backups that are not marked as gone, by their name, oldest first.
        self.records: dict[str, BackupRecord] = {}
        # Those whose name a later backup took, as when two memory cards are mounted at one place in turn.
        self.superseded: list[BackupRecord] = []
        self.has_unknown_lines = False
        for line in lines:
            self._take(_values_of(line))

    def _take(self, values: dict[str, Any]) -> None:
        if isinstance(values.get("gone"), str):
            self.records.pop(values["gone"], None)
        elif record := _record_from(values):
            if earlier := self.records.pop(record.backup, None):
                self.superseded.append(earlier)
            self.records[record.backup] = record
        else:
            self.has_unknown_lines = True


def _values_of(line: bytes) -> dict[str, Any]:
    """Empty for a line that is not of this format."""
    try:
        values = json.loads(line)
        if not isinstance(values, dict) or values.get("format") != FORMAT:
            return {}
        return {name: _as_path(value) if isinstance(value, str) else value for name, value in values.items()}
    except (ValueError, RecursionError):
        return {}


def _as_path(text: str) -> str:
    if "\0" in text:
        raise ValueError("no path holds a NUL character")
    return os.fsdecode(text.encode(errors="surrogateescape"))


def _record_from(values: dict[str, Any]) -> BackupRecord | None:
    values = BackupRecord._field_defaults | values
    for name, kind in BackupRecord.__annotations__.items():
        if not isinstance(values.get(name), int | float if kind is float else kind):
            return None
    if not 0 <= values["lost_seconds"] < 1e9:
        return None
    return BackupRecord._make(values[name] for name in BackupRecord._fields)
