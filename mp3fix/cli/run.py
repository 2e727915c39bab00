"""What the commands over many files share: finding inputs, running the work, and showing the results."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple, TextIO

from mp3fix.io.source import WINDOW_SIZE
from mp3fix.output.summary import Command, Summary
from mp3fix.output.writers import JsonLinesWriter, TextWriter, Writer
from mp3fix.report import Report
from mp3fix.rules.catalogue import SEVERITIES
from mp3fix.rules.policy import Policy
from mp3fix.storage.file_list import read_file_list
from mp3fix.storage.inputs import find_inputs, listed_inputs
from mp3fix.storage.names import STANDARD_STREAM, Input, is_url
from mp3fix.workers.batches import Submitter, in_order
from mp3fix.workers.executors import cluster, usable_cores
from mp3fix.workers.tasks import Validation, failed_report


class Batch(NamedTuple):
    paths: list[str]
    files_from: str | None
    format: str
    jobs: int | None
    quiet: bool
    verbose: bool
    scheduler: str | None = None

    @property
    def is_one_file(self) -> bool:
        if self.files_from or len(self.paths) != 1:
            return False
        path = self.paths[0]
        return (
            path.lower().endswith((".mp3", ".mp2"))
            if is_url(path)
            else path == STANDARD_STREAM or not os.path.isdir(path)
        )


class Run:
    """Use as a context manager. `outputs` are folders that the search for inputs must leave out."""

    def __init__(self, batch: Batch, policy: Policy, outputs: tuple[str, ...] = ()) -> None:
        self._batch = batch
        self._policy = policy
        self._outputs = outputs
        self.resources = ExitStack()

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *details: object) -> None:
        self.resources.close()

    def inputs(self) -> Iterator[Input]:
        found = self._find_inputs()
        return (
            (item._replace(path=self.for_workers(item.path)) for item in found)
            if self._batch.scheduler
            else found
        )

    def for_workers(self, path: str) -> str:
        """A cluster's workers have a working folder of their own."""
        return os.path.abspath(path) if self._batch.scheduler and not is_url(path) else path

    def _find_inputs(self) -> Iterator[Input]:
        batch = self._batch
        with ExitStack() as resources:
            # Opened first, so that a list that cannot be read stops the run before any work.
            listed = sys.stdin.buffer if batch.files_from == STANDARD_STREAM else None
            if batch.files_from and listed is None:
                listed = resources.enter_context(open(batch.files_from, "rb"))
            for item in find_inputs(batch.paths, self._outputs):
                yield (
                    item._replace(copy=self._spool_standard_input()) if item.path == STANDARD_STREAM else item
                )
            if listed:
                yield from listed_inputs(read_file_list(listed), self._outputs)

    def _spool_standard_input(self) -> str:
        from mp3fix.storage.scratch import scratch_copy

        chunks = iter(lambda: sys.stdin.buffer.read(WINDOW_SIZE), b"")
        return self.resources.enter_context(scratch_copy(chunks, self._policy.limits.file_size))

    def executor(self) -> tuple[Submitter, int]:
        batch = self._batch
        if batch.scheduler:
            executor, size = self.resources.enter_context(cluster(batch.scheduler))
            return executor, batch.jobs or size
        from mp3fix.workers.pool import Pool

        jobs = batch.jobs or usable_cores()
        # Storage clients start threads.
        may_fork = not any(map(is_url, [*batch.paths, *self._outputs]))
        return self.resources.enter_context(closing(Pool(jobs, may_fork))), jobs

    def map(
        self, task: Callable[[Input], Report], on_failure: Callable[[Input, BaseException], Report]
    ) -> Iterable[Report]:
        batch = self._batch
        if not batch.scheduler and (batch.is_one_file or (batch.jobs or usable_cores()) == 1):
            return map(task, self.inputs())
        return self.resources.enter_context(
            closing(in_order(task, self.inputs(), *self.executor(), on_failure))
        )

    def show(self, reports: Iterable[Report], summary: Summary, stream: TextIO) -> int:
        """Returns the exit status."""
        writer = self._writer(stream, summary)
        if self._batch.quiet or not sys.stderr.isatty():
            for report in reports:
                summary.add(report)
                writer.write(report)
                # Whoever reads the pipe may act on each record at once.
                stream.flush()
        else:
            self._show_with_progress(reports, writer)
        writer.finish()
        if (
            self._batch.format != "text"
            and not self._batch.quiet
            and (sys.stderr.isatty() or not summary.files)
        ):
            print(summary, file=sys.stderr)
        return summary.exit_status

    def _show_with_progress(self, reports: Iterable[Report], writer: Writer) -> None:
        from mp3fix.output.progress import ProgressBar

        bar = ProgressBar(sys.stderr, self._count_files)
        on_terminal = writer.stream.isatty()
        with ExitStack() as at_end:
            at_end.callback(bar.hide)
            for report in reports:
                writer.summary.add(report)
                if on_terminal and writer.has_output_for(report):
                    bar.hide()
                writer.write(report)
                writer.stream.flush()
                bar.advance()

    def _count_files(self) -> int | None:
        batch = self._batch
        if batch.files_from or any(map(is_url, batch.paths)):
            return None
        return sum(1 for _ in find_inputs(batch.paths, self._outputs))

    def _writer(self, stream: TextIO, summary: Summary) -> Writer:
        batch = self._batch
        if batch.format == "jsonl":
            return JsonLinesWriter(stream, summary)
        if batch.format == "html":
            from mp3fix.output.html import HtmlWriter

            return HtmlWriter(stream, summary)
        if batch.quiet:
            return TextWriter(stream, summary, SEVERITIES[: 1 + self._policy.strict], chatty=False)
        return TextWriter(
            stream, summary, SEVERITIES if batch.verbose or batch.is_one_file else SEVERITIES[:2], chatty=True
        )


def run_validate(batch: Batch, policy: Policy) -> int:
    with Run(batch, policy) as run:
        return run.show(run.map(Validation(policy).run, failed_report), Summary(Command.VALIDATE), sys.stdout)
