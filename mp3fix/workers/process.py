"""One worker process, as its parent sees it. Pools, the gate and isolated calls all use this kind."""

import math
import os
import select
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Any

from mp3fix.workers import messages
from mp3fix.workers.launch import launch

# Windows cannot poll a pipe.
CAN_POLL = hasattr(select, "poll")

# On Windows every signal is fatal.
_FATAL = getattr(signal, "SIGKILL", signal.SIGTERM)
_LONGEST_WAIT = 1 << 21
# How long after its time limit a worker whose parent has died ends itself.
_SECONDS_OF_GRACE = 5


class WorkerDied(Exception):
    pass


class TimedOut(Exception):
    pass


class Worker:
    """`memory` limits its address space. With `siblings`, this process's other workers, it is forked."""

    _requests: IO[bytes]
    _replies: IO[bytes]

    def __init__(self, memory: int | None = None, siblings: "Sequence[Worker] | None" = None) -> None:
        descriptors = None
        if siblings is not None:
            descriptors = [pipe.fileno() for other in siblings for pipe in (other._requests, other._replies)]
        self._process, self._requests, self._replies = launch(memory, descriptors)

    def fileno(self) -> int:
        return self._replies.fileno()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def send(self, request: bytes) -> None:
        # If the worker is dead, reading its reply finds that out.
        with suppress(OSError):
            messages.send(self._requests, request)

    def receive(self) -> messages.Reply:
        """Waits for the reply to the oldest request. If the worker has died, it is closed and that is the reply."""
        try:
            return messages.Reply(*messages.receive(self._replies))
        except EOFError:
            status = self.close()
        if status < 0:
            return messages.Reply(False, WorkerDied(f"the worker was killed by signal {-status}"))
        return messages.Reply(False, WorkerDied(f"the worker exited with status {status}"))

    def call(self, timeout: float, function: Callable[..., Any], *arguments: Any) -> Any:
        """Raises what the function raises, or TimedOut or WorkerDied, after which the worker is closed."""
        timeout = min(timeout, _LONGEST_WAIT)
        try:
            self.send(messages.packed((_with_alarm, (timeout, function, arguments))))
            reply = self._receive_within(timeout)
            if reply is None:
                raise TimedOut(f"the work on this file took more than {timeout:g} s (the policy's timeout)")
        except BaseException:
            self.kill()
            raise
        if isinstance(reply.value, MemoryError):
            self.kill()
        return reply.unwrap()

    def _receive_within(self, timeout: float) -> messages.Reply | None:
        if CAN_POLL:
            return self.receive() if with_replies([self], timeout) else None
        from threading import Event, Timer

        expired = Event()

        def expire() -> None:
            expired.set()
            self.send_signal(_FATAL)

        timer = Timer(timeout, expire)
        timer.start()
        try:
            reply = self.receive()
        finally:
            timer.cancel()
        return None if expired.is_set() else reply

    def send_signal(self, number: int) -> None:
        if self.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def kill(self) -> None:
        self.send_signal(_FATAL)
        self.close()

    def close(self) -> int:
        """Waits for the worker to end, which it does when it is idle. Returns its exit status."""
        with suppress(OSError):
            self._requests.close()
        self._replies.close()
        return self._process.wait()


def with_replies(workers: Sequence[Worker], timeout: float | None = None) -> list[Worker]:
    """Waits until some of the workers have a reply or have died, and returns those."""
    by_descriptor = {worker.fileno(): worker for worker in workers}
    poll = select.poll()
    for descriptor in by_descriptor:
        poll.register(descriptor, select.POLLIN)
    events = poll.poll(None if timeout is None else timeout * 1000)
    return [by_descriptor[descriptor] for descriptor, _ in events]


def _with_alarm(timeout: float, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """The alarm ends a worker that hangs after its parent has died."""
    if not hasattr(signal, "alarm"):
        return function(*arguments)
    signal.alarm(math.ceil(timeout) + _SECONDS_OF_GRACE)
    try:
        return function(*arguments)
    finally:
        signal.alarm(0)
