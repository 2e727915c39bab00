"""The gate's memory of its verdicts, on disk so that a run of any length resumes in constant memory.

Under --replace and --move, an output also gets a mark that says which input it was made from, so that --replace knows
it without the journal. The mark is an extended attribute, and has only hashes. Where there are no such attributes, the
journal is all there is.
"""

import ast
import errno
import json
import os
import re
import sqlite3
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from mp3fix.gating.record import GateRecord, record_from_dict
from mp3fix.io import atomic
from mp3fix.io.readers import OWNER
from mp3fix.storage.files import sha256_of
from mp3fix.storage.names import archive_parts, is_archive, is_url, is_web

JOURNAL_FORMAT = 1

_SECONDS_TO_WAIT = 60
_MOST_KEPT = 100
# So long the outputs of an input that was moved are remembered, where they do not name it themselves.
_SECONDS_REMEMBERED = 90 * 24 * 3600
# The records of files that were cleared of something. They have an index, so that no start reads the whole journal.
_IS_CLEARED = """instr(record, '"treatment": "sanitize"') OR instr(record, '"code": "ape.remove"')"""
# Entries of release 0.3.0 have the name only in their basis: after the hash of the settings, and in quotes.
_NAME_IN_BASIS = re.compile(r""" [0-9a-f]{32} ('.*'|".*")(?: \d*)?$""")

_MARK_ATTRIBUTE = "user.mp3fix"
_KEY_DIGITS = 32


class Stored(NamedTuple):
    """An output that the gate made from some version of an input."""

    path: str
    sha256: str | None
    is_accepted: bool
    input_sha256: str | None


class Entry(NamedTuple):
    # What the verdict rests on: the input's version and the policy. Empty if it is not to be reused.
    basis: str
    record: str

    def read(self) -> GateRecord:
        return record_from_dict(json.loads(self.record))

    def name(self) -> str | None:
        """What the input was called in the output folders."""
        if name := json.loads(self.record).get("name"):
            return str(name)
        found = _NAME_IN_BASIS.search(self.basis)
        return ast.literal_eval(found[1]) if found else None

    def outputs(self) -> list[Stored]:
        """This verdict's, and those of earlier ones that were left in place."""
        values = json.loads(self.record)
        outputs = [Stored(*output) for output in values.get("kept", ())]
        if values["output"]:
            outputs.append(
                Stored(values["output"], values["output_sha256"], values["ok"], values["input_sha256"])
            )
        return outputs


def entry_for(basis: str, record: GateRecord, kept: Sequence[Stored] = (), name: str = "") -> Entry:
    more = {"spans": record.spans, "kept": kept[-_MOST_KEPT:], "name": name}
    return Entry(basis, json.dumps(record.to_dict() | more))


