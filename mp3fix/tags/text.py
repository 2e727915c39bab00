"""Decodes text of any length in bounded memory."""

import codecs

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
