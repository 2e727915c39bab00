"""Writes a new ID3v2 tag from the values of a file's tags that are on an allowlist, and names all the others.

Each new frame is read back and compared with the old one, field by field. So no value can change without an action.
"""

import re
import struct
from collections.abc import Hashable, Iterable, Iterator

from mp3fix.model.budget import Budget
from mp3fix.model.issue import plural, quote
from mp3fix.model.limits import Limits
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.common_fields import updates_first
from mp3fix.rules.codes import all_rules
from mp3fix.sanitizing import old_values
from mp3fix.sanitizing.clean_picture import checked_picture, cleaned_picture, describe_cleaning
from mp3fix.sanitizing.clean_text import clean_text, cleaned_timed_lyrics, time_stamp
from mp3fix.sanitizing.old_values import Value, label_of, text_in, value_of
from mp3fix.scanning.layout import Layout
from mp3fix.tags import Unfit, charsets
from mp3fix.tags.id3v2 import table
from mp3fix.tags.id3v2.content import MOST_CHILDREN, fields_of, read_content, spoilt_pictures_in
from mp3fix.tags.id3v2.form import identity
from mp3fix.tags.id3v2.lengths import NO_OFFSET
from mp3fix.tags.id3v2.model import Content, Frame, Tag
from mp3fix.tags.id3v2.versions import listed_values
from mp3fix.tags.id3v2.writer import encode_text, encode_texts, strings_in, write_frames, write_tag

_LONGEST_VALUE = 1024
_LONGEST_PROSE = 16_384
_MOST_VALUES = 32
_MOST_FRAMES = 2000
_MOST_BYTES = 32 << 20
_MOST_PIXELS = 200_000_000

# A size and a file name that no longer hold, and a link.
_LEFT_OUT = ("TSIZ", "TOFN", "WFED")
_IN_CHAPTERS = ("TIT2", "TIT3", "APIC")
_DATES = table.TIME_STAMP_IDS + table.YEAR_IDS
_LONGEST_LABEL = 64
_ELEMENT_ID = re.compile("[ -~]{1,64}")
_CODECS = ("latin-1", "utf-16", "utf-16-be", "utf-8")
_PROSE = ("COMM", "USLT")
_YEARS = {"TDRC": "TYER", "TDOR": "TORY"}
# Taggers keep the plain comment under these descriptions too.
_PLAIN_COMMENTS = ("COMMENT", "ID3V1 COMMENT")

# These say how a value is stored, or have their changes named where those are made.
_NOT_COMPARED = ("encoding", "picture", "syllables", "subframes")
_NO_OFFSETS = "players go by the times, and the bytes may have moved"
# Why a field changes. Any other is text, and has lost characters.
_REASONS = {
    "TLEN": "that is the length of the audio, in milliseconds",
    **dict.fromkeys(_DATES, "that is the standard form of the date"),
    "language": "it was not three letters",
    "MIME type": "that is the picture's format",
    "element": "it was not short plain text",
    "children": "a table lists only what is kept, by its new id",
    "end time": "the audio ends there, in milliseconds",
    "start offset": _NO_OFFSETS,
    "end offset": _NO_OFFSETS,
    **dict.fromkeys(("picture type", "content type", "flags"), "the old value is reserved"),
}


def fresh_tag(layout: Layout, pictures: bool, limits: Limits, steps: list[Step]) -> bytes:
    """Empty if nothing is fit to keep."""
    tags = [span.id3v2 for span in updates_first(layout.tags) if span.id3v2 and span.id3v2.opaque is None]
    builder = _Builder(
        4 if tags and tags[0].major == 4 else 3, layout, pictures, Budget(limits, layout.source.size), steps
    )
    contents = [content for tag in tags for content in tag.contents]
    frames = builder.rebuild(content for content in contents if content.kind != "CTOC")
    frames += builder.tables_of_contents(
        [content for content in contents if content.kind == "CTOC"], limits.chapter_depth
    )
    frames += builder.day_of_year_frame(contents)
    frames = builder.with_values_of_other_tags(frames)
    return write_tag(Tag(builder.major, contents=tuple(frames))) if frames else b""


