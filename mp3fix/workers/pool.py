"""The command line's pool of workers. One that dies fails only the call that it was working on."""

import os
import signal
import sys
from collections import deque
from collections.abc import Callable
from typing import Any

from mp3fix.io import interrupts
from mp3fix.workers import messages, process
from mp3fix.workers.process import Worker, WorkerDied

# Writing more to a busy worker could block, while the worker blocks on its reply.
_FITS_IN_A_PIPE = 16_000


class _Call:
    def __init__(self, pool: "Pool", request: bytes) -> None:
        self.request = request
        self.reply: messages.Reply | None = None
        self._pool = pool

    def result(self) -> Any:
        while self.reply is None:
            self._pool.advance(self)
        return self.reply.unwrap()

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
        self._sent: dict[Worker, deque[_Call]] = {}
        self._waiting: deque[_Call] = deque()

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> _Call:
        call = _Call(self, messages.packed((function, arguments)))
        self._waiting.append(call)
        self._dispatch()
        return call

    def stop(self) -> None:
        """Each worker abandons its item if it still can, and starts no other."""
        self._is_stopping = True
        # On Windows every signal is fatal, and Ctrl-C reaches the workers by itself.
        for worker in list(self._sent) if os.name != "nt" else ():
            worker.send_signal(signal.SIGTERM)

    def _dispatch(self) -> None:
        while self._waiting and self._is_stopping:
            self._waiting.popleft().reply = messages.Reply(True, ([], 0.0))
        while self._waiting:
            if len(self._sent) < self._size and all(self._sent.values()):
                # Storage clients start threads, whose locks a fork would copy.
                forks = self._forks and "fsspec" not in sys.modules
                self._sent[Worker(siblings=list(self._sent) if forks else None)] = deque()
            worker, calls = min(self._sent.items(), key=lambda item: len(item[1]))
            if calls and not self._may_queue(len(calls)):
                return
            calls.append(self._waiting.popleft())
            worker.send(calls[-1].request)

    def _may_queue(self, unanswered: int) -> bool:
        """A second call waits in the pipe, so that the worker goes on while its parent is busy."""
        return process.CAN_POLL and unanswered == 1 and len(self._waiting[0].request) <= _FITS_IN_A_PIPE

    def advance(self, awaited: _Call) -> None:
        busy = [worker for worker, calls in self._sent.items() if calls]
        if process.CAN_POLL:
            ready = process.with_replies(busy)
        else:
            ready = [worker for worker in busy if awaited in self._sent[worker]] or busy[:1]
        for worker in ready:
            reply = self._sent[worker][0].reply = worker.receive()
            self._sent[worker].popleft()
            if isinstance(reply.value, WorkerDied) and not worker.is_alive():
                self._waiting.extendleft(self._sent.pop(worker))
        self._dispatch()

    def close(self) -> None:
        interrupts.listeners.remove(self.stop)
        if any(self._sent.values()):
            self.stop()
        for worker in self._sent:
            worker.close()
        self._sent.clear()
