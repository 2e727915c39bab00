"""One isolated worker, confined or not, as its parent sees it. `guest` is the other side."""

import errno
import os
import select
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from mp3fix.workers import guest, messages, process
from mp3fix.workers.batches import ExecutorLost
from mp3fix.workers.interpreter import interpreter, module_path
from mp3fix.workers.launch import stop_signals_blocked
from mp3fix.workers.process import TimedOut, died

Read = Callable[[int], bytes]

_SECONDS_TO_START = 60
_READ_AHEAD = 1 << 16
_START = "import sys; from mp3fix.workers.guest import main; main(*sys.argv[1:])"
# An interpreter may need these to start at all. A confined worker gets no other part of the environment.
_PASSED_ON = ("LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONPYCACHEPREFIX", "PYTHONDONTWRITEBYTECODE")


class Setup(NamedTuple):
    # In bytes of address space.
    memory: int
    # As the policy has it.
    sandbox: str
    # Those that the tasks are in. They are imported once, before any call's time runs.
    task_modules: tuple[str, ...] = ()


class NoWorker(ExecutorLost):
    """No file is to blame, so this is never a finding."""


class _Reader:
    """Reads a descriptor, and waits for no more than `timeout` in all, however slowly the bytes come."""

    def __init__(self, descriptor: int, timeout: float, stop_worker: Callable[[], None]) -> None:
        self._descriptor = descriptor
        self._timeout = self._left = timeout
        self._stop_worker = stop_worker
        self._held = bytearray()

    def read(self, size: int) -> bytes:
        """Raises EOFError if the worker is gone."""
        while len(self._held) < size:
            start = time.monotonic()
            piece = self._read_within(max(_READ_AHEAD, size - len(self._held)), self._left)
            self._left -= time.monotonic() - start
            if piece is None or self._left < 0:
                raise TimedOut(
                    f"the work on this file took more than {self._timeout:g} s (the policy's timeout)"
                )
            if not piece:
                raise EOFError
            self._held += piece
        data = bytes(self._held[:size])
        del self._held[:size]
        return data

    def _read_within(self, size: int, seconds: float) -> bytes | None:
        if process.CAN_POLL:
            poll = select.poll()
            poll.register(self._descriptor, select.POLLIN)
            return self._read_some(size) if poll.poll(seconds * 1000) else None
        # Where a pipe cannot be polled, the worker's death ends the read.
        timer = threading.Timer(seconds, self._stop_worker)
        timer.start()
        try:
            return self._read_some(size)
        finally:
            timer.cancel()

    def _read_some(self, size: int) -> bytes:
        try:
            return os.read(self._descriptor, size)
        except ConnectionError:
            return b""


class Host:
    """It serves one call at a time. After any failure of its process it is no longer alive."""

    _process: "subprocess.Popen[bytes]"

    def _start(self, mode: str, setup: Setup, stdin: int, stdout: int, environment: dict[str, str]) -> None:
        python = interpreter()
        if python is None:
            raise NoWorker(
                errno.ENOENT, "no worker can be started, as no Python interpreter of this version is found"
            )
        command = [
            python,
            "-P",
            "-c",
            _START,
            mode,
            str(int(min(setup.memory, 1 << 60))),
            *setup.task_modules,
        ]
        try:
            with stop_signals_blocked():
                self._process = subprocess.Popen(
                    command, stdin=stdin, stdout=stdout, env=environment | {"PYTHONPATH": module_path()}
                )
        except OSError as error:
            raise NoWorker(
                error.errno, f"no worker can be started with {python}: {error.strerror}"
            ) from error

    def _await_ready(self, descriptor: int) -> None:
        """Its start-up must not count towards the first file's time."""
        is_ready = False
        try:
            with suppress(EOFError, TimedOut):
                is_ready = _Reader(descriptor, _SECONDS_TO_START, self._process.kill).read(1) == guest.READY
        finally:
            if not is_ready:
                self.close()
        if not is_ready:
            raise NoWorker(
                errno.ECHILD, f"no worker can be started: {interpreter()} ended without being ready"
            )

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    @contextmanager
    def call(self, request: guest.Request) -> Iterator[Read]:
        """Gives what reads the reply. Once the block is left, the work is over."""
        raise NotImplementedError


class UnconfinedHost(Host):
    def __init__(self, setup: Setup) -> None:
        self._start("unconfined", setup, subprocess.PIPE, subprocess.PIPE, dict(os.environ))
        if self._process.stdin is None or self._process.stdout is None:
            raise NoWorker(errno.EPIPE, "no worker can be started without pipes")
        self._requests, self._replies = self._process.stdin, self._process.stdout
        self._await_ready(self._replies.fileno())

    @contextmanager
    def call(self, request: guest.Request) -> Iterator[Read]:
        try:
            # If the worker is dead, reading its reply finds that out.
            with suppress(OSError):
                messages.send(self._requests, messages.packed(request))
            yield _Reader(self._replies.fileno(), request.timeout, self._process.kill).read
        except EOFError:
            # It has closed its pipe, and may be a moment from its end.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            self.close()
            raise died(self._process.returncode) from None
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        super().close()
        with suppress(OSError):
            self._requests.close()
        self._replies.close()


class ConfinedHost(Host):
    def __init__(self, setup: Setup) -> None:
        self._control, theirs = socket.socketpair()
        # The application may have given all new sockets a timeout, which makes them non-blocking.
        for end in (self._control, theirs):
            end.setblocking(True)
        environment = {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
        with theirs, ExitStack() as on_failure:
            on_failure.enter_context(self._control)
            self._start("confined", setup, theirs.fileno(), subprocess.DEVNULL, environment)
            on_failure.pop_all()
        self._await_ready(self._control.fileno())

    @contextmanager
    def call(self, request: guest.Request) -> Iterator[Read]:
        ours, theirs = socket.socketpair()
        is_gone = False
        with ours:
            try:
                with theirs:
                    for end in (ours, theirs):
                        end.setblocking(True)
                    socket.send_fds(self._control, [b"S"], [theirs.fileno()])
                _send_request(ours, request)
                yield _Reader(ours.fileno(), request.timeout, self._process.kill).read
            except (EOFError, ConnectionError):
                is_gone = True
            finally:
                status = self._end_worker()
        if is_gone:
            raise died(status)

    def _end_worker(self) -> int:
        """Returns its exit status, once it is dead."""
        try:
            self._control.sendall(b"K")
            status = _Reader(self._control.fileno(), _SECONDS_TO_START, self._process.kill).read(
                guest.STATUS_SIZE
            )
        except (OSError, EOFError, TimedOut):
            # The kernel kills the worker with its template.
            self.close()
            return self._process.returncode
        except BaseException:
            self.close()
            raise
        return int.from_bytes(status, "big", signed=True)

    def close(self) -> None:
        super().close()
        self._control.close()


def _send_request(call: socket.socket, request: guest.Request) -> None:
    """The files go a few at a time, so that this process never holds many open."""
    paths = request.paths
    call.sendall(messages.packed(request._replace(paths=(), descriptors=1 + len(paths))))
    with tempfile.TemporaryFile() as spare:
        socket.send_fds(call, [b"F"], [spare.fileno()])
    for start in range(0, len(paths), guest.DESCRIPTORS_AT_ONCE):
        descriptors: list[int] = []
        try:
            for path in paths[start : start + guest.DESCRIPTORS_AT_ONCE]:
                descriptors.append(os.open(path, os.O_RDONLY))
            socket.send_fds(call, [b"F"], descriptors)
        finally:
            for descriptor in descriptors:
                os.close(descriptor)