class _Builder:
    def __init__(self, major: int, layout: Layout, pictures: bool, budget: Budget, steps: list[Step]) -> None:
        self.major = major
        self._layout = layout
        self._pictures = pictures
        self._budget = budget
        self.steps = steps
        self._seen: set[Hashable] = set()
        self._kinds: set[str] = set()
        # By the id that a chapter or a table had, the one that it has now.
        self._elements: dict[str, str] = {}
        self._frames_left, self._bytes_left, self._pixels_left = _MOST_FRAMES, _MOST_BYTES, _MOST_PIXELS

    def rebuild(self, contents: Iterable[Content], in_chapter: bool = False) -> list[Content]:
        kept = []
        seen = set() if in_chapter else self._seen
        for content in contents:
            steps_before = len(self.steps)
            try:
                if in_chapter and content.kind not in _IN_CHAPTERS:
                    raise Unfit("it is not on the allowlist for chapters")
                kept.append(self._admit(content.kind, self._data(content), seen))
            except Unfit as reason:
                # What was said of its parts no longer holds.
                del self.steps[steps_before:]
                self._drop(content, str(reason))
                continue
            self.steps += _changes(content, kept[-1])
            if "element" in content.values:
                self._elements[content.values["element"]] = kept[-1].values["element"]
            if not in_chapter:
                self._kinds.add(content.kind)
        return kept

    def _drop(self, content: Content, reason: str) -> None:
        self._note(content, f"dropped the {value_of(content).shown}: {reason}")
        for inner in content.values.get("embedded", ()):
            self._drop(inner, f"it was a part of {label_of(content)}")

    def _note(self, content: Content, message: str) -> None:
        self.steps.append(Step("sanitize.dropped", content.frame.offset, message))

    def _admit(self, kind: str, data: bytes, seen: set[Hashable]) -> Content:
        """Reads the new frame back, so that only what passes validation gets in."""
        if self._frames_left == 0 or len(data) > self._bytes_left:
            raise Unfit("the tag is full")
        content = read_content(Frame(kind, 0, data), self.major, Budget(self._budget.limits, len(data)))
        for code, message in content.problems:
            if all_rules()[code].severity != "info":
                raise Unfit(f"it {message}")
        if identity(content) in seen:
            raise Unfit("it repeats an earlier frame")
        seen.add(identity(content))
        self._frames_left -= 1
        self._bytes_left -= len(data)
        return content

    def _data(self, content: Content) -> bytes:
        kind = content.kind
        if kind == "SYLT":
            return self._timed_lyrics(content)
        if not (_is_allowed_text(kind) or kind in ("TXXX", "COMM", "USLT", "APIC", "CHAP", "CTOC")):
            raise Unfit("it is not on the allowlist")
        if not content.complete:
            raise Unfit("it cannot be read")
        if kind == "TLEN":
            return b"\0%d\0" % round(self._layout.duration * 1000)
        if kind == "APIC":
            return self._picture(content)
        if kind in ("CHAP", "CTOC"):
            return self._element(content)
        return self._texts(content)

    def _texts(self, content: Content) -> bytes:
        kind, values = content.kind, content.values
        texts = [values[name] for name in ("description", "prose") if name in values] + values.get("text", [])
        if "prose" in values:
            self._note_text_behind_prose(content)
        if any(code == "id3v2.text-encoding" for code, _ in content.problems) and "\ufffd" in "".join(texts):
            self._note(content, f"dropped the bytes that are no text from the {value_of(content).shown}")
        return self._encoded(_fit_texts(kind, texts), _fit_language(values.get("language", "")))

    def _note_text_behind_prose(self, content: Content) -> None:
        """The standard gives a comment one text, but some taggers write a list, and read it back."""
        major = self._major_of(content)
        fields = fields_of(content.frame, major, self._budget.for_rereading()) or b""
        rest = fields[strings_in(content.frame.id, fields, major, self._budget)[-1].end :]
        if rest.strip(b"\0"):
            text = rest[:_LONGEST_VALUE].decode(_CODECS[content.values["encoding"]], "replace").strip("\0")
            self._note(content, f"dropped {quote(text)} from behind the text of {label_of(content)}")

    def _major_of(self, content: Content) -> int:
        spans = (span for span in self._layout.tags if span.offset <= content.frame.offset < span.end)
        return next((span.id3v2.major for span in spans if span.id3v2), self.major)

    def _timed_lyrics(self, content: Content) -> bytes:
        language = _fit_language(content.values.get("language", ""))
        data, changes = cleaned_timed_lyrics(
            content, language, self._major_of(content), self.major, self._budget
        )
        for change in changes:
            self._note(content, f"{change} in the ID3v2 frame {label_of(content)}")
        return data

    def _encoded(self, texts: list[str], after_encoding: bytes = b"") -> bytes:
        """Text that would be warned of as Latin-1 is stored as Unicode, with the same characters."""
        stored = [text.encode("latin-1", "replace") for text in texts]
        is_odd = any(charsets.is_utf8(data) or charsets.has_c1_controls(data) for data in stored)
        return encode_texts(texts, self.major, after_encoding, as_unicode=is_odd)

    def _picture(self, content: Content) -> bytes:
        values = content.values
        if not self._pictures:
            raise Unfit("pictures are not wanted")
        if damage := next(spoilt_pictures_in(content, self._budget.for_rereading()), None):
            raise Unfit(f"it holds {damage}")
        picture = checked_picture(values["picture"], self._budget)
        self._pixels_left -= picture.width * picture.height
        if self._pixels_left < 0:
            raise Unfit("the pictures have too many pixels in all")
        data = cleaned_picture(values["picture"], picture)
        if data != values["picture"]:
            self._note(content, describe_cleaning(values["picture"], data, picture, label_of(content)))
        kind = values["picture type"] if values["picture type"] <= 0x14 else 0
        description = _fit_label(values["description"])
        return self._encoded([description], f"image/{picture.format}\0{kind:c}".encode()) + data

    def _element(self, content: Content) -> bytes:
        values = content.values
        name = values["element"]
        if name in self._elements:
            raise Unfit("its id is repeated")
        if not _ELEMENT_ID.fullmatch(name) or _fit_label(name) != name:
            name = f"renamed.{len(self._elements)}"
        if content.kind == "CHAP":
            last = round(self._layout.seconds * 1000)
            start, end = values["start time"], min(values["end time"] or last, last)
            if start > end:
                raise Unfit("it lies outside the audio")
            fields = struct.pack(">4I", start, end, NO_OFFSET, NO_OFFSET)
        else:
            children = [self._elements[child] for child in values["children"] if child in self._elements][
                :MOST_CHILDREN
            ]
            if not children:
                raise Unfit("nothing that it lists is kept")
            fields = bytes([values["flags"] & 3, len(children)]) + b"".join(
                encode_text(child, 0) for child in children
            )
        embedded = self.rebuild(values["embedded"], in_chapter=True)
        # They are counted again as part of the chapter.
        self._bytes_left += sum(len(inner.frame.data) for inner in embedded)
        return encode_text(name, 0) + fields + write_frames((inner.frame for inner in embedded), self.major)

    def tables_of_contents(self, tables: list[Content], deepest: int) -> list[Content]:
        """Innermost first. A table may list only what is already in, which leaves no room for a cycle."""
        kept = []
        for _ in range(deepest):
            waiting = {content.values.get("element") for content in tables}
            ready = [waiting.isdisjoint(content.values.get("children", ())) for content in tables]
            kept += self.rebuild(content for content, is_ready in zip(tables, ready, strict=True) if is_ready)
            tables = [content for content, is_ready in zip(tables, ready, strict=True) if not is_ready]
        for content in tables:
            self._drop(content, "it is in a cycle")
        return kept

    def day_of_year_frame(self, contents: list[Content]) -> list[Content]:
        """A whole date in TYER leaves its day and month to TDAT."""
        years = Tag(self.major, contents=tuple(contents)).text("TYER")
        stamp = time_stamp(years) or ""
        if len(stamp) < len("YYYY-MM-DD") or "TYER" not in self._kinds or "TDAT" in self._kinds:
            return []
        if self._frames_left == 0 or self._bytes_left < len(stamp):
            return []
        day = stamp[8:10] + stamp[5:7]
        self.steps.append(Step("sanitize.tag", 0, f"kept the day and month of TYER as TDAT {quote(day)}"))
        return [self._admit("TDAT", self._encoded([day]), self._seen)]

    def with_values_of_other_tags(self, frames: list[Content]) -> list[Content]:
        """A value gets a frame that is free, or that holds less readable text. Otherwise it is named as dropped."""
        frames = list(frames)
        # By slot, where its frames are. A comment has one for each language.
        places: dict[tuple[str, str], list[int]] = {}
        for index, frame in enumerate(frames):
            places.setdefault(_slot(frame.kind, frame.values.get("description", "")), []).append(index)
        set_aside = [value for frame in frames if (value := old_values.value_set_aside(frame))]
        for value in set_aside:
            self._place(value, frames, places)
        for value in old_values.values_to_place(self._layout.tags):
            if reason := self._place(value, frames, places):
                self.steps.append(
                    Step("sanitize.dropped", value.offset, f"dropped the {value.shown}: {reason}")
                )
        return frames

    def _place(self, value: Value, frames: list[Content], places: dict[tuple[str, str], list[int]]) -> str:
        """Returns the reason if the frames do not get all that the value says."""
        if not (_is_allowed_text(value.kind) or value.kind in ("TXXX", *_PROSE)):
            return "it is not on the allowlist"
        rivals = places.setdefault(_slot(value.kind, value.description), [])
        if any(old_values.says_no_more(value, text_in(frames[index])) for index in rivals[:_MOST_VALUES]):
            return ""
        old = frames[rivals[0]] if rivals else None
        text = old_values.more_readable(text_in(old), value) if old else value.text
        if old and text is None and value.kind == "USLT" and not value.description:
            # Lyrics are too much to lose, and a tag may have several.
            return self._place(value._replace(description=value.origin.split()[0]), frames, places)
        if text is None:
            return f"the new tag has {quote(text_in(frames[rivals[0]]))} in its place"
        try:
            new = self._frame_for(value, text, old)
        except Unfit as reason:
            return str(reason)
        message = f"carried the {value.shown} into {label_of(new)}"
        if text_in(new) != value.text:
            message += f" as {quote(text_in(new))}"
        if old and text_in(old).strip():
            message += f", in place of the less readable {quote(text_in(old))}"
        if old:
            frames[rivals[0]] = new
        else:
            rivals.append(len(frames))
            frames.append(new)
        self.steps.append(Step("sanitize.tag", value.offset, message))
        return ""

    def _frame_for(self, value: Value, text: str, old: Content | None) -> Content:
        """One that takes the place of `old` keeps its kind, its description and its language."""
        kind = _YEARS.get(value.kind, value.kind) if self.major == 3 else value.kind
        description, language = value.description, "XXX"
        if old:
            kind = old.kind
            description, language = old.values.get("description", ""), old.values.get("language", "")
        if kind in _PROSE:
            texts = [description, text.replace("\0", "\n")]
        else:
            # Only ID3v2.4 has lists.
            texts = text.split("\0") if self.major == 4 else [text.replace("\0", "/")]
            texts = [description, *texts] if kind == "TXXX" else texts
        data = self._encoded(_fit_texts(kind, texts), language.encode() if kind in _PROSE else b"")
        return self._admit(kind, data, set() if old else self._seen)


