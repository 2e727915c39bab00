"""Restores the first bytes of a tag, where the rest of it shows what they were.

Without its signature a tag is junk to every reader, though all its values are still there.
"""

import re
from collections.abc import Iterator

from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.diagnose.remains import remains_in
from mp3fix.model.budget import Budget
from mp3fix.model.limits import Limits
from mp3fix.scan.layout import Junk, Layout, Run, Span, TagKind, TagSpan, VbrFrame
from mp3fix.tags import APE_SIGNATURE, ape, id3v1
from mp3fix.tags.id3v2.model import DEFINED_FLAGS, HEADER_SIZE, Header, to_syncsafe
from mp3fix.tags.remnants import Form, Remnant

# A cover may hold a few bytes that pass for frames, but not so many in a row.
_REAL_FRAMES = 6
_LARGEST_SIZE = (1 << 28) - 1
# What follows an APE signature: the version, the size, the count of items, the flags and eight zeros.
_APE_FIELDS = re.compile(rb"(?:\xd0\x07|\xe8\x03)\0\0.{8}[\0\x01]\0\0[\0\x20\x80\xa0]\0{8}", re.DOTALL)


def restore_tag_signatures(layout: Layout, limits: Limits) -> list[Restoration]:
    """In order, and without overlap."""
    found = list(_id3v2_header(layout, limits))
    ending = [junk for junk in layout.junk[-3:] if junk.frame == layout.index.frames]
    for junk in ending:
        found += _ape_signatures(layout, junk)
    if ending and ending[-1].end == layout.source.size:
        blocks = _id3v1_signature(layout, ending[-1])
        found += (
            block for block in blocks if not found or found[-1].offset + ape.BOUNDARY_SIZE <= block.offset
        )
    return found


def _restoration(layout: Layout, offset: int, restored: bytes, name: str) -> Restoration:
    found = layout.source.read(offset, len(restored))
    return Restoration(Restored.TAG_SIGNATURE, offset, found, restored, name=name)


def _wrong_letters(found: bytes, signature: bytes) -> int:
    return sum(one != other for one, other in zip(found, signature, strict=False))


def _id3v2_header(layout: Layout, limits: Limits) -> Iterator[Restoration]:
    """A new header needs whole tag frames directly after it. Otherwise repair salvages the frames that are left."""
    first = layout.spans[0]
    if isinstance(first, Junk):
        room = Span(0, _start_of_the_rest(layout))
    elif isinstance(first, TagSpan) and first.has_impossible_version:
        room = first
    else:
        return
    if room.length <= HEADER_SIZE:
        return
    stored = layout.source.read(0, HEADER_SIZE)
    declared = Header(stored[3], stored[4], stored[5], int.from_bytes(stored[6:], "big"))
    size_holds = declared.size_is_syncsafe and HEADER_SIZE + declared.size == room.end
    size_fits = declared.size_is_syncsafe and 0 < declared.size <= room.end - HEADER_SIZE
    if size_fits and _wrong_letters(stored, b"ID3") == 1 and declared.major in DEFINED_FLAGS:
        yield _restoration(layout, 0, b"ID3" + bytes([declared.major, 0]) + stored[5:], "ID3v2 header")
        return
    frames = _frames_from_the_start(remains_in(layout, room, Budget(limits, room.length)))
    if not frames:
        return
    # ID3v2.3 and ID3v2.4 frames can look the same, so a version byte that fits them is believed.
    is_later = frames[0].major > 2 and declared.major in (3, 4)
    major = declared.major if is_later else _version_of(frames)
    flags = declared.flags if size_holds and not declared.flags & ~DEFINED_FLAGS[major] else 0
    end = room.end if size_holds else _end_of_padding(layout, frames[-1].end, room.end)
    if end - HEADER_SIZE <= _LARGEST_SIZE:
        header = b"ID3" + bytes([major, 0, flags]) + to_syncsafe(end - HEADER_SIZE)
        yield _restoration(layout, 0, header, "ID3v2 header")


def _start_of_the_rest(layout: Layout) -> int:
    """Where the first thing starts that cannot be part of a tag at the start of the file."""
    for span in layout.spans:
        is_audio = isinstance(span, Run) and (span.frames >= _REAL_FRAMES or span is layout.runs[-1])
        is_tag = isinstance(span, TagSpan) and span.kind is TagKind.ID3V2
        if is_audio or is_tag or isinstance(span, VbrFrame):
            return span.offset
    return layout.source.size


def _frames_from_the_start(remnants: list[Remnant]) -> list[Remnant]:
    """Those that follow one another from the end of the header on."""
    frames: list[Remnant] = []
    for remnant in remnants:
        if remnant.form is not Form.ID3V2_FRAME or remnant.start != (
            frames[-1].end if frames else HEADER_SIZE
        ):
            break
        frames.append(remnant)
    return frames


def _version_of(frames: list[Remnant]) -> int:
    """Only ID3v2.4 has the encodings UTF-16BE and UTF-8."""
    encodings = {frame.content.values.get("encoding") for frame in frames if frame.content}
    return 4 if frames[0].major == 3 and encodings & {2, 3} else frames[0].major


def _end_of_padding(layout: Layout, position: int, stop: int) -> int:
    for chunk in layout.source.chunks(position, stop):
        rest = chunk.lstrip(b"\0")
        position += len(chunk) - len(rest)
        if rest:
            break
    return position


def _ape_signatures(layout: Layout, junk: Junk) -> Iterator[Restoration]:
    """A header stands at the start of the junk. A footer stands at its end, or before an ID3v1 block there."""
    ends = (junk.offset + ape.BOUNDARY_SIZE, junk.end - id3v1.SIZE, junk.end)
    position = junk.offset
    for end in sorted(set(ends)):
        offset = end - ape.BOUNDARY_SIZE
        if offset < position or end > junk.end:
            continue
        stored = layout.source.read(offset, ape.BOUNDARY_SIZE)
        fields = stored[len(APE_SIGNATURE) :]
        boundary = ape.parse_boundary(APE_SIGNATURE + fields)
        if stored.startswith(APE_SIGNATURE) or boundary is None or not _APE_FIELDS.fullmatch(fields):
            continue
        first_item = end if boundary.is_header else end - boundary.size
        if first_item >= 0 and ape.item_length(layout.source.read(first_item, ape.LONGEST_ITEM_START)):
            position = end
            yield _restoration(layout, offset, APE_SIGNATURE, "APE signature")


def _id3v1_signature(layout: Layout, junk: Junk) -> Iterator[Restoration]:
    """The less is left of the signature, the more of the fields must look the part."""
    offset = junk.end - id3v1.SIZE
    if offset < junk.offset:
        return
    stored = layout.source.read(offset, id3v1.SIZE)
    block = b"TAG" + stored[3:]
    is_padded_with_zeros = junk.length == id3v1.SIZE and block.count(0) >= id3v1.SIZE // 2
    if id3v1.looks_like_id3v1(block) and (_wrong_letters(stored, b"TAG") == 1 or is_padded_with_zeros):
        needed = 1
    elif junk.length == id3v1.SIZE:
        needed = 2
    else:
        needed = 3
    if block != stored and len(id3v1.padded_fields(block)) >= needed:
        yield _restoration(layout, offset, b"TAG", "ID3v1 signature")
