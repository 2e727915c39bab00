"""Gives a frame other fields, keeping what its flags say of it."""

import zlib
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.tags.id3v2 import unsync
from mp3fix.tags.id3v2.content import additions_of, read_content
from mp3fix.tags.id3v2.fields import Cursor, Malformed, read_fields
from mp3fix.tags.id3v2.model import FRAME_FLAGS, FRAME_HAS_LENGTH, Content, Frame, to_syncsafe
from mp3fix.tags.id3v2.table import declaration_of
from mp3fix.tags.id3v2.writer import write_frames


class StringPlace(NamedTuple):
    """A string in a frame's fields. `end` is after its terminator, if it has one."""

    name: str
    start: int
    end: int
    # Links and identifiers are Latin-1 whatever the frame's encoding.
    follows_encoding: bool


class _Tracer(Cursor):
    def __init__(self, data: bytes, major: int, budget: Budget) -> None:
        super().__init__(data, major, budget)
        self.places: list[StringPlace] = []

    def string(self, name: str, encoding: int | None, terminated: bool) -> str:
        start = self.position
        self.places.append(StringPlace(name, start, len(self.data), encoding is None))
        text = super().string(name, encoding, terminated)
        self.places[-1] = self.places[-1]._replace(end=self.position)
        return text


def strings_in(frame_id: str, fields: bytes, major: int, budget: Budget) -> list[StringPlace]:
    """In a frame that cannot be read to its end, the last one runs as far as the frame."""
    declaration = declaration_of(frame_id)
    tracer = _Tracer(fields, major, budget.for_rereading())
    try:
        read_fields(declaration.fields if declaration else (), tracer)
    except Malformed:
        return tracer.places
    return tracer.places


def with_fields(content: Content, fields: bytes, major: int, budget: Budget) -> Content:
    return read_content(_packed(content.frame, fields, major), major, budget.for_rereading())


def _packed(frame: Frame, fields: bytes, major: int) -> Frame:
    additions, flags = additions_of(frame, major), frame.flags
    is_compressed = flags & FRAME_FLAGS[major].compressed
    data = zlib.compress(fields) if is_compressed else fields
    if major == 4:
        flags |= FRAME_HAS_LENGTH if is_compressed else 0
        data = additions.group + (to_syncsafe(len(fields)) if flags & FRAME_HAS_LENGTH else b"") + data
    else:
        data = (len(fields).to_bytes(4, "big") if is_compressed else b"") + additions.group + data
    return frame._replace(
        flags=flags, data=data, stuffed=None if frame.stuffed is None else unsync.stuff(data)
    )


def with_embedded(chapter: Content, fields: bytes, embedded: list[Content], major: int) -> bytes | None:
    """The chapter's fields with other frames in them; None if it holds bytes that belong to no frame."""
    if any(code == "id3v2.frame-body" for code, _ in chapter.problems):
        return None
    own = fields[: len(fields) - chapter.values["embedded size"]]
    return own + write_frames((inner.frame for inner in embedded), major)
