"""What all transfers share: the opened input, the failures that are worth another try, and the deadline.

The deadline is for the whole transfer. A socket's own timeout starts anew with every byte that arrives.
"""

import errno
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from mp3fix.io import interrupts

Outcome = TypeVar("Outcome")

# After Ctrl-C or SIGTERM, the transfers that are under way get so long to end.
_SECONDS_OF_GRACE = 3.0
_SECONDS_BETWEEN_LOOKS = 0.1


class Opened(NamedTuple):
    """An input that is ready to be read from its start to its end, wherever it is kept."""

    # Changes whenever the bytes do. Empty if nothing but their size could show that.
    version: str
    # In seconds since the epoch; None if it is not known.
    modified: float | None
    # Nothing is transferred until this is iterated. It raises OSError unless all the bytes arrive.
    chunks: Iterator[bytes]
    # Of a local file: it changes with every write, even one whose writer puts the modification time back.
    change: str = ""


class Transient(OSError):
    """A transfer failed in a way that may pass."""

    # How long the server asked to be left alone.
    seconds_to_wait = 0.0


class Overdue(OSError):
    """Unlike a socket's time-out, this is not worth another try."""


class TimeLimit:
    """While it is applied, each transfer of this thread that has no deadline of its own gets `seconds`."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end_of_grace: float | None = None

    @contextmanager
    def applied(self) -> Iterator[None]:
        token = _limit.set(self)
        try:
            yield
        finally:
            _limit.reset(token)

    def raise_if_stopped(self) -> None:
        """All transfers share one grace, or a stalled store would hold up the stop once for each file."""
        if not interrupts.is_requested():
            return
        self._end_of_grace = self._end_of_grace or time.monotonic() + _SECONDS_OF_GRACE
        if time.monotonic() > self._end_of_grace:
            raise KeyboardInterrupt


_limit: ContextVar[TimeLimit | None] = ContextVar("limit", default=None)


def next_deadline() -> "Deadline":
    """For a transfer that starts now."""
    limit = _limit.get()
    return Deadline(limit.seconds) if limit else NO_DEADLINE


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
        if self._seconds_to_wait() >= threading.TIMEOUT_MAX:
            return work()
        # It is put back only once it has answered, so no later call waits behind one that was given up.
        helper = vars(_idle).pop("helper", None)
        if helper is None or helper.process != os.getpid():
            helper = _Helper()
        helper.calls.put(work)
        answer = None
        while answer is None:
            seconds = self._seconds_to_wait()
            with suppress(Empty):
                answer = helper.answers.get(timeout=seconds)
        outcome, error = answer
        _idle.helper = helper
        if error is not None:
            raise error
        result: Outcome = outcome
        return result

    def _seconds_to_wait(self) -> float:
        if limit := _limit.get():
            limit.raise_if_stopped()
            return min(self.seconds_left(), _SECONDS_BETWEEN_LOOKS)
        return self.seconds_left()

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
