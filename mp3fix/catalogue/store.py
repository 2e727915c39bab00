"""The catalogue's file: an SQLite database of format 1, with a row in each of two tables for every file.

`files` has what a rescan needs. `fingerprints` has the pieces, which are read only for a file that has changed.
"""

import errno
import json
import os
import sqlite3
import struct
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from enum import IntEnum
from typing import NamedTuple

from mp3fix.io import atomic
from mp3fix.io.readers import OWNER
from mp3fix.model.report import Audio, Finding, Report
from mp3fix.operations.fingerprint import Fingerprint, Outline, short_hash, unpacked_outline

FORMAT = 1
DEFAULT_PLACE = os.path.join(".mp3fix", "catalogue.sqlite")

_APPLICATION = int.from_bytes(b"mp3f", "big")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE files (
    id INTEGER PRIMARY KEY, name BLOB NOT NULL UNIQUE, size INTEGER NOT NULL, modified INTEGER NOT NULL,
    state INTEGER NOT NULL, read_at INTEGER NOT NULL, outline BLOB NOT NULL, basis TEXT NOT NULL, verdict TEXT NOT NULL
);
CREATE TABLE fingerprints (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, pieces BLOB NOT NULL);
"""
# The seconds of a piece, the number of marks, and the bytes that each part's pieces take. The marks and pieces follow.
_HEAD = struct.Struct("<dB4I")
_SECONDS_BETWEEN_COMMITS = 1.0
_ELSEWHERE = "--catalogue FILE keeps it elsewhere"
_CAUSES = {
    sqlite3.SQLITE_BUSY: (errno.EBUSY, "another mp3fix is using the catalogue; try again when it has ended"),
    sqlite3.SQLITE_FULL: (errno.ENOSPC, "the disk is full; the catalogue keeps all that it had"),
    sqlite3.SQLITE_IOERR: (
        errno.EIO,
        "the catalogue's disk is full or failing; the catalogue keeps all that it had",
    ),
    sqlite3.SQLITE_READONLY: (errno.EROFS, f"the catalogue cannot be written; {_ELSEWHERE}"),
    sqlite3.SQLITE_CANTOPEN: (errno.EACCES, f"the catalogue cannot be opened for writing; {_ELSEWHERE}"),
}
_DAMAGED = "the catalogue is damaged, or is none; put back a copy of it, or move it away to start anew"


class State(IntEnum):
    AS_RECORDED = 0
    # The row still describes the file as it was before.
    ROTTED = 1
    # No later retagging makes good what has rotted in a tag.
    TAGS_ROTTED = 2
    # That has been reported. The row stays, for when the file turns up again.
    MISSING = 3


class Listed(NamedTuple):
    """What shows whether a file needs reading."""

    size: int
    # In nanoseconds, and then in seconds.
    modified: int
    state: int
    read_at: int


class Entry(NamedTuple):
    # The path below the library's folder, with "/" between its parts.
    name: str
    size: int
    modified: int
    state: int
    outline: Outline
    # Stands for the release and the policy that the verdict came from.
    basis: str
    verdict: Report


class Catalogue:
    """With `writes`, no other process can use it until it is closed. Without a path it is empty."""

    def __init__(self, path: str | None, writes: bool) -> None:
        self.path = path
        self.writes = writes and path is not None
        self._next_commit = time.monotonic() + _SECONDS_BETWEEN_COMMITS
        with self._explained():
            if path and writes and not os.path.lexists(path):
                _create(path)
            elif path:
                os.stat(path)
            self._database = sqlite3.connect(path or ":memory:", timeout=0, isolation_level=None)
        try:
            with self._explained():
                self._begin()
        except BaseException:
            self._database.close()
            raise

    def _begin(self) -> None:
        database = self._database
        if self.path is None:
            database.executescript(_SCHEMA)
        # The lock then outlasts each commit.
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("BEGIN EXCLUSIVE" if self.writes else "BEGIN")
        if database.execute("PRAGMA application_id").fetchone() != (_APPLICATION,):
            raise sqlite3.DatabaseError
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version != FORMAT:
            message = f"the catalogue has format {version}; this release of mp3fix reads format {FORMAT}"
            raise OSError(errno.EINVAL, message, self.path)
        if self.writes:
            # A catalogue that cannot be written shows now, and not after the first files have been read.
            database.execute(f"PRAGMA user_version = {FORMAT}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """The others are what the bytes of a damaged row can lead to."""
        try:
            yield
        except (sqlite3.Error, struct.error, ValueError, TypeError, AttributeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            raise OSError(*_CAUSES.get(code, (errno.EBADMSG, _DAMAGED)), self.path) from error

    def check(self) -> None:
        """Reads every page, so that damage shows before anything is built on it."""
        with self._explained():
            if self._database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError

    def listing(self) -> dict[str, Listed]:
        with self._explained():
            rows = self._database.execute("SELECT name, size, modified, state, read_at FROM files")
            return {row[0].decode(errors="surrogateescape"): Listed._make(row[1:]) for row in rows}

    def entry(self, name: str) -> Entry:
        with self._explained():
            query = "SELECT size, modified, state, outline, basis, verdict FROM files WHERE name = ?"
            size, modified, state, outline, basis, verdict = self._database.execute(
                query, (_key(name),)
            ).fetchone()
            return Entry(
                name, size, modified, state, unpacked_outline(outline), basis, _verdict_from(verdict)
            )

    def fingerprint(self, entry: Entry) -> Fingerprint:
        """A catalogue can rot too, and must not then accuse a song."""
        with self._explained():
            query = "SELECT checksum, pieces FROM fingerprints JOIN files USING (id) WHERE name = ?"
            checksum, data = self._database.execute(query, (_key(entry.name),)).fetchone()
            if checksum != short_hash(entry.outline.packed() + data):
                raise sqlite3.DatabaseError
            return _fingerprint_from(data, entry.outline)

    def put(self, entry: Entry, fingerprint: Fingerprint) -> None:
        if not self.writes:
            return
        self.remove(entry.name)
        outline, pieces = entry.outline.packed(), _packed(fingerprint)
        values = _key(entry.name), entry.size, entry.modified, entry.state, int(time.time())
        with self._explained():
            row = self._database.execute(
                "INSERT INTO files VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
                (*values, outline, entry.basis, _verdict_text(entry.verdict)),
            ).lastrowid
        self._change("INSERT INTO fingerprints VALUES (?, ?, ?)", row, short_hash(outline + pieces), pieces)

    def confirm(self, name: str, modified: int) -> None:
        """The file has just been read, and is as recorded."""
        query = "UPDATE files SET modified = ?, state = 0, read_at = ? WHERE name = ?"
        self._change(query, modified, int(time.time()), _key(name))

    def mark(self, name: str, state: State) -> None:
        self._change("UPDATE files SET state = ? WHERE name = ?", state, _key(name))

    def remove(self, name: str) -> None:
        self._change("DELETE FROM fingerprints WHERE id = (SELECT id FROM files WHERE name = ?)", _key(name))
        self._change("DELETE FROM files WHERE name = ?", _key(name))

    def _change(self, query: str, *values: object) -> None:
        if self.writes:
            with self._explained():
                self._database.execute(query, values)

    def commit(self, only_if_due: bool = False) -> None:
        """Call between files, so that a scan that is killed keeps all but its last second."""
        if self.writes and not (only_if_due and time.monotonic() < self._next_commit):
            with self._explained():
                self._database.execute("COMMIT")
                self._database.execute("BEGIN")
            self._next_commit = time.monotonic() + _SECONDS_BETWEEN_COMMITS

    def close(self) -> None:
        self._database.close()


def _create(path: str) -> None:
    """It gets its name once it is whole, so an empty file is never taken for a new catalogue.

    Only its owner may read it, since it names songs that may be private.
    """
    folder = os.path.dirname(path) or os.curdir
    temporary = atomic.temporary_name(folder)
    try:
        os.makedirs(folder, exist_ok=True)
        with closing(sqlite3.connect(":memory:")) as database:
            database.executescript(_SCHEMA)
            atomic.write_new(temporary, [database.serialize()], OWNER)
        with suppress(FileExistsError):
            atomic.link_or_rename(temporary, path)
    except OSError as error:
        raise OSError(
            error.errno, f"the catalogue cannot be made: {error.strerror}; {_ELSEWHERE}", path
        ) from error
    finally:
        with suppress(OSError):
            os.unlink(temporary)


def _key(name: str) -> bytes:
    return name.encode(errors="surrogateescape")


def _packed(fingerprint: Fingerprint) -> bytes:
    marks, pieces = fingerprint.marks, fingerprint.packed_pieces
    head = _HEAD.pack(fingerprint.seconds_a_piece, len(marks), *map(len, pieces))
    return b"".join((head, struct.pack(f"<{len(marks)}I", *marks), *pieces))


def _fingerprint_from(data: bytes, outline: Outline) -> Fingerprint:
    seconds, mark_count, *sizes = _HEAD.unpack_from(data)
    marks = struct.Struct(f"<{mark_count}I")
    position, pieces = _HEAD.size + marks.size, []
    for size in sizes:
        pieces.append(data[position : position + size])
        position += size
    return Fingerprint(outline, tuple(pieces), seconds, marks.unpack_from(data, _HEAD.size))


def _verdict_text(report: Report) -> str:
    audio = list(vars(report.audio).values()) if report.audio else None
    findings = [list(vars(finding).values()) for finding in report.findings]
    return json.dumps([report.ok, report.lost_seconds, audio, findings], separators=(",", ":"))


def _verdict_from(text: str) -> Report:
    ok, lost_seconds, audio, findings = json.loads(text)
    found = tuple(Finding(*values) for values in findings)
    return Report(None, ok, Audio(*audio) if audio else None, found, (), lost_seconds=lost_seconds)
