"""Puts text into ID3v2 frames where it would otherwise be lost or misread.

The texts of a RIFF wrapper are carried over before the wrapper goes. With `--charset`, "Latin-1" text that the user says
is in another character set is rewritten as Unicode. ID3v1 cannot hold that, so its values are carried over too.
"""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.repairing import noting
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.common_fields import COMMON_FIELDS, common_values, id3v1_values
from mp3fix.scanning.containers import info_texts
from mp3fix.scanning.layout import Layout, TagKind
from mp3fix.tags import charsets, id3v1
from mp3fix.tags.id3v2.content import fields_of, read_content
from mp3fix.tags.id3v2.framing import CHAPTERS
from mp3fix.tags.id3v2.model import Content, Frame, Tag
from mp3fix.tags.id3v2.table import V22_IDS
from mp3fix.tags.id3v2.writer import (
    encode_text,
    encode_texts,
    strings_in,
    unicode_encoding,
    with_embedded,
    with_fields,
)

_RIFF_FIELDS = {
    b"INAM": "title",
    b"IART": "artist",
    b"IPRD": "album",
    b"ICRD": "year",
    b"ICMT": "comment",
    b"IPRT": "track",
    b"ITRK": "track",
    b"IGNR": "genre",
    b"ICOP": "copyright",
}
_LONGEST_LIST = 1 << 20
# With fewer, an ID3v1 field has room left, and so was not cut inside a character.
_FULL_FIELD = 28
# The track and the genre follow, as numbers.
_ID3V1_TEXT_END = 125

_ACCENT_IN_A_WORD = re.compile(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]")
# Latin letters with their extensions end here.
_FIRST_OF_OTHER_SCRIPTS = "\u0370"
_LONGEST_SHOWN = 80
_LONGEST_CHARACTER = 4
_SAMPLED = 4096


class Carried(NamedTuple):
    # One of the common fields, or "copyright".
    name: str
    text: str
    step: Step


class Note(NamedTuple):
    """What the ID3v2 tag is to say of lost audio, and the tags that the file is going to have beside it."""

    seconds: float
    id3v1_block: bytes
    has_other_tags: bool


def values_to_carry(
    layout: Layout, charset: str | None, expected: dict[str, str]
) -> tuple[list[Carried], list[Step]]:
    """The values that ID3v2 lacks, and a step for each other value that goes with a RIFF wrapper.

    `expected` are those that a later round brings from an APE tag. ID3v1's, which may be cut, must not take their place.
    """
    if not (charset or layout.wrappers):
        return [], []
    present = common_values(layout.tags, (TagKind.ID3V2,))
    if notice := "".join(tag.id3v2.text("TCOP") for tag in layout.tags if tag.id3v2):
        present["copyright"] = notice
    carried: dict[str, Carried] = {}
    dropped = []
    for offset, key, text in _riff_texts(layout):
        name = _RIFF_FIELDS.get(key)
        if name and name not in present and name not in carried:
            message = f"carried the RIFF {name} {quote(text)} into ID3v2"
            carried[name] = Carried(name, text, Step("file.riff-wrapper", offset, message))
        elif name is None or present.get(name) != text:
            label = name or ("encoder" if key == b"ISFT" else quote(key))
            message = f"dropped the RIFF {label}: {quote(text)}"
            dropped.append(Step("file.riff-wrapper", offset, message, drops_a_value=True))
    for item in (
        _of_id3v1(layout, charset, expected | present | dict.fromkeys(carried, "")) if charset else ()
    ):
        carried[item.name] = item
    return list(carried.values()), dropped


def has_text(tag: Tag) -> bool:
    return any("text" in content.values or "prose" in content.values for content in tag.contents)


