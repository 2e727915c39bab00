"""Reads an M3U or M3U8 playlist, however it was saved."""

import codecs
import os
import unicodedata
from collections.abc import Iterator
from urllib.parse import urlsplit

from mp3fix.storage.file_list import as_local_name, spellings, wide_encoding
from mp3fix.storage.names import is_url

_LARGEST = 64 << 20


def playlist_entries(path: str) -> list[str]:
    """Each once. A relative entry is taken from the playlist's own folder."""
    with open(path, "rb") as file:
        data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise OSError("the playlist is too large to be one")
    if encoding := wide_encoding(data):
        data = data.decode(encoding, "replace").encode()
    lines = (line.strip() for line in data.removeprefix(codecs.BOM_UTF8).splitlines())
    entries = (_entry(line, os.path.dirname(path)) for line in lines if line and not line.startswith(b"#"))
    return list(dict.fromkeys(entries))


def _entry(line: bytes, folder: str) -> str:
    text = spellings(line)[0]
    if text.lower().startswith("file://"):
        from urllib.request import url2pathname

        return as_local_name(url2pathname(urlsplit(text).path))
    if is_url(text):
        return text
    paths = [os.path.normpath(os.path.join(folder, as_local_name(name))) for name in _readings(line)]
    return next(filter(os.path.lexists, paths), paths[0])


def _readings(line: bytes) -> Iterator[str]:
    for text in spellings(line):
        for name in (text.replace("\\", "/"), text):
            # macOS stores accents apart from their letters.
            yield from (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
