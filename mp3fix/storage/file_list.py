"""Reads a list of paths, however it was saved."""

import codecs
import os
from collections.abc import Iterator
from typing import BinaryIO

_LONGEST_ENTRY = 1 << 16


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
    if entry.isascii() and entry == entry.strip(b' \t"'):
        return entry.decode()
    names = [as_local_name(name) for name in spellings(entry)]
    # Quotes and spaces are no accident if a file really has them in its name, which it cannot on Windows.
    return names[0] if os.name == "nt" else next(filter(os.path.lexists, reversed(names)), names[0])


def spellings(entry: bytes) -> list[str]:
    """What a line may name, the likeliest first. Windows puts quotes around a path, and may save Windows-1252."""
    bare = entry.strip()
    if len(bare) > 2 and bare.startswith(b'"') and bare.endswith(b'"'):
        bare = bare[1:-1]
    try:
        names = [bare.decode()]
    except UnicodeDecodeError:
        names = [bare.decode("cp1252", "replace")]
    return names + [line.decode(errors="surrogateescape") for line in (bare, entry)]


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
