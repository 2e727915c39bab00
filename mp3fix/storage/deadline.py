"""The time that one transfer may take in all. A socket's own timeout starts anew with every byte that arrives."""

import errno
import os
import threading
import time
import weakref
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")


class Overdue(OSError):
    """Unlike a socket's time-out, this is not worth another try."""


class Deadline:
    def __init__(self, seconds: float = float("inf")) -> None:
        self._seconds = seconds
        self._end = time.monotonic() + seconds

    def seconds_left(self) -> float:
        """Raises Overdue if there are none."""
        left = self._end - time.monotonic()
        if left <= 0:
            raise self._overdue()
        return left

    def run(self, work: Callable[[], Outcome]) -> Outcome:
        """For a call that takes no timeout, such as a name lookup or a driver's read.

        It runs in another thread. A thread cannot be stopped, so one that is overdue is left to end by itself.
        """
        left = self.seconds_left()
        if left >= threading.TIMEOUT_MAX:
            return work()
        # It is put back only once it has answered, so no later call waits behind one that was given up.
        helper = vars(_idle).pop("helper", None)
        if helper is None or helper.process != os.getpid():
            helper = _Helper()
        helper.calls.put(work)
        try:
            outcome, error = helper.answers.get(timeout=left)
        except Empty:
            raise self._overdue() from None
        _idle.helper = helper
        if error is not None:
            raise error
        result: Outcome = outcome
        return result

    def _overdue(self) -> Overdue:
        return Overdue(errno.ETIMEDOUT, f"the transfer took longer than the timeout of {self._seconds:g} s")


NO_DEADLINE = Deadline()

# Each thread keeps its helper, because fsspec keeps a connection for each thread that it is called in.
_idle = threading.local()


class _Helper:
    """A thread that ends when this object is dropped. An executor's thread would hold up the program's exit."""

    def __init__(self) -> None:
        self.process = os.getpid()
        self.calls: SimpleQueue[Callable[[], Any] | None] = SimpleQueue()
        self.answers: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()
        threading.Thread(target=_serve, args=(self.calls, self.answers), daemon=True).start()
        weakref.finalize(self, self.calls.put, None)


def _serve(
    calls: SimpleQueue[Callable[[], Any] | None], answers: SimpleQueue[tuple[Any, BaseException | None]]
) -> None:
    while work := calls.get():
        try:
            answers.put((work(), None))
        except BaseException as error:  # noqa: BLE001 - the caller raises it
            answers.put((None, error))
        # It may hold an open file and its buffer.
        del work
