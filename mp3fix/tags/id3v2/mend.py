"""Mends a frame where its own bytes show the one right answer.

Each remedy only proposes. A proposal is taken if it reads back with fewer faults.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.tags import FORM, NO_TEXT, decode_bounded
from mp3fix.tags.id3v2.content import (
    MOST_CHILDREN,
    additions_of,
    can_be_shown,
    declared_format,
    fields_of,
    link_after_encoding,
    read_content,
)
from mp3fix.tags.id3v2.convert import LATER_CODECS, in_utf16
from mp3fix.tags.id3v2.framing import Splitter
from mp3fix.tags.id3v2.merge import later_picture
from mp3fix.tags.id3v2.model import FRAME_FLAGS, FRAME_HAS_LENGTH, Content, Frame
from mp3fix.tags.id3v2.parts import completed
from mp3fix.tags.id3v2.salvage import split_by_characters
from mp3fix.tags.id3v2.table import DECLARED, PADDED_IDS, TIME_STAMP_IDS, V22_IDS, YEAR_IDS
from mp3fix.tags.id3v2.writer import (
    StringPlace,
    encode_text,
    encode_texts,
    strings_in,
    with_embedded,
    with_fields,
    write_frames,
)
from mp3fix.tags.values import Date, read_date

_LITTLE_ENDIAN, _BIG_ENDIAN = b"\xff\xfe", b"\xfe\xff"
_CODECS = {_LITTLE_ENDIAN: "utf-16-le", _BIG_ENDIAN: "utf-16-be"}
_COUNTER_SIZE = 4
_LATIN_WITHOUT_ITS_LAST_BYTE = re.compile(rb"\xff\xfe(?:[^\0]\0)*+[ -~\xa0-\xff]")
# Transcoding takes twelve times the size of a text in memory. The longest real ones, transcripts, have a fraction of this.
_MOST_TRANSCODED = 4 << 20
_SAMPLED_BYTES = 4096
# The upper bytes of the characters of every alphabet from Latin to Greek Extended.
_UPPER_BYTES = bytes(range(0x20))
_ORDERED, _TOP_LEVEL = 1, 2
# These can come to light in fields that could not be reached before, and are no sign of a wrong guess.
_UNCOVERED = frozenset(
    (
        "id3v2.picture-format",
        "id3v2.byte-order-mark",
        "id3v2.value-format",
        "id3v2.wrong-version",
        "tag.payload",
        NO_TEXT,
        FORM,
    )
)


class _Patient(NamedTuple):
    content: Content
    fields: bytes
    major: int
    budget: Budget

    @property
    def strings(self) -> list[StringPlace]:
        places = strings_in(self.content.frame.id, self.fields, self.major, self.budget)
        return [place for place in places if place.follows_encoding]


def _codes(content: Content) -> set[str]:
    return {code for code, _ in content.problems}


def _true_length(patient: _Patient) -> Iterator[bytes]:
    """Only if nothing else is wrong. Where the fields read badly too, the length may be right and the data cut."""
    if patient.content.complete and _codes(patient.content) - _UNCOVERED == {"id3v2.data-length"}:
        yield patient.fields


def _whole_terminator(patient: _Patient) -> Iterator[bytes]:
    """UTF-16 text that ends in one zero byte instead of two."""
    is_wide = patient.content.values.get("encoding") in (1, 2)
    if is_wide and patient.content.complete and patient.fields.endswith(b"\0"):
        yield patient.fields + b"\0"


def _whole_last_letter(patient: _Patient) -> Iterator[bytes]:
    """A size that is one too small leaves the upper byte of the last letter, a zero, to the padding."""
    text = patient.fields[patient.strings[-1].start :] if patient.strings else b""
    if patient.fields[0] == 1 and _LATIN_WITHOUT_ITS_LAST_BYTE.fullmatch(text):
        yield patient.fields + b"\0"


def _shown_order(text: bytes) -> bytes | None:
    """The mark for the byte order in which most letters have a small upper byte; None if neither has."""
    sample = text[:_SAMPLED_BYTES]
    first, second = (
        len(half) - len(half.translate(None, _UPPER_BYTES)) for half in (sample[::2], sample[1::2])
    )
    # The terminator counts on both sides.
    letters = len(sample.rstrip(b"\0")) / 2
    if 2 * abs(first - second) < max(1, letters):
        return None
    return _BIG_ENDIAN if first > second else _LITTLE_ENDIAN


def _marked(patient: _Patient) -> Iterator[bytes]:
    """Puts a byte-order mark before every UTF-16 string, and declares encoding 1, which is the one that has marks.

    The order is the one that the string's letters show, or else that of the frame's other strings.
    """
    fields = patient.fields
    strings = [(place.start, fields[place.start : place.end]) for place in patient.strings]
    marks = (text[:2] for _, text in strings if text[:2] in _CODECS)
    # All the strings of a frame have one byte order.
    known = next(marks, None) if fields[0] == 1 else _BIG_ENDIAN
    pieces, position = [b"\1"], 1
    for start, text in strings:
        if text[:2] in _CODECS or not text:
            continue
        mark = known or _LITTLE_ENDIAN
        if any(text):
            known = _shown_order(text) or known
            if known is None or not decode_bounded(text, _CODECS[known])[1]:
                return
            mark = known
        pieces += [fields[position:start], mark]
        position = start
    yield b"".join([*pieces, fields[position:]])


def _in_an_encoding_of_its_version(patient: _Patient) -> Iterator[bytes]:
    """Only ID3v2.4 has UTF-8 and UTF-16 without a mark."""
    fields = patient.fields
    codec = LATER_CODECS.get(patient.content.values.get("encoding", 0))
    if codec is None or patient.major == 4 or not patient.content.complete:
        return
    texts = [fields[place.start : place.end] for place in patient.strings]
    if codec == "utf-8" and all(text.isascii() for text in texts):
        yield b"\0" + fields[1:]
    elif sum(map(len, texts)) > _MOST_TRANSCODED:
        return
    # Text with a byte-order mark is for `_marked`.
    elif all(decode_bounded(text, codec)[1] and text[:2] not in _CODECS for text in texts):
        yield in_utf16(patient.content.frame.id, fields, patient.budget)


def _bare_link(patient: _Patient) -> Iterator[bytes]:
    if "encoding" not in patient.content.values and (link := link_after_encoding(patient.fields)):
        yield link


def _whole_counter(patient: _Patient) -> Iterator[bytes]:
    """A counter is a big-endian number, so zeros before it change nothing."""
    if counter := patient.content.values.get("counter"):
        yield patient.fields[: -len(counter)] + counter.rjust(_COUNTER_SIZE, b"\0")


def _true_format(patient: _Patient) -> Iterator[bytes]:
    fields, values = patient.fields, patient.content.values
    if "image" not in values:
        return
    if declared := declared_format(values["image"].format, patient.major):
        yield fields[:1] + declared + fields[1 + len(values["MIME type"]) :]


_REMEDIES: tuple[tuple[str, Callable[[_Patient], Iterator[bytes]]], ...] = (
    ("id3v2.terminator", _whole_terminator),
    ("id3v2.text-encoding", _in_an_encoding_of_its_version),
    ("id3v2.text-encoding", _bare_link),
    ("id3v2.text-encoding", _whole_last_letter),
    ("id3v2.frame-body", _whole_counter),
    ("id3v2.byte-order-mark", _marked),
    ("id3v2.picture-format", _true_format),
    ("id3v2.data-length", _true_length),
)


def mended(content: Content, major: int, budget: Budget) -> Content:
    """The same object if nothing can be done."""
    if "embedded" in content.values:
        return _mended_chapter(_without_undefined_flags(content, major, budget), major, budget)
    return _mended_fields(content, major, budget)


def _without_undefined_flags(content: Content, major: int, budget: Budget) -> Content:
    """Clears them only in a frame that could be read. There they are status flags, which do not affect its layout."""
    if "id3v2.frame-flags" not in _codes(content) or not content.complete:
        return content
    frame = content.frame._replace(flags=content.frame.flags & FRAME_FLAGS[major].defined)
    return read_content(frame, major, budget.for_rereading())


def _mended_fields(found: Content, major: int, budget: Budget) -> Content:
    content = _without_undefined_flags(found, major, budget)
    for code, remedy in _REMEDIES:
        if code not in _codes(content):
            continue
        fields = fields_of(content.frame, major, budget.for_rereading())
        for proposal in remedy(_Patient(content, fields, major, budget)) if fields else ():
            result = with_fields(content, proposal, major, budget)
            if _is_better(result, content, code):
                content = result
                break
    return content if can_be_shown(content) else found


def inflated(content: Content, major: int, budget: Budget) -> Content:
    """A mended frame is stored plain, since FFmpeg and many builds of TagLib skip a compressed one."""
    frame, compressed = content.frame, FRAME_FLAGS[major].compressed
    fields = fields_of(frame, major, budget.for_rereading()) if frame.flags & compressed else None
    if fields is None or len(fields) > _MOST_TRANSCODED:
        return content
    group = additions_of(frame, major).group
    flags = frame.flags & ~compressed & ~(FRAME_HAS_LENGTH if major == 4 else 0)
    return with_fields(content._replace(frame=frame._replace(flags=flags, data=group)), fields, major, budget)


def _is_better(result: Content, content: Content, code: str) -> bool:
    new = _codes(result) - _codes(content)
    return result.complete and code not in _codes(result) and new <= _UNCOVERED


def _mended_embedded(found: Content, major: int, budget: Budget) -> Content:
    if "embedded" in found.values:
        return found
    completion = completed(found, major, budget)
    content = _mended_fields(completion.content if completion else found, major, budget)
    return content if can_be_shown(content) else found


def _mended_chapter(chapter: Content, major: int, budget: Budget) -> Content:
    chapter = _with_true_sizes(chapter, major, budget)
    old = chapter.values["embedded"]
    new = [_mended_embedded(inner, major, budget) for inner in old]
    is_changed = any(one is not other for one, other in zip(old, new, strict=True))
    fields = fields_of(chapter.frame, major, budget.for_rereading())
    if fields and (is_changed or "id3v2.data-length" in _codes(chapter)):
        fields = with_embedded(chapter, fields, new, major)
        if fields and _codes(result := with_fields(chapter, fields, major, budget)) < _codes(chapter):
            return result
    return chapter


def _with_true_sizes(chapter: Content, major: int, budget: Budget) -> Content:
    """A tagger whose sizes count characters does so in a chapter's frames too."""
    fields = fields_of(chapter.frame, major, budget.for_rereading())
    if not fields or "id3v2.frame-body" not in _codes(chapter):
        return chapter
    start = len(fields) - chapter.values["embedded size"]
    splitter = Splitter(fields[start:], major, budget).split(0)
    if not split_by_characters(splitter) or not splitter.is_tidy():
        return chapter
    frames = (Frame(one.id, one.flags, splitter.data[one.body : one.end]) for one in splitter.places)
    return with_fields(chapter, fields[:start] + write_frames(frames, major), major, budget)


