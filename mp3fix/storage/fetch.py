"""Reads an input from its start to its end, by path or by URL alike."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

from mp3fix.io.source import open_source
from mp3fix.rules.policy import Policy
from mp3fix.storage.names import is_url, is_web
from mp3fix.storage.opened import Opened, Transient

Outcome = TypeVar("Outcome")

_SECONDS_BEFORE_RETRIES = (0.3, 1.0, 3.0)
_LONGEST_WAIT = 30
_ANY_SIZE = 1 << 60


@contextmanager
def open_input(path: str, most: int = _ANY_SIZE) -> Iterator[Opened]:
    """Its chunks stop one byte past `most`, which is enough to show that there are too many."""
    if is_web(path):
        from mp3fix.storage.web import open_web

        with open_web(path) as opened:
            yield opened._replace(chunks=limited(opened.chunks, most))
    elif is_url(path):
        from mp3fix.storage.remote import open_remote

        opened = open_remote(path)
        yield opened._replace(chunks=limited(opened.chunks, most))
    else:
        status = os.stat(path)
        yield Opened(version_of(status), status.st_mtime, _local_chunks(path, most))


def version_of(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ino}"


def _local_chunks(path: str, most: int) -> Iterator[bytes]:
    with closing(open_source(path, most)) as source:
        yield from source.chunks(0, min(source.size, most + 1))
        source.check_unchanged()


def limited(chunks: Iterable[bytes], most: int) -> Iterator[bytes]:
    left = most + 1
    for chunk in chunks:
        yield chunk[:left]
        left -= len(chunk)
        if left <= 0:
            return


def fetch(path: str, policy: Policy, use: Callable[[Opened], Outcome]) -> Outcome:
    """`use` is called again, from the start, after a failure that may pass."""
    most = policy.limits.file_size
    for seconds in _SECONDS_BEFORE_RETRIES:
        try:
            with open_input(path, most) as opened:
                return use(opened)
        except Transient as error:
            time.sleep(min(max(seconds, error.seconds_to_wait), _LONGEST_WAIT))
    with open_input(path, most) as opened:
        return use(opened)


def download(path: str, policy: Policy, target: str) -> None:
    def save(opened: Opened) -> None:
        with open(target, "wb") as file:
            file.writelines(opened.chunks)

    fetch(path, policy, save)