def with_note(
    tag: Tag, note: Note, is_needed_anyway: bool, offset: int, budget: Budget, steps: list[Step]
) -> Tag:
    """Notes lost audio so that every reader shows the same values as it would without the note.

    Readers that find any text in an ID3v2 tag no longer look at the other tags, and some ignore an ID3v1 block as soon
    as there is an ID3v2 tag at all. So a tag that is made only for the note gets the values of a lone ID3v1 block in ASCII.
    Readers disagree on its other letters, and on which of an APE tag's items they show. With those, a note that would be
    the tag's first text goes into its padding.
    """
    block = note.id3v1_block
    is_plain = not note.has_other_tags and len(block) <= id3v1.SIZE and block[:_ID3V1_TEXT_END].isascii()
    would_hide = not has_text(tag) and (note.has_other_tags or bool(block))
    carries = would_hide and is_plain and not is_needed_anyway
    if carries and note.seconds:
        carried = []
        for name, text in id3v1.parse_id3v1(block).values().items():
            message = f"carried the {name} {quote(text)} into the note's ID3v2 tag"
            carried.append(Carried(name, text, Step(noting.CODE, 0, message)))
        tag = with_carried(tag, carried, budget)
        steps += (item.step for item in carried)
    tag, step = noting.with_tag_note(tag, note.seconds, offset, budget, in_padding=would_hide and not carries)
    steps.append(step)
    return tag


def _riff_texts(layout: Layout) -> Iterator[tuple[int, bytes, str]]:
    for wrapper in layout.wrappers:
        if wrapper.chunk == "LIST":
            for key, stored in info_texts(
                layout.source.read(wrapper.offset, min(wrapper.length, _LONGEST_LIST))
            ):
                yield wrapper.offset, key, charsets.decoded(stored, "utf-8") or stored.decode("latin-1")


def _of_id3v1(layout: Layout, charset: str, present: dict[str, str]) -> Iterator[Carried]:
    missing = {name: text for name, text in id3v1_values(layout.tags).items() if name not in present}
    stored = {name: text.encode("latin-1") for name, text in missing.items()}
    new = {name: reread(data, charset, len(data) >= _FULL_FIELD) for name, data in stored.items()}
    if not any(new.values()):
        return
    # Readers that find an ID3v2 tag no longer look at ID3v1, so the ASCII values go along.
    offset = max(tag.offset for tag in layout.tags if tag.kind is TagKind.ID3V1)
    for name, old in missing.items():
        change = f"{quote(old)} as {charset} to {quote(new[name] or '')}" if new[name] else quote(old)
        yield Carried(
            name,
            new[name] or old,
            Step("tag.charset", offset, f"carried the ID3v1 {name} into ID3v2: {change}"),
        )


def values_to_merge(layout: Layout, coming: Container[str]) -> Iterator[Carried]:
    """For --id3v1 merge: those that only ID3v1 has. `coming` are the names of values that ID3v2 gets from elsewhere."""
    present = common_values(layout.tags, (TagKind.ID3V2,))
    for name, stored in id3v1_values(layout.tags).items():
        # ID3v1 names no encoding. Latin-1 is hardly ever valid UTF-8, and FFmpeg shows such bytes as that.
        text = charsets.decoded(stored.encode("latin-1"), "utf-8") or stored
        is_no_year = name == "year" and not (len(text) == 4 and text.isascii() and text.isdigit())
        if text.strip() and not (name in present or name in coming or is_no_year):
            offset = max(tag.offset for tag in layout.tags if tag.kind is TagKind.ID3V1)
            yield Carried(
                name, text, Step("id3v1.merge", offset, f"carried the ID3v1 {name} {quote(text)} into ID3v2")
            )


def with_carried(tag: Tag, carried: list[Carried], budget: Budget) -> Tag:
    contents = list(tag.contents)
    for name, text, _ in carried:
        kind, data = _frame_for(name, text, tag.major)
        # A blank frame would stand in its way.
        contents = [c for c in contents if c.kind != kind or not c.complete or any(c.values.get("text", "?"))]
        frame = Frame(V22_IDS[kind] if tag.major == 2 else kind, 0, data)
        contents.append(read_content(frame, tag.major, budget))
    return tag._replace(contents=tuple(contents))


def _frame_for(name: str, text: str, major: int) -> tuple[str, bytes]:
    if name == "comment":
        return "COMM", encode_texts(["", text], major, b"XXX")
    if name == "copyright":
        return "TCOP", encode_texts([text], major)
    kind = "TYER" if name == "year" and major < 4 else COMMON_FIELDS[name][0][0]
    return kind, encode_texts([text], major)


