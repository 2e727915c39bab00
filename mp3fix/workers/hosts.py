"""One worker process, as its parent sees it. `guest` is the other side, and `sandbox` confines a worker.

A worker is normally a fresh interpreter, which shares no memory, lock or thread with the application. The command
line's pool forks instead where it has no threads: that takes a millisecond, and an interpreter as long as
validating 100 MB.
"""

import errno
import os
import select
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Protocol

from mp3fix.io import interrupts
from mp3fix.workers import guest
from mp3fix.workers.batches import ExecutorLost
from mp3fix.workers.guest import Request, Setup

Read = Callable[[int], bytes]

# Windows cannot poll a pipe.
CAN_POLL = hasattr(select, "poll")
SECONDS_TO_START = 60
_READ_AHEAD = 1 << 16


class NoWorker(ExecutorLost):
    """No file is to blame, so this is never a finding."""


class WorkerDied(Exception):
    def __init__(self, status: int) -> None:
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        super().__init__(f"the worker {how}")


class TimedOut(Exception):
    pass


class Process(Protocol):
    """The part of subprocess.Popen that is used."""

    pid: int

    def poll(self) -> int | None: ...
    def wait(self) -> int: ...
    def kill(self) -> None: ...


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

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)


class Reader:
    """Reads a worker's descriptor, and waits for no more than the allowed time in all, however slowly the bytes come."""

    def __init__(self, descriptor: int, process: Process, timeout: float | None = None) -> None:
        self.descriptor = descriptor
        self.held = bytearray()
        self._process = process
        self.allow(timeout)

    def allow(self, timeout: float | None) -> None:
        self._timeout = self._left = timeout

    def read(self, size: int) -> bytes:
        """Raises EOFError if the worker is gone."""
        while len(self.held) < size:
            wanted = max(_READ_AHEAD, size - len(self.held))
            piece = self._read_some(wanted) if self._left is None else self._read_in_time(wanted, self._left)
            if not piece:
                raise EOFError
            self.held += piece
        data = bytes(self.held[:size])
        del self.held[:size]
        return data

    def _read_in_time(self, size: int, seconds: float) -> bytes:
        start, piece = time.monotonic(), None
        if CAN_POLL:
            if _readable([self.descriptor], seconds):
                piece = self._read_some(size)
        else:
            import threading

            # Where a pipe cannot be polled, the worker's death ends the read.
            timer = threading.Timer(seconds, self._process.kill)
            timer.start()
            try:
                piece = self._read_some(size)
            finally:
                timer.cancel()
        self._left = seconds - (time.monotonic() - start)
        if piece is None or self._left < 0:
            raise TimedOut(f"the work on this file took more than {self._timeout:g} s (the policy's timeout)")
        return piece

    def _read_some(self, size: int) -> bytes:
        try:
            return os.read(self.descriptor, size)
        except ConnectionError:
            return b""


class Host:
    """A worker that takes requests from one pipe, and answers them in order on another. Any failure ends it.

    Without a `setup` it is trusted: it has no limits, and may store files. With `siblings`, which are this process's
    other workers, it is forked.
    """

    # It can import whatever a file needs.
    has_every_module = True

    def __init__(self, setup: Setup | None, siblings: "Sequence[Host] | None" = None) -> None:
        self._is_trusted = setup is None
        their_requests, requests = os.pipe()
        replies, their_replies = os.pipe()
        self._requests, self._replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb", 0)
        try:
            if siblings is None:
                self._process = spawn(setup, their_requests, their_replies, os.environ)
            else:
                self._process = _fork(their_requests, their_replies, [self, *siblings])
        except BaseException:
            self._close_pipes()
            raise
        finally:
            os.close(their_requests)
            os.close(their_replies)
        self._reader = Reader(replies, self._process)
        if setup:
            self._await_ready()

    def _await_ready(self) -> None:
        """Its start-up must not count towards the first file's time."""
        try:
            with self.reply(SECONDS_TO_START) as read:
                read(len(guest.READY))
        except (WorkerDied, TimedOut):
            raise NoWorker(
                errno.ECHILD, f"no worker can be started: {_interpreter()} ended without being ready"
            ) from None

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def send(self, packed_request: bytes) -> None:
        # If the worker is dead, reading its reply finds that out.
        with suppress(OSError):
            self._requests.write(packed_request)
            self._requests.flush()

    @contextmanager
    def reply(self, timeout: float | None = None) -> Iterator[Read]:
        """Gives what reads the reply to the oldest request."""
        self._reader.allow(timeout)
        try:
            yield self._reader.read
        except EOFError:
            # It has closed its pipe, so it is a moment from its end. A kill now would hide how it ended.
            deadline = time.monotonic() + 1
            while self.is_alive() and time.monotonic() < deadline:
                time.sleep(0.001)
            self.close()
            raise WorkerDied(self._process.wait()) from None
        except BaseException:
            self.close()
            raise

    @contextmanager
    def call(self, request: Request) -> Iterator[Read]:
        """Gives what reads the reply. Once the block is left, the work is over."""
        with self.reply(request.timeout) as read:
            self.send(request.packed())
            yield read

    def ask_to_stop(self) -> None:
        """A trusted worker abandons its item if it still can."""
        if self.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, signal.SIGTERM)

    def close(self) -> None:
        """A trusted worker may be storing a file, so it is left to end by itself, which it does once it is idle."""
        if not self._is_trusted:
            self._process.kill()
        self._close_pipes()
        self._process.wait()

    def _close_pipes(self) -> None:
        with suppress(OSError):
            self._requests.close()
        self._replies.close()


