"""--move: removes an input once all that it held is safely stored, and never one that has changed since it was judged.

1. `Claims`: several gates may share a folder, so a gate first claims the input.
2. `Mover`: once the output is stored, it checks that the input still has the bytes that were judged.
3. `Holding`: no check just before an unlink is enough, since a writer may come between the two. So the file first gets
   a hidden name in its own folder. No new writer finds it there, and one that has it open still writes into it. It is
   deleted once the system shows that it has no writers, or else once it has been unchanged for a day. If it changes,
   it gets its name back.

Each held file has a note in a folder beside the journal, so a later run finishes what this one could not.
"""

import errno
import hashlib
import json
import os
import struct
import sys
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from mp3fix.gating.filing import is_final
from mp3fix.gating.journal import Entry
from mp3fix.gating.record import GateRecord
from mp3fix.gating.staging import may_be_continued
from mp3fix.gating.writers import Writers, writers_of
from mp3fix.io import atomic
from mp3fix.io.source import SourceChanged
from mp3fix.rules.findings import failure
from mp3fix.storage import files
from mp3fix.storage.fetch import local_file, open_input
from mp3fix.storage.names import Input, describe_error, is_archive, is_url, is_web
from mp3fix.storage.network.transfer import TimeLimit

# Two inputs that share an offset merely wait for each other.
_OFFSET_BYTES = 7

# Not a temporary file's, which undo would clear away.
_HELD_SUFFIX = ".held"
# An open() that has found the file by its old name counts as a writer only when it has gone a little further.
_SECONDS_FOR_AN_OPEN = 0.1
_SECONDS_HELD = 24 * 3600
# A held file that is missing may be on a share that is not mounted.
_SECONDS_SOUGHT = 30 * 24 * 3600
# Looking after many held files may take up to a twentieth of the time.
_PAUSE_FOR_A_SECOND_OF_REVIEW = 19


class Claims:
    """A claim is a lock on one byte of a file beside the journal, at an offset that the input's hash gives.

    So any number of claims take one descriptor, and the system ends them when their gate dies. Close it when done.
    """

    def __init__(self, path: str) -> None:
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        self._held: set[bytes] = set()

    def take(self, key: bytes) -> bool:
        """False if another gate has the input, or this one has it in work already."""
        if key in self._held:
            return False
        try:
            _set_lock(self._descriptor, _offset_of(key), True)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            raise
        self._held.add(key)
        return True

    def release(self, key: bytes) -> None:
        self._held.remove(key)
        _set_lock(self._descriptor, _offset_of(key), False)

    def release_all(self) -> None:
        for key in list(self._held):
            self.release(key)

    def close(self) -> None:
        self.release_all()
        os.close(self._descriptor)


def _offset_of(key: bytes) -> int:
    return int.from_bytes(hashlib.sha256(key).digest()[:_OFFSET_BYTES], "big")


def _set_lock(descriptor: int, offset: int, is_locked: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, offset & 0x7FFFFFFF, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if is_locked else msvcrt.LK_UNLCK, 1)
        return
    import fcntl

    if sys.platform == "linux":
        # These belong to the open file and not to the process, so they also keep two gates in one process apart.
        kind = fcntl.F_WRLCK if is_locked else fcntl.F_UNLCK
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, os.SEEK_SET, offset, 1, 0))
    else:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if is_locked else fcntl.LOCK_UN, 1, offset)


class _Note(NamedTuple):
    path: str
    held: str
    stamp: str
    sha256: str | None
    since: float


def is_held(path: str) -> bool:
    return path.endswith(_HELD_SUFFIX) and os.path.basename(path).startswith(atomic.TEMPORARY_PREFIX)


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
        note = _Note(path, files.with_suffix(hidden, _HELD_SUFFIX), stamp, sha256, time.time())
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


def can_be_moved(path: str) -> bool:
    return not (is_web(path) or is_archive(path))


class Mover:
    """`patience` is as the `Judge` has it."""

    def __init__(self, holding: Holding, timeout: float, patience: float) -> None:
        self._holding = holding
        self._limit = TimeLimit(timeout)
        self._patience = patience
        # By bucket: whether it obeys the condition of a delete.
        self._obeys: dict[str, bool] = {}

    def review_held(self) -> None:
        with self._limit.applied():
            self._holding.review_all()

    def clear_held(self, waits: bool) -> None:
        self._holding.clear_brief(waits)

    def move(self, item: Input, record: GateRecord, version: str) -> GateRecord:
        kept = record.replace(original=item.shown) if version or record.input_sha256 else record
        if record.dropped or not (record.output and is_final(record)):
            return kept
        try:
            # After a stop, a store that does not answer leaves the input where it is, and the verdict is still reported.
            with self._limit.applied(), suppress(KeyboardInterrupt):
                return self._moved(item.path, record, version) or kept
        except FileNotFoundError:
            return record.replace(original=None)
        except OSError as error:
            finding = failure("file.unwritable", f"the input was not removed: {describe_error(error)}")
            return kept.replace(remaining=(*record.remaining, finding))
        return kept

    def _moved(self, path: str, record: GateRecord, version: str) -> GateRecord | None:
        """None if the input stays, because it is no longer what was judged or may still be written to."""
        local = local_file(path)
        if local is None and not files.can_rename(path):
            return record.replace(moved=True) if self._delete_object(path, record, version) else None
        stamp = stamp_of(local or path)
        if not _is_stored(path, record, version):
            return None
        writers = writers_of(local) if local else Writers.UNKNOWN
        if writers is Writers.SOME or (local and may_be_continued(record, local, self._patience)):
            return None
        is_brief = writers is Writers.NONE or os.path.islink(local or "")
        held = self._holding.hold(local or path, stamp, record.input_sha256, is_brief)
        return record.replace(moved=True, held=None if is_brief else held) if held else None

    def _delete_object(self, url: str, record: GateRecord, version: str) -> bool:
        from mp3fix.storage.network import remote

        bucket = "/".join(url.split("/")[:3])
        if bucket not in self._obeys:
            self._obeys[bucket] = remote.has_conditional_delete(url)
        if not self._obeys[bucket]:
            raise OSError(errno.ENOTSUP, "this store cannot delete just the version that was judged")
        return _is_stored(url, record, version) and remote.remove_version(url, version)


def _is_stored(path: str, record: GateRecord, version: str) -> bool:
    """Whether the input is still the one that the output was made from."""
    # An earlier run's output may have been changed since.
    if record.resumed and not files.holds(record.output or "", record.output_sha256):
        raise OSError(errno.ESTALE, "its output is no longer as it was stored")
    try:
        with open_input(path) as opened:
            return opened.version == version and files.sha256_of(opened.chunks) == record.input_sha256
    except SourceChanged:
        return False


def is_moved(path: str, entry: Entry) -> bool:
    """Whether the input that has this verdict is gone. A new upload may have its name by now."""
    try:
        with open_input(path) as opened:
            return not entry.basis.startswith(f"{opened.version} ")
    except FileNotFoundError:
        return True
