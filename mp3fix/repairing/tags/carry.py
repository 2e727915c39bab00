"""Carries values into ID3v2 from where they would be lost, or cannot be stored as Unicode."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.repairing import noting
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.common_fields import COMMON_FIELDS, common_values, id3v1_values
from mp3fix.repairing.tags.transcode import reread
from mp3fix.scan.containers import info_texts
from mp3fix.scan.layout import Layout, TagKind, TagSpan
from mp3fix.tags import charsets
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.model import Frame, Tag
from mp3fix.tags.id3v2.table import V22_IDS
from mp3fix.tags.id3v2.writer import encode_texts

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


class Carried(NamedTuple):
    # One of the common fields, or "copyright".
    name: str
    text: str
    step: Step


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


def note_would_change_values(layout: Layout, leading: list[TagSpan]) -> bool:
    """Readers that find any text in an ID3v2 tag no longer look at the other tags.

    Only an ID3v1 block in ASCII can be carried over so that all show the same: they disagree on its other letters, and
    on which of an APE tag's items they show.
    """
    if any(tag.id3v2 and has_text(tag.id3v2) for tag in leading):
        return False
    others = [tag for tag in layout.tags if not tag.inner and tag not in leading]
    is_plain = all(tag.kind is TagKind.ID3V1 and tag.block[:125].isascii() for tag in others)
    return bool(others) and (bool(leading) or not is_plain)


def values_hidden_by_a_note(layout: Layout, leading: list[TagSpan]) -> list[Carried]:
    """Some players ignore an ID3v1 block as soon as the file has an ID3v2 tag, so a new tag gets its values."""
    if leading or note_would_change_values(layout, leading):
        return []
    values = id3v1_values(layout.tags)
    return [
        Carried(
            name, text, Step(noting.CODE, 0, f"carried the {name} {quote(text)} into the note's ID3v2 tag")
        )
        for name, text in values.items()
    ]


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
