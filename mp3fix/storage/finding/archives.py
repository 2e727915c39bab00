"""The members of ZIP and tar archives as inputs, each copied out as the unpacker hands it over.

Nothing here parses an archive, and nothing here trusts the unpacker.
"""

import hashlib
import os
import posixpath
import re
import stat
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple

from mp3fix.io import atomic
from mp3fix.io.source import SourceChanged
from mp3fix.rules.policy import Policy
from mp3fix.storage.fetch import change_of, download, version_of
from mp3fix.storage.finding import unpacking
from mp3fix.storage.finding.file_list import as_local_name
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.finding.unpacking import (
    END,
    FAILED,
    MEMBER,
    Request,
    Unreadable,
    member_name,
    unpack_task,
)
from mp3fix.storage.names import (
    Input,
    Selection,
    archive_parts,
    describe_error,
    is_url,
    safe_name,
    without_secrets,
)
from mp3fix.workers.batches import ExecutorLost
from mp3fix.workers.calls import FAILURES, workers_for
from mp3fix.workers.channel import Value

# The policy's timeout is for each so many bytes of an archive. Time in which this side is busy does not count.
_BYTES_A_TIMEOUT = 100_000_000
# As in a ZIP, whose names have a 16-bit length.
_LONGEST_TEXT = 0xFFFF

Reply = Iterator[bytes | Value]


class BadMember(Exception):
    """One member cannot be read. The others may be."""


class _LocalArchive(NamedTuple):
    path: str
    # Of the archive where it is kept. Empty if that has none.
    version: str
    # Of the file at `path`, before any of it was read.
    state: str


