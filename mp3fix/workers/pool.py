"""A pool of forked workers for the command line.

It starts in a millisecond, where ProcessPoolExecutor takes as long as validating 200 MB, and a worker
that dies fails only the call it had. Forking is safe only in a process without threads, so the library
does not use it.
"""

import os
import select
import signal
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO, NoReturn

from mp3fix.workers import messages

# Writing more to a busy worker could block, while the worker blocks on its reply.
_FITS_IN_A_PIPE = 16_000


class WorkerDied(Exception):
    pass


def describe_exit(status: int) -> str:
    """`status` is negative for a signal, as in subprocess."""
    return (
        f"the worker was killed by signal {-status}"
        if status < 0
        else f"the worker exited with status {status}"
    )


class _Call:
    def __init__(self, pool: "ForkPool", request: bytes) -> None:
        self.request = request
        self.reply: tuple[bool, Any] | None = None
        self._pool = pool

    def result(self) -> Any:
        while self.reply is None:
            self._pool.pump()
        succeeded, value = self.reply
        if not succeeded:
            raise value
        return value

    def cancel(self) -> bool:
        return False


class _Fork:
    requests: BinaryIO
    replies: BinaryIO

    def __init__(self, siblings: list["_Fork"]) -> None:
        self.calls: deque[_Call] = deque()
        request_read, request_write = os.pipe()
        reply_read, reply_write = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            # With only its parent holding the other ends, a worker ends when its parent does.
            others = [pipe.fileno() for sibling in siblings for pipe in (sibling.requests, sibling.replies)]
            _work(request_read, reply_write, [request_write, reply_read, *others])
        os.close(request_read)
        os.close(reply_write)
        self.requests = os.fdopen(request_write, "wb")
        # Unbuffered, so that a reply which has arrived is always one that poll can see.
        self.replies = os.fdopen(reply_read, "rb", buffering=0)

    def fileno(self) -> int:
        return self.replies.fileno()

    def close(self) -> None:
        with suppress(BrokenPipeError):
            self.requests.close()
        self.replies.close()

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


def _work(requests: int, replies: int, unused: list[int]) -> NoReturn:
    try:
        for descriptor in unused:
            os.close(descriptor)
        # The parent decides when to stop. Its signal unwinds the stack, which removes temporary files.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        messages.serve(os.fdopen(requests, "rb"), os.fdopen(replies, "wb"))
    finally:
        os._exit(0)


class ForkPool:
    """The part of an Executor that `in_order` uses. Work advances only while a result is awaited."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._forks: list[_Fork] = []
        self._waiting: deque[_Call] = deque()

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> _Call:
        call = _Call(self, messages.packed((function, arguments)))
        self._waiting.append(call)
        self._dispatch()
        return call

    def _dispatch(self) -> None:
        while self._waiting:
            if len(self._forks) < self._size and all(fork.calls for fork in self._forks):
                self._forks.append(_Fork(self._forks))
            fork = min(self._forks, key=lambda fork: len(fork.calls))
            # A second call waits in the pipe, so that the worker goes on while its parent is busy.
            if fork.calls and (len(fork.calls) > 1 or len(self._waiting[0].request) > _FITS_IN_A_PIPE):
                return
            fork.calls.append(self._waiting.popleft())
            # If the worker is dead, reading its reply finds that out.
            with suppress(BrokenPipeError):
                messages.send(fork.requests, fork.calls[-1].request)

    def pump(self) -> None:
        busy = {fork.fileno(): fork for fork in self._forks if fork.calls}
        poll = select.poll()
        for descriptor in busy:
            poll.register(descriptor, select.POLLIN)
        for descriptor, _ in poll.poll():
            fork = busy[descriptor]
            try:
                fork.calls[0].reply = messages.receive(fork.replies)
                fork.calls.popleft()
            except EOFError:
                self._forks.remove(fork)
                fork.close()
                fork.calls.popleft().reply = False, WorkerDied(describe_exit(fork.wait()))
                self._waiting.extendleft(fork.calls)
        self._dispatch()

    def shutdown(self) -> None:
        for fork in self._forks:
            if fork.calls:
                os.kill(fork.pid, signal.SIGTERM)
            fork.close()
        for fork in self._forks:
            fork.wait()
        self._forks.clear()
