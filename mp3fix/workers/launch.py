"""Starts a process of the pool, and is what that process runs.

It is normally a fresh interpreter, which shares no memory, lock or thread with the application. The command
line forks instead where it has no threads: that takes a millisecond, and an interpreter as long as
validating 100 MB.
"""

import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple, NoReturn, Protocol

from mp3fix.io import interrupts
from mp3fix.workers import messages

_CAN_MASK = hasattr(signal, "pthread_sigmask")


class Process(Protocol):
    """The part of subprocess.Popen that is used."""

    pid: int

    def poll(self) -> int | None: ...
    def wait(self) -> int: ...


class Launched(NamedTuple):
    process: Process
    requests: IO[bytes]
    # Unbuffered, so that a reply which has arrived is always one that poll can see.
    replies: IO[bytes]


class _Forked:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._status: int | None = None

    def poll(self) -> int | None:
        if self._status is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            if pid:
                self._status = os.waitstatus_to_exitcode(status)
        return self._status

    def wait(self) -> int:
        if self._status is None:
            self._status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self._status


@contextmanager
def stop_signals_blocked() -> Iterator[None]:
    """A child inherits this, so that a Ctrl-C during its start waits for its own handler."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, interrupts.STOP_SIGNALS) if _CAN_MASK else ()
    try:
        yield
    finally:
        if _CAN_MASK:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def launch(fork_closing: Iterable[int] | None) -> Launched:
    """Forks if given the descriptors that the child must close: a worker ends when only its parent held its pipes."""
    request_read, request_write = os.pipe()
    reply_read, reply_write = os.pipe()
    requests, replies = os.fdopen(request_write, "wb"), os.fdopen(reply_read, "rb", buffering=0)
    with stop_signals_blocked():
        try:
            if fork_closing is None:
                return Launched(_spawn(request_read, reply_write), requests, replies)
            pid = os.fork()
            if pid == 0:
                _serve(request_read, reply_write, [request_write, reply_read, *fork_closing])
            return Launched(_Forked(pid), requests, replies)
        finally:
            os.close(request_read)
            os.close(reply_write)


def _spawn(requests: int, replies: int) -> Process:
    import subprocess  # Slow to import, and a fork does without it.

    from mp3fix.workers.interpreter import interpreter, module_path

    command = [interpreter() or sys.executable, "-P", "-m", __name__]
    return subprocess.Popen(
        command, stdin=requests, stdout=replies, env=os.environ | {"PYTHONPATH": module_path()}
    )


def _serve(requests: int, replies: int, unused: Iterable[int]) -> NoReturn:
    status = 1
    try:
        interrupts.defer(second_is_immediate=False)
        if _CAN_MASK:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, interrupts.STOP_SIGNALS)
        for descriptor in unused:
            os.close(descriptor)
        messages.serve(os.fdopen(requests, "rb"), os.fdopen(replies, "wb"))
        status = 0
    finally:
        os._exit(status)


if __name__ == "__main__":
    # Whatever a library prints must not end up among the replies.
    private_output = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    _serve(0, private_output, ())
