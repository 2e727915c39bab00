"""Removes files in a way that loses no bytes which a writer adds later.

No check just before an unlink can do that, since a writer may come between the two. So a file first gets a hidden name
in its own folder. No new writer finds it there, and one that has it open still writes into it. It is deleted once the
system shows that it has no writers, or else once it has been unchanged for a day. If it changes, it gets its name back.

Each held file has a note in a folder beside the journal, so a later run finishes what this one could not.
"""

import json
import os
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from mp3fix.gating.claims import Claims
from mp3fix.gating.writers import Writers, writers_of
from mp3fix.io import atomic
from mp3fix.storage import files
from mp3fix.storage.fetch import open_input
from mp3fix.storage.names import is_url

# Not a temporary file's, which undo would clear away.
_SUFFIX = ".held"
# An open() that has found the file by its old name counts as a writer only when it has gone a little further.
_SECONDS_FOR_AN_OPEN = 0.1
_SECONDS_HELD = 24 * 3600
# A held file that is missing may be on a share that is not mounted.
_SECONDS_SOUGHT = 30 * 24 * 3600
# Looking after many held files may take up to a twentieth of the time.
_PAUSE_FOR_A_SECOND_OF_REVIEW = 19


class _Note(NamedTuple):
    path: str
    held: str
    stamp: str
    sha256: str | None
    since: float


def is_held(path: str) -> bool:
    return path.endswith(_SUFFIX) and os.path.basename(path).startswith(atomic.TEMPORARY_PREFIX)


def stamp_of(path: str) -> str:
    """What a write changes and a rename does not. On some file systems the inode's number is no such thing."""
    if is_url(path):
        with open_input(path) as opened:
            return f"{opened.version.partition(' ')[0]} {opened.modified}"
    status = os.stat(path)
    return f"{status.st_size} {status.st_mtime_ns}"


class Holding:
    def __init__(self, folder: str, claims: Claims) -> None:
        self._folder = folder
        self._claims = claims
        # The notes of files that need to be held only for a moment, each with the time at which that is over.
        self._brief: deque[tuple[float, str]] = deque()
        self._next_review = 0.0

    def hold(self, path: str, stamp: str, sha256: str | None, is_brief: bool) -> str | None:
        """Where the file is now. None if it turned out to have another `stamp`, and was given back."""
        path = path if is_url(path) else os.path.join(os.getcwd(), path)
        token, name = os.urandom(8).hex(), os.path.basename(path)
        hidden = f"{path.removesuffix(name)}{atomic.TEMPORARY_PREFIX}{token}-{name}"
        note = _Note(path, files.with_suffix(hidden, _SUFFIX), stamp, sha256, time.time())
        note_path = os.path.join(self._folder, token)
        os.makedirs(self._folder, exist_ok=True)
        atomic.write_new(note_path, [json.dumps(note).encode()], sync=not is_brief)
        try:
            files.rename(path, note.held)
        except OSError:
            # A server may have renamed the file though its answer never came.
            if not files.exists(note.held):
                atomic.remove_if_there(note_path)
            raise
        is_back = self._review(note_path, may_delete=False)
        if is_brief:
            self._brief.append((time.monotonic() + _SECONDS_FOR_AN_OPEN, note_path))
        return None if is_back else note.held

    def clear_brief(self, waits: bool) -> None:
        while self._brief and (waits or self._brief[0][0] <= time.monotonic()):
            due, note_path = self._brief.popleft()
            time.sleep(max(0.0, due - time.monotonic()))
            self._review(note_path)

    def review_all(self) -> None:
        start = time.monotonic()
        if start < self._next_review or not os.path.isdir(self._folder):
            return
        for token in os.listdir(self._folder):
            self._review(os.path.join(self._folder, token))
        end = time.monotonic()
        self._next_review = end + _PAUSE_FOR_A_SECOND_OF_REVIEW * (end - start)

    def _review(self, note_path: str, may_delete: bool = True) -> bool:
        """Whether the file was given back. One that cannot be dealt with now stays held, for the next review."""
        key = os.fsencode(os.path.basename(note_path))
        if not self._claims.take(key):
            return False
        try:
            # A note that is no JSON is still being written, or its gate was killed before the rename.
            with suppress(OSError, json.JSONDecodeError):
                with open(note_path, "rb") as file:
                    note = _Note(*json.load(file))
                return _decide(note, note_path, may_delete)
            return False
        finally:
            self._claims.release(key)


def _decide(note: _Note, note_path: str, may_delete: bool) -> bool:
    age = time.time() - note.since
    if not files.exists(note.held):
        if age > _SECONDS_SOUGHT:
            os.unlink(note_path)
        return False
    # A link holds no bytes, and what it led to may have been moved as well.
    if not os.path.islink(note.held):
        writers = Writers.UNKNOWN if is_url(note.held) else writers_of(note.held)
        is_due = may_delete and age >= (_SECONDS_FOR_AN_OPEN if writers is Writers.NONE else _SECONDS_HELD)
        if (
            writers is Writers.SOME
            or (is_due and not files.holds(note.held, note.sha256))
            or stamp_of(note.held) != note.stamp
        ):
            _give_back(note)
            os.unlink(note_path)
            return True
        if not is_due:
            return False
    files.remove(note.held)
    os.unlink(note_path)
    return False


def _give_back(note: _Note) -> None:
    """A new upload may have the name by now. A server's rename could replace that, so it always gets another name."""
    other = files.with_suffix(note.path, f"~{os.urandom(8).hex()}", before_extension=True)
    if is_url(note.held):
        files.rename(note.held, other)
        return
    try:
        atomic.link_or_rename(note.held, note.path)
    except FileExistsError:
        atomic.link_or_rename(note.held, other)
    atomic.remove_if_there(note.held)
