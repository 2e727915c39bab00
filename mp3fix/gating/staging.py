"""Copies inputs, and has a worker judge the copies. Nothing here changes the accept or the reject folder.

What is accepted is the copy that was judged, whatever happens to the input meanwhile.
"""

import hashlib
import os
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from mp3fix.gating.journal import Entry
from mp3fix.gating.judging import Copied, judged
from mp3fix.gating.record import GateRecord, record_of
from mp3fix.gating.verdict import decide
from mp3fix.io import atomic, interrupts
from mp3fix.io.source import SourceChanged
from mp3fix.isolated import isolation_failure
from mp3fix.model.result import refusal
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.fetch import fetch, version_of
from mp3fix.storage.names import Input, is_url
from mp3fix.storage.opened import Opened
from mp3fix.workers.batches import ExecutorLost
from mp3fix.workers.calls import FAILURES, Workers

_LARGEST_JUDGED_TOGETHER = 1 << 20
_MOST_SECONDS_TOGETHER = 5.0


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
        if self.settle and isinstance(error, SourceChanged):
            return Staged(None)
        return Staged(failed(item, error), is_missing=isinstance(error, FileNotFoundError))

    def _take_in(self, arrival: Arrival, copy: str, opened: Opened) -> Staged | Copied:
        item, earlier = arrival
        version = (item.version or "") if item.copy else opened.version
        if not item.copy and opened.modified is not None and abs(time.time() - opened.modified) < self.settle:
            return Staged(None)
        resumed = None
        if earlier and version and earlier.basis.startswith(self.basis(item, version, "")):
            resumed = _resumed(item, earlier)
            if resumed and earlier.basis == self.basis(item, version, opened.change):
                return Staged(resumed, version, change=opened.change)
        # The size and the modification time can be the same for other bytes. So once the inode has changed, only the
        # hash shows whether that was a write, or just a new mode or link.
        copied = Copied(item, version, copy, *_copy(opened, copy), opened.change)
        if resumed and resumed.input_sha256 == copied.sha256:
            return Staged(resumed, version, change=opened.change)
        return copied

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
            if (
                self.settle
                and not (item.copy or is_url(item.path))
                and version_of(os.stat(item.path)) != copy.version
            ):
                return Staged(None)
        except OSError as error:
            return self._unreadable(item, error)
        if copy.size > self.policy.limits.file_size:
            return Staged(record.replace(path=item.shown), copy.version, change=copy.change)
        local = record.output or copy.path
        output_sha256 = record.output_sha256 or copy.sha256
        record = record.replace(
            path=item.shown, output=None, input_sha256=copy.sha256, output_sha256=output_sha256
        )
        return Staged(record, copy.version, local, copy.change)


def _resumed(item: Input, earlier: Entry) -> GateRecord | None:
    """None if its output is gone."""
    record = earlier.read()
    if record.output is not None and not files.exists(record.output):
        return None
    return record.replace(path=item.shown, resumed=True, superseded=())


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
