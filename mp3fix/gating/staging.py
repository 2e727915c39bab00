"""Copies inputs, and has a worker judge the copies. Nothing here changes the accept or the reject folder.

What is accepted is the copy that was judged, whatever happens to the input meanwhile.
"""

import hashlib
import os
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from mp3fix.gating.dropped import dropped_by
from mp3fix.gating.journal import Entry
from mp3fix.gating.judging import Copied, judged
from mp3fix.gating.record import GateRecord, record_of
from mp3fix.gating.verdict import decide
from mp3fix.gating.writers import Writers, writers_of
from mp3fix.io import atomic, interrupts
from mp3fix.io.source import SourceChanged
from mp3fix.isolated import isolation_failure
from mp3fix.model.result import refusal
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.fetch import fetch, local_file, open_input
from mp3fix.storage.labels import Labels
from mp3fix.storage.names import Input, is_url
from mp3fix.storage.network.transfer import Opened
from mp3fix.workers.batches import ExecutorLost
from mp3fix.workers.calls import FAILURES, Workers

_LARGEST_JUDGED_TOGETHER = 1 << 20
_MOST_SECONDS_TOGETHER = 5.0
# What the first part of an upload is found to have.
_SIGNS_OF_AN_EARLY_END = ("file.empty", "stream.missing-audio", "stream.truncated")


class Arrival(NamedTuple):
    item: Input
    earlier: Entry | None


class Staged(NamedTuple):
    # None for a file that has not settled.
    record: GateRecord | None
    # The input's version when it was read.
    version: str = ""
    # The file to be published, which is not yet synced. None if there is nothing to publish.
    local: str | None = None
    # As `Opened` has it.
    change: str = ""
    # There is no such input.
    is_missing: bool = False


class Judge(NamedTuple):
    policy: Policy
    # Changes with anything but the input that a verdict depends on.
    settings_hash: str
    # For how many seconds an input must have been left alone.
    settle: float
    workers: Workers
    # As `settle`, for an input whose writer may not be done though none can be seen.
    patience: float = 0.0
    is_moving: bool = False
    is_watching: bool = False

    @property
    def _expects_uploads(self) -> bool:
        return bool(self.settle) or self.is_moving or self.is_watching

    def basis(self, item: Input, version: str, change: str) -> str:
        return version and f"{version} {self.settings_hash} {item.name!a} {change}"

    def take_in(self, arrival: Arrival, copy: str) -> Staged | Copied:
        """Only a file that needs judging is copied. The caller removes `copy`, and whatever is made beside it."""
        item = arrival.item
        try:
            if item.error:
                raise OSError(item.error)
            return fetch(
                item.copy or item.path,
                self.policy,
                partial(self._take_in, arrival, copy),
                was_found=item.was_found,
            )
        except OSError as error:
            return self._unreadable(item, error)

    def _unreadable(self, item: Input, error: OSError) -> Staged:
        # An upload may go on between the listing and the reading.
        if self._expects_uploads and isinstance(error, SourceChanged):
            return Staged(None)
        return Staged(failed(item, error), is_missing=isinstance(error, FileNotFoundError))

    def _take_in(self, arrival: Arrival, copy: str, opened: Opened) -> Staged | Copied:
        item, earlier = arrival
        version = (item.version or "") if item.copy else opened.version
        if not item.copy and self._is_arriving(item.path, opened):
            return Staged(None)
        resumed = None
        if earlier and version and earlier.basis.startswith(self.basis(item, version, "")):
            resumed = _resumed(item, earlier, self.is_moving)
            if resumed and earlier.basis == self.basis(item, version, opened.change):
                return Staged(resumed, version, change=opened.change)
        # The size and the modification time can be the same for other bytes. So once the inode has changed, only the
        # hash shows whether that was a write, or just a new mode or link.
        copied = Copied(item, version, copy, *_copy(opened, copy), opened.change)
        if resumed and resumed.input_sha256 == copied.sha256:
            return Staged(resumed, version, change=opened.change)
        return copied

    def _is_arriving(self, path: str, opened: Opened) -> bool:
        age = float("inf") if opened.modified is None else abs(time.time() - opened.modified)
        if age < self.settle:
            return True
        local = local_file(path)
        if local is None:
            # An object store shows only whole objects. A file server shows a file as it grows.
            return files.can_rename(path) and age < self.patience
        writers = writers_of(local)
        return writers is Writers.SOME or (writers is Writers.UNKNOWN and _age_of(local) < self.patience)

    def _goes_on(self, copy: Copied, record: GateRecord) -> bool:
        """Whether the input turns out to be unfinished, now that it has been judged."""
        local = local_file(copy.item.path) if self._expects_uploads and not copy.item.copy else None
        if local is None:
            return False
        with open_input(copy.item.path) as opened:
            if opened.version != copy.version or writers_of(local) is Writers.SOME:
                return True
        # A single run cannot come back to the file, so it gives the verdict, and only leaves the input in place.
        return self.is_watching and may_be_continued(record, local, self.patience)

    def judge_all(self, taken: list[Staged | Copied]) -> Iterator[Staged]:
        small = [one for one in taken if isinstance(one, Copied) and one.size <= _LARGEST_JUDGED_TOGETHER]
        # Files that are sanitized are strangers'. One that took its worker over could read or change the others there.
        may_share = len(small) > 1 and self.policy.action != "sanitize"
        records = interrupts.abandonable(self._together, small) if may_share else {}
        for one in taken:
            if isinstance(one, Copied):
                yield self._staged(one, records.get(one.path) or interrupts.abandonable(self._alone, one))
            else:
                yield one

    def _together(self, copies: list[Copied]) -> dict[str, GateRecord]:
        """One call for all, since starting a worker costs as much as judging many clips. Empty if it fails."""
        timeout = min(self.policy.timeout, _MOST_SECONDS_TOGETHER)
        try:
            records = judged(copies, decide, self.policy, self.workers, timeout)
        except ExecutorLost:
            raise
        except (*FAILURES, OSError):
            # Each file then gets a call of its own, which shows the one to blame.
            return {}
        return {copy.path: record for copy, record in zip(copies, records, strict=True)}

    def _alone(self, copy: Copied) -> GateRecord:
        try:
            return judged([copy], decide, self.policy, self.workers, self.policy.timeout)[0]
        except ExecutorLost:
            raise
        except (*FAILURES, OSError) as error:
            return failed(copy.item, error)

    def _staged(self, copy: Copied, record: GateRecord) -> Staged:
        item = copy.item
        try:
            if self._goes_on(copy, record):
                return Staged(None)
            record = record.replace(
                dropped=dropped_by(record, self.policy, copy.path), labels=_labels_of(item)
            )
        except OSError as error:
            return self._unreadable(item, error)
        if copy.size > self.policy.limits.file_size:
            return Staged(record.replace(path=item.shown), copy.version, change=copy.change)
        local = record.output or copy.path
        output_sha256 = record.output_sha256 or copy.sha256
        record = record.replace(
            path=item.shown, output=None, input_sha256=copy.sha256, output_sha256=output_sha256
        )
        if self.is_moving and record.dropped and not item.copy:
            record = record.replace(original=item.shown)
        return Staged(record, copy.version, local, copy.change)


