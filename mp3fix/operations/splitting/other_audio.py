"""Finds the files in other formats that were joined to MPEG audio, each from its first byte to its last."""

from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.diagnose.junk.classify import other_audio_after_tags, other_audio_in_junk
from mp3fix.diagnose.junk.other_recordings import OtherAudio, find_other_audio
from mp3fix.io.source import Source
from mp3fix.scanning.layout import Frames, Layout, TagKind, TagSpan
from mp3fix.tags.id3v1 import SIZE as ID3V1_SIZE

# Frames that follow one of these may be its own, unless its sizes say where it ends.
_MAY_HOLD_MPEG = (".m4a", ".m4s", ".avi", ".w64", ".caf", ".mka", ".wma", ".flv", ".ts")
_BOXES = (
    b"ftyp",
    b"styp",
    b"moov",
    b"mdat",
    b"moof",
    b"mfra",
    b"free",
    b"skip",
    b"wide",
    b"sidx",
    b"meta",
    b"uuid",
)
_MOST_BOXES = 100_000


class Piece(NamedTuple):
    offset: int
    end: int
    # None for MPEG audio.
    foreign: OtherAudio | None = None


def other_files(layout: Layout) -> Iterator[Piece]:
    """In order. Each has the ID3v2 tag before it, and all that follows it up to the next MPEG file."""
    done = 0
    for junk_offset, found in sorted(other_audio_in_junk(layout).items()):
        start = junk_offset if found.offset is None else found.offset
        if start < done:
            continue
        declared = _declared_end(layout.source, start, found)
        if declared is None and found.suffix in _MAY_HOLD_MPEG:
            end = _next_file(layout, max(start, junk_offset))
        else:
            end = _next_audio(layout, declared or max(start, junk_offset))
        start = max(done, _with_leading_tags(layout, start))
        # Other files in a row can be told apart where the sizes of one say where it ends.
        while declared and (following := find_other_audio(layout.source, declared, end, False)):
            if following.offset != declared:
                break
            yield Piece(start, declared, found)
            start, found = declared, following
            declared = _declared_end(layout.source, start, found)
        yield Piece(start, end, found)
        done = end


def file_behind_tags(layout: Layout) -> Piece | None:
    """The other format's file, if an ID3v2 tag is all that keeps it from playing. A tagger may have added ID3v1 too."""
    found = other_audio_after_tags(layout)
    if found is None or found.offset is None or found.may_follow_id3v2:
        return None
    source = layout.source
    declared = _declared_end(source, found.offset, found)
    has_id3v1 = declared == source.size - ID3V1_SIZE and source.read(source.size - ID3V1_SIZE, 3) == b"TAG"
    return Piece(found.offset, source.size - ID3V1_SIZE if has_id3v1 else source.size, found)


def _declared_end(source: Source, start: int, found: OtherAudio) -> int | None:
    """None if the format has no size, or the file was cut or written to a pipe."""
    end = None
    if found.suffix == ".m4a":
        end = _end_of_boxes(source, start)
    elif found.suffix in (".wav", ".avi", ".aiff"):
        size = int.from_bytes(source.read(start + 4, 4), "big" if found.suffix == ".aiff" else "little")
        end = start + 8 + size if size else None
    return end if end and end <= source.size else None


def _end_of_boxes(source: Source, position: int) -> int | None:
    has_media = False
    for _ in range(_MOST_BOXES):
        header = source.read(position, 16)
        kind = header[4:8]
        if kind not in _BOXES or (has_media and kind == b"ftyp"):
            return position if has_media and position <= source.size else None
        size = int.from_bytes(header[:4], "big")
        size = int.from_bytes(header[8:], "big") if size == 1 else size
        if not 8 <= size <= source.size - position:
            return None
        has_media |= kind == b"mdat"
        position += size
    return None


def _with_leading_tags(layout: Layout, offset: int) -> int:
    for tag in reversed(layout.tags):
        if tag.kind is TagKind.ID3V2 and tag.end == offset:
            offset = tag.offset
    return offset


def _next_audio(layout: Layout, offset: int) -> int:
    following = (span for span in layout.spans if isinstance(span, Frames) and span.end > offset)
    first = next(following, None)
    return layout.source.size if first is None else max(offset, _with_leading_tags(layout, first.offset))


def _next_file(layout: Layout, offset: int) -> int:
    """Where MPEG audio starts that is surely no container's own: it has a tag before it, or its VBR frame counts it."""
    for previous, span in zip(layout.spans, layout.spans[1:], strict=False):
        if span.offset > offset and isinstance(span, Frames):
            has_tag = isinstance(previous, TagSpan) and previous.kind is TagKind.ID3V2
            if has_tag or any(vbr is span and vbr.music_crc_holds for vbr in layout.vbr_frames):
                return _with_leading_tags(layout, span.offset)
    return layout.source.size
