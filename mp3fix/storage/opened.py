"""An input that is ready to be read from its start to its end, wherever it is kept."""

from collections.abc import Iterator
from typing import NamedTuple


class Opened(NamedTuple):
    # Changes whenever the bytes do. Empty if nothing but their size could show that.
    version: str
    # In seconds since the epoch; None if it is not known.
    modified: float | None
    # Nothing is transferred until this is iterated. It raises OSError unless all the bytes arrive.
    chunks: Iterator[bytes]
    # Of a local file: it changes with every write, even one whose writer puts the modification time back.
    change: str = ""


class Transient(OSError):
    """A transfer failed in a way that may pass."""

    # How long the server asked to be left alone.
    seconds_to_wait = 0.0
