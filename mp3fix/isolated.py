"""validate, repair and sanitize in worker processes, under the policy's memory and time limits."""

import codecs
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, BinaryIO, Literal, Self, cast

from mp3fix.io.source import Source, SourceLike, Spool, open_source
from mp3fix.model.report import Report
from mp3fix.model.result import Result, refusal
from mp3fix.operations import one_file
from mp3fix.operations.one_file import DestinationLike, Files, name_of, path_of
from mp3fix.operations.treatment import Treatment, deliver, treatment_by
from mp3fix.rules.findings import failure
from mp3fix.rules.policy import Policy, adjusted
from mp3fix.storage.failures import failed_report
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.names import Input
from mp3fix.workers.batches import usable_cores
from mp3fix.workers.calls import FAILURES, Workers, largest_output, unconfined_notice, workers_for
from mp3fix.workers.channel import Channel, Value, WorkerFailed
from mp3fix.workers.guest import Setup
from mp3fix.workers.hosts import TimedOut
from mp3fix.workers.plain import plain_report, plain_result, report_from, result_from

_TASK_MODULES = (__name__, "mp3fix.workers.preload")


def check_task(channel: Channel, files: list[BinaryIO], name: str | None, policy: Policy) -> None:
    channel.send(plain_report(one_file.check(files[0], name, policy)))


def write_task(
    channel: Channel, files: list[BinaryIO], names: list[str | None], treatment: Treatment, is_dry: bool
) -> None:
    """The input comes first, and then its copies."""
    source, *others = (open_source(file, treatment.policy.limits.file_size) for file in files)
    copies = [(name or "", other) for name, other in zip(names[1:], others, strict=True)]
    destination = None if is_dry else cast(BinaryIO, channel)
    channel.send(plain_result(one_file.write(Files(source, None, names[0], destination, copies), treatment)))


def isolation_failure(item: Input, error: BaseException) -> Report:
    if isinstance(error, TimedOut):
        return Report(item.shown, False, None, (failure("limit.time", str(error)),), ())
    return failed_report(item, error)


def _announced(workers: Workers, policy: Policy) -> Workers:
    """Raises if the policy requires a sandbox that is not to be had, and warns if it only expects one."""
    workers.check()
    if notice := unconfined_notice(policy):
        warnings.warn(notice, RuntimeWarning, stacklevel=3)
    return workers


def shared_workers(policy: Policy, charset: str | None = None) -> Workers:
    """They wait between calls, and end with this process. A confined one can load no codec, so it starts with that."""
    decoder = codecs.getincrementaldecoder(charset) if charset else None
    codec_modules = [decoder.__module__] if decoder else []
    return _announced(workers_for(policy, *_TASK_MODULES, *codec_modules), policy)


def check_in_worker(
    workers: Workers, source: "SourceLike | Source", name: str | None, policy: Policy
) -> Report:
    with closing(open_source(source, policy.limits.file_size)) as opened, closing(Spool()) as unused:
        report = _call(workers, policy, check_task, [opened], (name, policy), report_from, unused)
    return report.replace(path=path_of(source))


def write_in_worker(workers: Workers, files: Files, treatment: Treatment) -> Result:
    """The worker sends the output as bytes, and this side stores it."""
    sources = [files.source, *(source for _, source in files.copies)]
    arguments = [files.name, *(name for name, _ in files.copies)], treatment, files.destination is None
    with closing(Spool()) as written:
        outcome = _call(workers, treatment.policy, write_task, sources, arguments, result_from, written)
        result = outcome if isinstance(outcome, Result) else refusal(outcome)
        result = result.replace(path=files.path)
        if result.output_audio is not None and written.size > 0:
            return deliver(written, files.source, result, files.name, files.destination, treatment)
    if result.ok and files.destination is not None:
        failed = isolation_failure(Input("", ""), WorkerFailed("the worker gave no output"))
        return refusal(failed).replace(path=files.path)
    return result


def _call(
    workers: Workers,
    policy: Policy,
    task: Callable[..., None],
    sources: Sequence[Source],
    arguments: tuple[Any, ...],
    read: Callable[[Any], Report],
    output: Spool,
) -> Report:
    """Whatever goes wrong in the worker, the file does not pass."""
    limits, reports = policy.limits, []
    most = largest_output(sum(min(source.size, limits.file_size) for source in sources), limits)
    with closing(Scratch(limits.file_size)) as scratch:
        paths = [scratch.copy_of(source.chunks(0, source.size)) for source in sources]
        for source in sources:
            source.check_unchanged()
        try:
            with closing(workers.run(task, paths, arguments, policy.timeout, limits, most)) as reply:
                for part in reply:
                    if isinstance(part, Value):
                        reports.append(read(part.content))
                    else:
                        output.append(part)
            if not reports:
                raise WorkerFailed("the worker gave no report")
        except FAILURES as error:
            return isolation_failure(Input("", ""), error)
    return reports[0]


class Isolated:
    """The library's functions for untrusted files. A crash, a hang or too much memory is a finding.

    One instance serves any number of threads and keeps its workers between calls. Close it, or use it
    as a context manager. A call raises OSError if no worker can be started.
    """

    def __init__(self, policy: Policy | None = None) -> None:
        self._policy = adjusted(policy)
        self._workers = _announced(
            Workers(Setup(self._policy.memory, self._policy.sandbox, _TASK_MODULES)), self._policy
        )

    @property
    def is_confined(self) -> bool:
        """Whether its workers are kept from all files, the network and other processes."""
        return self._workers.are_confined

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        self._workers.close()

    def validate(
        self, source: SourceLike, strict: bool = False, deep: bool = False, *, shallow: bool = False
    ) -> Report:
        policy = adjusted(self._policy, strict, deep, shallow=shallow)
        return check_in_worker(self._workers, source, name_of(source), policy)

    def validate_many(
        self,
        sources: Iterable[SourceLike],
        strict: bool = False,
        deep: bool = False,
        *,
        jobs: int | None = None,
    ) -> Iterator[Report]:
        """In order, with `jobs` at work at once. Each file still has a worker of its own."""
        from concurrent.futures import Future, ThreadPoolExecutor

        jobs = jobs or usable_cores()
        pending: deque[Future[Report]] = deque()
        with ThreadPoolExecutor(jobs) as threads:
            for source in sources:
                pending.append(threads.submit(self.validate, source, strict, deep))
                if len(pending) > 2 * jobs:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)

    def repair(
        self,
        source: SourceLike,
        destination: DestinationLike = None,
        *,
        force: bool = False,
        discard_foreign: bool = False,
    ) -> Result:
        return self._write("repair", source, destination, force, discard_foreign)

    def sanitize(
        self,
        source: SourceLike,
        destination: DestinationLike = None,
        *,
        force: bool = False,
        discard_foreign: bool = False,
    ) -> Result:
        return self._write("sanitize", source, destination, force, discard_foreign)

    def _write(
        self,
        action: Literal["repair", "sanitize"],
        source: SourceLike,
        destination: DestinationLike,
        force: bool,
        discard_foreign: bool,
    ) -> Result:
        treatment = (
            treatment_by(self._policy, action)._replace(force=force, discard_foreign=discard_foreign).check()
        )
        with one_file.opened_for_writing(source, name_of(source), destination, treatment) as files:
            return write_in_worker(self._workers, files, treatment)
