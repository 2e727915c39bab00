"""One worker process under a memory limit, whose calls have a time limit. Run as a module, it is that process."""

import io
import math
import os
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, cast

from mp3fix.workers import messages
from mp3fix.workers.pool import WorkerDied, describe_exit

_SECONDS_TO_START = 60
_LONGEST_WAIT = 1 << 21


class TimedOut(Exception):
    pass


class Worker:
    """A fresh interpreter, not a fork: it shares no memory, lock or thread with the application."""

    def __init__(self, memory: int) -> None:
        path = os.pathsep.join(filter(None, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(int(min(memory, 1 << 60)))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
        )
        self.pid = self._process.pid
        self.call(_SECONDS_TO_START, int)

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, timeout: float, function: Callable[..., Any], *arguments: Any) -> Any:
        """Raises what the function raises, or TimedOut or WorkerDied, after which the worker is closed."""
        process = self._process
        if process.stdin is None or process.stdout is None:
            raise WorkerDied("the worker has no pipes")
        timeout = min(timeout, _LONGEST_WAIT)
        in_time = True
        try:
            messages.send(process.stdin, messages.packed((_with_alarm, (timeout, function, arguments))))
            in_time = _becomes_readable(process.stdout, timeout)
            if not in_time:
                raise EOFError
            succeeded, value = messages.receive(process.stdout)
        except (EOFError, BrokenPipeError):
            self.close()
            if not in_time:
                raise TimedOut(
                    f"the work on this file took more than {timeout:g} s (the policy's timeout)"
                ) from None
            raise WorkerDied(describe_exit(process.returncode)) from None
        except BaseException:
            self.close()
            raise
        if isinstance(value, MemoryError):
            self.close()
        if not succeeded:
            raise value
        return value

    def close(self) -> None:
        self._process.kill()
        with suppress(BrokenPipeError), self._process:
            pass


def _becomes_readable(pipe: IO[bytes], timeout: float) -> bool:
    if hasattr(select, "poll"):
        poll = select.poll()
        poll.register(pipe, select.POLLIN)
        return bool(poll.poll(timeout * 1000))
    # Windows cannot poll a pipe.
    reader = threading.Thread(target=cast(io.BufferedReader, pipe).peek, daemon=True)
    reader.start()
    reader.join(timeout)
    return not reader.is_alive()


def _with_alarm(timeout: float, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """The alarm ends a worker that hangs after its parent has died."""
    alarm = getattr(signal, "alarm", int)
    alarm(math.ceil(timeout) + 5)
    try:
        return function(*arguments)
    finally:
        alarm(0)


def _serve(memory: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Imported before the limit applies, and before the first file's time starts to run.
    import mp3fix.treatment  # noqa: F401

    if sys.platform == "linux":
        import resource

        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        memory = memory if hard == resource.RLIM_INFINITY else min(memory, hard)
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    messages.serve(sys.stdin.buffer, sys.stdout.buffer)
    os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
