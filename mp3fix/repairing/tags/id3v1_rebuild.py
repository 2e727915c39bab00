"""Fills an ID3v1 block from the richer tags. A value that the block has gives way only to one at least as good."""

import re

from mp3fix.repairing.tags.common_fields import common_values, updates_first
from mp3fix.scan.layout import TagKind, TagSpan
from mp3fix.tags.charsets import nearest_letters
from mp3fix.tags.id3v1 import TEXT_FIELDS, Id3v1, extension_fields, extension_values, parse_id3v1
from mp3fix.tags.values import GENRES, NO_GENRE, OTHER_GENRE, genre_number

# More than a field and its extension hold.
_LONGEST = 120
_COMMENT_BESIDE_A_TRACK = 28
_FIELD_SIZE = 30


def rebuilt(tags: list[TagSpan], block: bytes, extension: bytes) -> tuple[bytes, bytes]:
    """The new block and its "TAG+" or "EXT" block, from the old ones. Any of them is empty if there is none."""
    old = parse_id3v1(block) if block else Id3v1()
    values = _values_of_richer_tags(tags, old)
    if not values:
        return block, extension
    texts = {name: text for name in TEXT_FIELDS if (text := _better_text(name, values.get(name, ""), old))}
    title, artist, album, year, comment = (texts.get(name, getattr(old, name)) for name in TEXT_FIELDS)
    track = _track(values.get("track", "")) or old.track
    # The track takes the last two bytes of the comment, which would be lost if only the old block has them.
    if "comment" not in texts and len(comment.rstrip()) > _COMMENT_BESIDE_A_TRACK:
        track = old.track
    genre = _genre(values.get("genre", ""), old.genre)
    fields = Id3v1(title, artist, album, year, comment, track, genre)
    if not block and fields == old:
        return block, extension
    if genre != old.genre:
        texts["genre"] = b""
    return fields.to_bytes(), _continuing(extension, texts, fields) if extension else b""


def _values_of_richer_tags(tags: list[TagSpan], old: Id3v1) -> dict[str, str]:
    values = common_values(tags, (TagKind.ID3V2, TagKind.APE))
    # The album artist may be "Various Artists", so it only stands in where nothing names the artist.
    album_artists = [name for tag in tags if tag.id3v2 and (name := tag.id3v2.text("TPE2"))]
    if album_artists and not old.artist.strip():
        values.setdefault("artist", album_artists[0])
    if genres := _genre_texts(tags):
        values["genre"] = genres
    return values


def _better_text(name: str, text: str, old: Id3v1) -> bytes:
    """Empty if the old field is to stay."""
    if name == "year":
        year = re.search("(?<![0-9])[12][0-9]{3}", text)
        return year[0].encode() if year else b""
    stored = getattr(old, name).rstrip()
    letters = nearest_letters(text.strip()[:_LONGEST])
    # Text that Latin-1 cannot hold is better served by the old bytes, which may be in a local code page.
    if stored and (None in letters or _is_in_a_code_page(stored, text.strip())):
        return b""
    if None in letters and not any(letter and letter.isalnum() for letter in letters):
        return b""
    return "".join("?" if letter is None else letter for letter in letters).encode("latin-1")


def _is_in_a_code_page(stored: bytes, text: str) -> bool:
    """Whether the bytes are this text, with one byte above ASCII for each letter that Latin-1 lacks."""
    start = text[:_FIELD_SIZE].rstrip()
    if len(stored) != len(start) or max(start) <= "\xff":
        return False
    pairs = zip(stored, start, strict=True)
    return all(byte == ord(letter) if letter.isascii() else byte > 0x7F for byte, letter in pairs)


def _track(text: str) -> int:
    number = re.match(r"\s*0*([0-9]{1,3})(?![0-9])", text)
    return int(number[1]) if number and int(number[1]) < 256 else 0


def _genre_texts(tags: list[TagSpan]) -> str:
    """All the values of ID3v2's genre frame, apart by zeros."""
    id3v2 = [tag.id3v2 for tag in updates_first(tags) if tag.id3v2]
    frames = (content for tag in id3v2 for content in tag.contents if content.kind == "TCON")
    return "\0".join(text for content in frames for text in content.values.get("text", ()) if text)


def _genre(text: str, old: int) -> int:
    number = genre_number(text)
    is_vague = number == NO_GENRE or (number == OTHER_GENRE and old < len(GENRES))
    return old if is_vague else number


def _continuing(extension: bytes, texts: dict[str, bytes], fields: Id3v1) -> bytes:
    """The extension with the ends of the new texts in place of those of the old; empty if nothing is left in it."""
    written = parse_id3v1(fields.to_bytes())
    new = extension
    for name, (start, end) in extension_fields(extension).items():
        if name in texts:
            rest = b"" if name == "genre" else texts[name][len(getattr(written, name)) :]
            new = new[:start] + rest[: end - start].ljust(end - start, b"\0") + new[end:]
    has_emptied = extension_values(extension) and not new[4:].strip(b"\0 ") and not extension_values(new)
    return b"" if has_emptied else new
