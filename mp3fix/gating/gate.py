"""One gate at work: its folders, its journal, and its passes over the inputs."""

import os
import shutil
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from mp3fix.gating.filing import Filer, is_final
from mp3fix.gating.journal import Journal
from mp3fix.gating.moving import can_be_moved, move
from mp3fix.gating.record import GateRecord
from mp3fix.gating.staging import Arrival, Judge
from mp3fix.io import interrupts
from mp3fix.io.backup_folder import backup_folder_around
from mp3fix.io.ledger import state_folder
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.fetch import version_of
from mp3fix.storage.inputs import Finder
from mp3fix.storage.names import STANDARD_STREAM, Input, is_url, is_web, without_secrets
from mp3fix.version import VERSION
from mp3fix.workers.batches import Submitter, in_batches
from mp3fix.workers.calls import Workers
from mp3fix.workers.hosts import Setup

_OWN_FOLDER = ".mp3fix"
_TASK_MODULES = ("mp3fix.gating.judging", "mp3fix.gating.verdict")
_SECONDS_A_BATCH = 0.25
_SECONDS_UNTIL_ABANDONED = 24 * 3600
_SECONDS_TO_SETTLE_WHEN_WATCHING = 2.0
_SECONDS_BETWEEN_PASSES = 0.5
# Watching a large folder may take up to a fifth of the time.
_PAUSE_FOR_A_SECOND_OF_LOOKING = 4
_SECONDS_BEFORE_ANOTHER_TRY = 60


class GateOptions(NamedTuple):
    accept: str
    reject: str
    policy: Policy
    journal: str | None = None
    settle: float | None = None
    move: bool = False
    replace: bool = False
    watch: bool = False

    def check(self, paths: Iterable[str]) -> None:
        if self.settle is not None and not 0 <= self.settle < float("inf"):
            raise ValueError(f"settle must be a number of seconds, not {self.settle}")
        if is_web(self.accept) or is_web(self.reject):
            raise ValueError("the accept and reject folders cannot be HTTP addresses")
        one, other = _resolved(self.accept), _resolved(self.reject)
        if one.startswith(other) or other.startswith(one):
            raise ValueError(
                "the accept and reject folders must be apart: neither may be, or be inside, the other"
            )
        for path in paths:
            place, shown = _resolved(path), without_secrets(path)
            if place.startswith((one, other)):
                raise ValueError(f"the input {shown} is inside the accept or reject folder")
            # Local outputs are skipped when a folder is walked; listings of remote ones cannot promise that.
            if is_url(path) and (one.startswith(place) or other.startswith(place)):
                raise ValueError(f"the accept and reject folders must not be inside the input {shown}")
            if self.move and not can_be_moved(path):
                raise ValueError(f"the input {shown} cannot be removed, so it cannot be moved")
            if self.move and not is_url(path) and backup_folder_around(path):
                raise ValueError(f"the input {shown} is in a backup folder, from which nothing is moved")
            if self.watch and (path == STANDARD_STREAM or not can_be_moved(path)):
                raise ValueError(f"only folders, files and prefixes can be watched, not {shown}")

    @property
    def own_folder(self) -> str | None:
        """Not in the accept folder, which must never show a file that has not passed."""
        return None if is_url(self.reject) else os.path.join(os.path.abspath(self.reject), _OWN_FOLDER)


def _resolved(folder: str) -> str:
    if folder.startswith("file://"):
        folder = folder.removeprefix("file://")
    return files.join(folder if is_url(folder) else os.path.normcase(os.path.realpath(folder)), "")


class _Seen(NamedTuple):
    version: str
    # When to judge it again though it has not changed.
    due: float