def renamed(content: Content, major: int, budget: Budget) -> Content:
    """A frame with a three-letter id under its four-letter one. A picture may have v2.2's fields too."""
    frame = content.frame._replace(id=PADDED_IDS[content.frame.id])
    result = read_content(frame, major, budget.for_rereading())
    if frame.id == "APIC" and result.problems and (fields := fields_of(frame, major, budget.for_rereading())):
        converted = with_fields(result, later_picture(fields), major, budget)
        if converted.complete and _codes(converted) <= _UNCOVERED and b"/" not in fields[:8]:
            return converted
    return result


def nested(table: Content, taken: set[str], major: int, budget: Budget) -> list[Content]:
    """A table of contents that lists tables of as many elements as a count can hold. Adds their ids to `taken`."""
    values, children = table.values, table.values["children"]
    fields = fields_of(table.frame, major, budget.for_rereading())
    if fields is None or len(children) > MOST_CHILDREN**2:
        return [table]
    parts: list[Content] = []
    for start in range(0, len(children), MOST_CHILDREN):
        name = f"{values['element']}.{len(parts) + 1}"
        while name in taken:
            name += "+"
        taken.add(name)
        listing = _listing(name, values["flags"] & _ORDERED, children[start : start + MOST_CHILDREN])
        frame = Frame("CTOC", 0, listing, table.frame.offset, None, table.frame.length)
        parts.append(read_content(frame, major, budget.for_rereading()))
    listing = _listing(values["element"], values["flags"], [part.values["element"] for part in parts])
    return [
        with_fields(table, listing + fields[len(fields) - values["embedded size"] :], major, budget),
        *parts,
    ]


