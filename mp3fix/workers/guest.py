"""What an isolated worker's process runs. `hosts` is the other side.

Unconfined, the process takes one call after another from its standard input.

Confined, it is a template that never sees a file or a request. For each call it is sent a socket, and forks. The fork
reads its request and its descriptors from that socket, gives up its system calls, does the work and is then killed:

    parent --- control socket --- template --- forks --- worker
       `------------------- a socket for this call ----------'
"""

import gc
import importlib
import math
import os
import signal
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any, BinaryIO, NamedTuple, NoReturn

from mp3fix.io import interrupts
from mp3fix.io.source import Spool
from mp3fix.io.spare import SpareFile
from mp3fix.workers import messages, seccomp
from mp3fix.workers.channel import Channel

READY = b"R"
STATUS_SIZE = 4
DESCRIPTORS_AT_ONCE = 32

# How long after its time limit an unconfined worker whose parent has died ends itself.
_SECONDS_OF_GRACE = 5
_REPLY_BUFFER = 1 << 16
_MOST_OPEN_FILES = 1024


class Request(NamedTuple):
    # It is called with a Channel, the open files and the arguments.
    task: Callable[..., None]
    arguments: tuple[Any, ...]
    timeout: float
    # Of the files to read. A confined worker is sent only as many descriptors, after one of a file that it may write.
    paths: Sequence[str]
    descriptors: int = 0
    most_written: int = 0


def _answer(request: Request, channel: Channel, files: list[BinaryIO]) -> None:
    error: BaseException | None = None
    try:
        request.task(channel, files, *request.arguments)
    except Exception as raised:  # noqa: BLE001 - the parent decides what it means
        error = raised.with_traceback(None)
    channel.end(error)


def _limit(name: str, most: int) -> None:
    if sys.platform == "linux":
        import resource

        kind = getattr(resource, name)
        hard = resource.getrlimit(kind)[1]
        most = most if hard == resource.RLIM_INFINITY else min(most, hard)
        resource.setrlimit(kind, (most, most))


def _allow_a_batch_of_files() -> None:
    """A call's files are all open at once, and macOS allows only 256 by default."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(_MOST_OPEN_FILES, hard)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _serve_unconfined(memory: int, task_modules: Sequence[str]) -> None:
    # Whatever a library prints must not end up among the replies.
    replies = os.fdopen(os.dup(1), "wb", _REPLY_BUFFER)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    for name in task_modules:
        importlib.import_module(name)
    _limit("RLIMIT_AS", memory)
    replies.write(READY)
    replies.flush()
    set_alarm = getattr(signal, "alarm", bool)
    with suppress(EOFError, BrokenPipeError):
        while True:
            request: Request = messages.receive(sys.stdin.buffer)
            set_alarm(math.ceil(request.timeout) + _SECONDS_OF_GRACE)
            with ExitStack() as opened:
                files: list[BinaryIO] = [opened.enter_context(open(path, "rb", 0)) for path in request.paths]
                _answer(request, Channel(replies), files)
            set_alarm(0)


def _serve_as_template(memory: int, task_modules: Sequence[str]) -> None:
    from mp3fix.workers.preload import preload

    control = socket.socket(fileno=os.dup(0))
    preload(task_modules)
    # This loads ctypes, which would take each fork longer than a clip does.
    seccomp.obstacle()
    os.environ.clear()
    # The collector would write to every object, and so make each fork copy the pages that hold them.
    gc.freeze()
    control.sendall(READY)
    while descriptors := socket.recv_fds(control, 1, 1)[1]:
        worker = os.fork()
        if worker == 0:
            _work_confined(descriptors[0], memory)
        os.close(descriptors[0])
        # The parent says when the call is over, or is gone.
        with suppress(ConnectionError):
            control.recv(1)
        os.kill(worker, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
        control.sendall(status.to_bytes(STATUS_SIZE, "big", signed=True))


def _work_confined(descriptor: int, memory: int) -> NoReturn:
    try:
        os.closerange(0, descriptor)
        os.closerange(descriptor + 1, 1 << 16)
        call = socket.socket(fileno=descriptor)
        request: Request = messages.receive(open(descriptor, "rb", 0, closefd=False))  # noqa: SIM115 - until the exit
        received: list[int] = []
        while len(received) < request.descriptors:
            more = socket.recv_fds(call, 1, DESCRIPTORS_AT_ONCE)[1]
            if not more:
                raise EOFError
            received += more
        Spool.new_file = SpareFile(os.fdopen(received[0], "r+b", 0)).new_file
        files: list[BinaryIO] = [os.fdopen(number, "rb", 0) for number in received[1:]]
        channel = Channel(open(descriptor, "wb", _REPLY_BUFFER, closefd=False))  # noqa: SIM115 - until the exit
        _limit("RLIMIT_FSIZE", request.most_written)
        _limit("RLIMIT_AS", memory)
        seccomp.confine()
        _answer(request, channel, files)
        os._exit(0)
    finally:
        os._exit(1)


def main(mode: str, memory: str, *task_modules: str) -> None:
    # An isolated worker stores nothing, and is ended by its parent. Its death would reject a good file.
    for number in interrupts.STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, interrupts.STOP_SIGNALS)
    _limit("RLIMIT_CORE", 0)
    _allow_a_batch_of_files()
    with suppress(ConnectionError):
        if mode == "confined":
            _serve_as_template(int(memory), task_modules)
        else:
            _serve_unconfined(int(memory), task_modules)
