"""The gate's memory of its verdicts, on disk so that a run of any length resumes in constant memory."""

import errno
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from mp3fix.gating.record import GateRecord, record_from_dict
from mp3fix.storage.names import archive_parts, is_archive, is_url, is_web

JOURNAL_FORMAT = 1

_SECONDS_TO_WAIT = 60
_MOST_KEPT = 100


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

    def outputs(self) -> list[Stored]:
        """This verdict's, and those of earlier ones that were left in place."""
        values = json.loads(self.record)
        outputs = [Stored(*output) for output in values.get("kept", ())]
        if values["output"]:
            outputs.append(
                Stored(values["output"], values["output_sha256"], values["ok"], values["input_sha256"])
            )
        return outputs


def entry_for(basis: str, record: GateRecord, kept: Sequence[Stored] = ()) -> Entry:
    return Entry(basis, json.dumps(record.to_dict() | {"spans": record.spans, "kept": kept[-_MOST_KEPT:]}))


class Journal:
    def __init__(self, path: str) -> None:
        self._path = path
        os.makedirs(os.path.dirname(os.path.abspath(path)), exist_ok=True)
        with self._as_os_error():
            self._database = sqlite3.connect(path, _SECONDS_TO_WAIT, isolation_level=None)
            (version,) = self._database.execute("PRAGMA user_version").fetchone()
            if version > JOURNAL_FORMAT:
                raise sqlite3.DatabaseError("it was written by a later release of mp3fix")
            # A power cut may then lose the last entries, whose files are merely looked at again.
            self._database.executescript(
                f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA user_version = {JOURNAL_FORMAT};"
                "CREATE TABLE IF NOT EXISTS verdicts (input BLOB PRIMARY KEY, basis TEXT, record TEXT);"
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
                "SELECT basis, record FROM verdicts WHERE input = ?", (_key(path),)
            ).fetchone()
        return Entry(*row) if row else None

    def put_all(self, entries: Sequence[tuple[str, Entry]]) -> None:
        """By the path of the input, in one transaction."""
        if not entries:
            return
        with self._as_os_error(), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            rows = ((_key(path), *entry) for path, entry in entries)
            self._database.executemany("INSERT OR REPLACE INTO verdicts VALUES (?, ?, ?)", rows)

    def close(self) -> None:
        self._database.close()


def _key(path: str) -> bytes:
    if is_archive(path):
        archive = archive_parts(path)[2]
        return os.fsencode(path.removesuffix(archive)) + _key(archive)
    if is_web(path):
        from mp3fix.storage.web import identity

        path = identity(path)
    return os.fsencode(path if is_url(path) else os.path.abspath(path))
