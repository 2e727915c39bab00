"""The tag that MusicMatch Jukebox wrote after the audio up to version 4, as id3lib describes it.

It holds an optional header, a cover, a version block, the text fields, five offsets and a footer.
"""

import struct

FOOTER_SIGNATURE = b"Brava Software Inc."
FOOTER_SIZE = 48
OFFSETS = struct.Struct("<5I")
# Both the header and the version block start with these bytes.
BLOCK_SIGNATURE = b"18273645"
BLOCK_SIZE = 256
# By version.
FIELDS_SIZES = (7868, 7936, 8004, 8132)

_FIRST_FIELDS = ("title", "album", "artist", "genre")


def field_values(fields: bytes) -> dict[str, str]:
    values = {}
    position = 0
    for name in _FIRST_FIELDS:
        start = position + 2
        position = start + int.from_bytes(fields[position:start], "little")
        if position <= len(fields) and (text := fields[start:position].strip(b"\0 ")):
            values[name] = text.decode("latin-1")
    return values
