"""Reads an input from its start to its end, by path or by URL alike."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

from mp3fix.io.readers import EVERYONE, OWNER, Readers, readers_at, restrict
from mp3fix.io.source import FileSource, Source, open_source
from mp3fix.rules.policy import DEFAULT_POLICY, Policy
from mp3fix.storage.links import found_path, open_found
from mp3fix.storage.names import is_url, is_web
from mp3fix.storage.network.transfer import NO_DEADLINE, Deadline, Opened, Transient

Outcome = TypeVar("Outcome")

_SECONDS_BEFORE_RETRIES = (0.3, 1.0, 3.0)
_LONGEST_WAIT = 30
_ANY_SIZE = 1 << 60


@contextmanager
def open_input(path: str, most: int = _ANY_SIZE) -> Iterator[Opened]:
    """Exactly what `path` names, under no policy: for a second look at an input or an output.

    Its chunks stop one byte past `most`, which is enough to show that there are too many.
    """
    if is_url(path) and not is_web(path):
        from mp3fix.storage.network.remote import open_remote

        opened = open_remote(path)
        yield opened._replace(chunks=limited(opened.chunks, most))
    else:
        with _open(path, most, DEFAULT_POLICY, NO_DEADLINE, was_found=False) as opened:
            yield opened


@contextmanager
def _open(path: str, most: int, policy: Policy, deadline: Deadline, was_found: bool) -> Iterator[Opened]:
    if is_web(path):
        from mp3fix.storage.network.web import open_web

        with open_web(path, deadline, policy.allowed_hosts) as opened:
            yield opened._replace(chunks=limited(opened.chunks, most))
    elif is_url(path):
        with _open_in_store(path, most, policy, deadline, was_found) as opened:
            yield opened
    elif was_found:
        descriptor = open_found(path, policy.follow_links)
        with closing(FileSource(descriptor, os.fstat(descriptor))) as source:
            yield _local(source.status, _chunks(source, most))
    else:
        yield _local(os.stat(path), _named_chunks(path, most))


@contextmanager
def _open_in_store(
    url: str, most: int, policy: Policy, deadline: Deadline, was_found: bool
) -> Iterator[Opened]:
    from mp3fix.storage.network import remote

    remote.check_chain(url)
    opened = remote.open_remote(url, deadline) if was_found else remote.open_named(url, deadline)
    if was_found and (local := remote.local_path(url)):
        # A file:// folder can hold links like any other.
        path = found_path(local, getattr(url, "depth", 1))
        with _open(path, most, policy, deadline, was_found) as checked:
            yield checked._replace(version=opened.version)
    else:
        yield opened._replace(chunks=limited(opened.chunks, most))


def _local(status: os.stat_result, chunks: Iterator[bytes]) -> Opened:
    return Opened(version_of(status), status.st_mtime, chunks, change_of(status))


def local_file(path: str) -> str | None:
    """The path of an input on this machine, which may be given as file://."""
    if not is_url(path):
        return path
    if is_web(path):
        return None
    from mp3fix.storage.network.remote import local_path

    return local_path(path)


def who_may_read(path: str) -> Readers:
    """A store or a server has no permissions that could be carried over."""
    try:
        local = local_file(path)
        return EVERYONE if local is None else readers_at(local)
    except (OSError, ValueError):
        return OWNER


def version_of(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ino}"


def change_of(status: os.stat_result) -> str:
    """A writer can set a file's modification time, but not this. A rename or a new mode changes it too."""
    return str(status.st_ctime_ns)


def _named_chunks(path: str, most: int) -> Iterator[bytes]:
    with closing(open_source(path, most)) as source:
        yield from _chunks(source, most)


def _chunks(source: Source, most: int) -> Iterator[bytes]:
    yield from source.chunks(0, min(source.size, most + 1))
    source.check_unchanged()


def limited(chunks: Iterable[bytes], most: int) -> Iterator[bytes]:
    left = most + 1
    for chunk in chunks:
        yield chunk[:left]
        left -= len(chunk)
        if left <= 0:
            return


def fetch(
    path: str,
    policy: Policy,
    use: Callable[[Opened], Outcome],
    *,
    was_found: bool = False,
    most: int | None = None,
) -> Outcome:
    """`use` is called again, from the start, after a failure that may pass. The timeout is for all tries together.

    `was_found` says that the user did not choose the name, so that it may be a planted link, and has no query.
    `most` stands in for the limit `file_size`.
    """
    deadline = Deadline(policy.timeout)

    def attempt() -> Outcome:
        with _open(path, most or policy.limits.file_size, policy, deadline, was_found) as opened:
            return use(opened)

    for seconds in _SECONDS_BEFORE_RETRIES:
        try:
            return attempt()
        except Transient as error:
            pause = min(max(seconds, error.seconds_to_wait), _LONGEST_WAIT)
            if pause >= deadline.seconds_left():
                raise
            time.sleep(pause)
    return attempt()


def download(
    path: str, policy: Policy, target: str, *, was_found: bool = False, most: int | None = None
) -> str:
    """Returns the version that was read. The gate takes in its files with `fetch`."""
    policy = policy.replace(follow_links=policy.follows_links_outside_the_gate)

    def save(opened: Opened) -> str:
        with open(target, "wb") as file:
            file.writelines(opened.chunks)
        restrict(target, who_may_read(path))
        return opened.version

    return fetch(path, policy, save, was_found=was_found, most=most)
