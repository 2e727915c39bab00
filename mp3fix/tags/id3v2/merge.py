"""Merges tags into one of the latest version among them, losing no field."""

from collections.abc import Hashable

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.tags.id3v2.content import additions_of, read_content
from mp3fix.tags.id3v2.fields import Cursor, Text, read_fields
from mp3fix.tags.id3v2.form import identity
from mp3fix.tags.id3v2.model import (
    EXTENDED,
    FRAME_FLAGS,
    FRAME_HAS_LENGTH,
    UNSYNCHRONISED,
    Content,
    Frame,
    Tag,
    to_syncsafe,
)
from mp3fix.tags.id3v2.table import LATER_IDS, declaration_of
from mp3fix.tags.id3v2.writer import encode_text, write_frames

_V22_FORMATS = {b"JPG": b"image/jpeg", b"-->": b"-->"}


def merge_tags(tags: list[Tag], budget: Budget) -> tuple[Tag, list[tuple[str, str]]]:
    """The merged tag; and the kind of each frame whose place an earlier tag has, with a note on where it went."""
    major = max(tag.major for tag in tags)
    merged: list[Content] = []
    places: dict[Hashable, int] = {}
    notes = []
    for number, tag in enumerate(tags, 1):
        earlier_frames = len(merged)
        for original in tag.contents:
            content = upgraded(original, tag.major, major, budget)
            place = places.get(slot(content), earlier_frames)
            if place < earlier_frames:
                if says_the_same(content, merged[place]) or is_blank(content):
                    continue
                if is_blank(merged[place]):
                    merged[place] = content
                    continue
                if tag.is_update:
                    merged[place], content = content, merged[place]
                aside = _set_aside(content, number, major, budget)
                if aside is None:
                    notes.append((content.kind, f"a second {content.frame.name} is kept beside the first"))
                else:
                    label = quote(aside.values.get("description") or aside.values.get("owner", ""))
                    note = f"a second {content.frame.name} is kept as {aside.frame.name} {label}"
                    notes.append((content.kind, note))
                    content = aside
            places.setdefault(slot(content), len(merged))
            merged.append(content)
    first = tags[0]
    flags = first.flags & ~(EXTENDED | UNSYNCHRONISED) | (first.flags & UNSYNCHRONISED if major < 4 else 0)
    return Tag(
        major,
        0,
        flags,
        tuple(merged),
        b"".join(tag.padding for tag in tags if tag.padding.strip(b"\0")) or first.padding,
    ), notes


def slot(content: Content) -> Hashable:
    """Readers show a year and a recording time in the same place."""
    return ("TDRC",) if content.kind == "TYER" else identity(content)


def is_blank(content: Content) -> bool:
    return (
        content.complete
        and "text" in content.values
        and len(content.frame.data) < 256
        and not any(content.values["text"])
    )


def says_the_same(one: Content, other: Content) -> bool:
    if one.frame.data == other.frame.data:
        return True
    # Lists and very long texts are not kept whole among the values.
    comparable = max(len(one.frame.data), len(other.frame.data)) < 256 and one.kind != "SYLT"
    return (
        comparable
        and "encoding" in one.values
        and {**one.values, "encoding": 0} == {**other.values, "encoding": 0}
    )


def _set_aside(content: Content, number: int, major: int, budget: Budget) -> Content | None:
    """The frame under a description of its own, so that it no longer collides; None if it has none."""
    frame = content.frame
    declaration = declaration_of(frame.id)
    if declaration is None or not content.complete or frame.flags & 0xFF:
        return None
    encoding = content.values.get("encoding", 0)
    suffix = f"(tag {number})"
    if label_name := next((name for name in declaration.key or () if name in ("description", "owner")), None):
        index = [field.name for field in declaration.fields].index(label_name)
        cursor = Cursor(frame.data, major, budget)
        read_fields(declaration.fields[:index], cursor)
        start = cursor.position
        description = declaration.fields[index].read(cursor)
        label = encode_text(f"{description} {suffix}".lstrip(), encoding)
        frame = frame._replace(data=frame.data[:start] + label + frame.data[cursor.position :])
    elif "text" in content.values:
        label = encode_text(f"{content.kind} {suffix}", encoding)
        frame = Frame("TXX" if major == 2 else "TXXX", 0, frame.data[:1] + label + frame.data[1:])
    elif len(declaration.fields) == 1 and isinstance(declaration.fields[0], Text):
        frame = Frame(
            "WXX" if major == 2 else "WXXX",
            0,
            b"\0" + encode_text(f"{content.kind} {suffix}", 0) + frame.data,
        )
    else:
        return None
    return read_content(frame, major, budget)


def later_picture(fields: bytes) -> bytes:
    """The fields of a v2.2 picture, with a MIME type in place of the three letters."""
    letters = fields[1:4]
    mime_type = _V22_FORMATS.get(letters, b"image/" + letters.lower().rstrip(b"\0 "))
    return fields[:1] + mime_type + b"\0" + fields[4:]


def upgraded(content: Content, major: int, target: int, budget: Budget) -> Content:
    """A frame of version `major` as the same or a later version has it."""
    return content if major == target else read_content(_upgrade(content, major, target), target, budget)


def _upgrade(content: Content, major: int, target: int) -> Frame:
    frame = content.frame
    if major == 2:
        data = later_picture(frame.data) if frame.id == "PIC" and len(frame.data) > 4 else frame.data
        # Ids that start with X are free for anyone's use.
        return Frame(LATER_IDS.get(frame.id, "X" + frame.id), 0, data, frame.offset)
    old, new = FRAME_FLAGS[major], FRAME_FLAGS[target]
    additions = additions_of(frame, major)
    data = frame.data[additions.size :]
    if content.values.get("embedded") and not frame.flags & 0xFF:
        frames = content.values["embedded"]
        start = len(data) - content.values["embedded size"]
        end = start + len(write_frames((inner.frame for inner in frames), major))
        embedded = write_frames((_upgrade(inner, major, target) for inner in frames), target)
        data = data[:start] + embedded + data[end:]
    flags = (frame.flags & 0xE000) >> 1
    for old_bit, new_bit in zip(
        old[1:], (new.compressed | FRAME_HAS_LENGTH, new.encrypted, new.grouped), strict=True
    ):
        flags |= new_bit if frame.flags & old_bit else 0
    length = b"" if additions.length is None else to_syncsafe(additions.length)
    return Frame(frame.id, flags, additions.group + additions.method + length + data, frame.offset)
