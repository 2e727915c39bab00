"""validate, repair and sanitize in worker processes, under the policy's memory and time limits."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from typing import Any, Literal, Self

from mp3fix import api
from mp3fix.io import atomic
from mp3fix.io.source import Source, SourceLike, open_source
from mp3fix.model.report import Report
from mp3fix.model.result import Result, refusal
from mp3fix.operations.treatment import treatment_by
from mp3fix.rules.findings import failure
from mp3fix.rules.policy import Policy
from mp3fix.storage.names import Input
from mp3fix.storage.scratch import Scratch
from mp3fix.workers.failures import failed_report
from mp3fix.workers.process import TimedOut, Worker

_SECONDS_TO_START = 60


class Workers:
    """Idle workers, shared by threads. A thread that finds none starts one."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._idle: list[Worker] = []
        self._lock = threading.Lock()
        self._owner = os.getpid()
        weakref.finalize(self, _end_all, self._idle, self._owner)

    def __reduce__(self) -> tuple[Callable[[int], "Workers"], tuple[int]]:
        return _workers_of_this_process, (self._memory,)

    def _take(self) -> Worker:
        with self._lock:
            # After a fork, as in a pre-forking web server, the idle workers are the parent's.
            if self._owner != os.getpid():
                self._idle.clear()
                self._owner = os.getpid()
            while self._idle:
                worker = self._idle.pop()
                if worker.is_alive():
                    return worker
                worker.close()
        worker = Worker(self._memory)
        # Its start-up must not count towards the first file's time.
        worker.call(_SECONDS_TO_START, int)
        return worker

    def call(self, timeout: float, function: Callable[..., Any], *arguments: Any) -> Any:
        worker = self._take()
        try:
            return worker.call(timeout, function, *arguments)
        finally:
            with self._lock:
                self._idle.append(worker)

    def close(self) -> None:
        with self._lock:
            _end_all(self._idle, self._owner)


def _end_all(idle: list[Worker], owner: int) -> None:
    while idle and owner == os.getpid():
        idle.pop().kill()


@cache
def _workers_of_this_process(memory: int) -> Workers:
    """In an executor's process, workers outlive each batch. They end when that process does."""
    return Workers(memory)


def isolation_failure(item: Input, error: BaseException) -> Report:
    if isinstance(error, TimedOut):
        return Report(item.shown, False, None, (failure("limit.time", str(error)),), ())
    return failed_report(item, error)


class Isolated:
    """The library's functions for untrusted files. A crash, a hang or too much memory is a finding.

    One instance serves any number of threads and keeps its workers between calls. Close it, or use it
    as a context manager.
    """

    def __init__(self, policy: Policy | None = None) -> None:
        self._policy = api.adjusted(policy)
        self._workers = Workers(self._policy.memory)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        self._workers.close()

    def validate(self, source: SourceLike, strict: bool = False, deep: bool = False) -> Report:
        policy = api.adjusted(self._policy, strict, deep)
        with self._open(source) as opened, self._copy_of(opened) as path:
            report = self._call(partial(api.check, path, api.name_of(source), policy))
        return report.replace(path=api.path_of(source))

    def repair(
        self,
        source: SourceLike,
        destination: api.DestinationLike = None,
        *,
        force: bool = False,
        discard_foreign: bool = False,
    ) -> Result:
        return self._write("repair", source, destination, force, discard_foreign)

    def sanitize(
        self,
        source: SourceLike,
        destination: api.DestinationLike = None,
        *,
        force: bool = False,
        discard_foreign: bool = False,
    ) -> Result:
        return self._write("sanitize", source, destination, force, discard_foreign)

    def _open(self, source: SourceLike) -> "closing[Source]":
        return closing(open_source(source, self._policy.limits.file_size))

    @contextmanager
    def _copy_of(self, opened: Source) -> Iterator[str]:
        with closing(Scratch(self._policy.limits.file_size)) as scratch:
            path = scratch.copy_of(opened.chunks(0, opened.size))
            opened.check_unchanged()
            yield path

    def _call(self, work: Callable[[], Report]) -> Report:
        try:
            report: Report = self._workers.call(self._policy.timeout, work)
        except OSError:
            raise
        except Exception as error:  # noqa: BLE001 - whatever went wrong in the worker, the file must not pass
            return isolation_failure(Input("", ""), error)
        return report

    def _write(
        self,
        action: Literal["repair", "sanitize"],
        source: SourceLike,
        destination: api.DestinationLike,
        force: bool,
        discard_foreign: bool,
    ) -> Result:
        with ExitStack() as resources:
            opened = resources.enter_context(self._open(source))
            target = api.checked_destination(source, opened, destination, force)
            path = resources.enter_context(self._copy_of(opened))
            treatment = treatment_by(self._policy, action)._replace(discard_foreign=discard_foreign)
            outcome = self._call(partial(api.write, path, api.name_of(source), path + ".out", treatment))
            result = outcome if isinstance(outcome, Result) else refusal(outcome)
            if result.output is not None and target is not None:
                written = resources.enter_context(closing(open_source(result.output, 0)))
                if isinstance(target, str):
                    atomic.write_file(written, written, target, force)
                else:
                    atomic.write_stream(written, written, target)
        return result.replace(path=api.path_of(source), output=result.output and api.path_of(target))