def may_be_continued(record: GateRecord, path: str, patience: float) -> bool:
    """Some writers close the file after each piece. Then the only sign is a new file that ends too soon."""
    ends_in_its_tag = record.audio is None and any(span.kind == "tag" for span in record.spans)
    ends_early = ends_in_its_tag or any(finding.code in _SIGNS_OF_AN_EARLY_END for finding in record.findings)
    return ends_early and _age_of(path) < patience


def _age_of(path: str) -> float:
    """An uploader may set the time of modification, but not that of the inode's last change."""
    status = os.stat(path)
    return min(abs(time.time() - moment) for moment in (status.st_mtime, status.st_ctime))


def _labels_of(item: Input) -> Labels:
    if item.copy or not is_url(item.path):
        return Labels()
    from mp3fix.storage.network.remote import remote_labels

    return remote_labels(item.path)


def _resumed(item: Input, earlier: Entry, is_moving: bool) -> GateRecord | None:
    """None if its output is gone."""
    record = earlier.read()
    # An original that --move kept is done with. It must not be delivered again each time its output is taken away.
    is_done = is_moving and record.original is not None
    if record.output is not None and not (is_done or files.exists(record.output)):
        return None
    return record.replace(path=item.shown, resumed=True, superseded=(), original=None)


def failed(item: Input, error: BaseException) -> GateRecord:
    return record_of(refusal(isolation_failure(item, error)))


def _copy(opened: Opened, path: str) -> tuple[str, int]:
    digest, size = hashlib.sha256(), 0

    def hashed() -> Iterator[bytes]:
        nonlocal size
        for chunk in opened.chunks:
            digest.update(chunk)
            size += len(chunk)
            yield chunk

    try:
        atomic.write_new(path, hashed(), sync=False)
    except OSError:
        # The transfer may be tried again.
        atomic.remove_if_there(path)
        raise
    return digest.hexdigest(), size
