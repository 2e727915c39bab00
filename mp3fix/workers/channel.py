"""What an isolated worker says to its parent. The parent believes none of it without a check.

A reply is a row of messages, each a letter, a length in four bytes, and that many bytes:

| Letter | Holds                                        |
|--------|----------------------------------------------|
| D      | Some bytes of an output                      |
| V      | A value in JSON, which ends that output      |
| M, E   | Nothing, or a text: out of memory; an error  |
| Z      | Nothing: the call is over                    |
"""

import json
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

_DATA, _VALUE, _OUT_OF_MEMORY, _ERROR, _END = b"DVMEZ"
_HEADER_SIZE = 5
_LARGEST_PIECE = 1 << 19
_LONGEST_ERROR = 500


class WorkerFailed(Exception):
    """Its task raised an exception, or its reply is not what was asked for."""


class Value(NamedTuple):
    content: Any


class Channel:
    """The worker's end. As a binary file it takes an output."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def _put(self, kind: int, body: bytes = b"") -> None:
        self._stream.write(bytes([kind]) + len(body).to_bytes(_HEADER_SIZE - 1, "big"))
        self._stream.write(body)

    def write(self, data: bytes) -> int:
        for start in range(0, len(data), _LARGEST_PIECE):
            self._put(_DATA, data[start : start + _LARGEST_PIECE])
        return len(data)

    def flush(self) -> None:
        self._stream.flush()

    def send(self, value: object) -> None:
        self._put(_VALUE, json.dumps(value).encode())

    def end(self, error: BaseException | None = None) -> None:
        if error is None:
            self._put(_END)
        elif isinstance(error, MemoryError):
            self._put(_OUT_OF_MEMORY)
        else:
            self._put(_ERROR, ascii(f"{type(error).__name__}: {error}")[1:-1][:_LONGEST_ERROR].encode())
        self.flush()


def read_reply(read: Callable[[int], bytes], largest_value: int) -> Iterator[bytes | Value]:
    """`read` gives exactly as many bytes as it is asked for. No length is acted on before it is checked."""
    bounds = {
        _DATA: _LARGEST_PIECE,
        _VALUE: largest_value,
        _OUT_OF_MEMORY: 0,
        _ERROR: _LONGEST_ERROR,
        _END: 0,
    }
    while True:
        header = read(_HEADER_SIZE)
        kind, length = header[0], int.from_bytes(header[1:], "big")
        if length > bounds.get(kind, -1):
            raise WorkerFailed("the worker's reply is malformed or too large")
        body = read(length)
        if kind == _END:
            return
        if kind == _OUT_OF_MEMORY:
            raise MemoryError
        if kind == _ERROR:
            raise WorkerFailed(body.decode("ascii", "replace"))
        yield body if kind == _DATA else Value(_parsed(body))


def _parsed(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise WorkerFailed("the worker's reply is not JSON") from None
