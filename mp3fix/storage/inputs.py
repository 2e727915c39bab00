"""Turns paths, folders, URLs and lists of them into a stream of inputs."""

import codecs
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO, NamedTuple

STANDARD_STREAM = "-"

_SUFFIXES = (".mp3", ".mp2", ".mp1", ".mpa", ".mpga")
_LONGEST_ENTRY = 1 << 16


class Input(NamedTuple):
    path: str
    # Where it goes inside an output folder: relative, with "/" between its parts, and never upward.
    name: str
    # Why it cannot be read, if that is already known.
    error: str | None = None
    # The file that holds its bytes, if that is not `path`.
    copy: str | None = None


def is_url(path: str) -> bool:
    scheme, separator, _ = path.partition("://")
    return bool(separator) and scheme.replace("::", "").replace("+", "").isalnum() and len(scheme) > 1


def is_audio_name(name: str) -> bool:
    return name.lower().endswith(_SUFFIXES) and not name.startswith("._")


def safe_name(path: str) -> str:
    parts = os.path.splitdrive(path)[1].replace(os.sep, "/").split("/")
    return "/".join("__" if part == ".." else part for part in parts if part not in ("", ".")) or "_"


def describe_error(error: OSError) -> str:
    return error.strerror or str(error) or type(error).__name__


def find_inputs(paths: Sequence[str], outputs: Iterable[str] = ()) -> Iterator[Input]:
    """One folder's files are named from inside it; several paths keep their last part, or more if those clash."""
    skipped = {os.path.realpath(folder) for folder in outputs if not is_url(folder)}
    if len(paths) == 1:
        yield from _expand(paths[0], _last_part(paths[0]), "", skipped)
        return
    clash = len({_last_part(path).casefold() for path in paths}) < len(set(paths))
    local = [os.path.abspath(path) for path in paths if not is_url(path) and path != STANDARD_STREAM]
    root = os.path.commonpath([os.path.dirname(path) for path in local]) if clash and local else ""
    for path in paths:
        name = _name_below(root, path) if clash else _last_part(path)
        yield from _expand(path, name, name + "/", skipped)


def listed_inputs(paths: Iterable[str], outputs: Iterable[str] = ()) -> Iterator[Input]:
    """For a list too long to hold: each is named by its path from the working folder, or from the root."""
    skipped = {os.path.realpath(folder) for folder in outputs if not is_url(folder)}
    root = os.getcwd()
    for path in paths:
        if path == STANDARD_STREAM:
            path = os.path.join(os.curdir, path)
        name = _name_below(root, path)
        yield from _expand(path, name, name + "/", skipped)


def _last_part(path: str) -> str:
    if path == STANDARD_STREAM:
        return "stdin.mp3"
    if is_url(path):
        return safe_name(without_query(path)).rpartition("/")[2]
    return safe_name(os.path.abspath(path)).rpartition("/")[2]


def without_query(url: str) -> str:
    """A signed URL's query is no part of the file's name."""
    return url.partition("?")[0] if url.startswith(("http://", "https://")) else url


def _name_below(root: str, path: str) -> str:
    if path == STANDARD_STREAM:
        return _last_part(path)
    if is_url(path):
        return safe_name(without_query(path).partition("://")[2])
    return safe_name(os.path.abspath(path).removeprefix(os.path.join(root, "")))


def _expand(path: str, name: str, prefix: str, skipped: set[str]) -> Iterator[Input]:
    if is_url(path):
        from mp3fix.storage.remote import remote_inputs

        yield from remote_inputs(path, name, prefix)
    elif path != STANDARD_STREAM and os.path.isdir(path):
        yield from _walk(path, prefix, skipped)
    else:
        yield Input(path, name, "the path holds a NUL character" if "\0" in path else None)


def _walk(top: str, prefix: str, skipped: set[str]) -> Iterator[Input]:
    """In sorted order. Links to folders are not followed, so none can lead in a circle or out of the tree."""
    folders = [(top, prefix)]
    while folders:
        folder, prefix = folders.pop()
        try:
            files, special, subfolders = _list_folder(folder)
        except OSError as error:
            yield Input(folder, prefix.rstrip("/") or _last_part(folder), describe_error(error))
            continue
        start = os.path.join(folder, "")
        for name in files:
            yield Input(
                start + name,
                prefix + name,
                "not a regular file, or a link to none" if name in special else None,
            )
        for name in reversed(subfolders):
            if not skipped or os.path.realpath(start + name) not in skipped:
                folders.append((start + name, f"{prefix}{name}/"))


def _list_folder(folder: str) -> tuple[list[str], set[str], list[str]]:
    files, special, subfolders = [], set(), []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                subfolders.append(entry.name)
            elif is_audio_name(entry.name):
                files.append(entry.name)
                if not (entry.is_file(follow_symlinks=False) or os.path.isfile(entry.path)):
                    special.add(entry.name)
    return sorted(files), special, sorted(subfolders)


def read_file_list(stream: BinaryIO) -> Iterator[str]:
    """Paths, one a line or separated by NUL. Lines may be UTF-16 or end in CRLF, as Windows saves them."""
    first = stream.read(_LONGEST_ENTRY)
    chunks: Iterator[bytes] = (
        chunk for part in ([first], iter(lambda: stream.read(_LONGEST_ENTRY), b"")) for chunk in part
    )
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
    """Space around a path is an accident of editing, unless a file really has that name."""
    return os.fsdecode(entry if entry == entry.strip() or os.path.lexists(entry) else entry.strip())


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
