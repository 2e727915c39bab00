"""Takes a batch of inputs through the gate: stages them all, syncs them together, and files each.

Only this side gives a file its final name, so a worker that is killed cannot leave one accepted.
"""

import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

from mp3fix.gating.destinations import Destinations, Subject, located, remove_reasons
from mp3fix.gating.journal import Entry, Stored, entry_for, mark_for, marked_output
from mp3fix.gating.judging import Copied
from mp3fix.gating.memory import check_memory
from mp3fix.gating.recognition import Recognizer
from mp3fix.gating.record import GateRecord, Withdrawn
from mp3fix.gating.staging import Arrival, Judge, Staged, failed
from mp3fix.io import atomic, interrupts
from mp3fix.io.readers import Readers
from mp3fix.storage import files
from mp3fix.storage.failures import NOT_JUDGED
from mp3fix.storage.fetch import who_may_read
from mp3fix.storage.names import Input, archive_parts, is_archive

# With fewer, waiting for other programs' writes to the same disk may cost more than it saves.
_FEWEST_TOGETHER = 8
# On these, syncfs is as good as fsync of every file. On network and FUSE file systems it may do nothing.
_LOCAL_FILE_SYSTEMS = ("ext4", "xfs", "btrfs", "f2fs")
# Before this release of Linux, syncfs does not report failed writes.
_FIRST_KERNEL = (5, 8)

# These may pass on another try, so they are no final verdict: no resuming, no withdrawing, no moving.
_TRANSIENT = (*NOT_JUDGED, "limit.time", "limit.memory")
# Files wait for the rest of their batch only so long, and only while they take so little room.
_MOST_SECONDS_STAGED = 1.0
_MOST_BYTES_STAGED = 64 << 20


class Syncer:
    """Puts many new files safely on disk, at the cost of one flush where the system allows that.

    Make it before the files in `folder` are written, since only failures after that are reported. Close it when done.
    """

    def __init__(self, folder: str) -> None:
        self._syncfs = _syncfs_for(os.stat(folder).st_dev) if sys.platform == "linux" else None
        self._descriptor = os.open(folder, os.O_RDONLY) if self._syncfs else -1

    def sync(self, paths: list[str]) -> None:
        if self._syncfs and len(paths) >= _FEWEST_TOGETHER and self._syncfs(self._descriptor) == 0:
            # Without a journal, syncfs writes the last of the metadata after its flush. This adds another.
            paths = paths[-1:]
        for path in paths:
            # Windows syncs only what is open for writing.
            descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)


@cache
def _syncfs_for(device: int) -> Callable[[int], int] | None:
    if tuple(map(int, re.findall("[0-9]+", os.uname().release)[:2])) < _FIRST_KERNEL:
        return None
    try:
        import ctypes

        with open("/proc/self/mountinfo", errors="replace") as file:
            mounts = [line.split() for line in file]
    except (ImportError, OSError):
        return None
    number = f"{os.major(device)}:{os.minor(device)}"
    kinds = {fields[fields.index("-") + 1] for fields in mounts if fields[2] == number}
    return getattr(ctypes.CDLL(None), "syncfs", None) if kinds.intersection(_LOCAL_FILE_SYSTEMS) else None


class Filed(NamedTuple):
    # None for a file that has not settled.
    record: GateRecord | None
    # What to note in the journal; None if it is there already.
    entry: Entry | None = None
    version: str = ""
    change: str = ""
    # The input went away before it was read, so there is nothing to wait for either.
    is_gone: bool = False
    # Once the input is removed, only its entry can lead --replace to its outputs.
    needs_entry: bool = False


def is_final(record: GateRecord) -> bool:
    return not any(finding.code in _TRANSIENT for finding in record.remaining)