def table_of_contents(contents: Sequence[Content], major: int, budget: Budget) -> list[Content]:
    """The frames that list the chapters by their start; none if there are no chapters, or there is a table."""
    chapters = [content.values for content in contents if content.kind == "CHAP" and content.complete]
    if (
        not chapters
        or len(chapters) > MOST_CHILDREN**2
        or any(content.kind == "CTOC" for content in contents)
    ):
        return []
    children = [chapter["element"] for chapter in sorted(chapters, key=lambda chapter: chapter["start time"])]
    taken, name = set(children), "toc"
    while name in taken:
        name += "+"
    fields = _listing(name, _TOP_LEVEL | _ORDERED, children[:MOST_CHILDREN])
    table = read_content(Frame("CTOC", 0, fields), major, budget.for_rereading())
    if len(children) <= MOST_CHILDREN:
        return [table]
    return nested(table._replace(values=table.values | {"children": children}), taken | {name}, major, budget)


def _listing(name: str, flags: int, children: list[str]) -> bytes:
    listed = b"".join(encode_text(child, 0) for child in children)
    return encode_text(name, 0) + bytes([flags, len(children)]) + listed


_LONGEST = 64


def with_formal_value(
    content: Content, texts: Mapping[str, str], major: int, budget: Budget
) -> list[Content]:
    """A date or a number in the form that its frame prescribes, and the new frames that hold the rest of it.

    TDRC "29.12.2019"                   TDRC "2019-12-29"
    TYER "2012-01-07T10:20"             TYER "2012", TDAT "0701", TIME "1020"
    TDRC "2019-12-29T10:20:30+01:00"    TDRC "2019-12-29T10:20:30", and the whole text in TXXX "TDRC (as found)"

    `texts` are those of the tag's frames, by kind.
    """
    old = content.values["text"]
    if len(old) != 1 or len(old[0]) > _LONGEST or not old[0].isascii():
        return [content]
    values = _formal_values(content.kind, old[0], texts)
    if values is None:
        return [content]
    (_, own), *others = values
    mended = [with_fields(content, encode_texts(own, major), major, budget)]
    for kind, value in others:
        frame_id = V22_IDS[kind] if major == 2 else kind
        frame = Frame(
            frame_id, 0, encode_texts(value, major), content.frame.offset, None, content.frame.length
        )
        mended.append(read_content(frame, major, budget.for_rereading()))
    return mended


