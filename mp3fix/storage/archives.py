"""The members of ZIP and tar archives as inputs, each copied out as the unpacker hands it over.

Nothing here parses an archive, and nothing here trusts the unpacker.
"""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from mp3fix.io import atomic
from mp3fix.io.source import SourceChanged
from mp3fix.rules.policy import Policy
from mp3fix.storage.fetch import change_of, download, version_of
from mp3fix.storage.file_list import as_local_name
from mp3fix.storage.member_names import DistinctNames, member_name, name_below
from mp3fix.storage.names import (
    Input,
    Selection,
    archive_parts,
    describe_error,
    is_url,
    safe_name,
    without_secrets,
)
from mp3fix.storage.packed import Unreadable, too_large
from mp3fix.storage.scratch import Scratch
from mp3fix.storage.unpacked_stream import BadMember, Reader
from mp3fix.storage.unpacking import Request, unpacked


def unpack_here(path: str, request: Request) -> Iterator[bytes]:
    with open(path, "rb") as file:
        yield from unpacked(file, request)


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
    unpacker: Callable[[str, Request], Iterator[bytes]]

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
            with self._local(path) as archive, ExitStack() as resources:
                chunks = self.unpacker(archive.path, request)
                if close := getattr(chunks, "close", None):
                    resources.callback(close)
                yield from self._members(Reader(chunks, *bounds), request, archive, path, prefix)
        except OSError as error:
            yield Input(url, own_name, describe_error(error))
        except Unreadable as error:
            yield Input(url, own_name, f"the archive cannot be read: {error}")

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
                raise too_large(most)
            yield _LocalArchive(copy, version if is_url(path) else "", _state(copy))
        finally:
            atomic.remove_if_there(copy)

    def _members(
        self, reader: Reader, request: Request, archive: _LocalArchive, path: str, prefix: str
    ) -> Iterator[Input]:
        inside, names = request.inside, DistinctNames()
        is_found = not inside
        for place, (stored_name, content) in enumerate(reader.members()):
            name = member_name(stored_name)
            distinct = names.take(name)
            is_named = inside in (name, distinct)
            below = distinct.rpartition("/")[2] if is_named else name_below(inside, name)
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


def _state(path: str) -> str:
    status = os.stat(path)
    return f"{version_of(status)} {change_of(status)}"
