"""Hexadecimal text, saved in place of the bytes that it stands for.

    fffb9044 0000024c ...        as from `xxd -p`, a database client or a speech service

The whole file must be digits, in either case, and what programs put between them. One digit left over at the end of a
cut file holds no whole byte.
"""

import binascii
import re
from collections.abc import Iterable, Iterator

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.received import NotEncoded, Received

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
