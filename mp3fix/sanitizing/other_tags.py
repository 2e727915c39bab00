"""The values of APE and Lyrics3 tags that listeners would miss, as the ID3v2 frames that are to hold them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.scanning.layout import TagSpan

_GAIN_KEY = re.compile(
    rb"(?i)REPLAYGAIN_(?:(?:TRACK|ALBUM)_(?:GAIN|PEAK|RANGE)|REFERENCE_LOUDNESS)|MP3GAIN_(?:UNDO|(?:ALBUM_)?MINMAX)"
)
# Such as "-0.55 dB", "0.206183" and "-004,-004,N".
_GAIN_VALUE = re.compile(r"[-+ 0-9.,]{1,32}(?i:dB|LUFS|LU|N|W)?")


class Value(NamedTuple):
    kind: str
    description: str
    text: str
    # For messages, such as "APE item".
    origin: str


def values_worth_keeping(spans: list[TagSpan]) -> Iterator[Value]:
    """The last tag of a kind is the one that readers use, so its values come first."""
    for span in reversed(spans):
        for item in span.ape.items if span.ape else ():
            text = item.text.rstrip("\0")
            if _GAIN_KEY.fullmatch(item.key) and _GAIN_VALUE.fullmatch(text):
                yield Value("TXXX", item.key.decode(), text, f"APE item {item.key.decode()}")
        for name, stored in span.lyrics3.fields if span.lyrics3 else ():
            # Its time stamps stay in the text, as [01:23], where players that know LRC find them.
            if name == "LYR" and stored.strip():
                yield Value("USLT", "", stored.decode("latin-1").replace("\r\n", "\n"), "Lyrics3 lyrics")
