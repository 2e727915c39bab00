"""The values of the old tags, of every kind: what they are, which of two is the better, and which go unused."""

import re
import unicodedata
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from mp3fix.io.source import BytesSource
from mp3fix.model.budget import Budget
from mp3fix.model.issue import plural, quote
from mp3fix.model.limits import Limits
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.common_fields import COMMON_FIELDS, id3v1_values
from mp3fix.scanning.layout import Layout, TagKind, TagSpan
from mp3fix.scanning.scanner import scan
from mp3fix.tags import KEPT_BYTES, ape_frames, charsets
from mp3fix.tags.ape import Item
from mp3fix.tags.ape_frames import FRAME_KINDS
from mp3fix.tags.id3v2.model import Content
from mp3fix.tags.id3v2.version_texts import genre_names
from mp3fix.tags.remnants import find_remnants

_GAIN_KEY = re.compile(
    rb"(?i)REPLAYGAIN_(?:(?:TRACK|ALBUM)_(?:GAIN|PEAK|RANGE)|REFERENCE_LOUDNESS)|MP3GAIN_(?:UNDO|(?:ALBUM_)?MINMAX)"
)
# Such as "-0.55 dB", "0.206183" and "-004,-004,N".
_GAIN_VALUE = re.compile(r"[-+ 0-9.,]{1,32}(?i:dB|LUFS|LU|N|W)?")
# By field: its name in messages, and its frame. IND is left out, since it only says which fields there are.
_LYRICS3_FIELDS = {
    "ETT": ("title", "TIT2"),
    "EAR": ("artist", "TPE1"),
    "EAL": ("album", "TALB"),
    "LYR": ("lyrics", "USLT"),
    "AUT": ("author", ""),
    "INF": ("information", ""),
    "IMG": ("links to pictures", ""),
}
# The kind of tag that has the most room for a value comes first.
_PRECEDENCE = (TagKind.APE, TagKind.MUSICMATCH, TagKind.LYRICS3, TagKind.ID3V1)
# An ID3v1 field with so many bytes may have been cut to fit.
_FULL_FIELD = 28
# Repair gives this description to a frame of a second ID3v2 tag, if the first has one like it.
_SET_ASIDE = re.compile(r"(T[A-Z0-9]{3}) \(tag [0-9]+\)")
# The start of a text is enough to tell how readable it is.
_SAMPLED = 400


class Value(NamedTuple):
    offset: int
    # For messages, such as "ID3v1 title".
    origin: str
    # Zeros part the entries of a list. Empty for a value that is no text.
    text: str
    # The frame that may hold it, as ID3v2.4 has it; empty if there is none.
    kind: str = ""
    description: str = ""
    size: int = 0
    may_be_cut: bool = False

    @property
    def shown(self) -> str:
        return (
            f"{self.origin} {quote(self.text)}"
            if self.text
            else f"{self.origin} ({plural(self.size, 'byte')})"
        )


def text_in(content: Content) -> str:
    """What a frame says in words, if anything. Zeros part the entries of a list."""
    values = content.values
    return "\0".join(values.get("text", ())) or values.get("prose", "") or values.get("url", "")


def label_of(content: Content) -> str:
    detail = next(filter(None, map(content.values.get, ("description", "owner", "element"))), None)
    return f"{content.frame.name} {quote(detail, 40)}" if detail else content.frame.name


def value_of(content: Content) -> Value:
    origin = f"ID3v2 frame {label_of(content)}"
    return Value(content.frame.offset, origin, text_in(content), size=len(content.frame.data))


def values_in(span: TagSpan, spans: list[TagSpan]) -> Iterator[Value]:
    """`spans` are all the tags of the file, since an ID3v1 block may be continued in the one before it."""
    if span.id3v2:
        yield from _of_frames(span.id3v2.contents)
    elif span.ape:
        yield from (_of_item(span.offset, item) for item in span.ape.items if item.value.strip(b"\0 "))
    elif span.lyrics3:
        yield from _of_lyrics3(span.offset, span.lyrics3.fields)
    elif span.block:
        yield from _of_block(span, spans)


def _of_frames(contents: tuple[Content, ...]) -> Iterator[Value]:
    for content in contents:
        yield value_of(content)
        yield from _of_frames(tuple(content.values.get("embedded", ())))


