"""Gives staged files their names in the accept and reject folders."""

import errno
import json
import os
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress

from mp3fix.gating.marks import set_mark
from mp3fix.gating.reasons import REASONS_SUFFIX, Subject, read_reasons, reasons_paths
from mp3fix.gating.record import GateRecord
from mp3fix.io import atomic
from mp3fix.storage import files
from mp3fix.storage.labels import Labels
from mp3fix.storage.names import is_url

_JSON = "application/json"
_INHERITED_ATTRIBUTES = ("system.posix_acl_default", "system.nfs4_acl", "security.selinux")


class Destinations:
    """Serves one batch, whose files wait in `staging`. It remembers what it has learnt about each folder."""

    def __init__(self, accept: str, reject: str, staging: str) -> None:
        self._accept = accept
        self._reject = reject
        self._staging = staging
        self._inheritance = _inheritance(staging)
        # By folder: whether a staged file is just like one that was made there.
        self._may_link: dict[str, bool] = {}

    def folder(self, is_accepted: bool) -> str:
        return self._accept if is_accepted else self._reject

    def publish(
        self, local: str, name: str, record: GateRecord, replaceable: Mapping[str, str | None], mark: bytes
    ) -> str:
        """A name that other bytes have gets a part of the hash added, unless those are `replaceable` there."""
        path = self._prepared(self.folder(record.ok), name)
        sha256 = record.output_sha256 or ""
        content_type = record.output_labels
        for candidate in _candidates(path, sha256):
            try:
                self._put(local, candidate, False, content_type, mark)
            except FileExistsError:
                if candidate in replaceable and files.holds(candidate, replaceable[candidate]):
                    self._put(local, candidate, True, content_type, mark)
                elif not files.holds(candidate, sha256):
                    continue
            return candidate
        raise atomic.output_exists(path)

    def own_path(self, name: str, is_accepted: bool) -> str:
        """Where an input's output goes if no other bytes have that name."""
        return files.join(self.folder(is_accepted), _unreserved(name))

    def store_reasons(self, name: str, record: GateRecord) -> None:
        """They take the place only of reasons that they make outdated, and get another name if theirs is taken."""
        content = json.dumps(record.to_dict(), indent=2).encode() + b"\n"
        copy = self._prepared(self._reject, name)
        self._store_reasons(content, Subject(record.path, record.output is not None), record.output or copy)

    def _store_reasons(self, content: bytes, subject: Subject, copy: str) -> None:
        local = atomic.temporary_name(self._staging)
        atomic.write_new(local, [content])
        paths = reasons_paths(copy, subject)
        # The plain name beside a copy is for the reasons of that copy.
        for path in paths[1:] if not subject.has_copy and files.exists(copy) else paths:
            try:
                return self._put(local, path, False, _JSON)
            except FileExistsError:
                other = read_reasons(path)
            if other is None or not (subject.has_copy or other.subject == subject):
                continue
            if not other.subject.has_copy and other.subject.input != subject.input:
                self._store_reasons(other.content, other.subject, copy)
            return self._put(local, path, True, _JSON)
        raise atomic.output_exists(paths[0])

    def sync(self) -> None:
        """Makes the new names, and those of new folders, survive a power cut."""
        roots = {os.path.dirname(os.path.abspath(folder)) for folder in (self._accept, self._reject)}
        synced = set()
        for folder in map(os.path.abspath, self._may_link):
            while folder not in synced:
                atomic.sync_folder(folder, flushes_drive=True)
                synced.add(folder)
                folder = folder if folder in roots else os.path.dirname(folder)

    def _prepared(self, root: str, name: str) -> str:
        name = _unreserved(name)
        path = files.join(root, name)
        if not is_url(root) and (folder := os.path.dirname(path)) not in self._may_link:
            files.make_folders(root, name)
            self._may_link[folder] = (
                self._inheritance is not None and _inheritance(folder) == self._inheritance
            )
        return path

    def _put(self, local: str, path: str, force: bool, content_type: Labels | str, mark: bytes = b"") -> None:
        if self._may_link.get(os.path.dirname(path)):
            if mark:
                set_mark(local, mark)
            try:
                (atomic.replace if force else atomic.link_or_rename)(local, path)
            except OSError as error:
                # Two mounts of one file system.
                if error.errno != errno.EXDEV:
                    raise
            else:
                return
        files.put(local, path, force, content_type)
        if mark:
            set_mark(path, mark)


def _candidates(path: str, sha256: str) -> Iterator[str]:
    yield path
    yield files.with_suffix(path, f"~{sha256[:16]}", before_extension=True)


def _inheritance(folder: str) -> tuple[object, ...] | None:
    """What a file gets from the folder that it is made in, and keeps when it is moved. None where that is unknown."""
    if sys.platform != "linux":
        return None
    status = os.stat(folder)
    attributes = {}
    for name in _INHERITED_ATTRIBUTES:
        with suppress(OSError):
            attributes[name] = os.getxattr(folder, name)
    return status.st_dev, status.st_gid if status.st_mode & stat.S_ISGID else None, attributes


def _unreserved(name: str) -> str:
    """No input may take the name of a reasons file, or of the gate's own folder, in any letter case."""
    parts = (
        f"_{part}_"
        if part.casefold().endswith(REASONS_SUFFIX) or part.casefold().startswith(".mp3fix")
        else part
        for part in name.split("/")
    )
    return "/".join(parts)
