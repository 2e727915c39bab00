"""ID3v1 and v1.1: 128 bytes at the end of a file, with the "TAG+" or ID3v1.2 "EXT" block that some put before it."""

from typing import NamedTuple

from mp3fix.model.issue import Issue, quote
from mp3fix.tags import FORM
from mp3fix.tags.values import GENRES, NO_GENRE

SIZE = 128
EXTENSION_SIZE = 227
EXT_SIGNATURE = b"EXT"
TEXT_FIELDS = {
    "title": (3, 33),
    "artist": (33, 63),
    "album": (63, 93),
    "year": (93, 97),
    "comment": (97, 127),
}

_PLUS_FIELDS = {"title": (4, 64), "artist": (64, 124), "album": (124, 184), "genre": (185, 215)}
_EXT_FIELDS = {
    "title": (3, 33),
    "artist": (33, 63),
    "album": (63, 93),
    "comment": (93, 108),
    "genre": (108, 128),
}
_LEAST_PADDING = 2
_CONTROL_BYTES = bytes(set(range(1, 32)) - set(b"\t\r\n"))


class Id3v1(NamedTuple):
    """Text stays bytes: it is often not the Latin-1 that it is meant to be."""

    title: bytes = b""
    artist: bytes = b""
    album: bytes = b""
    year: bytes = b""
    comment: bytes = b""
    track: int = 0
    genre: int = NO_GENRE

    def to_bytes(self) -> bytes:
        block = b"TAG"
        for name, (start, end) in TEXT_FIELDS.items():
            block += getattr(self, name)[: end - start].ljust(end - start, b"\0")
        if self.track:
            block = block[:125] + bytes([0, self.track])
        return block + bytes([self.genre])

    def values(self) -> dict[str, str]:
        shown = {name: getattr(self, name).rstrip().decode("latin-1") for name in TEXT_FIELDS}
        shown["track"] = str(self.track or "")
        shown["genre"] = GENRES[self.genre] if self.genre < len(GENRES) else ""
        return {name: value for name, value in shown.items() if value}

    def filled_from(self, other: "Id3v1") -> "Id3v1":
        """This block, with its blank fields taken from the other."""
        texts = {name: getattr(other, name) for name in TEXT_FIELDS if not getattr(self, name).strip()}
        merged = self._replace(**{name: text for name, text in texts.items() if text.strip()})
        track = self.track or (other.track if len(merged.comment.rstrip()) <= 28 else 0)
        return merged._replace(track=track, genre=other.genre if self.genre == NO_GENRE else self.genre)


def _whole_block(block: bytes) -> bytes:
    if len(block) >= SIZE:
        return block
    missing = SIZE - len(block)
    # Some taggers wrote a short or empty year without padding it, which shifts the rest.
    year = block[93:97]
    if (
        (missing == 4 or (missing < 4 and year.strip(b"\0 ")))
        and not year.isdigit()
        and block[-3] == 0
        and block[-1] != 0
    ):
        return block[: 97 - missing] + bytes(missing) + block[97 - missing :]
    return block.ljust(SIZE - 1, b"\0") + bytes([NO_GENRE])


def _stored_texts(block: bytes) -> dict[str, bytes]:
    texts = {name: block[start:end] for name, (start, end) in TEXT_FIELDS.items()}
    if block[125] == 0:
        texts["comment"] = texts["comment"][:28]
    return texts


def parse_id3v1(block: bytes) -> Id3v1:
    block = _whole_block(block)
    title, artist, album, year, comment = (text.partition(b"\0")[0] for text in _stored_texts(block).values())
    return Id3v1(title, artist, album, year, comment, block[126] if block[125] == 0 else 0, block[127])


def looks_like_id3v1(block: bytes) -> bool:
    """Tells a block from audio or junk that spells "TAG" by chance."""
    fields = parse_id3v1(block)
    text = fields.title + fields.artist + fields.album + fields.comment[:28]
    if len(text.translate(None, _CONTROL_BYTES)) < len(text):
        return False
    padded = len(block) < 33 or block[32] in b"\0 " or block[62:63] in b"\0 " or block[92:93] in b"\0 "
    return (len(fields.year) == 4 and fields.year.isdigit()) or (
        padded and not fields.year.strip(b" 0123456789")
    )


def padded_fields(block: bytes) -> list[str]:
    """The fields that hold text from their first byte on and only padding after it, or a year.

    Few other bytes look so, which shows a block whose signature or other fields are destroyed.
    """
    fields = []
    for name, stored in _stored_texts(block).items():
        text = stored.rstrip(b"\0 ")
        if name == "year":
            is_whole = len(text) == 4 and text.isdigit()
        else:
            is_text = len(text) > 1 and min(text) >= 0x20
            is_whole = is_text and len(stored) - len(text) >= _LEAST_PADDING
        if is_whole:
            fields.append(name)
    return fields


def check_id3v1(block: bytes, offset: int) -> list[Issue]:
    issues: list[Issue] = []
    if len(block) < SIZE:
        issues.append(
            Issue(
                "id3v1.truncated",
                offset,
                len(block),
                f"ID3v1 block has {len(block)} of its 128 bytes",
                fixable=True,
            )
        )
    length = len(block)

    def note(code: str, start: int, end: int, message: str) -> None:
        start = min(start, length - 1)
        issues.append(Issue(code, offset + start, min(end, length) - start, message))

    block = _whole_block(block)
    fields = parse_id3v1(block)
    texts = _stored_texts(block)
    for name, stored in texts.items():
        stale = stored.partition(b"\0")[2].strip(b"\0 ")
        if stale:
            message = f"ID3v1 {name} has {quote(stale)} after its terminator, where zeros belong"
            note("id3v1.stale-bytes", *TEXT_FIELDS[name], message)
        # The last byte of the comment may be a track number.
        text = stored[:29].partition(b"\0")[0]
        if len(text.translate(None, _CONTROL_BYTES)) < len(text):
            note(FORM, *TEXT_FIELDS[name], f"ID3v1 {name} has a control character in {quote(text)}")
    if any(stored.endswith(b"  ") or b"\0 " in stored for stored in texts.values()):
        note("id3v1.space-padding", 0, SIZE, "ID3v1 fields are padded with spaces instead of zeros")
    if fields.year.strip() and not (len(fields.year) == 4 and fields.year.isdigit()):
        note("id3v1.year", 93, 97, f"ID3v1 year is {quote(fields.year)}; expected four digits")
    if block[125] == 0x20 and 0 < block[126] < 0x20:
        note("id3v1.track", 125, 127, f"ID3v1 track {block[126]} follows a space; ID3v1.1 puts a zero there")
    if len(GENRES) <= fields.genre < NO_GENRE:
        note("id3v1.genre", 127, 128, f"ID3v1 genre is {fields.genre}; known genres end at {len(GENRES) - 1}")
    return issues


def extension_fields(block: bytes) -> dict[str, tuple[int, int]]:
    return _EXT_FIELDS if block.startswith(EXT_SIGNATURE) else _PLUS_FIELDS


def extension_values(block: bytes) -> dict[str, str]:
    """The fields of a "TAG+" or "EXT" block. All but the genre continue those of the ID3v1 block."""
    places = extension_fields(block)
    texts = {name: block[start:end].partition(b"\0")[0].rstrip() for name, (start, end) in places.items()}
    return {name: text.decode("latin-1") for name, text in texts.items() if text}