def _of_item(offset: int, item: Item) -> Value:
    key = ape_frames.key_of(item)
    origin = f"APE item {quote(key, 40)}"
    if len(item.value) > KEPT_BYTES or not ape_frames.is_text(item):
        return Value(offset, origin, "", size=len(item.value))
    text = ape_frames.text_of(item)
    if _GAIN_KEY.fullmatch(item.key) and _GAIN_VALUE.fullmatch(text):
        return Value(offset, origin, text, "TXXX", key)
    return Value(offset, origin, text, FRAME_KINDS.get(key.lower(), ""))


def _of_lyrics3(offset: int, fields: list[tuple[str, bytes]]) -> Iterator[Value]:
    for field, stored in fields:
        if field != "IND" and stored.strip():
            name, kind = _LYRICS3_FIELDS.get(field, ("field", ""))
            # The time stamps stay in the lyrics, as [01:23], where players that know LRC find them.
            text = _decoded(stored, may_be_cut=False).replace("\r\n", "\n")
            yield Value(offset, f"Lyrics3 {name} ({field})", text, kind)


def _of_block(span: TagSpan, spans: list[TagSpan]) -> Iterator[Value]:
    last_block = next((other for other in reversed(spans) if other.kind is TagKind.ID3V1), None)
    if last_block and span.kind.extends_id3v1 and span.end == last_block.offset:
        return
    own = span.block_values
    whole = id3v1_values(spans) if span is last_block else own
    replaced = [(name, text) for name, text in own.items() if not whole[name].startswith(text)]
    for name, text in (*whole.items(), *replaced):
        may_be_cut = span.kind.belongs_to_id3v1 and len(text) >= _FULL_FIELD
        kind = next(iter(COMMON_FIELDS[name][0]), "COMM")
        if text := _decoded(text.encode("latin-1"), may_be_cut).strip():
            yield Value(span.offset, f"{span.name} {name}", text, kind, may_be_cut=may_be_cut)


def _decoded(stored: bytes, may_be_cut: bool) -> str:
    """These tags name no encoding. Latin-1 text is hardly ever valid UTF-8, and FFmpeg shows such bytes as that."""
    whole = re.sub(rb"[\xc2-\xdf]\Z|[\xe0-\xef][\x80-\xbf]?\Z", b"", stored) if may_be_cut else stored
    return whole.decode() if charsets.is_utf8(whole) else stored.decode("latin-1")


def values_to_place(spans: list[TagSpan]) -> Iterator[Value]:
    """Those of the tags other than ID3v2, the weightiest first. Of two tags of a kind, readers use the last."""
    others = [span for span in reversed(spans) if span.kind is not TagKind.ID3V2]
    for span in sorted(others, key=lambda span: (*_PRECEDENCE, span.kind).index(span.kind)):
        yield from values_in(span, spans)


def value_set_aside(content: Content) -> Value | None:
    found = _SET_ASIDE.fullmatch(content.values["description"]) if content.kind == "TXXX" else None
    return value_of(content)._replace(kind=found[1]) if found else None


def values_that_repair_may_remove(layout: Layout, limits: Limits) -> Iterator[Value]:
    """Repair keeps one ID3v1 block, and of the tags inside the audio only those of a kind that the file lacks."""
    for span in layout.tags:
        tags = [span] if span.kind is TagKind.ID3V1 or (span.inner and span.block) else []
        if span.inner and not span.block:
            # The scan keeps nothing of an inner tag, to bound memory, so it is read again by itself.
            tags = scan(BytesSource(layout.source.read(span.offset, span.length)), limits).tags
        for value in (value for tag in tags for value in values_in(tag, [])):
            yield value._replace(offset=span.offset, origin="inner " * span.inner + value.origin)


def steps_for_tag(
    span: TagSpan, layout: Layout, front: bytes, keeps_tags: bool, limits: Limits
) -> Iterator[Step]:
    """What becomes of a tag as a whole. `front` is the fresh one, whose making has named the single values."""
    tag = span.id3v2
    if not (front and tag and tag.opaque is None):
        unread = ", with any cover and notes in it" if span.kind is TagKind.MUSICMATCH else ""
        yield Step(
            "sanitize.dropped", span.offset, f"dropped the {span.name} tag ({span.length} bytes){unread}"
        )
    elif front != layout.source.read(span.offset, span.length):
        version = "" if tag.major == front[3] else f", as ID3v2.{front[3]}"
        is_padded = tag.padding and not tag.padding.strip(b"\0")
        padding = f", without its {len(tag.padding)} bytes of padding" if is_padded else ""
        yield Step("sanitize.tag", span.offset, f"wrote the ID3v2 tag anew{version}{padding}")
    if tag and tag.padding.strip(b"\0"):
        yield from _steps_for_padding(span.offset, tag.padding, Budget(limits, len(tag.padding)), tag.major)
    for value in () if keeps_tags else values_in(span, layout.tags):
        yield Step("sanitize.dropped", value.offset, f"dropped the {value.shown}: tags are not wanted")