class Gate:
    """Close it when done."""

    def __init__(self, options: GateOptions, finder: Finder, executor: Submitter, jobs: int) -> None:
        self._options = options
        self._finder = finder
        self._executor = executor
        self._jobs = jobs
        # How many files the last pass left for a later one.
        self.unsettled = 0
        self._seen: dict[str, _Seen] = {}
        self._outputs = _resolved(options.accept), _resolved(options.reject)
        workers = Workers(Setup(options.policy.memory, options.policy.sandbox, _TASK_MODULES))
        workers.check()
        for folder in (options.accept, options.reject):
            files.make_folders(folder, "")
        with ExitStack() as resources:
            staging = None
            if options.own_folder:
                _clear_abandoned(options.own_folder)
                staging = os.path.join(options.own_folder, f"staging-{os.urandom(6).hex()}")
                resources.callback(_remove_staging, staging)
            self._journal = resources.enter_context(
                closing(Journal(options.journal or self._default_journal()))
            )
            resources.enter_context(closing(workers))
            self._resources = resources.pop_all()
        settings_hash = files.sha256_of([ascii((VERSION, options.policy, *self._outputs)).encode()])[:32]
        settle = (
            _SECONDS_TO_SETTLE_WHEN_WATCHING if options.watch and options.settle is None else options.settle
        )
        judge = Judge(options.policy, settings_hash, settle or 0.0, workers)
        self._filer = Filer(options.accept, options.reject, staging, judge, options.replace, options.move)

    def close(self) -> None:
        self._resources.close()

    def _default_journal(self) -> str:
        if own_folder := self._options.own_folder:
            return os.path.join(own_folder, "journal.sqlite")
        folders = (self._options.accept, self._options.reject)
        names = tuple(
            files.join(folder if is_url(folder) else os.path.realpath(folder), "") for folder in folders
        )
        return os.path.join(state_folder(), files.sha256_of([ascii(names).encode()])[:32] + ".sqlite")

    def records(
        self, find_inputs: Callable[[], Iterable[Input]], is_stopped: Callable[[], bool] = bool
    ) -> Generator[GateRecord, None, None]:
        """When watching, it reports a file once for each version, and ends only when it is stopped."""
        while True:
            self.unsettled = self._finder.selection.skipped = 0
            start, count = time.monotonic(), 0
            with closing(
                self._pass(self._new(find_inputs()) if self._options.watch else find_inputs())
            ) as records:
                for record in records:
                    count += 1
                    yield record
            if not self._options.watch:
                return
            looking = 0.0 if count else time.monotonic() - start
            end = time.monotonic() + max(_SECONDS_BETWEEN_PASSES, _PAUSE_FOR_A_SECOND_OF_LOOKING * looking)
            while time.monotonic() < end:
                if is_stopped():
                    return
                interrupts.abandonable(time.sleep, _SECONDS_BETWEEN_PASSES / 5)

    def _new(self, inputs: Iterable[Input]) -> Iterator[Input]:
        """Leaves out the local files that have their verdict, and forgets those that are gone."""
        gone = set(self._seen)
        for item in inputs:
            gone.discard(item.path)
            seen = self._seen.get(item.path)
            if seen is None or seen.due < time.monotonic() or seen.version != _local_version(item):
                yield item
        for path in gone:
            del self._seen[path]

    def _pass(self, inputs: Iterable[Input]) -> Generator[GateRecord, None, None]:
        arrivals = (Arrival(item, self._journal.get(item.path)) for item in inputs)
        filer = self._filer
        batches = in_batches(
            filer.file_all, arrivals, self._executor, self._jobs, filer.fail, _SECONDS_A_BATCH
        )
        with closing(batches):
            for batch in batches:
                # Whatever is reported is in the journal already.
                self._journal.put_all(
                    [(arrival.item.path, filed.entry) for arrival, filed in batch if filed.entry]
                )
                for (item, _), (record, _, version) in batch:
                    self._finder.scratch.release(item)
                    if record is None:
                        self.unsettled += 1
                        continue
                    # A list of files can name one of the gate's own outputs.
                    if self._options.move and not _resolved(item.path).startswith(self._outputs):
                        record = move(item, record, version)
                    if not self._options.watch or self._is_news(item, record, version):
                        yield record

    def _is_news(self, item: Input, record: GateRecord, version: str) -> bool:
        before = self._seen.get(item.path)
        due = float("inf") if is_final(record) else time.monotonic() + _SECONDS_BEFORE_ANOTHER_TRY
        # A remote file has to be asked for its version on every pass, which the journal then answers.
        is_remote = is_url(item.path) and is_final(record)
        self._seen[item.path] = _Seen(version if is_remote else _judged_version(item, version), due)
        return not (record.resumed and before and before.version == version)


def _local_version(item: Input) -> str:
    try:
        return "" if is_url(item.path) else version_of(os.stat(item.path))
    except OSError:
        return ""


def _judged_version(item: Input, version: str) -> str:
    return "" if is_url(item.path) else version or _local_version(item)


def _remove_staging(staging: str) -> None:
    """A cluster's worker can outlive the run. With its folder half gone, it would write reasons for a good file."""
    closed = f"{staging}-closed"
    try:
        os.rename(staging, closed)
    except OSError:
        closed = staging
    shutil.rmtree(closed, ignore_errors=True)


def _clear_abandoned(parent: str) -> None:
    """Removes the staging folders of runs that were killed. In one that is in use, something changes with every batch."""
    for staging in Path(parent).glob("staging-*"):
        with suppress(FileNotFoundError):
            changed = max(path.stat().st_mtime for path in (staging, *staging.iterdir()))
            if time.time() - changed > _SECONDS_UNTIL_ABANDONED:
                shutil.rmtree(staging, ignore_errors=True)
