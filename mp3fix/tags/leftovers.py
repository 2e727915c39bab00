"""Recognises text and pieces of pictures in bytes that have lost the field which they stood in.

    TALB size flags "Album" | 00 00 00 00 00 00 00 00 00 00 00 00 | "ver comes down to meet the sea ..." | 00 00
    a whole field             the header of the next one is gone     a leftover                            padding

No reader shows a leftover, but it may be all that is left of someone's lyrics or cover. So it is never padding or junk.
Each pattern is too long to occur in a megabyte of noise or of coded audio, except where it says otherwise.
"""

import re
from collections.abc import Iterator
from itertools import product

_TEXT = (
    # ASCII.
    rb"(?<![ -~\t\r\n])[ -~\t\r\n]{22,}+",
    # Any character set that extends it. Such text has no control codes, which one byte in eight of noise is.
    rb"(?<![ -\xfe\t\r\n])[ -\xfe\t\r\n]{160,}+",
    # UTF-16 in either byte order, in an alphabet.
    rb"(?:[ -~\r\n]\0|[^\0][\x01\x03-\x06]){8,}+",
    rb"(?:[^\0][\0-\x12\x1e-\x20]){16,}+",
    # UTF-8 beyond ASCII.
    rb"(?:(?:[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2})(?:[ ,.]?[ \n]|\r\n)?){7,}+",
    # UTF-16 in Chinese, Japanese or Korean, with ASCII among it. Each pair starts at a character's high byte.
    rb"(?:[\x20\x30\x4e-\x9f\xac-\xd7\xff].|\0[ -~\r\n]|(?<=[ -~\r\n])\0.){36,}+",
)
# Short strings between zeros. Noise and audio have these by chance, so they count only inside a tag.
_SHORT_TEXT = (
    rb"(?<![^\0-\x03])[ -~\t\r\n]{4,}+(?![^\0])",
    rb"(?:[ -~]\0){4,}+",
    rb"[\0\1](?:\xff\xfe|\xfe\xff)(?:[^\0].|\0[^\0]){2,}+",
    _TEXT[0],
)
# What encoders write into audio frames, and a picture's field before the picture. A Xing header goes with its counts
# and its seek table, whose rising bytes pass through all the letters.
_NO_VALUE = (
    rb"(?:Xing|Info)\0\0\0[\x07\x0f][\0-\xff]{108}"
    rb"|U{8,}+|\xaa{8,}+|\xff{8,}+|LAME[!-~]{0,8}|Lav[cf][\d.]*|Xing|Info|image/[a-z]{3,4}|\0mp3fix:\d{8}"
)
# Fewer different bytes are a fill, such as spaces in a tag or DE AD BE EF in junk.
_FEWEST_LETTERS = 6
_FEWEST_LETTERS_IN_A_TAG = 2

_PICTURE_MARK = rb"\xff\xd8\xff[\xdb\xe0-\xef]|\0\0\0\rIHDR|\0[\0-\x7f]..IDAT|\0\0\0\0IEND|\xff\xd9\0*+\Z"
# In a JPEG's data a zero follows each FF, which noise seldom keeps up. A stretch that keeps that rule is weighed in bits
# of evidence: every 177 bytes halve the chance that it is noise, and each FF 00 divides it by 256.
_SHORTEST_SCAN = 512
_BYTES_A_BIT = 177
_BITS_A_STUFFED_BYTE = 8
_CONVINCING_BITS = 26
_FEWEST_HIGH_BYTES = 16

# Markup, or the headers of HTTP or of a form.
_PAGE = rb"(?i)<(?:!doctype|\?xml|\?php|html|body|br|b|p|div)\b|\r\n[a-z-]{4,40}: "


def pieces_of_values(data: bytes) -> Iterator[bytes]:
    """The texts and the pieces of pictures in the bytes. They may overlap."""
    yield from _texts(data, _TEXT, _FEWEST_LETTERS)
    yield from _pieces_of_pictures(data)


def holds_a_value(data: bytes) -> bool:
    """Whether bytes inside a tag hold text or a piece of a picture. There, a few letters are enough."""
    return any(pieces_of_values(data)) or any(_texts(data, _SHORT_TEXT, _FEWEST_LETTERS_IN_A_TAG))


def what_is_left(data: bytes) -> str:
    """What a message calls the value that the bytes hold."""
    return "a piece of a picture" if any(_pieces_of_pictures(data)) else "text"


def is_from_a_tag(junk: bytes, is_at_a_tag: bool) -> bool:
    """Whether junk before the audio holds what is left of a tag's values.

    A web page does not. Nor does junk that is all text, unless a tag stands beside it: that is a server's message.
    """
    is_all_text = not junk[:1].strip(bytes(range(0x20, 0x7F)) + b"\t\r\n") and b"\0" not in junk
    if re.search(_PAGE, junk) and not any(_pieces_of_pictures(junk)):
        return False
    return (is_at_a_tag or not is_all_text) and any(pieces_of_values(junk))


def _texts(data: bytes, patterns: tuple[bytes, ...], fewest_letters: int) -> Iterator[bytes]:
    for part, pattern in product(filter(None, re.split(_NO_VALUE, data)), patterns):
        matches = (match[0] for match in re.finditer(pattern, part, re.DOTALL))
        yield from (text for text in matches if len(set(text[:4096]) - {0}) >= fewest_letters)


def _pieces_of_pictures(data: bytes) -> Iterator[bytes]:
    yield from (mark[0] for mark in re.finditer(_PICTURE_MARK, data, re.DOTALL))
    for scan in re.finditer(rb"(?<![^\xff])[^\xff]{%d,}+" % _SHORTEST_SCAN, data.replace(b"\xff\0", b"\1\0")):
        piece = data[scan.start() : scan.end()].strip(b"\0")
        bits = (len(piece) - piece.count(0)) // _BYTES_A_BIT + _BITS_A_STUFFED_BYTE * piece.count(b"\xff\0")
        if (
            bits >= _CONVINCING_BITS
            and len({byte for byte in set(piece) if byte >= 0x80}) >= _FEWEST_HIGH_BYTES
        ):
            yield piece