class Archives(NamedTuple):
    selection: Selection
    scratch: Scratch
    policy: Policy

    def inputs(self, url: str, prefix: str) -> Iterator[Input]:
        """The part of the URL before "::" is a member, a folder, a pattern, or nothing for all members."""
        kind, inside, path = archive_parts(url)
        own_name = safe_name(prefix + os.path.basename(without_secrets(path)))
        limits = self.policy.limits
        bounds = min(limits.file_size, self.scratch.most), limits.archive_members, limits.archive_size
        # Members' names are read as UTF-8, whatever the locale made of the one that is asked for.
        inside = inside.encode(errors="surrogateescape").decode(errors="surrogateescape")
        request = Request(kind, *bounds, inside, self.selection.all_files)
        try:
            with self._local(path) as archive, closing(self._unpacked(archive.path, request)) as reply:
                yield from self._members(members_in(reply, request), request, archive, path, prefix)
        except ExecutorLost:
            raise
        except OSError as error:
            yield Input(url, own_name, describe_error(error))
        except Unreadable as error:
            yield Input(url, own_name, f"the archive cannot be read: {error}")

    def _unpacked(self, path: str, request: Request) -> Generator[bytes | Value, None, None]:
        timeout = self.policy.timeout * (1 + os.path.getsize(path) // _BYTES_A_TIMEOUT)
        workers = workers_for(self.policy, unpacking.__name__)
        try:
            yield from workers.run(
                unpack_task,
                [path],
                (request,),
                timeout,
                self.policy.limits,
                request.archive_size,
                2 * request.archive_members + 1,
            )
        except FAILURES as error:
            raise Unreadable(str(error) or "it takes more memory than the policy allows") from None

    @contextmanager
    def _local(self, path: str) -> Iterator[_LocalArchive]:
        """The unpacker has to seek, so what is behind a URL or in a pipe is copied first."""
        if not is_url(path) and stat.S_ISREG(os.stat(path).st_mode):
            state = _state(path)
            yield _LocalArchive(path, state, state)
            return
        copy, most = self.scratch.new_name(), self.policy.limits.archive_size
        try:
            version = download(path, self.policy, copy, most=most)
            if os.path.getsize(copy) > most:
                raise Unreadable(f"it holds more than {most} bytes (the limit archive_size)")
            yield _LocalArchive(copy, version if is_url(path) else "", _state(copy))
        finally:
            atomic.remove_if_there(copy)

    def _members(
        self,
        members: Iterator[tuple[str, Iterator[bytes]]],
        request: Request,
        archive: _LocalArchive,
        path: str,
        prefix: str,
    ) -> Iterator[Input]:
        inside, names = request.inside, _DistinctNames()
        is_found = not inside
        for place, (name, content) in enumerate(members):
            distinct = names.take(name)
            is_named = inside in (name, distinct)
            below = distinct.rpartition("/")[2] if is_named else request.name_below(name)
            if below is None:
                continue
            is_found = True
            if not is_named and not (below and self.selection.takes(as_local_name(below))):
                continue
            # The output has the member's number too. `below` is the end of `name`, where the number went in.
            output = below if is_named else distinct[len(name) - len(below) :]
            item = Input(
                f"{request.kind}://{as_local_name(distinct)}::{path}",
                safe_name(prefix + as_local_name(output)),
            )
            yield self._copied(item, content, archive, place)
        if not is_found:
            raise OSError("the archive has no such member")

    def _copied(self, item: Input, content: Iterator[bytes], archive: _LocalArchive, place: int) -> Input:
        copy = self.scratch.new_name()
        with ExitStack() as on_failure:
            on_failure.callback(atomic.remove_if_there, copy)
            try:
                atomic.write_new(copy, content, sync=False)
            except BadMember as error:
                return item._replace(error=f"the member cannot be read: {error}")
            # A compressed tar was verified in an earlier pass, which says nothing of bytes written since.
            if _state(archive.path) != archive.state:
                raise SourceChanged
            on_failure.pop_all()
        return item._replace(copy=copy, version=archive.version and f"{archive.version} {place}")


def members_in(reply: Reply, request: Request) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Each member's name and content. The content may be left unread, and may raise BadMember."""
    for part in reply:
        name = _text_of(part, MEMBER)
        if name is None:
            raise Unreadable("the unpacker gave a member no name")
        content = _content(reply, request.file_size)
        yield member_name(name), content
        with suppress(BadMember):
            for _ in content:
                pass


def _content(reply: Reply, file_size: int) -> Iterator[bytes]:
    """It may have one byte more than `file_size`, which shows that the member has too many."""
    size = 0
    while isinstance(part := next(reply, None), bytes):
        size += len(part)
        if size > file_size + 1:
            raise Unreadable(f"the unpacker went past {file_size} bytes (the limit file_size)")
        yield part
    if error := _text_of(part, END):
        raise BadMember(error)


def _text_of(part: bytes | Value | None, expected: str) -> str | None:
    """Raises Unreadable if the unpacker says that the archive has failed, or says anything but what is expected."""
    match part:
        case Value([kind, None]) if kind == expected:
            return None
        case Value([kind, str(text)]) if kind in (expected, FAILED) and len(text) <= _LONGEST_TEXT:
            # Only the surrogates that stand for bytes can be part of a file's name.
            text = re.sub("[\ud800-\udc7f\udd00-\udfff]", "_", text)
            if kind == FAILED:
                raise Unreadable(text)
            return text
    raise Unreadable("the unpacker's reply is malformed")


class _DistinctNames:
    """An archive may hold one name twice. The later members become a~2.mp3, a~3.mp3 and so on.

    Inputs that shared a path would share an entry in the gate's journal, and each pass for a new version of the other.
    """

    def __init__(self) -> None:
        # The last number that was tried for each name. The key is a hash, since names can be long and many.
        self._numbers: dict[bytes, int] = {}

    def take(self, name: str) -> str:
        own_key = key = self._key(name)
        distinct = name
        while key in self._numbers:
            self._numbers[own_key] += 1
            stem, extension = posixpath.splitext(name)
            distinct = f"{stem}~{self._numbers[own_key]}{extension}"
            key = self._key(distinct)
        self._numbers[key] = 1
        return distinct

    @staticmethod
    def _key(name: str) -> bytes:
        """Names that lead to one output, such as a/b and a//b, count as the same."""
        return hashlib.blake2b(safe_name(name).encode(errors="surrogateescape"), digest_size=12).digest()


def _state(path: str) -> str:
    status = os.stat(path)
    return f"{version_of(status)} {change_of(status)}"
