"""Writes tags and frames. A frame keeps its bytes, unless it is given other fields; even then it keeps its flags."""

import zlib
from collections.abc import Iterable
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.tags.id3v2 import unsync
from mp3fix.tags.id3v2.content import additions_of, read_content
from mp3fix.tags.id3v2.extended import write_extended
from mp3fix.tags.id3v2.fields import Cursor, Malformed, read_fields
from mp3fix.tags.id3v2.model import (
    FOOTER,
    FRAME_FLAGS,
    FRAME_HAS_LENGTH,
    FRAME_UNSYNCHRONISED,
    UNSYNCHRONISED,
    Content,
    Frame,
    Tag,
    to_syncsafe,
)
from mp3fix.tags.id3v2.table import declaration_of


def write_frames(frames: Iterable[Frame], major: int) -> bytes:
    pieces = []
    for frame in frames:
        data = frame.data if frame.stuffed is None else frame.stuffed
        if frame.stuffed is not None and data.endswith(b"\xff"):
            data += b"\0"
        size = to_syncsafe(len(data)) if major == 4 else len(data).to_bytes(3 if major == 2 else 4, "big")
        flags = b"" if major == 2 else frame.flags.to_bytes(2, "big")
        pieces += [frame.id.encode("latin-1"), size, flags, data]
    return b"".join(pieces)


def write_tag(tag: Tag) -> bytes:
    if tag.opaque is not None:
        return tag.opaque
    frames = write_frames(tag.frames, tag.major)
    extended = write_extended(tag.extended, tag.major, frames, tag.padding) if tag.extended else b""
    body = extended + frames + tag.padding
    if tag.major < 4 and tag.flags & UNSYNCHRONISED:
        body = unsync.stuff(body)
    header = bytes([tag.major, tag.revision, tag.flags]) + to_syncsafe(len(body))
    return b"ID3" + header + body + (b"3DI" + header if tag.flags & FOOTER else b"")


def with_data(content: Content, data: bytes) -> Content:
    """The frame with other bytes in it. Its values are left as they were read."""
    stuffed = None if content.frame.stuffed is None else unsync.stuff(data)
    return content._replace(frame=content.frame._replace(data=data, stuffed=stuffed))


def encode_text(text: str, encoding: int) -> bytes:
    """The text with its terminator."""
    if encoding == 1:
        return b"\xff\xfe" + (text + "\0").encode("utf-16-le", "replace")
    return (text + "\0").encode(("latin-1", "", "utf-16-be", "utf-8")[encoding], "replace")


def unicode_encoding(major: int) -> int:
    return 3 if major == 4 else 1


def encode_texts(
    texts: list[str], major: int, after_encoding: bytes = b"", as_unicode: bool = False
) -> bytes:
    """The fields of a frame of strings, as Latin-1 if that can hold them."""
    fits = all(letter <= "\xff" for text in texts for letter in text)
    encoding = 0 if fits and not as_unicode else unicode_encoding(major)
    return bytes([encoding]) + after_encoding + b"".join(encode_text(text, encoding) for text in texts)


def _with_stuffing(content: Content, stuffed: bool) -> Content:
    frame = content.frame
    flags = frame.flags & ~FRAME_UNSYNCHRONISED | (FRAME_UNSYNCHRONISED if stuffed else 0)
    return content._replace(
        frame=frame._replace(flags=flags, stuffed=unsync.stuff(frame.data) if stuffed else None)
    )


def without_unsynchronisation(tag: Tag) -> Tag:
    contents = tuple(c if c.frame.stuffed is None else _with_stuffing(c, False) for c in tag.contents)
    return tag._replace(flags=tag.flags & ~UNSYNCHRONISED, contents=contents)


def without_false_syncs(tag: Tag) -> Tag:
    """Unsynchronises what needs it, and nothing else."""
    if tag.opaque is not None or not unsync.has_false_sync(write_tag(tag) + b"\xff"):
        return tag
    if tag.major < 4:
        return tag._replace(flags=tag.flags | UNSYNCHRONISED)
    contents = tuple(
        _with_stuffing(c, True) if unsync.has_false_sync(c.frame.data + b"\xff") else c for c in tag.contents
    )
    # With the header's flag, bytes that are kept after the frames could pass for the end of the last one.
    all_stuffed = all(content.frame.stuffed is not None for content in contents) and not any(tag.padding)
    return tag._replace(flags=tag.flags | (UNSYNCHRONISED if all_stuffed else 0), contents=contents)


def true_header(header: bytes, ending: bytes, length: int) -> bytes:
    """The header for a tag that takes `length` bytes in all, of which `ending` are the last ten."""
    has_footer = header[3] == 4 and ending.startswith(b"3DI")
    return header[:6] + to_syncsafe(length - len(header) * (1 + has_footer))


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


_SMALLEST_MISREAD = 128


def filler_size(frames: list[Frame]) -> int:
    """How many zeros FFmpeg needs after the frames of a chapter, which must be `in_ffmpeg_order`.

    The sizes of the frames inside an ID3v2.4 chapter are syncsafe, but FFmpeg reads them as plain numbers. From 128
    bytes on that gives too much, and FFmpeg drops a chapter whose frame seems to run past its end. Zeros after the
    last frame, which other readers take for padding, make up the difference. FFmpeg reads a text up to its terminator
    and skips any other frame by its size. So the texts come first, and of the other large frames the largest, which
    it then skips together with the rest.
    """
    return sum(int.from_bytes(to_syncsafe(len(frame.data))) - len(frame.data) for frame in frames)


def in_ffmpeg_order(frames: list[Frame]) -> list[Frame]:
    large = [frame for frame in frames if len(frame.data) >= _SMALLEST_MISREAD]
    small = [frame for frame in frames if len(frame.data) < _SMALLEST_MISREAD]
    texts = [_terminated(frame) for frame in large if frame.id.startswith("T")]
    others = [frame for frame in large if not frame.id.startswith("T")]
    return small + texts + sorted(others, key=lambda frame: -len(frame.data))


def _terminated(frame: Frame) -> Frame:
    terminator = b"\0\0" if frame.data[0] in (1, 2) else b"\0"
    if frame.flags & 0xFF or frame.data.endswith(terminator):
        return frame
    return frame._replace(data=frame.data + terminator)
