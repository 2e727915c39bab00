"""Calls between a process and its workers, as pickles on a pair of pipes."""

import pickle
from typing import IO, Any

_LENGTH_SIZE = 8


def send(pipe: IO[bytes], value: object) -> None:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    pipe.write(len(data).to_bytes(_LENGTH_SIZE, "big") + data)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """Raises EOFError if the other side is gone."""
    prefix = pipe.read(_LENGTH_SIZE)
    length = int.from_bytes(prefix, "big")
    data = pipe.read(length) if len(prefix) == _LENGTH_SIZE else b""
    if not data or len(data) < length:
        raise EOFError
    return pickle.loads(data)


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Answers each (function, arguments) with (True, result) or (False, exception), until the pipe closes."""
    while True:
        try:
            function, arguments = receive(requests)
        except EOFError:
            return
        try:
            reply = True, function(*arguments)
        except Exception as error:  # noqa: BLE001 - the caller decides what it means
            reply = False, error.with_traceback(None)
        try:
            send(replies, reply)
        except BrokenPipeError:
            return
