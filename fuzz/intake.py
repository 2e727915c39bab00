"""Targets for the parsers around a worker: the archives that it unpacks, and what it answers."""

import io
import json
import os
import tarfile
import tempfile
import zipfile
from contextlib import closing, suppress

import mp3fix
from corpus.recipes import BY_NAME
from fuzz import ROOT
from mp3fix.catalogue.store import Catalogue
from mp3fix.operations.fingerprint import AUDIO
from mp3fix.storage.finding.archives import BadMember, members_in
from mp3fix.storage.finding.file_list import path_of_file_url, playlist_entries, read_file_list
from mp3fix.storage.finding.unpacking import Request, Unreadable, unpack_task
from mp3fix.storage.names import is_file_url
from mp3fix.workers.channel import Channel, Value, WorkerFailed, read_reply
from mp3fix.workers.plain import plain_result, result_from

_FILE_SIZE, _MEMBERS, _TOTAL_SIZE = 5_000, 20, 50_000
_MEMBER_FILES = {"a.mp3": b"first" * 40, "folder/" + "é" * 60 + ".mp3": b"second", "empty": b""}


def _parts(data):
    stream = io.BytesIO(data)

    def read(size):
        if len(piece := stream.read(size)) < size:
            raise EOFError
        return piece

    return read_reply(read, 1 << 20)


def _unpacked(data, kind):
    file = io.BytesIO()
    channel = Channel(file)
    # The libraries are bounded by the worker's memory, not by themselves.
    with suppress(MemoryError):
        unpack_task(channel, [io.BytesIO(data)], Request(kind, _FILE_SIZE, _MEMBERS, _TOTAL_SIZE))
    channel.end()
    return file.getvalue()


def _members(reply):
    read = []
    try:
        for name, content in members_in(_parts(reply), Request("zip", _FILE_SIZE, _MEMBERS, _TOTAL_SIZE)):
            with suppress(BadMember):
                read.append((name, b"".join(content)))
    except Unreadable as error:
        return read, str(error)
    return read, None


def archive(data):
    """The unpacker raises nothing, and keeps the limits by itself."""
    results = []
    for kind in ("zip", "tar"):
        read, error = _members(_unpacked(data, kind))
        assert len(read) <= _MEMBERS and sum(len(content) for _, content in read) <= _TOTAL_SIZE
        assert "went past" not in (error or "")
        results.append((read, error))
    return results


def reply(data):
    """Whatever a worker says is refused, or is a result that can be shown and names no path."""
    results, members = [], []
    with suppress(WorkerFailed, EOFError, MemoryError):
        for part in _parts(data):
            if isinstance(part, Value):
                result = result_from(part.content)
                assert (result.path, result.output) == (None, None)
                results.append(json.dumps(result.to_dict(), allow_nan=False))
    with suppress(WorkerFailed, EOFError, MemoryError):
        members, _ = _members(data)
    assert all(
        os.fsencode(name).count(0) == 0 and len(content) <= _FILE_SIZE + 1 for name, content in members
    )
    return results, members


def lists(data):
    """Any bytes give entries, and a file URL gives a whole path or is refused."""
    in_playlist, in_list, paths = playlist_entries(io.BytesIO(data), "music"), [], []
    if len(data) < 1 << 14:
        in_list = list(read_file_list(io.BytesIO(data)))
    for url in filter(is_file_url, in_playlist + in_list):
        with suppress(OSError):
            paths.append(path_of_file_url(url))
    assert all(in_playlist) and all(path.startswith(("/", "\\")) or path[1] == ":" for path in paths)
    return in_playlist, in_list, paths


def list_seeds():
    text = '#EXTM3U\r\n..\\a.mp3\r\n"Bj%C3%B6rk \xe9.mp3"\r\nfile:///music/#1%20a.mp3\r\nhttp://a.test/b\r\n'
    return [text.encode(encoding) for encoding in ("utf-8-sig", "cp1252", "utf-16", "utf-16-be")]


def archive_seeds():
    for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as packed:
            for name, content in _MEMBER_FILES.items():
                packed.writestr(zipfile.ZipInfo(name), content, method)
        yield file.getvalue()
    for mode, form in (
        ("w", tarfile.GNU_FORMAT),
        ("w", tarfile.PAX_FORMAT),
        ("w:bz2", tarfile.GNU_FORMAT),
        ("w:xz", tarfile.PAX_FORMAT),
    ):
        file = io.BytesIO()
        with tarfile.open(fileobj=file, mode=mode, format=form) as packed:
            for name, content in _MEMBER_FILES.items():
                member = tarfile.TarInfo(name)
                member.size = len(content)
                packed.addfile(member, io.BytesIO(content))
        # Of the padding to a whole record, only the two blocks that end a tar are kept.
        yield file.getvalue()[:4608]


def reply_seeds():
    for name in ("joined", "foreign-html", "sectors-zeroed-vbr"):
        file = io.BytesIO()
        channel = Channel(file)
        channel.write(b"output")
        channel.send(plain_result(mp3fix.repair(BY_NAME[name].data)))
        channel.end()
        yield file.getvalue()
    yield _unpacked(next(archive_seeds()), "zip")


def catalogue(data):
    """Whatever a catalogue's file holds, it gives entries that can be shown, or is named as damaged."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        try:
            with closing(Catalogue(file.name, writes=False)) as store:
                entries = [store.entry(name) for name in store.listing()]
                pieces = [list(store.fingerprint(entry).pieces(AUDIO)) for entry in entries]
        except OSError as error:
            assert "catalogue" in error.strerror
            return None
    return [json.dumps(entry.verdict.to_dict()) for entry in entries], pieces


def catalogue_seeds():
    return [(ROOT / "tests" / "released" / "library-0.4.0" / "catalogue-1.sqlite").read_bytes()]
