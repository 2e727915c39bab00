"""Tags: bytes to values and back. No I/O. This module has what every kind of tag shares."""

import codecs

APE_SIGNATURE = b"APETAGEX"
LYRICS3_SIGNATURE = b"LYRICSBEGIN"

# The code of the many small rules of form, which readers do not mind.
FORM = "tag.form"
# An ID3v2 frame lacks a fixed part, such as its language.
MISSING_PART = "id3v2.missing-part"
# A comment or lyrics frame ends after its description.
NO_TEXT = "id3v2.no-text"
# A part of an ID3v2 tag is destroyed.
DAMAGED = "id3v2.damaged"
# A picture in an ID3v2 or APE tag is spoilt.
DAMAGED_PICTURE = "id3v2.damaged-picture"


class Unfit(Exception):
    """Why something is left out of a sanitized tag. It may be no more than unusual."""


class Spoilt(Unfit):
    """Why a picture cannot be drawn as it was made."""


# More than any lyrics or show notes. Longer text is still checked, but only this much is kept as a value.
KEPT_BYTES = 1 << 17


def decode_bounded(data: bytes, codec: str) -> tuple[str, bool]:
    """The start of the text, and whether all of it is valid in that encoding."""
    try:
        if len(data) <= KEPT_BYTES:
            return data.decode(codec), True
        decoder = codecs.getincrementaldecoder(codec)()
        text = decoder.decode(data[:KEPT_BYTES])
        for start in range(KEPT_BYTES, len(data), KEPT_BYTES):
            decoder.decode(data[start : start + KEPT_BYTES])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return data[:KEPT_BYTES].decode(codec, "replace"), False
    return text, True
