"""Makes one valid ID3v1 block out of what a file has.

`--id3v1 rebuild` fills it from the richer tags. A value that the block has then gives way only to one at least as good.
"""

import re

from mp3fix.model.issue import quote
from mp3fix.repairing.options import Id3v1Mode
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.common_fields import common_values, updates_first
from mp3fix.scanning.layout import TagKind, TagSpan
from mp3fix.tags.charsets import nearest_letters
from mp3fix.tags.id3v1 import SIZE, TEXT_FIELDS, Id3v1, extension_fields, extension_values, parse_id3v1
from mp3fix.tags.remnants import ID3V1_NAME
from mp3fix.tags.values import GENRES, NO_GENRE, OTHER_GENRE, genre_number

# More than a field and its extension hold.
_LONGEST = 120
_COMMENT_BESIDE_A_TRACK = 28
_FIELD_SIZE = 30


def id3v1_bytes(tags: list[TagSpan], mode: Id3v1Mode, steps: list[Step]) -> bytes:
    """The block that ends the file, after its extension if it has one; empty if there is to be none.

    What it changes is added to `steps`.
    """
    blocks = [tag for tag in tags if tag.kind is TagKind.ID3V1]
    extensions = [tag for tag in tags if tag.kind.extends_id3v1]
    # Readers find a Lyrics3 block only by the ID3v1 block after it.
    if mode == "remove" and not any(tag.kind is TagKind.LYRICS3 for tag in tags):
        for tag in blocks + extensions:
            steps.append(
                _step(
                    "id3v1.remove", tag.offset, f"removed the {tag.name} block: {_listed(tag.block_values)}"
                )
            )
        return b""
    block = _mended(blocks, steps) if blocks else b""
    extension = extensions[-1].block if extensions and block else b""
    if mode == "rebuild" and (new := rebuilt(tags, block, extension)) != (block, extension):
        message = f"wrote an ID3v1.1 block: {_listed(parse_id3v1(new[0]).values())}"
        if new[1] != extension:
            done = "rewrote" if new[1] else "removed"
            message += (
                f"; {done} the {extensions[-1].name} block, which had {_listed(extensions[-1].block_values)}"
            )
        steps.append(_step("id3v1.rebuild", blocks[-1].offset if blocks else 0, message))
        block, extension = new
    for tag in extensions[:-1]:
        steps.append(
            _step(
                "id3v1.duplicate",
                tag.offset,
                f"removed a second {tag.name} block: {_listed(tag.block_values)}",
                tag.block != extensions[-1].block,
            )
        )
    return extension + block


def _step(code: str, offset: int, message: str, drops_a_value: bool = False) -> Step:
    return Step(code, offset, message, names=frozenset({ID3V1_NAME}), drops_a_value=drops_a_value)


def _listed(values: dict[str, str]) -> str:
    return ", ".join(f"{name} {quote(value)}" for name, value in values.items()) or "no values"


def _mended(blocks: list[TagSpan], steps: list[Step]) -> bytes:
    # A block that is cut short has lost fields which a whole one may still have.
    kept = max(reversed(blocks), key=lambda tag: len(tag.block))
    found = fields = parse_id3v1(kept.block)
    for other in (tag for tag in reversed(blocks) if tag is not kept):
        fields = fields.filled_from(parse_id3v1(other.block))
        dropped = {
            name: value
            for name, value in other.block_values.items()
            if not fields.values().get(name, "").startswith(value)
        }
        steps.append(
            _step(
                "id3v1.duplicate",
                other.offset,
                "removed a second ID3v1 block" + (f" with {_listed(dropped)}" if dropped else ""),
                bool(dropped),
            )
        )
    mendable = [issue for issue in kept.issues if issue.fixable]
    for issue in mendable:
        steps.append(_step(issue.code, issue.offset, f"mended: {issue.message}"))
    # A block from inside the audio comes without its issues.
    is_as_found = not mendable and fields == found and len(kept.block) == SIZE
    return kept.block if is_as_found else fields.to_bytes()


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
