"""Base64 text or a data: URL, saved in place of the bytes that it stands for."""

import binascii
import re
from collections.abc import Iterable, Iterator

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.received import NotEncoded, Received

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
