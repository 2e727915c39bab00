"""The pre-ingest gate: every input ends in the accept folder, or in the reject folder with its reasons."""

import os
import threading
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

from mp3fix.gating.gate import Gate, GateOptions
from mp3fix.gating.record import GateRecord
from mp3fix.io import interrupts
from mp3fix.model.record import Record
from mp3fix.operations.one_file import path_of
from mp3fix.rules.policy import Policy, adjusted, listed_texts
from mp3fix.storage.finding.inputs import Finder
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.names import Selection
from mp3fix.workers.batches import usable_cores
from mp3fix.workers.calls import unconfined_notice
from mp3fix.workers.cluster import watched

PathLike = str | os.PathLike[str]


class GateSummary(Record):
    accepted: int
    rejected: int
    # How many of them had their verdict from an earlier run.
    resumed: int
    # Files without a verdict: those skipped for their extension, and those left to settle.
    skipped: int = 0
    unsettled: int = 0
    # Accepted outputs that a new policy or release took away. The records say where each is kept.
    withdrawn: int = 0

    @property
    def ok(self) -> bool:
        return self.rejected == 0


def gate(
    paths: PathLike | Iterable[PathLike],
    accept: PathLike,
    reject: PathLike,
    policy: Policy | None = None,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    journal: PathLike | None = None,
    on_record: Callable[[GateRecord], object] | None = None,
    settle: float | None = None,
    move: bool = False,
    replace: bool = False,
    watch: bool | threading.Event = False,
    all_files: bool = False,
    exclude: Iterable[str] = (),
    allow_weaker: bool = False,
) -> GateSummary:
    """Sorts files, folders or URLs into `accept` and `reject`, and resumes if it has run there before.

    `on_record` gets each file's record, in input order. `jobs` is how many files are in work at once;
    with an `executor`, give its size. With `watch` it goes on until Ctrl-C, or until that event is set.
    A policy that keeps what was removed from the files in `accept` raises ValueError, unless `allow_weaker` is given.
    """
    if jobs is not None and jobs < 1:
        raise ValueError(f"jobs must be at least 1, not {jobs}")
    jobs = jobs or usable_cores()
    folders = os.fsdecode(accept), os.fsdecode(reject)
    options = GateOptions(
        *folders, adjusted(policy), path_of(journal), settle, move, replace, bool(watch), allow_weaker
    )
    scratch = Scratch(options.policy.limits.file_size, options.own_folder if executor else None)
    finder = Finder(Selection(all_files, listed_texts(exclude)), scratch, folders, policy=options.policy)
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    names: list[str] = []
    if watch or isinstance(paths, list | tuple):
        names = [os.fsdecode(path) for path in paths]
        options.check(names)
        find_inputs = partial(finder.given, names)
    else:
        options.check([])
        find_inputs = partial(finder.listed, map(os.fsdecode, paths))
    if notice := unconfined_notice(options.policy):
        warnings.warn(notice, RuntimeWarning, stacklevel=2)
    accepted = rejected = resumed = withdrawn = 0
    with interrupts.deferred(), closing(scratch), ExitStack() as resources:
        submitter = watched(executor or resources.enter_context(ThreadPoolExecutor(jobs)))
        at_work = resources.enter_context(closing(Gate(options, finder, submitter, jobs)))
        is_stopped = watch.is_set if isinstance(watch, threading.Event) else bool
        for record in resources.enter_context(closing(at_work.records(find_inputs, is_stopped, names))):
            accepted += record.ok
            rejected += not record.ok
            resumed += record.resumed
            withdrawn += len(record.withdrawn)
            if on_record:
                on_record(record)
    return GateSummary(accepted, rejected, resumed, finder.selection.skipped, at_work.unsettled, withdrawn)
