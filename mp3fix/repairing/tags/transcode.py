"""Rewrites as Unicode the "Latin-1" text that the user says is in another character set."""

import re

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.repairing.plan import Step
from mp3fix.tags import charsets
from mp3fix.tags.id3v2.content import fields_of
from mp3fix.tags.id3v2.framing import CHAPTERS
from mp3fix.tags.id3v2.model import Content, Tag
from mp3fix.tags.id3v2.writer import encode_text, strings_in, unicode_encoding, with_embedded, with_fields

_ACCENT_IN_A_WORD = re.compile(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]")
# Latin letters with their extensions end here.
_FIRST_OF_OTHER_SCRIPTS = "\u0370"
_LONGEST_SHOWN = 80
_LONGEST_CHARACTER = 4
_SAMPLED = 4096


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
