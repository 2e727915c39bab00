"""The work on one file of a library, which a worker can do. None of it raises: a failure is a report."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, NamedTuple, TypeVar

from mp3fix.catalogue.holders import Comparison, Holder
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io.source import FileSource
from mp3fix.model.report import Report
from mp3fix.operations.fingerprint import Fingerprint, Outline, fingerprint_of, outline_of, quick_layout
from mp3fix.rules.findings import report_on
from mp3fix.rules.policy import Policy
from mp3fix.storage.failures import failed_report
from mp3fix.storage.links import open_found
from mp3fix.storage.names import Input
from mp3fix.workers.batches import Submitter, each, in_order, one_by_one

Outcome = TypeVar("Outcome")


class Job(NamedTuple):
    item: Input
    # What the catalogue has of the file, as far as the work needs it.
    known: Any = None


class Seen(NamedTuple):
    """A file that has been judged."""

    size: int
    modified: int
    verdict: Report
    fingerprint: Fingerprint
    # With the fingerprint that it had, if that is of other audio.
    comparison: Comparison | None
    # Whether the tags that it had are still in their places.
    has_its_tags: bool


def opened(item: Input, policy: Policy) -> "closing[FileSource]":
    if item.error:
        raise OSError(item.error)
    descriptor = open_found(item.path, policy.follows_links_outside_the_gate)
    return closing(FileSource(descriptor, os.fstat(descriptor)))


def time_if_unchanged(source: FileSource, outline: Outline, _: Policy) -> int | None:
    """The file's modification time, if it has the bytes that it had."""
    is_same = source.size == sum(outline.lengths) and outline_of(source, outline.bounds) == outline
    return source.status.st_mtime_ns if is_same else None


def judged(source: FileSource, earlier: Fingerprint | None, policy: Policy) -> Seen:
    terms = Terms(policy.limits, trusts_lame=not policy.deep)
    with closing(examine(source, terms, not policy.shallow)) as diagnosis:
        report, layout = report_on(diagnosis, policy, None), diagnosis.as_found
        # A closer look may find other frames in a broken stream. All files must be known by the same, plain reading.
        if layout.limit or layout.source is not source or len(layout.runs) != 1:
            layout = quick_layout(source)
        fingerprint = fingerprint_of(layout)
    comparison, has_its_tags = None, True
    if earlier and earlier.outline != fingerprint.outline:
        holder = Holder(layout, earlier)
        comparison = None if earlier.outline.audio == fingerprint.outline.audio else holder.compared()
        has_its_tags = holder.has_all_but_the_audio()
    # Of the info, only the note of a loss bears on the condition. The rest would double the catalogue.
    findings = tuple(
        one for one in report.findings if one.severity != "info" or one.code == "stream.earlier-loss"
    )
    verdict = report.replace(findings=findings, spans=())
    return Seen(source.size, source.status.st_mtime_ns, verdict, fingerprint, comparison, has_its_tags)


def attempt(work: Callable[[FileSource, Any, Policy], Outcome], policy: Policy, job: Job) -> Outcome | Report:
    try:
        with opened(job.item, policy) as source:
            outcome = work(source, job.known, policy)
            source.check_unchanged()
    except Exception as error:  # noqa: BLE001 - one bad file never stops a batch
        return failed_report(job.item, error)
    return outcome


class Readers:
    """Do such work on many files, in `jobs` processes. Close it when done."""

    def __init__(self, policy: Policy, jobs: int, may_fork: bool) -> None:
        self.policy = policy
        self._jobs = jobs
        self._resources = ExitStack()
        self._pool: Submitter | None = None
        if jobs > 1:
            from mp3fix.workers.pool import Pool

            self._pool = self._resources.enter_context(closing(Pool(jobs, may_fork)))

    def map(
        self, work: Callable[[FileSource, Any, Policy], Outcome], jobs: Iterable[Job]
    ) -> Iterator[tuple[Job, Outcome | Report]]:
        task: Callable[[Job], Outcome | Report] = partial(attempt, work, self.policy)
        if self._pool is None:
            return one_by_one(task, iter(jobs))
        results = in_order(partial(each, task), jobs, self._pool, self._jobs, _failed)
        return self._resources.enter_context(closing(results))

    def close(self) -> None:
        self._resources.close()


def _failed(job: Job, error: BaseException) -> Report:
    return failed_report(job.item, error)
