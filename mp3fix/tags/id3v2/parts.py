"""Puts in the fixed part that a frame lacks: an encoding byte, a language, a MIME type, an id or a terminator.

Without one, every later field is out of step, and readers skip the frame or garble it:

    COMM  00 . . . 00 "Recorded on the pier"    reads as the language "\\0Re" and a description that never ends
    COMM  00 X X X 00 "Recorded on the pier"    reads well

Each field of the frame's declaration is asked in turn what would stand in for it. A guess fits if the whole frame then
reads well. It is taken only if no other fits as well. Two parts are put in only where one is not enough.
"""

import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.tags import FORM, MISSING_PART, NO_TEXT
from mp3fix.tags.charsets import is_utf8
from mp3fix.tags.id3v2.content import declared_format, fields_of
from mp3fix.tags.id3v2.fields import (
    Binary,
    Cursor,
    ElementIds,
    Encoding,
    Field,
    Language,
    Malformed,
    Number,
    Repeated,
    Text,
    is_language,
)
from mp3fix.tags.id3v2.framing import CHAPTERS
from mp3fix.tags.id3v2.model import Content
from mp3fix.tags.id3v2.table import PICTURE_START, declaration_of
from mp3fix.tags.id3v2.writer import with_fields
from mp3fix.tags.picture import picture_format

_TERMINATOR = "id3v2.terminator"
_MARKS = (b"\xff\xfe", b"\xfe\xff")
_ANY_MARK = re.compile(b"|".join(_MARKS))
# No part is looked for further than this from where it is due.
_REACH = 512
_MOST_PARTS = 2
_NOT_PRINTABLE = re.compile(rb"[^ -~]")
# Controls, byte-order marks and replacement characters: what bytes turn into when they are read out of step.
_OUT_OF_STEP = re.compile("[\0-\x08\x0b-\x0c\x0e-\x1f\ufeff\ufffd\ufffe]")
_STRINGS = ("description", "prose", "url", "owner", "element", "MIME type", "file name", "seller")
# What a lacking part makes of a frame that can still be read to its end.
_SYMPTOMS = frozenset(
    ("id3v2.frame-body", "id3v2.picture-data", "id3v2.reserved-value", _TERMINATOR, MISSING_PART)
)
# Faults of their own, which a right guess may bring to light.
_OTHER_FAULTS = frozenset(
    {"id3v2.byte-order-mark", "id3v2.frame-flags", "id3v2.picture-format", "id3v2.text-encoding"}
    | {"id3v2.chapter-count", "id3v2.wrong-version", "tag.payload", FORM}
)


class Completion(NamedTuple):
    content: Content
    # Those of the finding.
    code: str
    message: str


class _Guess(NamedTuple):
    fields: bytes
    # What was put in, in the words of a message.
    parts: tuple[str, ...] = ()
    # The number of the first field that may lack something more.
    next_field: int = 0


class _Site(NamedTuple):
    """Where a field is due, if those before it are as they should be."""

    field: Field
    following: Field | None
    data: bytes
    start: int
    encoding: int
    language: str | None

    @property
    def rest(self) -> bytes:
        return self.data[self.start : self.start + _REACH]

    @property
    def is_wide(self) -> bool:
        return self.encoding in (1, 2)

    def with_part(self, part: bytes, replaced: int = 0) -> bytes:
        return self.data[: self.start] + part + self.data[self.start + replaced :]


def completed(content: Content, major: int, budget: Budget, spare_id: str | None = None) -> Completion | None:
    """None unless exactly one guess fits best. `spare_id` is for a chapter or a table of contents that has none."""
    fields = fields_of(content.frame, major, budget.for_rereading()) if _may_lack_a_part(content) else None
    if not fields:
        return None
    guesser = _Guesser(content, major, budget, spare_id)
    for parts in range(1, _MOST_PARTS + 1):
        fitting = []
        for guess in guesser.guesses(fields, parts):
            # Each guess is paid for, so that many faulty frames do not take long.
            if not budget.may_read_list_entry():
                return None
            if _fits(result := with_fields(content, guess.fields, major, budget)):
                fitting.append((guess, result))
        if fitting:
            return _only_best(fitting)
    return None


def spare_ids(contents: list[Content]) -> dict[int, str]:
    """By its offset, the id for each chapter or table that has none.

    They get the ids that the tables list in vain, if there are just as many. If there are none, they get new ones.
    """
    elements = [content for content in contents if content.kind in CHAPTERS]
    names = {content.frame.offset: content.values.get("element", "") for content in elements}
    nameless = [offset for offset, name in names.items() if not (name and name.isprintable())]
    tables = (content for content in elements if names[content.frame.offset].isprintable())
    listed = dict.fromkeys(child for table in tables for child in table.values.get("children", ()))
    taken = set(names.values())
    unclaimed = [name for name in listed if name not in taken]
    if "" in listed or (unclaimed and len(unclaimed) != len(nameless)):
        return {}
    new = (name for number in count(1) if (name := f"element{number}") not in taken)
    return dict(zip(nameless, unclaimed or new, strict=False))


