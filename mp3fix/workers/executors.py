"""Where a command's work runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from mp3fix.workers.batches import Submitter


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def process_pool(jobs: int, may_fork: bool) -> Iterator[Submitter]:
    """`may_fork` must be false if anything may start a thread, as storage clients do."""
    if may_fork and hasattr(os, "fork"):
        from mp3fix.workers.pool import ForkPool

        forks = ForkPool(jobs)
        try:
            yield forks
        finally:
            forks.shutdown()
        return
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with ProcessPoolExecutor(jobs, get_context("spawn")) as executor:
        yield executor


@contextmanager
def cluster(address: str) -> Iterator[tuple[Submitter, int]]:
    """An executor on a Dask distributed scheduler, and the number of tasks that it runs at once."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs the extra 'cluster', which installs Dask distributed") from error
    with Client(address, timeout=15, set_as_default=False) as client:
        # Not pure: the same call must run again when it is submitted again.
        yield client.get_executor(pure=False), max(2, sum(client.nthreads().values()))
