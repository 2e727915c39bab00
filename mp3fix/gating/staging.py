"""Copies one input, and has a worker judge the copy. Nothing here changes the accept or the reject folder.

What is accepted is the copy that was judged, whatever happens to the input meanwhile.
"""

import hashlib
import os
import time
from collections.abc import Iterator
from functools import partial

from mp3fix.gating.journal import Entry
from mp3fix.gating.record import GateRecord, record_of
from mp3fix.gating.verdict import decide
from mp3fix.io import atomic
from mp3fix.io.source import SourceChanged
from mp3fix.result import refusal
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.fetch import fetch, version_of
from mp3fix.storage.names import Input, is_url
from mp3fix.storage.opened import Opened
from mp3fix.tuples import NamedTuple
from mp3fix.workers.isolated import Workers, isolation_failure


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
    size: int = 0


class Judge(NamedTuple):
    policy: Policy
    # Changes with anything but the input that a verdict depends on.
    terms: str
    # For how many seconds an input must have been left alone.
    settle: float
    workers: Workers

    def basis(self, item: Input, version: str) -> str:
        return version and f"{version} {self.terms} {item.name!a}"

    def stage(self, arrival: Arrival, copy: str) -> Staged:
        """The files that it makes are `copy` and others beside it. The caller removes them."""
        item = arrival.item
        try:
            if item.error:
                raise OSError(item.error)
            return fetch(
                item.copy or item.path, self.policy.limits.file_size, partial(self._stage, arrival, copy)
            )
        except OSError as error:
            # An upload may be renamed or go on between the listing and the reading.
            is_in_flux = isinstance(error, SourceChanged) or (
                isinstance(error, FileNotFoundError) and item.was_found
            )
            return Staged(None if self.settle and is_in_flux else failed(item, error))

    def _stage(self, arrival: Arrival, copy: str, opened: Opened) -> Staged:
        item, earlier = arrival
        version = (item.version or "") if item.copy else opened.version
        if not item.copy and opened.modified is not None and abs(time.time() - opened.modified) < self.settle:
            return Staged(None)
        if earlier and version and earlier.basis == self.basis(item, version):
            record = earlier.read()
            if record.output is None or files.exists(record.output):
                return Staged(record.replace(path=item.shown, resumed=True, superseded=()), version)
        sha256, size = _copy(opened, copy)
        treated = copy + ".out"
        record = self._judge(item, copy, treated)
        if self.settle and not (item.copy or is_url(item.path)) and version_of(os.stat(item.path)) != version:
            return Staged(None)
        if size > self.policy.limits.file_size:
            return Staged(record.replace(path=item.shown), version)
        local = treated if record.output else copy
        record = record.replace(
            path=item.shown, output=None, input_sha256=sha256, output_sha256=record.output_sha256 or sha256
        )
        return Staged(record, version, local, size)

    def _judge(self, item: Input, copy: str, treated: str) -> GateRecord:
        try:
            record: GateRecord = self.workers.call(
                self.policy.timeout, decide, copy, treated, self.policy, item.name
            )
        except Exception as error:  # noqa: BLE001 - whatever went wrong in the worker, the file must not pass
            return failed(item, error)
        return record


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
