"""Gives staged files their names in the accept and reject folders, and stores the reasons for each rejection.

Two inputs can want one name, as a.mp3 and A.mp3 do where case is ignored. So only its content says whose a reasons
file is.
"""

import errno
import json
import os
import posixpath
import re
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from mp3fix.diagnose.names import MPEG_SUFFIXES
from mp3fix.gating.journal import Stored, set_mark
from mp3fix.gating.record import GateRecord
from mp3fix.io import atomic
from mp3fix.io.readers import EVERYONE, OWNER, Readers, restrict
from mp3fix.storage import files
from mp3fix.storage.fetch import open_input, who_may_read
from mp3fix.storage.labels import ANY_BYTES, Labels
from mp3fix.storage.names import is_url

REASONS_SUFFIX = ".reasons.json"

_WITHOUT_COPY = "~uncopied"
# Far more than any record, whose findings are limited in number.
_LARGEST_REASONS = 16 << 20

_JSON = "application/json"
_INHERITED_ATTRIBUTES = ("system.posix_acl_default", "system.nfs4_acl", "security.selinux")
# In the reject folder: the accepted outputs that a new policy or release took away.
_WITHDRAWN = "withdrawn"
_LAYERS = (3, 2, 1)
# Apache picks a handler by every extension in a name, and IIS has read a name only up to a semicolon.
_RUNNABLE_EXTENSION = re.compile(
    r"\.(?=(?:php\d*|ph(?:t|tml?|ar|ps)|f?cgi|fcg|pl|py|rb|sh|lua|tcl|wsgi|as[ahm]x|asa|aspx?|cer|jspx?|cf[cm]|cfml"
    r"|s?html?|stm|xht(?:ml)?|svg|var|asis)\s*[.;:%])",
    re.IGNORECASE,
)


class Subject(NamedTuple):
    # The input's path, as its record shows it.
    input: str | None
    # Whether the reject folder got a copy of it.
    has_copy: bool


class Reasons(NamedTuple):
    subject: Subject
    content: bytes


def reasons_paths(copy: str, subject: Subject) -> list[str]:
    """In the order in which they are taken. `copy` is where the input's copy is, or would have been."""
    own = "~" + files.sha256_of([ascii(subject.input).encode()])[:16]
    marks = ("", own) if subject.has_copy else ("", _WITHOUT_COPY, _WITHOUT_COPY + own)
    return [files.with_suffix(copy, mark + REASONS_SUFFIX) for mark in marks]


def read_reasons(path: str) -> Reasons | None:
    """None unless the file is a record of the gate's."""
    if not files.is_file(path):
        return None
    try:
        with open_input(path, _LARGEST_REASONS) as opened:
            content = b"".join(opened.chunks)
        record = json.loads(content)
    except (FileNotFoundError, ValueError, RecursionError):
        return None
    if not (isinstance(record, dict) and {"path", "output", "input_sha256"} <= record.keys()):
        return None
    return Reasons(Subject(record["path"], record["output"] is not None), content)


