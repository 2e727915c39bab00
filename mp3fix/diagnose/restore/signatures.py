"""Restores the first bytes of a tag or a VBR frame, for lack of which the scan did not recognise it."""

import re
from collections.abc import Iterator

from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.diagnose.metadata.remains import remains_in
from mp3fix.model.budget import Budget
from mp3fix.model.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import VBRI_OFFSET, with_crc
from mp3fix.mpeg.vbri import parse_vbri
from mp3fix.mpeg.xing import ENCODERS, Xing, lame_distance, parse_xing, signature_offset, tag_crcs, write_xing
from mp3fix.scanning.layout import Junk, Layout, Run, Span, TagKind, TagSpan, VbrFrame
from mp3fix.tags import APE_SIGNATURE, ape, id3v1
from mp3fix.tags.id3v2.model import DEFINED_FLAGS, HEADER_SIZE, Header, to_syncsafe
from mp3fix.tags.remnants import Form, Remnant

# --- Restores the first bytes of a tag, where the rest of it shows what they were.
#
# Without its signature a tag is junk to every reader, though all its values are still there.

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


# --- Restores the start of a VBR frame that passes for junk, or for a frame of silence.
#
# header | side information: zeros | "Xing" flags | counts, seek table | LAME tag: gapless data, music CRC
# known from the audio's, and from   one of three   known from the       cannot be known, so it is
# the distance to the first frame    signatures     audio                the part worth saving

_ALL_FIELDS = b"\0\0\0\x0f"
_FEW_BITS = 4
_VBRI_START = b"VBRI\0\1"


def restore_vbr_frame(layout: Layout, has_restored_tag: bool) -> Restoration | None:
    """`has_restored_tag` says that the size of the ID3v2 tag at the start may be a guess."""
    run = layout.runs[0]
    if layout.vbr or hdr.layer(run.header) != 3:
        return None
    earliest = _earliest_start(layout, run, has_restored_tag)
    # The header may be whole, and then the frame is the first of the run.
    first_length = int(hdr.frame_length(run.header, run.free_length))
    candidates = [(run.offset, run.header, layout.index.frames - 1, layout.index.size - first_length)]
    candidates += (
        (offset, header, layout.index.frames, layout.index.size) for offset, header in _places(run, earliest)
    )
    for offset, header, frames, size in candidates:
        found = layout.source.read(offset, hdr.frame_length(header, run.free_length))
        restored = _restored(layout, found, header, frames, len(found) + size) if frames else None
        if restored is None or restored == found:
            continue
        # A wrong field or two in the header are reported as they are for any other frame.
        changed_bits = int(word(found, 0) ^ word(restored, 0)).bit_count()
        if restored[4:] == found[4:] and changed_bits <= _FEW_BITS:
            return Restoration(Restored.HEADER, offset, found[:4], restored[:4])
        name = "VBRI frame" if restored.startswith(b"VBRI", VBRI_OFFSET) else "Xing frame"
        return Restoration(Restored.VBR_FRAME, offset, found, restored, name=name)
    return None


def _places(run: Run, earliest: int) -> Iterator[tuple[int, int]]:
    """The offset and header of each frame that would fit into the unused bytes before the run."""
    plain = run.header & ~(hdr.BITRATE | hdr.PADDING | hdr.MODE_EXTENSION)
    for bitrate in [0] if run.free_length else range(0x1000, 0xF000, 0x1000):
        for header in (plain | bitrate, plain | bitrate | hdr.PADDING):
            offset = run.offset - int(hdr.frame_length(header, run.free_length))
            if offset >= earliest:
                yield offset, header


def _earliest_start(layout: Layout, run: Run, has_restored_tag: bool) -> int:
    """That of the junk before the run, or an earlier one in a tag that has taken in the frame's start."""
    start = next((junk.offset for junk in layout.junk[:8] if junk.end == run.offset), run.offset)
    span = next((tag for tag in layout.tags[:8] if tag.end == start), None)
    if span is None or span.id3v2 is None or span.id3v2.opaque is not None:
        return start
    # Some taggers write an empty ID3v2 header over the first ten bytes of a file.
    if span.length == HEADER_SIZE:
        return span.offset
    # Where a tag's size is wrong or was restored, what follows its frames passes for padding.
    if has_restored_tag or any(issue.code == "id3v2.tag-size" for issue in span.issues):
        return span.end - len(span.id3v2.padding)
    return start


