"""Finds where one file ends and the next starts.

Tags, a VBR frame, the end of a VBR header's count and a change of format or of constant bitrate each show such a place.
A tag alone does not if the VBR header counts the frames after it too, or if it is the time stamp of a stream's segment
and the frames share the reservoir across it.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from mp3fix.diagnose.junk.classify import other_audio_after_tags, other_audio_in_junk
from mp3fix.diagnose.junk.other_recordings import OtherAudio, find_other_audio
from mp3fix.diagnose.loss.frame_ends import SHINE_WORD, borrows
from mp3fix.diagnose.loss.witnesses import COUNT_TOLERANCE
from mp3fix.io.source import Source
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scanning.layout import Frames, Junk, Layout, Run, Span, TagKind, TagSpan, VbrFrame
from mp3fix.tags.id3v1 import SIZE as ID3V1_SIZE
from mp3fix.tags.id3v2.model import HEADER_SIZE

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

# A variable bitrate does not stay the same for so long at every step.
_FEWEST_STEADY_FRAMES = 16
_FOOTER = b"3DI"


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


def pieces_of(layout: Layout, most: int) -> list[Piece]:
    """They cover the source exactly. The search stops once there are more than `most`."""
    others = list(other_files(layout))
    starts = {0, *(edge for other in others for edge in (other.offset, other.end))}
    seams = sorted(islice(_seams_between_runs(layout), most + 1))
    inside = [*islice(_seams_inside_runs(layout, seams), most + 1)]
    starts |= {seam for seam in seams + inside if not _is_near(layout, seam, others)}
    foreign = {other.offset: other.foreign for other in others}
    edges = sorted(starts | {layout.source.size})
    return _without_strays(layout, [Piece(start, end, foreign.get(start)) for start, end in pairwise(edges)])


def _is_near(layout: Layout, seam: int, others: list[Piece]) -> bool:
    """Whether no audio lies between the seam and another format's file, whose own edges then count."""
    index = bisect_right(others, seam, key=lambda other: other.offset)
    before, after = others[index - 1 : index], others[index : index + 1]
    between = [(other.end, seam) for other in before] + [(seam, other.offset) for other in after]
    return any(not layout.runs_between(start, end) for start, end in between)


def _without_strays(layout: Layout, pieces: list[Piece]) -> list[Piece]:
    """Bytes without audio go with the file after them, or else with the last."""
    kept: list[Piece] = []
    start = 0
    for piece in pieces:
        if piece.foreign or layout.runs_between(piece.offset, piece.end):
            kept.append(piece._replace(offset=start))
            start = piece.end
    return [*kept[:-1], kept[-1]._replace(end=layout.source.size)]


def _seams_between_runs(layout: Layout) -> Iterator[int]:
    before: Run | None = None
    between: list[Span] = []
    for span in layout.spans:
        if not isinstance(span, Run):
            between.append(span)
            continue
        if before and _is_seam(layout, before, between, span):
            yield _place_of_seam(layout, between, span)
        before, between = span, []


def _is_seam(layout: Layout, before: Run, between: list[Span], after: Run) -> bool:
    if before.differs_from(after) or any(isinstance(span, VbrFrame) for span in between):
        return True
    if is_counted_on(layout, after.offset):
        return False
    tags = [span for span in between if isinstance(span, TagSpan)]
    if borrows(layout.source.read(after.offset, 8)):
        # The segments of one stream each have an ID3v2 tag with a time stamp.
        return any(tag.title or tag.kind is not TagKind.ID3V2 for tag in tags)
    return bool(tags) or _ends_count(layout, after) or _is_shines_ending(between)


def _counted_by(layout: Layout, offset: int) -> tuple[VbrFrame, int] | None:
    """The last VBR frame before an offset, and the number of the first frame that it does not count."""
    index = bisect_right(layout.vbr_frames, offset, key=lambda vbr: vbr.offset) - 1
    vbr = layout.vbr_frames[index] if index >= 0 else None
    return (vbr, vbr.frame + vbr.declared_frames) if vbr and vbr.declared_frames else None


def is_counted_on(layout: Layout, offset: int) -> bool:
    """Whether a VBR frame before this place counts just the frames up to the next VBR frame or the end."""
    counted = _counted_by(layout, offset)
    if counted is None:
        return False
    later = bisect_right(layout.vbr_frames, offset, key=lambda vbr: vbr.offset)
    last = layout.vbr_frames[later].frame if later < len(layout.vbr_frames) else layout.index.frames
    return bool(abs(last - counted[1]) <= COUNT_TOLERANCE)


