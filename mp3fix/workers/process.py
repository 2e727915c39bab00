"""One process of the command line's pool, as its parent sees it. It is trusted, unlike those of `hosts`."""

import os
import select
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

from mp3fix.workers import messages
from mp3fix.workers.launch import launch

# Windows cannot poll a pipe.
CAN_POLL = hasattr(select, "poll")


class WorkerDied(Exception):
    pass


class TimedOut(Exception):
    pass


def died(status: int) -> WorkerDied:
    if status < 0:
        return WorkerDied(f"the worker was killed by signal {-status}")
    return WorkerDied(f"the worker exited with status {status}")


class Worker:
    """With `siblings`, this process's other workers, it is forked."""

    _requests: IO[bytes]
    _replies: IO[bytes]

    def __init__(self, siblings: "Sequence[Worker] | None" = None) -> None:
        descriptors = None
        if siblings is not None:
            descriptors = [pipe.fileno() for other in siblings for pipe in (other._requests, other._replies)]
        self._process, self._requests, self._replies = launch(descriptors)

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
            return messages.Reply(False, died(self.close()))

    def send_signal(self, number: int) -> None:
        if self.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def close(self) -> int:
        """Waits for the worker to end, which it does when it is idle. Returns its exit status."""
        with suppress(OSError):
            self._requests.close()
        self._replies.close()
        return self._process.wait()


def with_replies(workers: Sequence[Worker]) -> list[Worker]:
    """Waits until some of the workers have a reply or have died, and returns those."""
    by_descriptor = {worker.fileno(): worker for worker in workers}
    poll = select.poll()
    for descriptor in by_descriptor:
        poll.register(descriptor, select.POLLIN)
    events = poll.poll()
    return [by_descriptor[descriptor] for descriptor, _ in events]