class Journal:
    def __init__(self, path: str) -> None:
        self._path = path
        os.makedirs(os.path.dirname(os.path.abspath(path)), exist_ok=True)
        # Its records quote the tags of files that may be private. SQLite gives its other files the same mode.
        with suppress(FileExistsError):
            atomic.write_new(path, (), OWNER, sync=False)
        with self._as_os_error():
            self._database = sqlite3.connect(path, timeout=_SECONDS_TO_WAIT, isolation_level=None)
            (version,) = self._database.execute("PRAGMA user_version").fetchone()
            if version > JOURNAL_FORMAT:
                raise sqlite3.DatabaseError("it was written by a later release of mp3fix")
            # A power cut may then lose the last entries, whose files are merely looked at again.
            self._database.executescript(
                f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA user_version = {JOURNAL_FORMAT};"
                "CREATE TABLE IF NOT EXISTS verdicts (input BLOB PRIMARY KEY, basis TEXT, record TEXT);"
                # The inputs that are to be removed, or were. Earlier releases pass over this table.
                "CREATE TABLE IF NOT EXISTS moves (input BLOB PRIMARY KEY, reported REAL);"
                "CREATE INDEX IF NOT EXISTS moves_by_time ON moves (reported);"
                f"CREATE INDEX IF NOT EXISTS cleared ON verdicts (input) WHERE {_IS_CLEARED};"
            )

    @contextmanager
    def _as_os_error(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise OSError(errno.EIO, f"cannot use the gate's journal ({error})", self._path) from error

    def get(self, path: str) -> Entry | None:
        with self._as_os_error():
            row = self._database.execute(
                "SELECT basis, record FROM verdicts WHERE input = ?", (key_of(path),)
            ).fetchone()
        return Entry(*row) if row else None

    def cleared_entries(self) -> Iterator[Entry]:
        """Those of the inputs that were sanitized, or had their APE tag removed."""
        query = f"SELECT basis, record FROM verdicts INDEXED BY cleared WHERE {_IS_CLEARED}"
        with self._as_os_error():
            yield from map(Entry._make, self._database.execute(query))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._as_os_error(), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield self._database

    def put_all(self, entries: Sequence[tuple[str, Entry]], to_be_moved: Sequence[str] = ()) -> None:
        """By the path of the input, in one transaction. Each move must be ended once it is reported."""
        if not (entries or to_be_moved):
            return
        rows = [(key_of(path), *entry) for path, entry in entries]
        with self._transaction() as database:
            database.executemany("INSERT OR REPLACE INTO verdicts VALUES (?, ?, ?)", rows)
            database.executemany("DELETE FROM moves WHERE input = ?", (row[:1] for row in rows))
            database.executemany(
                "INSERT OR REPLACE INTO moves VALUES (?, NULL)", ((key_of(path),) for path in to_be_moved)
            )

    def end_move(self, path: str, was_moved: bool, is_needed: bool) -> None:
        """The entry of an input that is gone goes too, unless it `is_needed` to find its outputs."""
        key = (key_of(path),)
        with self._transaction() as database:
            if was_moved and is_needed:
                database.execute("UPDATE moves SET reported = ? WHERE input = ?", (time.time(), *key))
                return
            database.execute("DELETE FROM moves WHERE input = ?", key)
            if was_moved:
                database.execute("DELETE FROM verdicts WHERE input = ?", key)

    def unreported_moves(self) -> list[str]:
        """Those of a gate that is at work, or that was killed."""
        with self._as_os_error():
            rows = self._database.execute("SELECT input FROM moves WHERE reported IS NULL ORDER BY input")
            return [os.fsdecode(key) for (key,) in rows]

    def is_unreported(self, path: str) -> bool:
        query = "SELECT 1 FROM moves WHERE input = ? AND reported IS NULL"
        with self._as_os_error():
            return self._database.execute(query, (key_of(path),)).fetchone() is not None

    def forget_old_moves(self) -> None:
        before = (time.time() - _SECONDS_REMEMBERED,)
        with self._transaction() as database:
            database.execute(
                "DELETE FROM verdicts WHERE input IN (SELECT input FROM moves WHERE reported < ?)", before
            )
            database.execute("DELETE FROM moves WHERE reported < ?", before)

    def close(self) -> None:
        self._database.close()


def key_of(path: str) -> bytes:
    if is_archive(path):
        archive = archive_parts(path)[2]
        return os.fsencode(path.removesuffix(archive)) + key_of(archive)
    if is_web(path):
        from mp3fix.storage.network.web import identity

        path = identity(path)
    return os.fsencode(path if is_url(path) else os.path.abspath(path))


def _hash_of(input_path: str) -> str:
    return sha256_of([key_of(input_path)])[:_KEY_DIGITS]


def mark_for(input_path: str, record: GateRecord) -> bytes:
    """In binary, since ext4 keeps only a short one in the inode, and takes a block for any other."""
    is_as_it_was = record.input_sha256 == record.output_sha256
    hashes = [
        _hash_of(input_path),
        record.output_sha256 or "",
        "" if is_as_it_was else record.input_sha256 or "",
    ]
    return bytes.fromhex("".join(hashes))


def set_mark(path: str, mark: bytes) -> None:
    if sys.platform == "linux" and not is_url(path):
        with suppress(OSError):
            os.setxattr(path, _MARK_ATTRIBUTE, mark, follow_symlinks=False)


def marked_output(path: str, input_path: str, is_accepted: bool) -> Stored | None:
    """What the file was when the gate made it from this input. Whoever acts on that must check that it still is."""
    mark = ""
    if sys.platform == "linux" and not is_url(path):
        with suppress(OSError):
            mark = os.getxattr(path, _MARK_ATTRIBUTE, follow_symlinks=False).hex()
    if not mark or not mark.startswith(_hash_of(input_path)):
        return None
    sha256, input_sha256 = mark[_KEY_DIGITS : _KEY_DIGITS + 64], mark[_KEY_DIGITS + 64 :]
    return Stored(path, sha256, is_accepted, input_sha256 or sha256)
