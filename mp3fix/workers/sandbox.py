"""A confined worker, from both sides.

The process that is started is a template, which never sees a file or a request. For each call it is sent a socket, and
forks. The fork reads its request and its descriptors from that socket, gives up its system calls, does the work and is
then killed:

    parent --- control socket --- template --- forks --- worker
       `------------------- a socket for this call ----------'
"""

import gc
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO, NoReturn

from mp3fix.io.source import Spool
from mp3fix.io.spare import SpareFile
from mp3fix.workers import guest, seccomp
from mp3fix.workers.channel import Channel
from mp3fix.workers.guest import Request, Setup
from mp3fix.workers.hosts import SECONDS_TO_START, Read, Reader, TimedOut, WorkerDied, await_ready, spawn

# An interpreter may need these to start at all. A confined worker gets no other part of the environment.
_PASSED_ON = ("LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONPYCACHEPREFIX", "PYTHONDONTWRITEBYTECODE")
_STATUS_SIZE = 4
_DESCRIPTORS_AT_ONCE = 32


class ConfinedHost:
    """The parent's side. It serves one call at a time, as a `Host` does."""

    def __init__(self, setup: Setup) -> None:
        self._control, theirs = _socket_pair()
        environment = {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
        with theirs, ExitStack() as on_failure:
            on_failure.enter_context(self._control)
            self._template = spawn(setup, theirs.fileno(), subprocess.DEVNULL, environment, __name__)
            on_failure.pop_all()
        self._from_template = Reader(self._control.fileno(), self._template)
        await_ready(self._from_template, self.close)

    def is_alive(self) -> bool:
        return self._template.poll() is None

    @contextmanager
    def call(self, request: Request) -> Iterator[Read]:
        ours, theirs = _socket_pair()
        is_gone = False
        with ours:
            try:
                with theirs:
                    socket.send_fds(self._control, [b"S"], [theirs.fileno()])
                _send_request(ours, request)
                yield Reader(ours.fileno(), self._template, request.timeout).read
            except (EOFError, ConnectionError):
                is_gone = True
            finally:
                status = self._end_worker()
        if is_gone:
            raise WorkerDied(status)

    def _end_worker(self) -> int:
        """Returns its exit status, once it is dead."""
        try:
            self._control.sendall(b"K")
            self._from_template.allow(SECONDS_TO_START)
            return int.from_bytes(self._from_template.read(_STATUS_SIZE), "big", signed=True)
        except (OSError, EOFError, TimedOut):
            # The kernel kills the worker with its template.
            self.close()
            return self._template.wait()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._template.kill()
        self._template.wait()
        self._control.close()


def _socket_pair() -> tuple[socket.socket, socket.socket]:
    ends = socket.socketpair()
    # The application may have given all new sockets a timeout, which makes them non-blocking.
    for end in ends:
        end.setblocking(True)
    return ends


def _send_request(call: socket.socket, request: Request) -> None:
    """The files go a few at a time, so that this process never holds many open."""
    paths = request.paths
    call.sendall(request._replace(paths=(), descriptors=1 + len(paths)).packed())
    with tempfile.TemporaryFile() as spare:
        socket.send_fds(call, [b"F"], [spare.fileno()])
    for start in range(0, len(paths), _DESCRIPTORS_AT_ONCE):
        descriptors: list[int] = []
        try:
            for path in paths[start : start + _DESCRIPTORS_AT_ONCE]:
                descriptors.append(os.open(path, os.O_RDONLY))
            socket.send_fds(call, [b"F"], descriptors)
        finally:
            for descriptor in descriptors:
                os.close(descriptor)


def main(memory: str, *task_modules: str) -> None:
    """The template. A fork can read no module or codec, so a task's module loads those in its `preload`."""
    control = socket.socket(fileno=os.dup(0))
    guest.prepare_for_untrusted_files(task_modules)
    for name in task_modules:
        getattr(sys.modules[name], "preload", bool)()
    # This loads ctypes, which would take each fork longer than a clip does.
    seccomp.obstacle()
    os.environ.clear()
    # The collector would write to every object, and so make each fork copy the pages that hold them.
    gc.freeze()
    with suppress(ConnectionError):
        control.sendall(guest.READY)
        while descriptors := socket.recv_fds(control, 1, 1)[1]:
            worker = os.fork()
            if worker == 0:
                _work_confined(descriptors[0], int(memory))
            os.close(descriptors[0])
            # The parent says when the call is over, or is gone.
            with suppress(ConnectionError):
                control.recv(1)
            os.kill(worker, signal.SIGKILL)
            status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
            control.sendall(status.to_bytes(_STATUS_SIZE, "big", signed=True))


def _work_confined(descriptor: int, memory: int) -> NoReturn:
    try:
        os.closerange(0, descriptor)
        os.closerange(descriptor + 1, 1 << 16)
        call = socket.socket(fileno=descriptor)
        request = guest.next_request(os.fdopen(descriptor, "rb", 0, closefd=False))
        received: list[int] = []
        while len(received) < request.descriptors:
            more = socket.recv_fds(call, 1, _DESCRIPTORS_AT_ONCE)[1]
            if not more:
                raise EOFError
            received += more
        Spool.new_file = SpareFile(os.fdopen(received[0], "r+b", 0)).new_file
        files: list[BinaryIO] = [os.fdopen(number, "rb", 0) for number in received[1:]]
        channel = Channel(os.fdopen(descriptor, "wb", guest.REPLY_BUFFER, closefd=False))
        guest.limit("RLIMIT_FSIZE", request.most_written)
        guest.limit("RLIMIT_AS", memory)
        seccomp.confine()
        guest.answer(request, channel, files)
        os._exit(0)
    finally:
        os._exit(1)
