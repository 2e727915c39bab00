"""Calls between a process and its pool, as pickles on a pair of pipes. An isolated worker reads pickles, and writes none."""

import pickle
from typing import IO, Any, NamedTuple

_LENGTH_SIZE = 8


class Reply(NamedTuple):
    succeeded: bool
    # The result, or the exception.
    value: Any

    def unwrap(self) -> Any:
        if not self.succeeded:
            raise self.value
        return self.value


def packed(value: object) -> bytes:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return len(data).to_bytes(_LENGTH_SIZE, "big") + data


def send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """Raises EOFError if the other side is gone."""
    return pickle.loads(_read(pipe, int.from_bytes(_read(pipe, _LENGTH_SIZE), "big")))


def _read(pipe: IO[bytes], size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        piece = pipe.read(size - len(data))
        if not piece:
            raise EOFError
        data += piece
    return data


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
            send(replies, packed(reply))
        except BrokenPipeError:
            return