def with_replies(hosts: Sequence[Host]) -> list[Host]:
    """Waits until some of the workers have a reply or have died, and returns those."""
    if begun := [host for host in hosts if host._reader.held]:
        return begun
    by_descriptor = {host._reader.descriptor: host for host in hosts}
    return [by_descriptor[descriptor] for descriptor in _readable(list(by_descriptor), None)]


def _readable(descriptors: Sequence[int], seconds: float | None) -> list[int]:
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, select.POLLIN)
    return [descriptor for descriptor, _ in poll.poll(None if seconds is None else seconds * 1000)]


def spawn(
    setup: Setup | None, stdin: int, stdout: int, environment: Mapping[str, str], module: str = guest.__name__
) -> Process:
    """Runs the `main` of that module in a fresh interpreter, which imports what this one does."""
    import subprocess  # Slow to import, and a fork does without it.

    python = _interpreter()
    arguments = [str(int(min(setup.memory, 1 << 60))), *setup.task_modules] if setup else []
    command = [python, "-P", "-c", f"import sys; from {module} import main; main(*sys.argv[1:])", *arguments]
    path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path if folder)
    try:
        with _stop_signals_blocked():
            return subprocess.Popen(
                command, stdin=stdin, stdout=stdout, env={**environment, "PYTHONPATH": path}
            )
    except OSError as error:
        raise NoWorker(error.errno, f"no worker can be started with {python}: {error.strerror}") from error


def _fork(requests: int, replies: int, hosts: Sequence[Host]) -> Process:
    """The child closes the pipes of `hosts`, since a worker ends only when nobody holds its pipe open."""
    with _stop_signals_blocked():
        if pid := os.fork():
            return _Forked(pid)
        try:
            for host in hosts:
                os.close(host._requests.fileno())
                os.close(host._replies.fileno())
            guest.serve_as_trusted(requests, replies)
            os._exit(0)
        finally:
            os._exit(1)


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """A child inherits this, so that a Ctrl-C during its start waits for its own handler."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, interrupts.STOP_SIGNALS) if guest.CAN_MASK else ()
    try:
        yield
    finally:
        if guest.CAN_MASK:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _interpreter() -> str:
    """It must be of this very version, since the worker imports the same compiled modules.

    Inside uWSGI or mod_wsgi, sys.executable is the server itself.
    """
    if os.path.basename(sys.executable or "").lower().startswith("python"):
        return sys.executable
    import sysconfig

    name = "python.exe" if os.name == "nt" else f"python{sys.version_info.major}.{sys.version_info.minor}"
    # A virtual environment comes before the installation that it was made from.
    prefixes = (sys.prefix, sys.exec_prefix, sys.base_prefix, sys.base_exec_prefix)
    folders = [os.path.join(prefix, below) for prefix in prefixes for below in ("bin", "Scripts", "")]
    folders.append(sysconfig.get_config_var("BINDIR") or "")
    for path in (os.path.join(folder, name) for folder in folders if os.path.isabs(folder)):
        if os.path.isfile(path) and os.access(path, os.X_OK):
            return path
    raise NoWorker(
        errno.ENOENT, "no worker can be started, as no Python interpreter of this version is found"
    )