def _ends_count(layout: Layout, after: Run) -> bool:
    counted = _counted_by(layout, after.offset)
    return counted is not None and counted[1] == after.frame


def _is_shines_ending(between: list[Span]) -> bool:
    junk = between[0] if len(between) == 1 else None
    return isinstance(junk, Junk) and 0 < junk.cut_length - junk.length < SHINE_WORD


def _place_of_seam(layout: Layout, between: list[Span], after: Run) -> int:
    """The next file starts with the first thing that can start one, after the last tag that can only end one."""
    endings = [index + 1 for index, span in enumerate(between) if _ends_a_file(layout, span, between[-1])]
    rest = between[max(endings, default=0) :]
    for span in rest:
        if isinstance(span, TagSpan | VbrFrame) or layout.source.read(span.offset, 4) == b"RIFF":
            return span.offset
    return rest[0].offset if endings and rest else after.offset


def _ends_a_file(layout: Layout, span: Span, last: Span) -> bool:
    if not isinstance(span, TagSpan):
        return False
    if span.kind is not TagKind.ID3V2:
        return True
    # A footer lets an ID3v2 tag be found at the end of a file, but a few writers give every tag one.
    has_footer = layout.source.read(span.end - HEADER_SIZE, len(_FOOTER)) == _FOOTER
    return has_footer and span is not last and layout.source.read(span.end, 3) in (b"ID3", b"TAG")


def _seams_inside_runs(layout: Layout, seams: list[int]) -> Iterator[int]:
    """A file without tags or a VBR frame can follow another with nothing between them."""
    counted = sorted(filter(None, (_end_of_count(layout, vbr) for vbr in layout.vbr_frames)))
    yield from counted
    walker = layout.walker
    if not (walker.bitrate_changes or walker.setting_changes):
        return
    for start, end in pairwise(sorted({0, *seams, *counted, layout.source.size})):
        runs = layout.runs_between(start, end)
        if runs and not is_counted_on(layout, max(start, runs[0].offset)):
            yield from _steps_of_bitrate(layout, start, end) or _changes_of_channels(layout, start, end)
        else:
            yield from _changes_of_channels(layout, start, end)


def _end_of_count(layout: Layout, vbr: VbrFrame) -> int | None:
    """Where the VBR frame's two counts agree that its audio ends, if more follows."""
    if not (vbr.declared_frames and vbr.declared_size) or is_counted_on(layout, vbr.end):
        return None
    end = vbr.offset + vbr.declared_size
    number = layout.frame_starting_at(end)
    if number is None or abs(number - vbr.frame - vbr.declared_frames) > COUNT_TOLERANCE:
        return None
    return None if borrows(layout.source.read(end, 8)) else end


def _changes(
    layout: Layout, start: int, end: int, is_same: Callable[[int, int], bool]
) -> Iterator[tuple[int, int, bool]]:
    """For each frame that is unlike the one before: its offset, how many alike went before, and whether it borrows.

    The end counts as one more change.
    """
    previous, alike = 0, 0
    for run in layout.runs_between(start, end):
        for offset, frame in layout.frames(max(start, run.offset), end):
            header = word(frame, 0)
            if alike and header != previous and not is_same(previous, header):
                yield offset, alike, borrows(frame)
                alike = 0
            previous, alike = header, alike + 1
    yield end, alike, False


def _steps_of_bitrate(layout: Layout, start: int, end: int) -> list[int]:
    """Where one constant bitrate gives way to another; none if the bitrate simply varies."""
    steps = []
    for offset, alike, is_borrower in _changes(layout, start, end, _has_same_settings):
        if is_borrower or alike < _FEWEST_STEADY_FRAMES:
            return []
        steps.append(offset)
    return steps[:-1]


def _has_same_settings(header: int, other: int) -> bool:
    # Some encoders choose between stereo and joint stereo for each frame.
    fields = hdr.BITRATE | (hdr.SETTINGS & ~hdr.MODE)
    return (header ^ other) & fields == 0 and _has_same_channels(header, other)


def _has_same_channels(header: int, other: int) -> bool:
    return hdr.channels(header) == hdr.channels(other)


def _changes_of_channels(layout: Layout, start: int, end: int) -> Iterator[int]:
    """A cut before a frame that borrows would cost that frame, so there the stream stays in one piece."""
    if layout.walker.channel_counts == 3:
        changes = _changes(layout, start, end, _has_same_channels)
        yield from (offset for offset, _, is_borrower in changes if offset < end and not is_borrower)