class Filer(NamedTuple):
    accept: str
    reject: str
    # Where files wait for their verdict. None for the system's temporary folder.
    staging: str | None
    judge: Judge
    # A new version of an input supersedes the outputs of earlier ones.
    replace: bool
    # The inputs are going to be removed.
    move: bool
    # An output may give way to one that keeps what was removed from it.
    may_weaken: bool = False

    def file_all(self, arrivals: list[Arrival]) -> list[Filed]:
        """Gives fewer results than there are arrivals if it is interrupted."""
        filed: list[Filed] = []
        is_interrupted = False
        while len(filed) < len(arrivals) and not is_interrupted:
            with self._folder() as folder, closing(Syncer(folder)) as syncer:
                destinations = Destinations(self.accept, self.reject, folder)
                taken, staged = [], []
                try:
                    taken = self._taken_in(arrivals[len(filed) :], folder, destinations)
                    for one in self.judge.judge_all([one for _, one in taken]):
                        staged.append(one)
                except KeyboardInterrupt:
                    is_interrupted = True
                syncer.sync([one.local for one in staged if one.local])
                try:
                    for (arrival, copy), one in zip(taken, staged, strict=False):
                        filed.append(
                            self._file(arrival, one, destinations, copy if isinstance(copy, Copied) else None)
                        )
                except KeyboardInterrupt:
                    # A store did not answer in the time that a stop allows.
                    is_interrupted = True
                if self.move or self.replace:
                    destinations.sync()
        return filed

    def fail(self, arrival: Arrival, error: BaseException) -> Filed:
        """Rejects a file whose batch could not be run."""
        staged = Staged(failed(arrival.item, error))
        try:
            with self._folder() as folder:
                destinations = Destinations(self.accept, self.reject, folder)
                return self._file(_as_named_before(arrival, destinations), staged, destinations, None)
        except OSError:
            return Filed(staged.record)

    @contextmanager
    def _folder(self) -> Iterator[str]:
        """One for each batch, since creating a file locks its folder. No other user may look into it."""
        if self.staging is None:
            folder = tempfile.mkdtemp(prefix="mp3fix-")
        else:
            folder = os.path.join(self.staging, os.urandom(6).hex())
            with atomic.writing():
                os.makedirs(folder, 0o700)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _taken_in(
        self, arrivals: list[Arrival], folder: str, destinations: Destinations
    ) -> list[tuple[Arrival, Staged | Copied]]:
        end, size = time.monotonic() + _MOST_SECONDS_STAGED, 0
        taken = []
        for number, arrival in enumerate(arrivals):
            copy = f"{folder}{os.sep}{number}{atomic.TEMPORARY_SUFFIX}"
            named = interrupts.abandonable(_as_named_before, arrival, destinations)
            one = interrupts.abandonable(self.judge.take_in, named, copy)
            taken.append((named, one))
            size += one.size if isinstance(one, Copied) else 0
            if size > _MOST_BYTES_STAGED or time.monotonic() > end:
                break
        return taken

    def _file(
        self, arrival: Arrival, staged: Staged, destinations: Destinations, copy: Copied | None
    ) -> Filed:
        item, record = arrival.item, staged.record
        if record is None:
            return Filed(None)
        if staged.is_missing and self._was_taken_away(arrival, destinations):
            return Filed(None, is_gone=True)
        basis = self.judge.basis(item, staged.version, staged.change)
        if arrival.earlier and record.resumed and record.output:
            entry = None if arrival.earlier.basis == basis else arrival.earlier._replace(basis=basis)
            record = record.replace(withdrawn=())
            return Filed(record, entry, staged.version, staged.change, needs_entry=self.replace)
        outputs = arrival.earlier.outputs() if arrival.earlier else []
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        # Whatever fails after an output is withdrawn, the record must tell of it.
        withdrawn: list[Withdrawn] = []
        try:
            outputs = self._earlier_outputs(
                item, record, outputs, destinations, copy if staged.local else None
            )
            record, outputs = self._store(
                arrival,
                record.replace(time=record.time or now),
                staged.local,
                outputs,
                destinations,
                withdrawn,
            )
        except OSError as error:
            # If the reasons cannot be stored either, the record still carries them.
            record = failed(item, atomic.of_output(error)).replace(time=now, withdrawn=tuple(withdrawn))
            with suppress(OSError):
                record, outputs = self._store(arrival, record, None, outputs, destinations, withdrawn)
        entry = entry_for(basis if is_final(record) else "", record, outputs, item.name)
        needs_entry = (
            self.replace
            and self.move
            and not set(entry.outputs()) <= set(_marked_outputs(item, destinations))
        )
        return Filed(record, entry, staged.version, staged.change, needs_entry=needs_entry)

    def _earlier_outputs(
        self,
        item: Input,
        record: GateRecord,
        noted: list[Stored],
        destinations: Destinations,
        copy: Copied | None,
    ) -> list[Stored]:
        """Those that the journal has `noted`, and those that show by their bytes or their mark whose they are."""
        outputs = [located(one, destinations.folder(one.is_accepted), item.name) or one for one in noted]
        if copy and is_final(record):
            outputs += list(
                Recognizer(self.judge, destinations, self.may_weaken).outputs(copy, record, outputs)
            )
        if not self.replace:
            return outputs
        marked = _marked_outputs(item, destinations)
        return marked + [output for output in outputs if all(output.path != other.path for other in marked)]

    def _was_taken_away(self, arrival: Arrival, destinations: Destinations) -> bool:
        """An uploader may rename a file after it is listed, and another gate may have moved it."""
        if arrival.item.was_found:
            return True
        return self.move and bool(
            (arrival.earlier and arrival.earlier.outputs()) or _marked_outputs(arrival.item, destinations)
        )

    def _store(
        self,
        arrival: Arrival,
        record: GateRecord,
        local: str | None,
        outputs: list[Stored],
        destinations: Destinations,
        withdrawn: list[Withdrawn],
    ) -> tuple[GateRecord, list[Stored]]:
        """Returns the record with its output, and the earlier outputs that stay. It adds to `withdrawn`."""
        name = arrival.item.name
        if not is_final(record) and any(_may_be_accepted_as(record, output) for output in outputs):
            return record, outputs
        outdated = [output for output in outputs if self._is_outdated(output, record, destinations)]
        readers = _readers_of(arrival.item)
        # An accepted output is given up without a copy only for a new version of its input, which --replace asks for.
        at_stake = [
            output for output in outdated if output.is_accepted and output.input_sha256 == record.input_sha256
        ]
        if any(output.sha256 != record.output_sha256 for output in at_stake):
            check_memory(self.accept, self.judge.policy)
        copies = {
            output.path: destinations.keep(output, name, readers)
            for output in at_stake
            if output.sha256 != record.output_sha256 and files.holds(output.path, output.sha256)
        }
        if copies:
            destinations.sync()
        if local:
            replaceable = {output.path: output.sha256 for output in outdated}
            mark = mark_for(arrival.item.path, record) if self.replace or self.move else b""
            path = destinations.publish(local, name, record, replaceable, mark, readers)
            record = record.replace(
                output=path, renamed=path != files.join(destinations.folder(record.ok), name)
            )
        stale = [
            output
            for output in outdated
            if (output.path, output.sha256) != (record.output, record.output_sha256)
        ]
        if stale:
            # The new output must be safe before an old one goes.
            destinations.sync()
            gone = []
            for output in stale:
                if _withdraw(output, record):
                    gone.append(output.path)
                    if output in at_stake and (output.path in copies or output.path != record.output):
                        withdrawn.append(
                            Withdrawn(output.path, copies.get(output.path) or record.output or "")
                        )
            record = record.replace(superseded=tuple(gone), withdrawn=tuple(withdrawn))
        kept = [output for output in outputs if output not in outdated and output.path != record.output]
        if arrival.earlier and (earlier := arrival.earlier.read()).output is None:
            remove_reasons(destinations.own_path(name, is_accepted=False), Subject(earlier.path, False))
        if not record.ok:
            destinations.store_reasons(name, record, readers)
        return record, kept

    def _is_outdated(self, output: Stored, record: GateRecord, destinations: Destinations) -> bool:
        is_ours = output.path.startswith(files.join(destinations.folder(output.is_accepted), ""))
        if not (is_ours and is_final(record) and record.input_sha256):
            return False
        if output.input_sha256 == record.input_sha256:
            # The same bytes have one verdict, and one output.
            return True
        # A bad upload does not cost the good one before it, which may be the only copy.
        return self.replace and (record.ok or not output.is_accepted)