def remove_reasons(copy: str, subject: Subject) -> None:
    """Those of a copy go with it, whichever input they name. The others go only if they are this input's."""
    for path in reasons_paths(copy, subject):
        found = read_reasons(path)
        if found and (found.subject == subject or (found.subject.has_copy and subject.has_copy)):
            files.remove(path)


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
        self,
        local: str,
        name: str,
        record: GateRecord,
        replaceable: Mapping[str, str | None],
        mark: bytes,
        readers: Readers,
    ) -> str:
        """A name that other bytes have gets a part of the hash added, unless those are `replaceable` there."""
        if record.ok:
            name = _audio_names(name)[record.output_audio.layer if record.output_audio else 3]
        path = self._prepared(self.folder(record.ok), name)
        content_type = record.output_labels
        return self._publish(
            local, path, record.output_sha256 or "", replaceable, content_type, mark, readers
        )

    def _publish(
        self,
        local: str,
        path: str,
        sha256: str,
        replaceable: Mapping[str, str | None],
        content_type: Labels | str,
        mark: bytes,
        readers: Readers,
    ) -> str:
        candidates = [path, _with_hash(path, sha256)]
        # An output that had to take the second name stays there, unless the first is this input's too.
        if candidates[1] in replaceable and path not in replaceable:
            candidates.reverse()
        for candidate in candidates:
            try:
                self._put(local, candidate, False, content_type, readers, mark)
            except FileExistsError:
                is_replaceable = candidate in replaceable and replaceable[candidate] != sha256
                if is_replaceable and files.holds(candidate, replaceable[candidate]):
                    self._put(local, candidate, True, content_type, readers, mark)
                elif not files.holds(candidate, sha256):
                    continue
            return candidate
        raise atomic.output_exists(path)

    def keep(self, output: Stored, name: str, readers: Readers) -> str:
        """Copies an accepted output into the reject folder, and returns its path there."""
        local = atomic.temporary_name(self._staging)
        with open_input(output.path) as opened:
            atomic.write_new(local, opened.chunks)
        path = self._prepared(self._reject, f"{_WITHDRAWN}/{name}")
        # It is opened to nobody who could not read both the output and its input.
        own = who_may_read(output.path)
        readers = own if readers in (own, EVERYONE) else readers if own == EVERYONE else OWNER
        return self._publish(local, path, files.sha256_at(local), {}, ANY_BYTES, b"", readers)

    def own_path(self, name: str, is_accepted: bool) -> str:
        """Where an input's output goes if no other bytes have that name."""
        return self.own_paths(name, is_accepted)[0]

    def own_paths(self, name: str, is_accepted: bool) -> list[str]:
        """There are several if the extension depends on the audio."""
        names = _audio_names(name).values() if is_accepted else [_unreserved(name)]
        return [files.join(self.folder(is_accepted), one) for one in dict.fromkeys(names)]

    def taken_paths(self, name: str, input_sha256: str) -> Iterator[str]:
        """The files in the accept folder that have a name which an earlier run may have given to this input."""
        # Release 0.3.0 left every extension as it was.
        plain = [*_audio_names(name).values(), _unreserved(name)]
        for path in (files.join(self._accept, one) for one in dict.fromkeys(plain)):
            if files.exists(path):
                yield path
                if files.exists(second := _with_hash(path, input_sha256)):
                    yield second

    def store_reasons(self, name: str, record: GateRecord, readers: Readers) -> None:
        """They take the place only of reasons that they make outdated, and get another name if theirs is taken."""
        content = json.dumps(record.to_dict(), indent=2).encode() + b"\n"
        copy = self._prepared(self._reject, name)
        subject = Subject(record.path, record.output is not None)
        self._store_reasons(content, subject, record.output or copy, readers)

    def _store_reasons(self, content: bytes, subject: Subject, copy: str, readers: Readers) -> None:
        local = atomic.temporary_name(self._staging)
        atomic.write_new(local, [content])
        paths = reasons_paths(copy, subject)
        # The plain name beside a copy is for the reasons of that copy.
        for path in paths[1:] if not subject.has_copy and files.exists(copy) else paths:
            try:
                return self._put(local, path, False, _JSON, readers)
            except FileExistsError:
                other = read_reasons(path)
            if other is None or not (subject.has_copy or other.subject == subject):
                continue
            if not other.subject.has_copy and other.subject.input != subject.input:
                self._store_reasons(other.content, other.subject, copy, who_may_read(path))
            return self._put(local, path, True, _JSON, readers)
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

    def _put(
        self,
        local: str,
        path: str,
        force: bool,
        content_type: Labels | str,
        readers: Readers,
        mark: bytes = b"",
    ) -> None:
        if self._may_link.get(os.path.dirname(path)):
            restrict(local, readers)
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
        files.put(local, path, force, content_type, readers=readers)
        if mark:
            set_mark(path, mark)


def located(output: Stored, folder: str, name: str) -> Stored | None:
    """With its path as this run spells the folder, which may also have been moved. None if it is in another folder."""
    if output.path.startswith(files.join(folder, "")):
        return output
    last = output.path.replace(os.sep, "/").rpartition("/")[2]
    path = files.join(folder, posixpath.join(posixpath.dirname(_unreserved(name)), last))
    return output._replace(path=path) if files.holds(path, output.sha256) else None


def _with_hash(path: str, sha256: str) -> str:
    return files.with_suffix(path, f"~{sha256[:16]}", before_extension=True)


def _audio_names(name: str) -> dict[int, str]:
    """By layer. A web server goes by the name, so it must end in an audio extension, and have none that would be run."""
    folder, slash, last = _unreserved(name).rpartition("/")
    if last.lower().endswith(MPEG_SUFFIXES):
        return dict.fromkeys(_LAYERS, folder + slash + _RUNNABLE_EXTENSION.sub("_", last))
    stem = folder + slash + last.replace(".", "_")
    return {layer: files.with_suffix(stem, f".mp{layer}") for layer in _LAYERS}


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
