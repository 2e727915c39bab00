"""Work on a Dask distributed cluster. Its futures never end once the scheduler is gone, so they are watched."""

import errno
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager
from typing import Any

from mp3fix.workers.batches import ExecutorLost, Submitter

_SECONDS_TO_CONNECT = 15
_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_BETWEEN_COUNTS = 2
# Long enough for a worker that was killed to be started again.
_SECONDS_WITHOUT_WORKERS = 15


class _Job:
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = arguments


def _run(job: _Job) -> Any:
    return job.function(*job.arguments)


class _Watched:
    def __init__(self, executor: Executor, client: Any, needs_workers: bool = False) -> None:
        """An application's cluster may start its workers on demand, so only the command line's `needs_workers`."""
        self._needs_workers = needs_workers
        self._last_look = time.monotonic()
        self._empty_since: float | None = None
        self._executor = executor
        self._client = client
        # A client that reconnects gets another, and has lost its tasks by then.
        self._connection = client.scheduler_comm

    def check(self) -> None:
        if self._client.status != "running" or self._client.scheduler_comm is not self._connection:
            raise ExecutorLost(
                errno.ECONNRESET, "the Dask scheduler is gone; run the same command again to go on"
            )

    def check_workers(self) -> None:
        now = time.monotonic()
        if self._needs_workers and now - self._last_look > _SECONDS_BETWEEN_COUNTS:
            self._last_look = now
            self._empty_since = None if self._client.nthreads() else self._empty_since or now
        if self._empty_since and now - self._empty_since > _SECONDS_WITHOUT_WORKERS:
            raise ExecutorLost(
                errno.EAGAIN, "the Dask scheduler has no workers; start some, and run the same command again"
            )

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> "_Call":
        self.check()
        try:
            # Dask searches arguments for tasks, and some versions then rebuild our tuples as plain ones.
            return _Call(self._executor.submit(_run, _Job(function, arguments)), self)
        except Exception:
            self.check()
            raise


class _Call:
    def __init__(self, future: "Future[Any]", cluster: _Watched) -> None:
        self._future = future
        self._cluster = cluster

    def result(self) -> Any:
        while not self._future.done():
            self._cluster.check()
            self._cluster.check_workers()
            wait([self._future], _SECONDS_BETWEEN_LOOKS)
        try:
            return self._future.result()
        except CancelledError as error:
            raise ExecutorLost(
                errno.ECANCELED, "the Dask scheduler gave up the work; run the same command again to go on"
            ) from error
        except Exception:
            self._cluster.check()
            raise

    def cancel(self) -> bool:
        """A task that has started goes on regardless, so it is waited for."""
        return False


def watched(executor: Executor) -> Submitter:
    """Any executor but Dask's is returned as it is."""
    client = getattr(executor, "_client", None)
    return _Watched(executor, client) if hasattr(client, "scheduler_comm") else executor


@contextmanager
def cluster(address: str) -> Iterator[tuple[Submitter, int]]:
    """An executor on that scheduler, and the number of tasks that it runs at once."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs the extra 'cluster', which installs Dask distributed") from error
    # It logs a traceback for each attempt to reconnect, where one line says it all.
    logging.disable(logging.ERROR)
    with Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False) as client:
        # Not pure: the same call must run again when it is submitted again.
        yield (
            _Watched(client.get_executor(pure=False), client, needs_workers=True),
            max(2, sum(client.nthreads().values())),
        )
