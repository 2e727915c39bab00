"""Decodes the strings of one JSON field, which are Base64 or hexadecimal text.

Services differ in how they cut their text into strings:

    "//uQRA==", "AAACTA=="      each piece is encoded by itself, and padded
    "//uQR", "AAAAkw="          one text is cut anywhere
    "//uQRA", "AAACTA"          each by itself, without padding

The first two read alike, since padding ends a piece. The third cannot be told from the second by its text, so the caller
tries both where `may_be_unpadded`.
"""

import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import TypeAlias

from mp3fix.diagnose.transfers.base64_text import decoded_base64
from mp3fix.diagnose.transfers.hex_text import decoded_hex
from mp3fix.diagnose.transfers.received import NotEncoded, pieces_of
from mp3fix.io.source import Source
from mp3fix.scan.formats import SNIFFED

# The start and the end of each string.
Strings: TypeAlias = Iterable[tuple[int, int]]

_DATA_URL = re.compile(rb"(?i)data:[ -+\--~]{0,200}?;base64,|0x(?=[0-9a-f]{8})")
_CUT_ESCAPE = re.compile(rb"\\(?:u[0-9A-Fa-f]{0,3})?\Z")
# .NET escapes the plus, Gson the equals sign, and PHP the slash. MIME's Base64 has line ends.
_ESCAPES = {b"\\/": b"/", b"\\n": b"", b"\\r": b""}
_ESCAPES |= {form % byte: bytes([byte]) for byte in b"+/=-_\r\n" for form in (b"\\u%04x", b"\\u%04X")}
_HEX_DIGITS = re.compile(rb"[0-9A-Fa-f]+")
# Base64 of a tag or a frame has another letter among its first two. A few strings tell as much as all of them.
_STRINGS_SAMPLED = 64


def is_hex(source: Source, strings: Strings) -> bool:
    texts = (text for _, text in _texts(source, strings, b""))
    return all(_HEX_DIGITS.fullmatch(text) for text in islice(filter(None, texts), _STRINGS_SAMPLED))


def may_be_unpadded(source: Source, strings: Strings) -> bool:
    """Whether it matters if each string is decoded by itself, and their lengths allow it."""
    matters = False
    for string, _ in pairwise(strings):
        remainder = sum(len(text) for _, text in _texts(source, [string], b"")) % 4
        if remainder == 1:
            return False
        matters = matters or remainder > 0
    return matters


class Decoding:
    """Iterate once for the bytes, each piece with the offset of its text's end. Raises NotEncoded."""

    def __init__(self, source: Source, strings: Strings, is_hex: bool, is_unpadded: bool = False) -> None:
        # Afterwards: where each string's bytes start among all the bytes.
        self.starts = array("q")
        self._size = 0
        texts = _texts(source, self._noting(strings), b"=" if is_unpadded else b"")
        self._pieces = decoded_hex(texts) if is_hex else decoded_base64(texts)

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        for used, piece in self._pieces:
            self._size += len(piece)
            yield used, piece

    def _noting(self, strings: Strings) -> Iterator[tuple[int, int]]:
        """The decoders take a string only once they have given all that they can of the one before."""
        for string in strings:
            self.starts.append(self._size)
            yield string


def first_bytes(source: Source, strings: Strings) -> bytes:
    """Enough to tell what they are, or as many as come before the first text that is not encoded."""
    found = bytearray()
    try:
        for _, piece in Decoding(source, strings, is_hex(source, strings)):
            found += piece
            if len(found) >= SNIFFED:
                break
    except NotEncoded:
        return bytes(found)
    return bytes(found[:SNIFFED])


def _texts(source: Source, strings: Strings, ending: bytes) -> Iterator[tuple[int, bytes]]:
    for start, end in strings:
        pending = b""
        for used, piece in pieces_of(source, start, end):
            text = pending + piece
            cut_escape = _CUT_ESCAPE.search(text, max(0, len(text) - 5))
            pending = cut_escape[0] if cut_escape else b""
            text = _unescaped(text.removesuffix(pending))
            if used - len(piece) == start and (url := _DATA_URL.match(text)):
                text = text[url.end() :]
            # Words would pass for Base64, whose decoder skips the spaces between them.
            if b" " in text.strip():
                raise NotEncoded
            yield used, text + ending if used == end else text


def _unescaped(text: bytes) -> bytes:
    for escape, meaning in _ESCAPES.items():
        if b"\\" not in text:
            break
        text = text.replace(escape, meaning)
    return text.translate(None, b"\r\n")