def _may_lack_a_part(content: Content) -> bool:
    codes = {code for code, _ in content.problems}
    # With a wrong length indicator, nothing shows where the fields start.
    if "id3v2.data-length" in codes:
        return False
    has_odd_language = "id3v2.value-format" in codes and "language" in content.values
    return not content.complete or has_odd_language or not codes.isdisjoint(_SYMPTOMS)


def _fits(content: Content) -> bool:
    values = content.values
    allowed = set(_OTHER_FAULTS)
    if not values.get("description"):
        allowed.add(NO_TEXT)
    if "image" in values and values["image"].format:
        allowed.add("id3v2.picture-data")
    if not content.complete or any(code not in allowed for code, _ in content.problems):
        return False
    strings = [*values.get("text", ()), *(values[name] for name in _STRINGS if name in values)]
    return not any(map(_OUT_OF_STEP.search, strings))


def _only_best(fitting: list[tuple[_Guess, Content]]) -> Completion | None:
    """The best are those that leave the fewest faults."""
    fewest = min(len(result.problems) for _, result in fitting)
    best = [(guess, result) for guess, result in fitting if len(result.problems) == fewest]
    if len({guess.fields for guess, _ in best}) > 1:
        return None
    guess, result = best[0]
    code = _TERMINATOR if all(part.startswith("terminator") for part in guess.parts) else MISSING_PART
    return Completion(result, code, "has no " + " and no ".join(guess.parts))


class _Guesser:
    def __init__(self, content: Content, major: int, budget: Budget, spare_id: str | None) -> None:
        declaration = declaration_of(content.frame.id)
        self._declared = declaration.fields if declaration else ()
        self._major = major
        self._budget = budget
        self._spare_id = spare_id
        self._shows_text = content.complete and all(
            code not in (NO_TEXT, "id3v2.extra-bytes", "id3v2.reserved-value") for code, _ in content.problems
        )

    def guesses(self, fields: bytes, parts: int) -> Iterator[_Guess]:
        """Those that put in so many parts."""
        for earlier in self.guesses(fields, parts - 1) if parts > 1 else [_Guess(fields)]:
            yield from self._guesses_from(earlier)

    def _guesses_from(self, earlier: _Guess) -> Iterator[_Guess]:
        for number, site in enumerate(self._sites(earlier.fields)):
            if number < earlier.next_field:
                continue
            for part, fields in self._stand_ins(site, is_first=not earlier.parts):
                yield _Guess(fields, (*earlier.parts, part), number + 1)
            # Bytes are given up only where nothing else is wrong.
            if not earlier.parts and _is_garbled_language(site):
                yield _Guess(site.with_part(b"XXX", 3), ("readable language",), len(self._declared))

    def _sites(self, data: bytes) -> Iterator[_Site]:
        cursor = Cursor(data, self._major, self._budget.for_rereading())
        for field, following in zip(self._declared, (*self._declared[1:], None), strict=False):
            yield _Site(
                field, following, data, cursor.position, cursor.encoding, cursor.values.get("language")
            )
            if following is None:
                return
            try:
                cursor.values[field.name] = field.read(cursor)
            except Malformed:
                return

    def _stand_ins(self, site: _Site, is_first: bool) -> Iterator[tuple[str, bytes]]:
        """The name of each part that may be lacking here, and the frame's fields with it."""
        field = site.field
        if isinstance(field, Encoding):
            yield from (("text encoding", site.with_part(part)) for part in _encodings(site))
        elif isinstance(field, Language):
            if _may_lack_its_language(site, self._shows_text):
                yield "language", site.with_part(b"XXX")
        elif field.name == "MIME type":
            yield from (("MIME type", site.with_part(part)) for part in _mime_types(site, self._major))
        elif field.name == "element" and self._spare_id:
            name = self._spare_id.encode("latin-1")
            yield from (("element id", site.with_part(part)) for part in (name, name + b"\0"))
        elif isinstance(field, Number) and field.stand_in and _starts_a_later_field(site):
            yield field.name, site.with_part(field.stand_in)
        for fields in _with_terminator(site, is_first):
            if fields != site.data:
                yield f"terminator after its {field.name}", fields


def _encodings(site: _Site) -> Iterator[bytes]:
    """The frame must start like a text. Any other byte there may be an encoding byte that is spoilt."""
    rest = site.rest
    if _ANY_MARK.search(rest, 0, 32) and rest[0] > 3:
        yield b"\1"
    elif is_utf8(site.data) and rest[0] >= 0x20:
        yield b"\3"
    elif rest[:1].isalnum():
        yield b"\0"


