"""The pre-ingest gate: every input ends in the accept folder, or in the reject folder with its reasons."""

import os
import shutil
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from mp3fix import api
from mp3fix.gating.filing import Arrival, Filer
from mp3fix.gating.journal import Journal
from mp3fix.gating.record import GateRecord
from mp3fix.record import Record
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.inputs import find_inputs, listed_inputs
from mp3fix.storage.names import Input, is_url
from mp3fix.version import VERSION
from mp3fix.workers.batches import Submitter, in_order
from mp3fix.workers.executors import usable_cores
from mp3fix.workers.isolated import Workers

PathLike = str | os.PathLike[str]

_OWN_FOLDER = ".mp3fix"
_SECONDS_A_BATCH = 0.05
_SECONDS_UNTIL_ABANDONED = 24 * 3600


class GateSummary(Record):
    accepted: int
    rejected: int
    # How many of them had their verdict from an earlier run.
    resumed: int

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
) -> GateSummary:
    """Sorts files, folders or URLs into `accept` and `reject`, and resumes if it has run there before.

    `on_record` gets each file's record, in input order. `jobs` is how many files are in work at once;
    with an `executor`, give its size.
    """
    if jobs is not None and jobs < 1:
        raise ValueError(f"jobs must be at least 1, not {jobs}")
    jobs = jobs or usable_cores()
    folders = os.fsdecode(accept), os.fsdecode(reject)
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if isinstance(paths, list | tuple):
        names = [os.fsdecode(path) for path in paths]
        check_folders(*folders, names)
        inputs = find_inputs(names, folders)
    else:
        check_folders(*folders, [])
        inputs = listed_inputs(map(os.fsdecode, paths), folders)
    accepted = rejected = resumed = 0
    with ExitStack() as resources:
        workers = resources.enter_context(closing(Workers(api.adjusted(policy).memory)))
        executor = executor or resources.enter_context(ThreadPoolExecutor(jobs))
        records = gate_records(
            inputs, *folders, api.adjusted(policy), executor, jobs, api.path_of(journal), workers
        )
        for record in resources.enter_context(closing(records)):
            accepted += record.ok
            rejected += not record.ok
            resumed += record.resumed
            if on_record:
                on_record(record)
    return GateSummary(accepted, rejected, resumed)


def _resolved(folder: str) -> str:
    return files.join(folder if is_url(folder) else os.path.realpath(folder), "")


def check_folders(accept: str, reject: str, paths: Iterable[str]) -> None:
    one, other = _resolved(accept), _resolved(reject)
    if one.startswith(other) or other.startswith(one):
        raise ValueError(
            "the accept and reject folders must be apart: neither may be, or be inside, the other"
        )
    for path in paths:
        place = _resolved(path)
        if place.startswith((one, other)):
            raise ValueError(f"the input {path} is inside the accept or reject folder")
        # Local outputs are skipped when a folder is walked; listings of remote ones cannot promise that.
        if is_url(path) and (one.startswith(place) or other.startswith(place)):
            raise ValueError(f"the accept and reject folders must not be inside the input {path}")


def _default_journal(accept: str, reject: str) -> str:
    if not is_url(reject):
        return os.path.join(reject, _OWN_FOLDER, "journal.sqlite")
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser(os.path.join("~", ".local", "state"))
    return os.path.join(
        state,
        "mp3fix",
        files.sha256_of([ascii((_resolved(accept), _resolved(reject))).encode()])[:32] + ".sqlite",
    )


def _clear_abandoned(parent: str) -> None:
    """Removes the staging folders of runs that were killed. In one that is in use, something changes with every file."""
    for staging in Path(parent).glob("staging-*"):
        with suppress(FileNotFoundError):
            if (
                time.time() - max(path.stat().st_mtime for path in (staging, *staging.iterdir()))
                > _SECONDS_UNTIL_ABANDONED
            ):
                shutil.rmtree(staging, ignore_errors=True)


def gate_records(
    inputs: Iterable[Input],
    accept: str,
    reject: str,
    policy: Policy,
    executor: Submitter,
    jobs: int,
    journal_path: str | None,
    workers: Workers,
) -> Generator[GateRecord, None, None]:
    staging = None
    for folder in (accept, reject):
        files.make_folders(folder, "")
    if not is_url(reject):
        # Not in the accept folder, which must never show a file that has not passed.
        _clear_abandoned(os.path.join(reject, _OWN_FOLDER))
        staging = os.path.join(os.path.abspath(reject), _OWN_FOLDER, f"staging-{os.urandom(6).hex()}")
    terms = files.sha256_of([ascii((VERSION, policy, _resolved(accept), _resolved(reject))).encode()])[:32]
    filer = Filer(accept, reject, staging, policy, terms, workers)
    with ExitStack() as resources:
        if staging:
            resources.callback(shutil.rmtree, staging, ignore_errors=True)
        journal = resources.enter_context(closing(Journal(journal_path or _default_journal(accept, reject))))
        work = (Arrival(item, journal.get(item.path)) for item in inputs)
        for record, entry in resources.enter_context(
            closing(in_order(filer.file, work, executor, jobs, filer.fail, _SECONDS_A_BATCH))
        ):
            if entry and record.path:
                journal.put(record.path, entry)
            yield record
