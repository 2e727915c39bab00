"""Where a command's work runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from mp3fix.workers.batches import Submitter


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
