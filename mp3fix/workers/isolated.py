"""validate, repair and sanitize in worker processes, under the policy's memory and time limits."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, BinaryIO, Literal, Self, cast

from mp3fix import api
from mp3fix.io import atomic
from mp3fix.io.source import Source, SourceLike, Spool, open_source
from mp3fix.model.report import Report
from mp3fix.model.result import Result, refusal
from mp3fix.operations.treatment import Treatment, treatment_by
from mp3fix.rules.findings import failure
from mp3fix.rules.policy import Policy
from mp3fix.storage.names import Input
from mp3fix.storage.scratch import Scratch
from mp3fix.workers.calls import Workers, largest_output, unconfined_notice
from mp3fix.workers.channel import Channel, Value, WorkerFailed
from mp3fix.workers.failures import failed_report
from mp3fix.workers.hosts import Setup
from mp3fix.workers.plain import plain_report, plain_result, report_from, result_from
from mp3fix.workers.process import TimedOut, WorkerDied

# What the work on one file can end in. An OSError is this process's own, or means that no worker can start.
FAILURES = (TimedOut, WorkerDied, WorkerFailed, MemoryError)


def check_task(channel: Channel, files: list[BinaryIO], name: str | None, policy: Policy) -> None:
    channel.send(plain_report(api.check(files[0], name, policy)))


def write_task(
    channel: Channel, files: list[BinaryIO], name: str | None, treatment: Treatment, is_dry: bool
) -> None:
    channel.send(
        plain_result(api.write(files[0], name, None if is_dry else cast(BinaryIO, channel), treatment))
    )


def isolation_failure(item: Input, error: BaseException) -> Report:
    if isinstance(error, TimedOut):
        return Report(item.shown, False, None, (failure("limit.time", str(error)),), ())
    return failed_report(item, error)


class Isolated:
    """The library's functions for untrusted files. A crash, a hang or too much memory is a finding.

    One instance serves any number of threads and keeps its workers between calls. Close it, or use it
    as a context manager. A call raises OSError if no worker can be started.
    """

    def __init__(self, policy: Policy | None = None) -> None:
        self._policy = api.adjusted(policy)
        self._workers = Workers(Setup(self._policy.memory, self._policy.sandbox, (__name__,)))
        self._workers.check()
        if notice := unconfined_notice(self._policy):
            warnings.warn(notice, RuntimeWarning, stacklevel=2)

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
        policy = api.adjusted(self._policy, strict, deep, shallow=shallow)
        with self._open(source) as opened, closing(Spool()) as unused:
            report = self._call(check_task, opened, (api.name_of(source), policy), report_from, unused)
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

    def _call(
        self,
        task: Callable[..., None],
        opened: Source,
        arguments: tuple[Any, ...],
        read: Callable[[Any], Report],
        output: Spool,
    ) -> Report:
        """Whatever goes wrong in the worker, the file does not pass."""
        policy, reports = self._policy, []
        most = largest_output(min(opened.size, policy.limits.file_size), policy.limits)
        with self._copy_of(opened) as path:
            try:
                with closing(
                    self._workers.run(task, [path], arguments, policy.timeout, policy.limits, most)
                ) as reply:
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
            written = resources.enter_context(closing(Spool()))
            treatment = treatment_by(self._policy, action)._replace(discard_foreign=discard_foreign)
            arguments = api.name_of(source), treatment, target is None
            outcome = self._call(write_task, opened, arguments, result_from, written)
            result = outcome if isinstance(outcome, Result) else refusal(outcome)
            has_output = result.output_audio is not None and written.size > 0
            if has_output and isinstance(target, str):
                atomic.write_file(written, written, target, force)
            elif has_output and target is not None and not isinstance(target, str):
                atomic.write_stream(written, written, target)
            elif result.ok and target is not None:
                result = refusal(isolation_failure(Input("", ""), WorkerFailed("the worker gave no output")))
        return result.replace(path=api.path_of(source), output=api.path_of(target) if has_output else None)
