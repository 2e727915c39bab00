"""One gate at work: what it is asked to do, its folders, its journal, and its passes over the inputs.

An input goes through the package's modules in this order:

1. `staging` copies it, once `writers` sees nobody writing to it, unless the `journal` has its verdict already.
2. `judging` hands the copy to a worker, which runs `verdict`. `dropped` tells what the output lacks of the input.
3. `filing` has `destinations` store the output, and withdraws earlier ones, which `recognition` helps to find.
   `memory` keeps a weaker policy from undoing what an earlier one did.
4. `moving` removes the input, if that is asked for.
"""

import errno
import os
import shutil
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from mp3fix.gating import TASK_MODULES
from mp3fix.gating.filing import Filed, Filer, is_final
from mp3fix.gating.journal import Journal, key_of
from mp3fix.gating.memory import hold_to_memory
from mp3fix.gating.moving import Claims, Holding, Mover, can_be_moved, is_held, is_moved
from mp3fix.gating.record import GateRecord
from mp3fix.gating.staging import Arrival, Judge
from mp3fix.io import interrupts
from mp3fix.io.backup_folder import backup_folder_around
from mp3fix.io.ledger import state_folder
from mp3fix.rules.policy import Policy, check_obeyed
from mp3fix.storage import files
from mp3fix.storage.fetch import change_of, version_of
from mp3fix.storage.finding.inputs import Finder
from mp3fix.storage.names import STANDARD_STREAM, Input, is_url, is_web, without_secrets
from mp3fix.storage.network.transfer import TimeLimit
from mp3fix.version import VERSION
from mp3fix.workers.batches import Submitter, in_batches
from mp3fix.workers.calls import workers_for

_OWN_FOLDER = ".mp3fix"

Outcome = TypeVar("Outcome")

_SECONDS_A_BATCH = 0.25
_SECONDS_UNTIL_ABANDONED = 24 * 3600
_SECONDS_TO_SETTLE_WHEN_WATCHING = 2.0
# For a file whose writer cannot be seen, unless the user says how long files take to settle.
_SECONDS_OF_PATIENCE = 60.0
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
    # The policy may keep what the accept folder's files were cleared of so far.
    allow_weaker: bool = False

    def check(self, paths: Iterable[str]) -> None:
        check_obeyed(self.policy, "gate")
        if self.settle is not None and not 0 <= self.settle < float("inf"):
            raise ValueError(f"settle must be a number of seconds, not {self.settle}")
        if is_web(self.accept) or is_web(self.reject):
            raise ValueError("the accept and reject folders cannot be HTTP addresses")
        one, other = resolved(self.accept), resolved(self.reject)
        if one.startswith(other) or other.startswith(one):
            raise ValueError(
                "the accept and reject folders must be apart: neither may be, or be inside, the other"
            )
        for path in paths:
            place, shown = resolved(path), without_secrets(path)
            if place.startswith((one, other)):
                raise ValueError(f"the input {shown} is inside the accept or reject folder")
            # Local outputs are skipped when a folder is walked; listings of remote ones cannot promise that.
            if is_url(path) and (one.startswith(place) or other.startswith(place)):
                raise ValueError(f"the accept and reject folders must not be inside the input {shown}")
            if self.move:
                _check_movable(path, shown)
            if self.watch:
                _check_watchable(path, shown)

    @property
    def own_folder(self) -> str | None:
        """Not in the accept folder, which must never show a file that has not passed."""
        return None if is_url(self.reject) else os.path.join(os.path.abspath(self.reject), _OWN_FOLDER)


def resolved(folder: str) -> str:
    if folder.startswith("file://"):
        folder = folder.removeprefix("file://")
    return files.join(folder if is_url(folder) else os.path.normcase(os.path.realpath(folder)), "")


def _check_movable(path: str, shown: str) -> None:
    if not can_be_moved(path):
        raise ValueError(f"the input {shown} cannot be removed, so it cannot be moved")
    if not is_url(path) and backup_folder_around(path):
        raise ValueError(f"the input {shown} is in a backup folder, from which nothing is moved")