def _is_allowed_text(kind: str) -> bool:
    declaration = table.declaration_of(kind)
    return declaration is not None and declaration.fields == table.TEXT.fields and kind not in _LEFT_OUT


def _slot(kind: str, description: str) -> tuple[str, str]:
    """A key that is equal for all frames which readers show in one place, such as TYER and TDRC."""
    if kind in ("COMM", "TXXX") and description.upper() in _PLAIN_COMMENTS:
        return "COMM", ""
    return _YEARS.get(kind, kind), description.upper()


def _changes(old: Content, new: Content) -> Iterator[Step]:
    declaration = table.declaration_of(new.kind)
    for field in (field.name for field in declaration.fields) if declaration else ():
        before, after = old.values.get(field, ""), new.values.get(field, "")
        if field in _NOT_COMPARED or before == after:
            continue
        what = label_of(old) if field in ("text", "prose") else f"the {field} of {label_of(old)}"
        message = f"changed {what} from {_shown(before)} to {_shown(after)}"
        if reason := _REASONS.get(old.kind if field == "text" else field):
            yield Step("sanitize.tag", old.frame.offset, f"{message}: {reason}")
        else:
            lost = plural(len("".join(before)) - len("".join(after)), "character")
            reason = f"dropped {lost}, as controls, markup or excess text"
            yield Step("sanitize.dropped", old.frame.offset, f"{message}: {reason}")