def _formal_values(kind: str, text: str, texts: Mapping[str, str]) -> list[tuple[str, list[str]]] | None:
    """Each frame's kind and strings."""
    if kind in TIME_STAMP_IDS or kind in YEAR_IDS:
        date = read_date(text)
        return _of_date(kind, text, date, texts) if date else None
    trimmed = re.sub(" ?/ ?", "/", text.strip())
    pattern, _ = DECLARED[kind].format or ("", "")
    return [(kind, [trimmed])] if re.fullmatch(pattern, trimmed) else None


def _of_date(kind: str, text: str, date: Date, texts: Mapping[str, str]) -> list[tuple[str, list[str]]]:
    if kind in TIME_STAMP_IDS:
        values, placed = [(kind, [date.time_stamp()])], len(date.parts)
    else:
        values, placed = [(kind, [str(date.parts[0])])], 1
    for other, value in _day_and_time(date) if kind == "TYER" else ():
        if texts.get(other, value) != value:
            break
        if other not in texts:
            values.append((other, [value]))
        placed += 2
    # Seconds of zero say nothing, and nor does UTC, which ID3v2 takes every time to be in.
    if any(date.parts[placed:]) or date.rest not in ("", "Z", "UTC"):
        values.append(("TXXX", [f"{kind} (as found)", text]))
    return values


def _day_and_time(date: Date) -> list[tuple[str, str]]:
    """The frames that complete TYER, as far as the date has both numbers of each."""
    parts, values = date.parts, []
    if len(parts) >= 3:
        values.append(("TDAT", f"{parts[2]:02}{parts[1]:02}"))
    if len(parts) >= 5:
        values.append(("TIME", f"{parts[3]:02}{parts[4]:02}"))
    return values
