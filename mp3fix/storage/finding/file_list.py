"""Reads lists of paths and M3U playlists, however they were saved."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO
from urllib.parse import unquote_to_bytes

from mp3fix.storage.names import is_file_url, is_url

_LONGEST_ENTRY = 1 << 16
_LARGEST_PLAYLIST = 64 << 20
_DRIVE = re.compile("/*([A-Za-z]:/.*)", re.DOTALL)


def read_file_list(stream: BinaryIO) -> Iterator[str]:
    """Paths, one a line or separated by NUL. Lines may be UTF-16 or end in CRLF, as Windows saves them."""
    first = stream.read(_LONGEST_ENTRY)
    chunks: Iterator[bytes] = chain([first], iter(lambda: stream.read(_LONGEST_ENTRY), b""))
    if encoding := wide_encoding(first):
        chunks = (text.encode(errors="replace") for text in codecs.iterdecode(chunks, encoding, "replace"))
    separator = b"\0" if b"\0" in first and not encoding else b"\n"
    pending = b""
    for index, chunk in enumerate(chunks):
        if separator == b"\n":
            chunk = (chunk if index else chunk.removeprefix(codecs.BOM_UTF8)).replace(b"\r", b"\n")
        *entries, pending = (pending + chunk).split(separator)
        yield from (_listed_path(entry) for entry in entries if entry.strip())
        if len(pending) > _LONGEST_ENTRY:
            raise ValueError("the file list has an entry too long to be a path")
    if pending.strip():
        yield _listed_path(pending)


def _listed_path(entry: bytes) -> str:
    if entry.isascii() and entry == entry.strip(b' \t"'):
        return entry.decode()
    names = spellings(entry)
    # Quotes and spaces are no accident if a file really has them in its name, which it cannot on Windows.
    if os.name == "nt" or is_url(names[0]):
        return as_local_name(names[0])
    return _existing(reversed(names)) or as_local_name(names[0])


def playlist_entries(stream: BinaryIO, folder: str) -> list[str]:
    """Paths and URLs. A relative entry is taken from `folder`."""
    data = stream.read(_LARGEST_PLAYLIST + 1)
    if len(data) > _LARGEST_PLAYLIST:
        raise OSError("the playlist is too large to be one")
    if encoding := wide_encoding(data):
        data = data.decode(encoding, "replace").encode()
    # Playlists that were joined have a byte-order mark at the start of each.
    lines = (line.removeprefix(codecs.BOM_UTF8).strip() for line in data.splitlines())
    return [_playlist_entry(line, folder) for line in lines if line and not line.startswith(b"#")]


def _playlist_entry(line: bytes, folder: str) -> str:
    """Most players write a path as it is, but VLC writes a relative URL. That reading comes second."""
    texts = spellings(line)
    if is_url(texts[0]) or is_file_url(texts[0]):
        return texts[0]
    names = [name for text in texts for name in (text.replace("\\", "/"), text)] + _decoded(texts[0])
    paths = [os.path.normpath(os.path.join(folder, name)) for name in names]
    return _existing(paths) or as_local_name(paths[0])


def path_of_file_url(url: str) -> str:
    """All that follows the host is the path: a file has no query or fragment, and players leave "#" as it is."""
    path = url[len("file:") :].replace("\\", "/") if os.name == "nt" else url[len("file:") :]
    if path.lower().startswith(("///", "//localhost/")):
        path = path[path.index("/", 2) :]
    if os.name == "nt" and (on_drive := _DRIVE.fullmatch(path)):
        path = on_drive[1]
    elif not path.startswith("/") or (path.startswith("//") and os.name != "nt"):
        raise OSError("the file URL names another machine, or has no absolute path")
    # Some programs put "file://" before a path without encoding it.
    paths = [*_decoded(path), path]
    return os.path.normpath(_existing(paths) or as_local_name(paths[0]))


def _decoded(text: str) -> list[str]:
    return _readings(unquote_to_bytes(text.encode(errors="surrogateescape")))


def _existing(paths: Iterable[str]) -> str | None:
    """The first that is there, or else the first whose accents are stored otherwise, as macOS does."""
    exact = list(paths)
    others = [unicodedata.normalize(form, path) for path in exact for form in ("NFC", "NFD")]
    return next(filter(os.path.lexists, map(as_local_name, dict.fromkeys(exact + others))), None)


def spellings(entry: bytes) -> list[str]:
    """What a line may name, the likeliest first. Windows puts quotes around a path, and may save Windows-1252."""
    bare = entry.strip()
    if len(bare) > 2 and bare.startswith(b'"') and bare.endswith(b'"'):
        bare = bare[1:-1]
    return [*_readings(bare), entry.decode(errors="surrogateescape")]


def _readings(name: bytes) -> list[str]:
    try:
        return [name.decode()]
    except UnicodeDecodeError:
        return [name.decode("cp1252", "replace"), name.decode(errors="surrogateescape")]


def as_local_name(text: str) -> str:
    """Where the locale lacks a letter of a name, as ASCII does, the disk most likely has the name in UTF-8."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


def wide_encoding(start: bytes) -> str | None:
    """The UTF-16 or UTF-32 that text is in, going by its byte-order mark or, without one, by its zeros."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for parity, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[parity:16:2] == bytes(8):
            return encoding
    return None
