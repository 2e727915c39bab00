"""Takes one input through the gate: copies it, has a worker judge the copy, and files the result.

Only this side gives a file its final name, so a worker that is killed cannot leave one accepted; and
what is accepted is the copy that was judged, whatever happens to the input meanwhile.
"""

import hashlib
import json
import os
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from mp3fix.gating.journal import Entry, entry_for
from mp3fix.gating.record import GateRecord, record_of
from mp3fix.gating.verdict import decide
from mp3fix.io import atomic
from mp3fix.result import refusal
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.names import Input
from mp3fix.workers.isolated import Workers, isolation_failure
from mp3fix.workers.tasks import NOT_JUDGED

REASONS_SUFFIX = ".reasons.json"

# These may pass on another try, so a run that resumes does not take them as settled.
_TRANSIENT = (*NOT_JUDGED, "limit.time", "limit.memory")


class Arrival(NamedTuple):
    item: Input
    earlier: Entry | None


class Filed(NamedTuple):
    record: GateRecord
    # What to note in the journal; None if it is there already.
    entry: Entry | None


class Filer(NamedTuple):
    accept: str
    reject: str
    # Where files wait for their verdict. None for the system's temporary folder.
    staging: str | None
    policy: Policy
    # Changes with anything but the input that a verdict depends on.
    terms: str
    workers: Workers

    def file(self, arrival: Arrival) -> Filed:
        item = arrival.item
        try:
            if item.error:
                raise OSError(item.error)
            basis = "" if item.copy else f"{files.version_of(item.path)} {self.terms} {item.name!a}"
            if basis and arrival.earlier and arrival.earlier.basis == basis:
                record = arrival.earlier.read()
                if files.exists(record.output or self._reasons_path(item, record)):
                    return Filed(record.replace(path=item.path, resumed=True), None)
            record = self._file_afresh(arrival)
        except OSError as error:
            return self.fail(arrival, error)
        is_settled = not any(finding.code in _TRANSIENT for finding in record.remaining)
        return Filed(record, entry_for(basis if is_settled else "", record))

    def fail(self, arrival: Arrival, error: BaseException) -> Filed:
        """Rejects a file that could not be fetched, judged or stored."""
        record = record_of(refusal(isolation_failure(arrival.item, error)))
        # If the reasons cannot be stored either, the record still carries them.
        with suppress(OSError):
            self._store_reasons(arrival.item, record)
        return Filed(record, None if arrival.earlier else entry_for("", record))

    def _temporary(self) -> str:
        if self.staging is None:
            import tempfile

            return atomic.temporary_name(tempfile.gettempdir())
        # A folder for each worker, since creating a file locks its folder.
        folder = os.path.join(self.staging, f"{os.getpid()}-{threading.get_ident()}")
        if not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
        return atomic.temporary_name(folder)

    def _file_afresh(self, arrival: Arrival) -> GateRecord:
        item, most = arrival.item, self.policy.limits.file_size
        copy = self._temporary()
        treated = atomic.temporary_name(os.path.dirname(copy))
        digest = hashlib.sha256()

        def hashed() -> Iterator[bytes]:
            for chunk in files.chunks_of(item.copy or item.path, most):
                digest.update(chunk)
                yield chunk

        try:
            atomic.write_new(copy, hashed())
            is_whole = os.path.getsize(copy) <= most
            record = self._judge(item, copy, treated).replace(
                path=item.path,
                input_sha256=digest.hexdigest() if is_whole else None,
            )
            local = treated if record.output else copy
            record = record.replace(output=None, output_sha256=record.output_sha256 or record.input_sha256)
            self._withdraw(arrival, record)
            if is_whole:
                folder = self.accept if record.ok else self.reject
                record = record.replace(output=_publish(local, folder, item.name, record.output_sha256 or ""))
            if not record.ok:
                self._store_reasons(item, record)
            return record
        finally:
            atomic.remove_if_there(copy)
            atomic.remove_if_there(treated)

    def _judge(self, item: Input, copy: str, treated: str) -> GateRecord:
        try:
            record: GateRecord = self.workers.call(
                self.policy.timeout, decide, copy, treated, self.policy, item.name
            )
        except Exception as error:  # noqa: BLE001 - whatever went wrong in the worker, the file must not pass
            return record_of(refusal(isolation_failure(item, error)))
        return record

    def _withdraw(self, arrival: Arrival, record: GateRecord) -> None:
        """Removes what an earlier verdict on the same bytes left, so that a file has one verdict."""
        if arrival.earlier is None:
            return
        earlier = arrival.earlier.read()
        if earlier.output is None or arrival.earlier.basis == "":
            files.remove(self._reasons_path(arrival.item, earlier.replace(output=None)))
        same_output = (earlier.ok, earlier.output_sha256) == (record.ok, record.output_sha256)
        if earlier.output is None or earlier.input_sha256 != record.input_sha256 or same_output:
            return
        is_ours = earlier.output.startswith(files.join(self.accept if earlier.ok else self.reject, ""))
        if is_ours and files.holds(earlier.output, earlier.output_sha256):
            files.remove(earlier.output)
            if not earlier.ok:
                files.remove(self._reasons_path(arrival.item, earlier))

    def _reasons_path(self, item: Input, record: GateRecord) -> str:
        return files.with_suffix(
            record.output or files.join(self.reject, _unreserved(item.name)), REASONS_SUFFIX
        )

    def _store_reasons(self, item: Input, record: GateRecord) -> None:
        temporary = self._temporary()
        try:
            atomic.write_new(temporary, [json.dumps(record.to_dict(), indent=2).encode() + b"\n"])
            files.make_folders(self.reject, _unreserved(item.name))
            files.put(temporary, self._reasons_path(item, record), force=True)
        finally:
            atomic.remove_if_there(temporary)


def _unreserved(name: str) -> str:
    """No input may take the name of a reasons file, or of the gate's own folder."""
    parts = (
        f"_{part}_" if part.endswith(REASONS_SUFFIX) or part.startswith(".mp3fix") else part
        for part in name.split("/")
    )
    return "/".join(parts)


def _publish(local: str, folder: str, name: str, sha256: str) -> str:
    """A name that other bytes already have gets a part of the hash added. Nothing is overwritten."""
    name = _unreserved(name)
    files.make_folders(folder, name)
    path = files.join(folder, name)
    for candidate in (path, files.with_suffix(path, f"~{sha256[:16]}", before_extension=True)):
        try:
            files.put(local, candidate)
        except FileExistsError:
            if not files.holds(candidate, sha256):
                continue
        return candidate
    raise atomic.output_exists(path)