def _starts_with_a_language(text: str) -> bool | None:
    """Tells "engNote" from "Recorded". None for one like "free", which may be a word or French."""
    letters = text[:3]
    if letters in ("eng", "XXX", "xxx") or not letters.strip("\0 "):
        return True
    if not (letters.isascii() and letters.isalpha()):
        return False
    is_in_one_case = letters.islower() or letters.isupper()
    goes_on_as_a_word = re.match("[A-Za-z][a-z]{2}[a-z ]|[A-Z]{3}[A-Z ]", text) is not None
    if not goes_on_as_a_word:
        return is_in_one_case or is_language(letters)
    return None if is_in_one_case and is_language(letters) else False


def _may_lack_its_language(site: _Site, shows_text: bool) -> bool:
    rest = site.rest
    if site.is_wide:
        return not rest[:3].isalpha()
    # "\0en" is more likely a frame that was cut inside its language.
    if len(rest) <= 3 and not rest.startswith(b"\0"):
        return False
    # Three bytes and then the terminator of an empty description are in step, whatever those bytes are.
    if rest[3:4] == b"\0" or _starts_with_a_language(rest.decode("latin-1")) is not False:
        return False
    # A language such as "en " or "000" is merely odd, and the text after it must stay as readers show it.
    return not shows_text or re.match(rb"[A-Za-z][\w-]{2}[ -~]|.{0,2}[\x80-\xff]", rest) is not None


def _is_garbled_language(site: _Site) -> bool:
    """Some taggers leave in it whatever their memory held, and mutagen then skips the frame."""
    is_start_of_text = site.encoding == 3 and is_utf8(site.data)
    return isinstance(site.field, Language) and not site.rest[:3].isascii() and not is_start_of_text


def _mime_types(site: _Site, major: int) -> Iterator[bytes]:
    if not isinstance(site.following, Number):
        # An object may be of any type. Only a byte-order mark shows that its name stands where its type should.
        if site.encoding == 1 and site.rest.startswith(_MARKS):
            yield b"application/octet-stream\0"
    elif picture := re.search(PICTURE_START, site.rest):
        declared = declared_format(picture_format(site.rest[picture.start() :]), major)
        yield declared if major == 2 else declared + b"\0"


def _starts_a_later_field(site: _Site) -> bool:
    return site.rest.startswith(_MARKS) or re.match(PICTURE_START, site.rest) is not None


def _with_terminator(site: _Site, is_first: bool) -> Iterator[bytes]:
    field = site.field
    if isinstance(field, ElementIds):
        yield site.data + b"\0"
    if not isinstance(field, Text) or field.last:
        return
    is_wide = site.is_wide and not field.latin
    if (length := _length_up_to_next_field(site, is_wide)) is not None:
        text = site.rest[:length].rstrip(b"\0")
        yield site.with_part(text + bytes(2 + len(text) % 2 if is_wide else 1), length)
    elif field.latin and (length := _length_of_identifier(site)):
        yield site.with_part(site.rest[:length] + b"\0", length)
    elif field.is_often_empty and _is_all_text(site, is_first):
        mark = site.rest[:2] if site.encoding == 1 and site.rest.startswith(_MARKS) else b""
        yield site.with_part(mark + bytes(1 + is_wide))


def _length_up_to_next_field(site: _Site, is_wide: bool) -> int | None:
    """A link, a picture and a string with a byte-order mark each show where they start."""
    rest, following = site.rest, site.following
    if following and following.start_pattern:
        found = re.search(following.start_pattern, rest)
    elif following is None or site.encoding != 1 or isinstance(following, Binary | Number):
        return None
    elif is_wide and rest.startswith(_MARKS):
        found = re.compile(rest[:2]).search(rest, 2)
    else:
        found = _ANY_MARK.search(rest)
    return found.start() if found else None


def _length_of_identifier(site: _Site) -> int:
    """It is printable ASCII, so a number that is not shows where it ends. Zero if nothing does."""
    rest = site.rest
    end = _NOT_PRINTABLE.search(rest)
    if end is None or not isinstance(site.following, Number | Repeated):
        return 0
    # A chapter's start time begins with a zero, which passes for the terminator.
    if end[0] == b"\0" and site.field.name != "element":
        return 0
    is_an_accent = end[0] >= b"\x80" and rest.find(0) > end.end()
    return 0 if is_an_accent else end.start()


def _is_all_text(site: _Site, is_first: bool) -> bool:
    """Whether what stands where a description is due is the text that should follow an empty one.

    A description that ends in order and has no text after it may be just that, unless the frame lacks more.
    """
    if site.is_wide:
        is_terminated = site.data.endswith(b"\0\0") and (len(site.data) - site.start) % 2 == 0
    else:
        is_terminated = site.data.endswith(b"\0")
        if not _starts_with_a_language(f"{site.language}{site.rest[:1].decode('latin-1')}"):
            return False
    return not (is_terminated and is_first)