def _steps_for_padding(offset: int, padding: bytes, budget: Budget, major: int) -> Iterator[Step]:
    """Of padding that is not blank. It may hold old frames, or what damage has left of a value."""
    stored = padding.strip(b"\0")
    message = f"dropped {plural(len(stored), 'byte')} that stood in the padding of the ID3v2 tag"
    yield Step("sanitize.dropped", offset, f"{message}: {quote(stored.replace(bytes(1), b''))}")
    for remnant in find_remnants(padding, 0, budget, major):
        what = value_of(remnant.content).shown if remnant.content else remnant.description
        yield Step("sanitize.dropped", offset, f"dropped with the padding: {what}")


def steps_for_removed_values(at_risk: list[Value], repaired: Layout) -> Iterator[Step]:
    """Repair names a tag that it removes by its title alone. The offsets count in the input."""
    if not at_risk:
        return
    left = {value.text or value.size for span in repaired.tags for value in values_in(span, [])}
    for value in at_risk:
        if (value.text or value.size) not in left:
            yield Step("sanitize.dropped", value.offset, f"dropped the {value.shown}: its tag was removed")


def says_no_more(value: Value, kept: str) -> bool:
    """Whether `kept`, the text of a frame for that value, has all that the value says."""
    text, kept = value.text.strip(), kept.strip()
    if value.kind == "TCON":
        return {*genre_names(text.split("\0"))} <= {*genre_names(kept.split("\0"))}
    if value.kind in ("TRCK", "TPOS"):
        return text.lstrip("0") in (kept.lstrip("0"), kept.partition("/")[0].lstrip("0"))
    return kept.startswith(text) if value.may_be_cut or value.kind == "TDRC" else kept == text


class _Legibility(IntEnum):
    BLANK = 0
    # Letters have become question marks or replacement characters.
    DESTROYED = 1
    # Its bytes were read in the wrong character set.
    MISREAD = 2
    READABLE = 3


def more_readable(kept: str, rival: Value) -> str | None:
    """The text that should take the place of `kept`; None if the rival is no easier to read."""
    legibility = _legibility(kept, rival.text)
    if legibility >= _legibility(rival.text, kept):
        return None
    if not rival.may_be_cut or legibility is not _Legibility.MISREAD:
        return rival.text
    # The rival may lack its end. But it shows the character set in which to read the whole text.
    stored = _misread_bytes(kept) or b""
    readings = (charsets.decoded(stored, name) for name in ("utf-8", *charsets.GUESSED_CHARSETS))
    return next((text for text in readings if text and text.startswith(rival.text)), None)


def _legibility(text: str, other: str) -> _Legibility:
    """`other` is what another tag has in its place."""
    text, other = text[:_SAMPLED].strip("\0 "), other[:_SAMPLED].strip("\0 ")
    if not text:
        return _Legibility.BLANK
    if "\ufffd" in text or _has_marks_for_letters(text, other):
        return _Legibility.DESTROYED
    stored = _misread_bytes(text)
    # A tagger that writes "AAO" for "ÅÄÖ" took those for the letters that they seem to be.
    if stored is None or unicodedata.normalize("NFKD", text).encode("ascii", "ignore") == other.encode():
        return _Legibility.READABLE
    has_controls = max(text) <= "\xff" and charsets.has_c1_controls(stored)
    is_misread = has_controls or charsets.is_utf8(stored) or charsets.looks_foreign(stored)
    readings = (charsets.decoded(stored, name) for name in charsets.GUESSED_CHARSETS)
    is_other_misread = text != other and max(other, default="") > "\xff" and other in readings
    return _Legibility.MISREAD if is_misread or is_other_misread else _Legibility.READABLE


def _has_marks_for_letters(text: str, other: str) -> bool:
    """As in "????", or in "Bj?rk" beside "Björk". A title such as "Why?" has its question mark by right."""
    if "??" in text and not any(map(str.isalpha, text)):
        return True
    return "?" in text and text != other and text == other.encode("ascii", "replace").decode()


def _misread_bytes(text: str) -> bytes | None:
    """The bytes that show as this text in Latin-1 or in Windows's variant of it; None if there are none."""
    stored = b"".join(letter.encode("latin-1" if letter <= "\xff" else "cp1252", "ignore") for letter in text)
    return stored if len(stored) == len(text) else None
