"""Bytes that were read as Latin-1 or Windows-1252 text and saved as UTF-8."""

import codecs
from collections.abc import Iterator

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.received import Received

# Each letter's byte in either character set. Browsers and Windows pass the five undefined bytes of Windows-1252 on as Latin-1.
_BYTE_OF_LETTER = {ord(bytes([byte]).decode("cp1252", "ignore") or chr(byte)): byte for byte in range(256)}
_BYTE_OF_LETTER |= {byte: byte for byte in range(256)}
_UTF8_SAMPLED = 4096


def find_utf8(received: Received) -> Recovery | None:
    source = received.source
    # Every frame starts with a byte that UTF-8 never has.
    if b"\xff" in source.read(0, _UTF8_SAMPLED) or b"\xff" in source.read(source.size // 2, _UTF8_SAMPLED):
        return None
    try:
        view = received.recoded(_as_bytes(received))
    except UnicodeError:
        return None
    if view.size + len(codecs.BOM_UTF8) >= source.size:
        return None
    evidence = "the file's bytes were read as Latin-1 or Windows-1252 text, and saved as UTF-8"
    return Recovery("transfer.utf8", view, evidence, "turned the UTF-8 text back into bytes")


def _as_bytes(received: Received) -> Iterator[tuple[int, bytes]]:
    decoder = codecs.getincrementaldecoder("utf-8-sig")()
    for used, piece in received.pieces():
        yield used, codecs.charmap_encode(decoder.decode(piece), "strict", _BYTE_OF_LETTER)[0]
