"""Restores the start of a VBR frame that passes for junk, or for a frame of silence.

header | side information: zeros | "Xing" flags | counts, seek table | LAME tag: gapless data, music CRC
known from the audio's, and from   one of three   known from the       cannot be known, so it is
the distance to the first frame    signatures     audio                the part worth saving
"""

from collections.abc import Iterator

from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import VBRI_OFFSET, with_crc
from mp3fix.mpeg.vbri import parse_vbri
from mp3fix.mpeg.xing import ENCODERS, Xing, lame_distance, parse_xing, signature_offset, tag_crcs, write_xing
from mp3fix.scan.layout import Layout, Run
from mp3fix.tags.id3v2.model import HEADER_SIZE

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
