"""What a worker's process runs: it takes one request after another, and answers each on a channel.

`hosts` is the other side. Requests are pickles, since a worker trusts its parent.
"""

import importlib
import math
import os
import pickle
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any, BinaryIO, NamedTuple

from mp3fix.io import interrupts
from mp3fix.workers.channel import Channel

READY = b"R"
REPLY_BUFFER = 1 << 16
CAN_MASK = hasattr(signal, "pthread_sigmask")

# How long after its time limit a worker whose parent has died ends itself.
_SECONDS_OF_GRACE = 5
_MOST_OPEN_FILES = 1024
_LENGTH_SIZE = 8


class Setup(NamedTuple):
    """Of a worker that reads untrusted files."""

    # In bytes of address space.
    memory: int
    # As the policy has it.
    sandbox: str
    # Those that the tasks are in. They are imported once, before any call's time runs.
    task_modules: tuple[str, ...] = ()


class Request(NamedTuple):
    # It is called with a Channel, the open files and the arguments.
    task: Callable[..., None]
    arguments: tuple[Any, ...]
    timeout: float | None = None
    # Of the files to read. A confined worker is sent only as many descriptors, after one of a file that it may write.
    paths: Sequence[str] = ()
    descriptors: int = 0
    most_written: int = 0

    def packed(self) -> bytes:
        data = pickle.dumps(self, pickle.HIGHEST_PROTOCOL)
        return len(data).to_bytes(_LENGTH_SIZE, "big") + data


def next_request(pipe: IO[bytes]) -> Request:
    """Reads not a byte more than it has. Raises EOFError if the parent is gone."""
    request: Request = pickle.loads(_read(pipe, int.from_bytes(_read(pipe, _LENGTH_SIZE), "big")))
    return request


def _read(pipe: IO[bytes], size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        piece = pipe.read(size - len(data))
        if not piece:
            raise EOFError
        data += piece
    return data


def answer(request: Request, channel: Channel, files: list[BinaryIO]) -> None:
    error: BaseException | None = None
    try:
        request.task(channel, files, *request.arguments)
    except Exception as raised:  # noqa: BLE001 - the parent decides what it means
        error = raised.with_traceback(None)
    channel.end(error)


def _serve(requests: int, replies: int) -> None:
    pipe, channel = os.fdopen(requests, "rb"), Channel(os.fdopen(replies, "wb", REPLY_BUFFER))
    set_alarm = getattr(signal, "alarm", bool)
    with suppress(EOFError, BrokenPipeError):
        while True:
            request = next_request(pipe)
            set_alarm(0 if request.timeout is None else math.ceil(request.timeout) + _SECONDS_OF_GRACE)
            with ExitStack() as opened:
                answer(
                    request, channel, [opened.enter_context(open(path, "rb", 0)) for path in request.paths]
                )
            set_alarm(0)


def serve_as_trusted(requests: int, replies: int) -> None:
    """It may be storing a file, so a signal to stop takes effect only where that is safe."""
    interrupts.defer(second_is_immediate=False)
    _unblock_stop_signals()
    _serve(requests, replies)


def prepare_for_untrusted_files(task_modules: Sequence[str]) -> None:
    # Such a worker stores nothing, and is ended by its parent. Its death would reject a good file.
    for number in interrupts.STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    _unblock_stop_signals()
    limit("RLIMIT_CORE", 0)
    _allow_a_batch_of_files()
    # Freeing one large block tells glibc to keep its heap, and not to map fresh pages for every piece of a file.
    bytes(16 << 20)
    for name in task_modules:
        importlib.import_module(name)


def _unblock_stop_signals() -> None:
    if CAN_MASK:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, interrupts.STOP_SIGNALS)


def limit(name: str, most: int) -> None:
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


def main(memory: str | None = None, *task_modules: str) -> None:
    """Without a bound on its memory, the worker is a trusted one."""
    # Whatever a library prints must not end up among the replies.
    replies = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    if memory is None:
        serve_as_trusted(0, replies)
    else:
        prepare_for_untrusted_files(task_modules)
        limit("RLIMIT_AS", int(memory))
        with suppress(BrokenPipeError):
            os.write(replies, READY)
        _serve(0, replies)
    # A reply that the parent no longer wants must not be flushed, noisily, at exit.
    os._exit(0)
