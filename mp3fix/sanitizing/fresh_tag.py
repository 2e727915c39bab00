"""Writes a new ID3v2 tag from the values of a file's tags that are on an allowlist."""

import re
import struct
from collections.abc import Hashable, Iterable

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.model.limits import Limits
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.common_fields import COMMON_FIELDS, common_values, updates_first
from mp3fix.rules.codes import all_rules
from mp3fix.sanitizing.clean_lyrics import cleaned_timed_lyrics
from mp3fix.sanitizing.clean_picture import checked_picture, cleaned_picture
from mp3fix.sanitizing.clean_text import clean_text, time_stamp
from mp3fix.sanitizing.other_tags import values_worth_keeping
from mp3fix.scanning.layout import Layout, TagKind, TagSpan
from mp3fix.tags import charsets
from mp3fix.tags.id3v2 import table
from mp3fix.tags.id3v2.consistency import identity
from mp3fix.tags.id3v2.content import MOST_CHILDREN, read_content
from mp3fix.tags.id3v2.lengths import NO_OFFSET
from mp3fix.tags.id3v2.model import Content, Frame, Tag
from mp3fix.tags.id3v2.pictures import spoilt_pictures_in
from mp3fix.tags.id3v2.writer import encode_text, encode_texts, write_frames, write_tag
from mp3fix.tags.unfit import Unfit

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
    frames += builder.missing_common_fields(layout.tags)
    frames += builder.gains_and_lyrics(layout.tags, frames)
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
            try:
                if in_chapter and content.kind not in _IN_CHAPTERS:
                    raise Unfit("it is not on the allowlist for chapters")
                kept.append(self._admit(content.kind, self._data(content), seen))
                if "element" in content.values:
                    self._elements[content.values["element"]] = kept[-1].values["element"]
                if not in_chapter:
                    self._kinds.add(content.kind)
            except Unfit as reason:
                self._note(
                    content,
                    f"dropped the ID3v2 frame {_label(content)} ({len(content.frame.data)} bytes): {reason}",
                )
        return kept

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
        declaration = table.declaration_of(content.frame.id)
        is_text = (
            declaration is not None and declaration.fields == table.TEXT.fields and kind not in _LEFT_OUT
        )
        if kind == "SYLT":
            return self._timed_lyrics(content)
        if not (is_text or kind in ("TXXX", "COMM", "USLT", "APIC", "CHAP", "CTOC")):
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
        longest = _LONGEST_PROSE if kind in ("COMM", "USLT", "TDES") else _LONGEST_VALUE
        safe = [clean_text(text, longest) for text in texts[:_MOST_VALUES]]
        if safe != texts:
            self._note(
                content, f"dropped control characters or excess text from the ID3v2 frame {_label(content)}"
            )
        if kind in _DATES and (dates := [_fit_date(kind, text) for text in safe]) != safe:
            message = f"changed {kind} from {quote(' '.join(safe))} to {quote(' '.join(dates))}"
            self.steps.append(Step("sanitize.tag", content.frame.offset, message))
            safe = dates
        return self._encoded(safe, _fit_language(values.get("language", "")))

    def _timed_lyrics(self, content: Content) -> bytes:
        spans = (span for span in self._layout.tags if span.offset <= content.frame.offset < span.end)
        major = next((span.id3v2.major for span in spans if span.id3v2), self.major)
        language = _fit_language(content.values.get("language", ""))
        data, is_whole = cleaned_timed_lyrics(content, language, major, self.major, self._budget)
        if not is_whole:
            self._note(content, f"dropped what is no timed text from the ID3v2 frame {_label(content)}")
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
            dropped = len(values["picture"]) - len(data)
            what = f"{dropped} bytes of metadata or trailing data" if dropped > 0 else "metadata"
            self._note(content, f"dropped {what} from the picture in {_label(content)}")
        kind = values["picture type"] if values["picture type"] <= 0x14 else 0
        description = _fit_label(values["description"])
        if description != values["description"]:
            self._note(
                content, f"dropped markup, controls or excess text from the description of {_label(content)}"
            )
        return self._encoded([description], f"image/{picture.format}\0{kind:c}".encode()) + data

    def _element(self, content: Content) -> bytes:
        values = content.values
        name = values["element"]
        if name in self._elements:
            raise Unfit("its id is repeated")
        if not _ELEMENT_ID.fullmatch(name) or _fit_label(name) != name:
            name = f"renamed.{len(self._elements)}"
            self._note(content, f"renamed {_label(content)} to {name!r}, as its id is not short plain text")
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
            self._note(content, f"dropped the ID3v2 frame {_label(content)}: it is in a cycle")
        return kept

    def day_of_year_frame(self, contents: list[Content]) -> list[Content]:
        """A whole date in TYER leaves its day and month to TDAT."""
        years = Tag(self.major, contents=tuple(contents)).text("TYER")
        stamp = time_stamp(years) or ""
        if len(stamp) < len("YYYY-MM-DD") or "TYER" not in self._kinds or "TDAT" in self._kinds:
            return []
        if self._frames_left == 0 or self._bytes_left < len(stamp):
            return []
        return [self._admit("TDAT", self._encoded([stamp[8:10] + stamp[5:7]]), self._seen)]

    def missing_common_fields(self, spans: list[TagSpan]) -> list[Content]:
        """Values that only the other kinds of tag had."""
        contents = []
        for name, value in common_values(
            spans, (TagKind.APE, TagKind.MUSICMATCH, TagKind.LYRICS3, TagKind.ID3V1)
        ).items():
            kinds = COMMON_FIELDS[name][0] or ("COMM",)
            if self._kinds.isdisjoint(kinds):
                kind = "TYER" if name == "year" and self.major == 3 else kinds[0]
                try:
                    text = clean_text(_fit_date(kind, value) if kind in _DATES else value, _LONGEST_VALUE)
                    data = self._encoded(["", text], b"XXX") if kind == "COMM" else self._encoded([text])
                    contents.append(self._admit(kind, data, self._seen))
                except Unfit as reason:
                    self.steps.append(
                        Step("sanitize.dropped", 0, f"dropped the {name} {quote(value)}: {reason}")
                    )
        return contents

    def gains_and_lyrics(self, spans: list[TagSpan], frames: list[Content]) -> list[Content]:
        """From APE and Lyrics3. Players read ID3v2's own ReplayGain first, so that stays where there is both."""
        taken = {(frame.kind, frame.values.get("description", "").upper()) for frame in frames}
        contents = []
        for kind, description, text, origin in values_worth_keeping(spans):
            if kind == "USLT" and (kind, description) in taken:
                description = "Lyrics3"
            if (kind, description.upper()) in taken:
                continue
            taken.add((kind, description.upper()))
            try:
                data = self._encoded(
                    [description, clean_text(text, _LONGEST_PROSE)], b"XXX" if kind == "USLT" else b""
                )
                contents.append(self._admit(kind, data, self._seen))
                self.steps.append(Step("sanitize.tag", 0, f"carried the {origin} into {kind}"))
            except Unfit as reason:
                self.steps.append(Step("sanitize.dropped", 0, f"dropped the {origin}: {reason}"))
        return contents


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


def _label(content: Content) -> str:
    detail = next(filter(None, map(content.values.get, ("description", "owner", "element"))), None)
    return f"{content.frame.name} {quote(detail, 40)}" if detail else content.frame.name
