"""Accidents that spelt every byte of the file another way: Base64, hexadecimal, UTF-8 and swapped pairs."""

import binascii
import codecs
import re
from collections.abc import Iterable, Iterator

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.received import NotEncoded, Received
from mp3fix.io.source import BytesSource
from mp3fix.model.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.scanning.layout import Layout
from mp3fix.scanning.scanner import scan

# --- Base64 text or a data: URL, saved in place of the bytes that it stands for.

# A byte-order mark, the quote of a JSON string, and a URL's head; then enough of the alphabet to mean it.
_BASE64_START = re.compile(
    rb"((?:\xef\xbb\xbf)?\s*[\"']?(data:[ -+\--~]{0,200}?;base64,)?)[-A-Za-z0-9+/_\\=\s]{32}", re.IGNORECASE
)
_BASE64_SAMPLED = 512
_URL_SAFE = bytes.maketrans(b"-_", b"+/")
_AMONG_BASE64 = b" \t\r\n\"'"
_NOT_BASE64 = re.compile(rb"[^A-Za-z0-9+/=]")
_MOST_PARTS_IN_A_PIECE = 1000


def find_base64(received: Received) -> Recovery | None:
    start = _BASE64_START.match(received.source.read(0, _BASE64_SAMPLED))
    if start is None:
        return None
    try:
        view = received.recoded(decoded_base64(received.pieces(start.end(1))))
    except NotEncoded:
        return None
    form = "a data: URL" if start[2] else "Base64 text"
    return Recovery("transfer.base64", view, f"the file is {form}", f"decoded {form}")


def decoded_base64(pieces: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
    """The text may be cut into pieces anywhere. Each comes, and goes, with the offset of its end."""
    pending, used = b"", 0
    for used, piece in pieces:
        # JSON escapes line ends, and may escape slashes.
        text = (
            (pending + piece).replace(b"\\/", b"/").replace(b"\\n", b"").translate(_URL_SAFE, _AMONG_BASE64)
        )
        if _NOT_BASE64.search(text.removesuffix(b"\\")) or text.count(b"=") > _MOST_PARTS_IN_A_PIECE:
            raise NotEncoded
        # Streaming services encode each part by itself, padding and all.
        *parts, last = text.split(b"=")
        whole = len(last.removesuffix(b"\\")) // 4 * 4
        pending = last[whole:]
        yield used, b"".join(map(_decode, [*parts, last[:whole]]))
    yield used, _decode(pending.removesuffix(b"\\"))


def _decode(text: bytes) -> bytes:
    """One character left over holds no whole byte."""
    return binascii.a2b_base64((text[:-1] if len(text) % 4 == 1 else text) + b"==")


# --- Hexadecimal text, saved in place of the bytes that it stands for.
#
#     fffb9044 0000024c ...        as from `xxd -p`, a database client or a speech service
#
# The whole file must be digits, in either case, and what programs put between them. One digit left over at the end of a
# cut file holds no whole byte.

# A byte-order mark, a quote, and the prefix of MySQL or PostgreSQL; then enough digits to mean it.
_HEX_START = re.compile(rb"((?:\xef\xbb\xbf)?\s*[\"']?(?:0[xX]|\\x)?)(?:[0-9A-Fa-f]{2}[-:,\s]{0,4}){16}")
_HEX_SAMPLED = 512
_AMONG_HEX = b" \t\r\n\"'-:,"


def find_hex(received: Received) -> Recovery | None:
    start = _HEX_START.match(received.source.read(0, _HEX_SAMPLED))
    if start is None:
        return None
    try:
        view = received.recoded(decoded_hex(received.pieces(start.end(1))))
    except NotEncoded:
        return None
    return Recovery("transfer.hex", view, "the file is hexadecimal text", "decoded hexadecimal text")


def decoded_hex(pieces: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
    """The text may be cut into pieces anywhere. Each comes, and goes, with the offset of its end."""
    pending = b""
    for used, piece in pieces:
        digits = pending + piece.translate(None, _AMONG_HEX)
        whole = len(digits) // 2 * 2
        pending = digits[whole:]
        try:
            decoded = binascii.a2b_hex(digits[:whole])
        except binascii.Error:
            raise NotEncoded from None
        yield used, decoded


# --- Bytes that were read as Latin-1 or Windows-1252 text and saved as UTF-8.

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


# --- Pairs of bytes that were swapped, as if the file were 16-bit samples of the other byte order.
#
# After `dd conv=swab`, for example, every header reads FB FF and nearly the whole file is junk. The pairs are swapped
# back if the file then starts with an ID3v2 tag, or if a sample from its middle is then mostly frames.

_SWAPPED_SAMPLED = 1 << 15
_SAMPLE_LIMITS = Limits(breaks=200, tags=20, tag_frames=200, inflated_size=1 << 16)


def find_swapped(received: Received) -> Recovery | None:
    layout, source = received.layout, received.source
    # Silent frames can pass for frames either way round, but not as the greater part of a file.
    if (
        2 * sum(junk.length for junk in layout.junk) < source.size
        and len(layout.junk) < _SAMPLE_LIMITS.breaks // 20
    ):
        return None
    starts_with_tag = _swapped(source.read(0, 4)).startswith(b"ID3")
    if not starts_with_tag:
        sample = source.read(max(0, source.size - _SWAPPED_SAMPLED) // 4 * 2, _SWAPPED_SAMPLED)
        audio_sizes = [
            scan(BytesSource(data), _SAMPLE_LIMITS).index.size for data in (sample, _swapped(sample))
        ]
        if audio_sizes[1] <= max(audio_sizes[0], len(sample) // 2):
            return None
    view = received.recoded((used, _swapped(piece)) for used, piece in received.pieces())
    if not _is_a_real_stream(received.after(view).layout):
        return None
    return Recovery(
        "transfer.swapped",
        view,
        "the bytes of every pair are swapped",
        "swapped the bytes of every pair back",
    )


def _is_a_real_stream(layout: Layout) -> bool:
    """Layer I starts with FF FF either way round, and nearly any bits decode in it. So its stream must be flawless."""
    if not layout.runs or hdr.layer(layout.runs[0].header) > 1:
        return True
    is_guessed = layout.runs[0].free_length != 0 and not layout.walker.protected_frames
    return len(layout.runs) == 1 and not (layout.walker.stretches or is_guessed)


def _swapped(data: bytes) -> bytes:
    """An odd byte at the end stays, as with dd conv=swab."""
    swapped, even = bytearray(data), len(data) // 2 * 2
    swapped[0:even:2], swapped[1:even:2] = data[1:even:2], data[0:even:2]
    return bytes(swapped)
