"""Writes tags, keeping the bytes of every frame as they are."""

from collections.abc import Iterable

from mp3fix.tags.id3v2 import unsync
from mp3fix.tags.id3v2.extended import write_extended
from mp3fix.tags.id3v2.model import (
    FOOTER,
    FRAME_UNSYNCHRONISED,
    UNSYNCHRONISED,
    Content,
    Frame,
    Tag,
    to_syncsafe,
)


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