def _as_named_before(arrival: Arrival, destinations: Destinations) -> Arrival:
    """An input that has an output keeps its name, however it is given this time. A second name would duplicate it."""
    item, earlier = arrival.item, arrival.earlier
    name = earlier.name() if earlier else None
    if earlier and name and name != item.name:
        # If a store cannot be reached, storing fails too, and the record says so.
        with suppress(OSError):
            outputs = (located(one, destinations.folder(one.is_accepted), name) for one in earlier.outputs())
            if any(output and files.exists(output.path) for output in outputs):
                return arrival._replace(item=item._replace(name=name))
    return arrival


def _readers_of(item: Input) -> Readers:
    return who_may_read(item.copy or (archive_parts(item.path)[2] if is_archive(item.path) else item.path))


def _marked_outputs(item: Input, destinations: Destinations) -> list[Stored]:
    found = (
        marked_output(path, item.path, side)
        for side in (True, False)
        for path in destinations.own_paths(item.name, side)
    )
    return [output for output in found if output]


def _may_be_accepted_as(record: GateRecord, output: Stored) -> bool:
    return output.is_accepted and record.input_sha256 in (None, output.input_sha256)


def _withdraw(output: Stored, record: GateRecord) -> bool:
    """Whether it was there to be superseded. One that somebody has changed since is theirs."""
    if output.path == record.output:
        return True
    if not files.holds(output.path, output.sha256):
        return False
    files.remove(output.path)
    if not output.is_accepted:
        remove_reasons(output.path, Subject(record.path, True))
    return True
