"""A confined worker, from both sides.

The process that is started is a template, which never sees a file or a request. It forks each worker ahead of its call,
and hands the parent a socket to it. The fork reads its request and its descriptors from that socket, gives up its system
calls, does the work and is then killed:

    parent --- control socket --- template --- forks --- worker
       `------------------- a socket for this call ----------'

Loading every module takes the template three times as long as loading what a good file needs. So it forks the first
worker before that. This one ends if it meets an import, and its call is then made again.
"""

import errno
import gc
import os
import signal
import socket
import struct
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO, NoReturn

from mp3fix.io.source import Spool
from mp3fix.io.spare import SpareFile
from mp3fix.workers import guest, seccomp
from mp3fix.workers.channel import Channel
from mp3fix.workers.guest import Request, Setup
from mp3fix.workers.hosts import SECONDS_TO_START, NoWorker, Read, Reader, WorkerDied, spawn

# An interpreter may need these to start at all. A confined worker gets no other part of the environment.
_PASSED_ON = ("LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONPYCACHEPREFIX", "PYTHONDONTWRITEBYTECODE")
# With each new worker comes the exit status of the one that was killed last.
_STATUS = struct.Struct("b")
_WORKERS_AHEAD = 2
_DESCRIPTORS_AT_ONCE = 32


class ConfinedHost:
    """The parent's side. It serves one call at a time, as a `Host` does."""

    def __init__(self, setup: Setup) -> None:
        self._control, theirs = socket.socketpair()
        # The application may have given all new sockets a timeout of its own, which makes them non-blocking.
        theirs.setblocking(True)
        self._control.settimeout(SECONDS_TO_START)
        environment = {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
        with theirs, ExitStack() as on_failure:
            on_failure.enter_context(self._control)
            self._template = spawn(setup, theirs.fileno(), subprocess.DEVNULL, environment, __name__)
            on_failure.pop_all()
        # The sockets of the workers that wait for a call, and how many more the template is yet to send.
        self._waiting: deque[socket.socket] = deque()
        self._due = _WORKERS_AHEAD
        self.has_every_module = False

    def is_alive(self) -> bool:
        return self._template.poll() is None

    @contextmanager
    def call(self, request: Request) -> Iterator[Read]:
        if not self._waiting and self._receive() is None:
            raise NoWorker(
                errno.ECHILD, "no worker can be started: its interpreter ended without being ready"
            )
        is_gone = False
        with self._waiting.popleft() as worker:
            try:
                _send_request(worker, request)
                yield Reader(worker.fileno(), self._template, request.timeout).read
            except (EOFError, ConnectionError):
                is_gone = True
            finally:
                self._due += 1
                self.has_every_module = True
                with suppress(OSError):
                    self._control.sendall(b"K")
        if is_gone:
            raise WorkerDied(self._status_of_last())

    def _status_of_last(self) -> int:
        status: int | None = 0
        while self._due and status is not None:
            status = self._receive()
        # The kernel kills the workers with their template.
        return self._template.wait() if status is None else status

    def _receive(self) -> int | None:
        """Takes a new worker. None if the template is gone."""
        try:
            message, descriptors, _, _ = socket.recv_fds(self._control, _STATUS.size, 1)
        except OSError:
            descriptors = []
        except BaseException:
            self.close()
            raise
        if not descriptors:
            self.close()
            return None
        os.set_inheritable(descriptors[0], False)
        self._waiting.append(socket.socket(fileno=descriptors[0]))
        self._waiting[-1].setblocking(True)
        self._due -= 1
        return int(_STATUS.unpack(message)[0])

    def close(self) -> None:
        self._template.kill()
        self._template.wait()
        for end in (self._control, *self._waiting):
            end.close()
        self._waiting.clear()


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
    """The template. A fork can read no module, codec or file, so a task's module may have functions that load those.

    `prepare` loads what any file needs, and `preload` the rest.
    """
    control = socket.socket(fileno=os.dup(0))
    # Imports make no garbage.
    gc.disable()
    guest.prepare_for_untrusted_files(task_modules)
    # This loads ctypes, which would take each fork longer than a clip does.
    seccomp.obstacle()
    os.environ.clear()
    workers: deque[int] = deque()

    def fork(status: int, has_every_module: bool = True) -> None:
        # The collector would write to every object, and so make each fork copy the pages that hold them.
        gc.freeze()
        parents, workers_end = socket.socketpair()
        with parents, workers_end:
            workers.append(os.fork())
            if workers[-1] == 0:
                _work_confined(workers_end.fileno(), int(memory), has_every_module)
            socket.send_fds(control, [_STATUS.pack(max(-127, min(status, 127)))], [parents.fileno()])

    with suppress(ConnectionError):
        _call_in_each(task_modules, "prepare")
        fork(0, has_every_module=False)
        _call_in_each(task_modules, "preload")
        fork(0)
        # The parent says when a call is over, or is gone.
        while control.recv(1):
            os.kill(workers[0], signal.SIGKILL)
            fork(os.waitstatus_to_exitcode(os.waitpid(workers.popleft(), 0)[1]))


def _call_in_each(modules: Sequence[str], function: str) -> None:
    for name in modules:
        getattr(sys.modules[name], function, bool)()


class _NoImports:
    """An import that merely failed might be taken for something that the file lacks."""

    @staticmethod
    def find_spec(*_: object) -> NoReturn:
        os._exit(1)


def _work_confined(descriptor: int, memory: int, has_every_module: bool) -> NoReturn:
    try:
        os.closerange(0, descriptor)
        os.closerange(descriptor + 1, 1 << 16)
        gc.enable()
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
        if not has_every_module:
            sys.meta_path.insert(0, _NoImports)
        seccomp.confine()
        guest.answer(request, channel, files)
        os._exit(0)
    finally:
        os._exit(1)
