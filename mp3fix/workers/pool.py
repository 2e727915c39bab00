"""Shares calls out among trusted workers, for the command line. One that dies fails only the call that it was working on.

`ProcessPoolExecutor` will not do: one death ends all its workers, and on Windows it allows only 61.
"""

import os
import pickle
import sys
from collections import deque
from collections.abc import Callable
from typing import Any, BinaryIO

from mp3fix.io import interrupts
from mp3fix.workers import hosts
from mp3fix.workers.channel import Channel, WorkerFailed, read_reply
from mp3fix.workers.guest import Request
from mp3fix.workers.hosts import Host, WorkerDied

# Writing more to a busy worker could block, while the worker blocks on its reply.
_FITS_IN_A_PIPE = 16_000

# A call's result, or else its exception.
Outcome = tuple[Any, BaseException | None]


def _task(channel: Channel, _: list[BinaryIO], function: Callable[..., Any], *arguments: Any) -> None:
    """Only a trusted worker may answer with a pickle, since loading one can run any code."""
    outcome: Outcome
    try:
        outcome = function(*arguments), None
    except Exception as error:  # noqa: BLE001 - the caller decides what it means
        outcome = None, error.with_traceback(None)
    channel.write(pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL))


class _Call:
    def __init__(self, pool: "Pool", request: bytes) -> None:
        self.request = request
        self.outcome: Outcome | None = None
        self._pool = pool

    def result(self) -> Any:
        while self.outcome is None:
            self._pool.advance(self)
        value, error = self.outcome
        if error:
            raise error
        return value

    def cancel(self) -> bool:
        """Nobody wants the results any more, so the whole pool stops as soon as it safely can."""
        self._pool.stop()
        return False


class Pool:
    """The part of an Executor that `in_order` uses. Work is handed out only while a result is awaited."""

    def __init__(self, size: int, may_fork: bool = True) -> None:
        self._size = size
        self._is_stopping = False
        interrupts.listeners.append(self.stop)
        self._forks = may_fork and hasattr(os, "fork")
        # The calls that each worker has been sent, the oldest first.
        self._sent: dict[Host, deque[_Call]] = {}
        self._waiting: deque[_Call] = deque()

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> _Call:
        call = _Call(self, Request(_task, (function, *arguments)).packed())
        self._waiting.append(call)
        self._dispatch()
        return call

    def stop(self) -> None:
        """Each worker abandons its item if it still can, and starts no other."""
        self._is_stopping = True
        # On Windows every signal is fatal, and Ctrl-C reaches the workers by itself.
        for worker in list(self._sent) if os.name != "nt" else ():
            worker.ask_to_stop()

    def _dispatch(self) -> None:
        while self._waiting and self._is_stopping:
            self._waiting.popleft().outcome = ([], 0.0), None
        while self._waiting:
            if len(self._sent) < self._size and all(self._sent.values()):
                # Storage clients start threads, whose locks a fork would copy.
                forks = self._forks and "fsspec" not in sys.modules
                self._sent[Host(None, siblings=list(self._sent) if forks else None)] = deque()
            worker, calls = min(self._sent.items(), key=lambda item: len(item[1]))
            if calls and not self._may_queue(len(calls)):
                return
            calls.append(self._waiting.popleft())
            worker.send(calls[-1].request)

    def _may_queue(self, unanswered: int) -> bool:
        """A second call waits in the pipe, so that the worker goes on while its parent is busy."""
        return hosts.CAN_POLL and unanswered == 1 and len(self._waiting[0].request) <= _FITS_IN_A_PIPE

    def advance(self, awaited: _Call) -> None:
        busy = [worker for worker, calls in self._sent.items() if calls]
        if hosts.CAN_POLL:
            ready = hosts.with_replies(busy)
        else:
            ready = [worker for worker in busy if awaited in self._sent[worker]] or busy[:1]
        for worker in ready:
            self._receive(worker)
        self._dispatch()

    def _receive(self, worker: Host) -> None:
        calls = self._sent[worker]
        try:
            with worker.reply() as read:
                pickled = b"".join(part for part in read_reply(read, 0) if isinstance(part, bytes))
            calls[0].outcome = pickle.loads(pickled)
            calls.popleft()
        except (WorkerDied, WorkerFailed, MemoryError) as error:
            calls.popleft().outcome = None, error
            self._waiting.extendleft(self._sent.pop(worker))

    def close(self) -> None:
        interrupts.listeners.remove(self.stop)
        if any(self._sent.values()):
            self.stop()
        for worker in self._sent:
            worker.close()
        self._sent.clear()