def _restored(layout: Layout, found: bytes, header: int, frames: int, size: int) -> bytes | None:
    """`frames` and `size` are what a header that is true of the stream would count."""
    at = signature_offset(header)
    if proven := _proven_by_the_tag_crc(found, header, at):
        return proven
    # A CRC that holds over the header as it is shows that the frame was cut, and had another length.
    as_found = parse_xing(found, at)
    if as_found.lame and as_found.lame.tag_crc in tag_crcs(found, as_found.lame_offset):
        return None
    # With no CRC to prove the rest, it takes the signature itself, or counts that are true of the stream.
    start = _blank_start(header | hdr.UNPROTECTED, at)
    usual = b"Xing" if layout.is_vbr else b"Info"
    if found[at : at + 4] in (b"Xing", b"Info") and 0 < word(found, at + 4) < 16:
        return start + found[at:]
    frame = start + usual + found[at + 4 :]
    if 0 < word(found, at + 4) < 16 and parse_xing(frame, at).size == size:
        return frame
    frame = start.ljust(VBRI_OFFSET, b"\0") + _VBRI_START + found[VBRI_OFFSET + len(_VBRI_START) :]
    if len(frame) == len(found) and (
        found.startswith(_VBRI_START, VBRI_OFFSET) or _vbri_counts(frame, frames, size)
    ):
        return frame
    return _around_the_lame_tag(layout, start + usual + _ALL_FIELDS + found[at + 8 :], at, frames, size)


def _proven_by_the_tag_crc(found: bytes, header: int, at: int) -> bytes | None:
    """The frame with a start and a signature under which the LAME tag's CRC holds."""
    # So many guesses would make a 16-bit CRC hold by chance, so the tag must name its encoder too.
    signatures = [
        signature
        for signature in (found[at : at + 8], b"Xing" + _ALL_FIELDS, b"Info" + _ALL_FIELDS)
        if signature[:4] in (b"Xing", b"Info") and found.startswith(ENCODERS, at + lame_distance(signature))
    ]
    for start in _starts(found, header, at) if signatures else ():
        for signature in signatures:
            frame = with_crc(start + signature + found[at + 8 :])
            xing = parse_xing(frame, at)
            if xing.lame and xing.lame.tag_crc in tag_crcs(frame, xing.lame_offset):
                return frame
    return None


def _starts(found: bytes, header: int, at: int) -> Iterator[bytes]:
    """What may stand before the signature. A writer is free in the flags that do not change a frame's layout."""
    if word(found, 0) == header:
        yield found[:at]
    plain = header & ~hdr.MODE_EXTENSION
    for other in (
        plain,
        plain | hdr.UNPROTECTED,
        (plain | hdr.UNPROTECTED) & ~(hdr.ORIGINAL | hdr.COPYRIGHT),
    ):
        modes = [other] if hdr.channels(header) == 1 else [other, other & ~hdr.MODE]
        for variant in modes:
            for extension in range(0, 0x40, 0x10):
                yield _blank_start(variant | extension, at)


def _blank_start(header: int, length: int) -> bytes:
    return header.to_bytes(4, "big").ljust(length, b"\0")


def _vbri_counts(frame: bytes, frames: int, size: int) -> bool:
    vbri = parse_vbri(frame)
    return vbri.frames in (frames, frames + 1) and vbri.size in (size, size - len(frame))


def _around_the_lame_tag(layout: Layout, frame: bytes, at: int, frames: int, size: int) -> bytes | None:
    """If the LAME tag is all that is left, its music length shows that it is this stream's."""
    xing = parse_xing(frame, at)
    if xing.lame is None or xing.lame.music_length != size or size >= 1 << 32:
        return None
    fields = Xing(at, xing.signature, frames, size, layout.index.seek_table(len(frame)), 0, xing.lame)
    return write_xing(frame, fields, not xing.lame.is_lames_own)