def _shown(value: object) -> str:
    if isinstance(value, list):
        return listed_values(value)
    if isinstance(value, str):
        return quote(value)
    return "none" if value == NO_OFFSET else str(value)


def _fit_texts(kind: str, texts: list[str]) -> list[str]:
    longest = _LONGEST_PROSE if kind in (*_PROSE, "TDES") else _LONGEST_VALUE
    safe = [clean_text(text, longest) for text in texts[:_MOST_VALUES]]
    return [_fit_date(kind, text) for text in safe] if kind in _DATES else safe


def _fit_language(language: str) -> bytes:
    is_unfit = language and not (language.isascii() and language.isalpha())
    return b"XXX" if is_unfit else language.encode()


def _fit_date(kind: str, text: str) -> str:
    """The text itself if it needs no mending, or none can be done."""
    pattern, _ = table.DECLARED[kind].format or ("", "")
    if re.fullmatch(pattern, text):
        return text
    stamp = time_stamp(text)
    if stamp is None:
        return text
    return stamp[:4] if kind in table.YEAR_IDS else stamp


def _fit_label(text: str) -> str:
    """Empty if it is unfit: a picture or a chapter is worth more than its name."""
    try:
        return clean_text(text, _LONGEST_LABEL, is_label=True)
    except Unfit:
        return ""