def reread(stored: bytes, charset: str, may_be_cut: bool = False) -> str | None:
    """None if the bytes are ASCII, do not decode, or plainly are not in that character set."""
    text = charsets.decoded(stored, charset)
    for cut in range(1, _LONGEST_CHARACTER if may_be_cut else 0):
        text = text or charsets.decoded(stored[:-cut], charset)
    if text is None or text.isascii() or text == stored.decode("latin-1") or not _is_encodable(text):
        return None
    return (
        None if _is_in_another_charset(stored[:_SAMPLED], text[:_SAMPLED], charsets.is_utf8(stored)) else text
    )


def _is_in_another_charset(stored: bytes, text: str, is_utf8: bool) -> bool:
    if is_utf8:
        # Pairs of Chinese or Cyrillic bytes are seldom valid UTF-8, and hardly ever three in a row.
        as_utf8 = stored.decode(errors="ignore")
        return sum(not letter.isascii() for letter in as_utf8) > 2 and not text.startswith(as_utf8)
    # "Björk" decodes in cp1251 too, but no word is written in two scripts.
    is_other_script = any(letter >= _FIRST_OF_OTHER_SCRIPTS and letter.isalpha() for letter in text)
    is_western = _ACCENT_IN_A_WORD.search(stored) and not (
        charsets.looks_foreign(stored) or charsets.has_c1_controls(stored)
    )
    has_latin_left = re.search("[A-Za-z]", text) is not None
    return bool(is_other_script and is_western and has_latin_left)


def _is_encodable(text: str) -> bool:
    """Some of Python's codecs can give a zero or half a surrogate pair."""
    return re.search("[\0\ud800-\udfff]", text) is None


class Transcoder:
    def __init__(self, charset: str, budget: Budget, steps: list[Step]) -> None:
        self._charset = charset
        self._budget = budget
        self._steps = steps

    def tag(self, tag: Tag) -> Tag:
        return tag._replace(contents=tuple(self._frame(content, tag.major) for content in tag.contents))

    def _frame(self, content: Content, major: int) -> Content:
        is_latin1 = content.values.get("encoding") == 0
        if not (content.complete and (is_latin1 or "embedded" in content.values)):
            return content
        fields = fields_of(content.frame, major, self._budget.for_rereading())
        steps_before = len(self._steps)
        new = fields and (self._strings if is_latin1 else self._chapter)(content, fields, major)
        result = with_fields(content, new, major, self._budget) if new else content
        if result is content or not result.complete:
            del self._steps[steps_before:]
            return content
        return result

    def _chapter(self, chapter: Content, fields: bytes, major: int) -> bytes | None:
        old = chapter.values["embedded"]
        new = [self._frame(inner, major) for inner in old]
        if all(one is other for one, other in zip(old, new, strict=True)):
            return None
        return with_embedded(chapter, fields, new, major)

    def _strings(self, content: Content, fields: bytes, major: int) -> bytes | None:
        places = strings_in(content.frame.id, fields, major, self._budget)
        # A link without an encoding byte stays Latin-1.
        if fields[0] or not places:
            return None
        encoding = unicode_encoding(major)
        pieces, position, changes = [bytes([encoding])], 1, []
        for place in places:
            if not place.follows_encoding:
                continue
            stored = fields[place.start : place.end].removesuffix(b"\0")
            old, new = stored.decode("latin-1"), reread(stored, self._charset)
            if new:
                changes.append(f"{quote(old, _LONGEST_SHOWN)} to {quote(new, _LONGEST_SHOWN)}")
            pieces += [fields[position : place.start], encode_text(new or old, encoding)]
            position = place.end
        rest = fields[position:]
        ends_in_text = content.values.keys() & {"text", "prose"}
        # A list too long to be read to its end cannot be rewritten in part.
        if not changes or (ends_in_text and any(rest)):
            return None
        # The frame may be a chapter's title.
        names = frozenset({content.kind, *CHAPTERS})
        message = f"read {content.frame.name} as {self._charset}: {', '.join(changes[:3])}"
        self._steps.append(Step("tag.charset", content.frame.offset, message, names=names))
        return b"".join(pieces) + (b"" if ends_in_text else rest)