def _check_watchable(path: str, shown: str) -> None:
    if path == STANDARD_STREAM or not can_be_moved(path):
        raise ValueError(f"only folders, files and prefixes can be watched, not {shown}")
    if not is_url(path) and not os.path.exists(path):
        raise ValueError(f"there is no {shown} to watch")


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
        self._outputs = resolved(options.accept), resolved(options.reject)
        workers = workers_for(options.policy, *TASK_MODULES)
        workers.check()
        for folder in (options.accept, options.reject):
            files.make_folders(folder, "")
        with ExitStack() as resources:
            staging = None
            if options.own_folder:
                _clear_abandoned(options.own_folder)
                staging = os.path.join(options.own_folder, f"staging-{os.urandom(6).hex()}")
                resources.callback(_remove_staging, staging)
            journal = options.journal or self._default_journal()
            self._journal = resources.enter_context(closing(Journal(journal)))
            may_weaken = hold_to_memory(options.accept, options.policy, self._journal, options.allow_weaker)
            self._claims = (
                resources.enter_context(closing(Claims(f"{journal}-claims"))) if options.move else None
            )
            resources.enter_context(closing(workers))
            self._resources = resources.pop_all()
        finder.names_by_origin = True
        settings_hash = files.sha256_of([ascii((VERSION, options.policy, *self._outputs)).encode()])[:32]
        settle = (
            _SECONDS_TO_SETTLE_WHEN_WATCHING if options.watch and options.settle is None else options.settle
        )
        patience = _SECONDS_OF_PATIENCE if options.settle is None and (options.move or options.watch) else 0.0
        judge = Judge(
            options.policy, settings_hash, settle or 0.0, workers, patience, options.move, options.watch
        )
        self._mover = None
        if self._claims:
            self._mover = Mover(Holding(f"{journal}-held", self._claims), options.policy.timeout, patience)
        self._filer = Filer(
            options.accept, options.reject, staging, judge, options.replace, options.move, may_weaken
        )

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
        self,
        find_inputs: Callable[[], Iterable[Input]],
        is_stopped: Callable[[], bool] = bool,
        paths: Iterable[str] = (),
    ) -> Generator[GateRecord, None, None]:
        """When watching, it reports a file once for each version, and ends only when it is stopped.

        It also ends, with an error, if a folder among the watched `paths` goes away.
        """
        folders = list(filter(os.path.isdir, paths)) if self._options.watch else []
        while True:
            for folder in folders:
                if not os.path.isdir(folder):
                    raise FileNotFoundError(errno.ENOENT, "the watched folder is gone", folder)
            self.unsettled = self._finder.selection.skipped = 0
            if self._mover:
                self._mover.review_held()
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
        timeout = self._options.policy.timeout
        file_all = partial(_in_time, timeout, self._filer.file_all)
        fail = partial(_in_time, timeout, self._filer.fail)
        batches = in_batches(
            file_all, self._arrivals(inputs), self._executor, self._jobs, fail, _SECONDS_A_BATCH
        )
        with closing(batches), ExitStack() as resources:
            if self._claims and self._mover:
                resources.callback(self._claims.release_all)
                resources.callback(self._mover.clear_held, waits=True)
                yield from self._left_unreported(self._claims)
            for batch in batches:
                # Whatever is reported or removed is in the journal already.
                entries = [(arrival.item.path, filed.entry) for arrival, filed in batch if filed.entry]
                moves = [
                    arrival.item.path
                    for arrival, filed in batch
                    if filed.record and self._may_move(arrival.item)
                ]
                self._journal.put_all(entries, moves)
                for arrival, filed in batch:
                    yield from self._finished(arrival.item, filed)
                if self._mover:
                    self._mover.clear_held(waits=False)

    def _may_move(self, item: Input) -> bool:
        if not self._options.move or item.copy or not can_be_moved(item.path):
            return False
        # A list of files can name one of the gate's own outputs.
        return not resolved(item.path).startswith(self._outputs)

    def _arrivals(self, inputs: Iterable[Input]) -> Iterator[Arrival]:
        """An input that another gate has claimed is that gate's to report."""
        for item in inputs:
            if is_held(item.path) or self._is_empty_folder(item):
                continue
            if self._claims is None or item.copy or self._claims.take(key_of(item.path)):
                yield Arrival(item, self._journal.get(item.path))

    def _is_empty_folder(self, item: Input) -> bool:
        """A store cannot tell an empty prefix from a missing object. A name with an extension is likelier the latter."""
        if not (item.error and is_url(item.path)):
            return False
        from mp3fix.storage.network.remote import EMPTY_PREFIX

        is_drop_folder = self._options.move or self._options.watch
        return item.error == EMPTY_PREFIX and (is_drop_folder or not os.path.splitext(item.path)[1])

    def _left_unreported(self, claims: Claims) -> Iterator[GateRecord]:
        """The records of the inputs that a gate removed just before it was killed."""
        self._journal.forget_old_moves()
        for path in self._journal.unreported_moves():
            if not claims.take(key_of(path)):
                continue
            entry = self._journal.get(path)
            if entry and self._journal.is_unreported(path):
                record = entry.read()
                may_be_moved = bool(record.output and entry.basis and not record.dropped)
                was_moved = may_be_moved and _in_time(self._options.policy.timeout, is_moved, path, entry)
                if was_moved:
                    yield record.replace(resumed=True, moved=True)
                self._journal.end_move(path, was_moved, is_needed=self._options.replace)
            claims.release(key_of(path))

    def _finished(self, item: Input, filed: Filed) -> Iterator[GateRecord]:
        """Removes the input if that is asked for, and gives its record if it has one that is news."""
        self._finder.scratch.release(item)
        record = filed.record
        if record is None:
            self.unsettled += not filed.is_gone
        else:
            may_move = self._may_move(item)
            if may_move and self._mover:
                record = self._mover.move(item, record, filed.version)
            if not self._options.watch or self._is_news(item, record, filed):
                yield record
            if may_move:
                self._journal.end_move(item.path, record.moved, filed.needs_entry)
        if self._claims and not item.copy:
            self._claims.release(key_of(item.path))

    def _is_news(self, item: Input, record: GateRecord, filed: Filed) -> bool:
        before = self._seen.get(item.path)
        is_to_be_moved = record.original and record.output and not record.dropped
        due = (
            float("inf")
            if is_final(record) and not is_to_be_moved
            else time.monotonic() + _SECONDS_BEFORE_ANOTHER_TRY
        )
        # A remote file has to be asked for its version on every pass, which the journal then answers.
        if is_url(item.path):
            version = filed.version if is_final(filed.record or record) else ""
        else:
            version = f"{filed.version} {filed.change}" if filed.version else _local_version(item)
        self._seen[item.path] = _Seen(version, due)
        is_known = before and before.version and before.version.startswith(filed.version)
        return record.moved or not (record.resumed and is_known)


def _in_time(timeout: float, work: Callable[..., Outcome], *arguments: object) -> Outcome:
    """Gives each transfer of the work the timeout, in whichever thread or process it runs."""
    with TimeLimit(timeout).applied():
        return work(*arguments)


def _local_version(item: Input) -> str:
    if is_url(item.path):
        return ""
    try:
        status = os.stat(item.path)
    except OSError:
        return ""
    return f"{version_of(status)} {change_of(status)}"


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
