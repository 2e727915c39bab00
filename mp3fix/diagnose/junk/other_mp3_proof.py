"""Weighs whether frames that are out of step with a file's own are proven to be another MP3's.

Joining, splicing and remuxing also put frames out of step, and those are the user's music. So a stretch is

| Nothing | if a tag or a VBR frame stands in it or at an edge, as where files are joined                     |
| OtherAudio | if LAME's own count of bytes shows that nothing has moved since the encoding                      |
| Nothing | else, if it is most of the audio, or is not torn at both edges                                    |
| OtherAudio | else, if both edges are those of clusters, or a count of frames was not made with these in it     |
| Suspect | else: it is reported, and stays                                                                   |
"""

from bisect import bisect_left
from collections.abc import Sequence

from mp3fix.diagnose.junk.other_mp3 import find_other_mp3_frames
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.scan.layout import Layout, Span

# That of a CD, or of a small memory card.
_SMALLEST_CLUSTER = 2048


def proven_and_suspect_sectors(layout: Layout) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """The starts and ends of both kinds of stretch."""
    foreign, suspect = [], []
    seams = sorted(
        [*layout.inner_vbr_frames, *(tag for tag in layout.tags if tag.inner)], key=lambda span: span.offset
    )
    for start, end in find_other_mp3_frames(layout):
        if _has_seam(seams, start, end):
            continue
        if layout.vbr and layout.vbr.is_encoders_own:
            foreign.append((start, end))
        elif 2 * (end - start) > layout.index.size or not (
            _is_torn_near(layout, start) and _is_torn_near(layout, end)
        ):
            continue
        elif _has_edges_of_clusters(layout, start, end) or _is_miscounted(layout):
            foreign.append((start, end))
        else:
            suspect.append((start, end))
    return foreign, suspect


def _has_seam(seams: Sequence[Span], start: int, end: int) -> bool:
    index = bisect_left(seams, start, key=lambda span: span.end)
    return index < len(seams) and seams[index].offset <= end


def _is_torn_near(layout: Layout, edge: int) -> bool:
    """Whether there is junk or an undecodable frame within a frame's length."""
    start, end = edge - hdr.MAX_FRAME_LENGTH // 2, edge + hdr.MAX_FRAME_LENGTH // 2
    if any(junk.offset <= end and start <= junk.end for junk in layout.junk):
        return True
    nearby = (
        stretch for stretch in layout.walker.stretches if stretch.offset <= end and start <= stretch.end
    )
    return any(stretch.faults & fault.UNDECODABLE for stretch in nearby)


def _has_edges_of_clusters(layout: Layout, start: int, end: int) -> bool:
    strangers = [run for run in layout.runs_between(start, end) if run.offset > start]
    if not strangers:
        return False
    first_edge = range(start, strangers[0].offset + 1)
    last_edge = range(strangers[-1].last_frame, end + 1)
    return all(edge.start + -edge.start % _SMALLEST_CLUSTER in edge for edge in (first_edge, last_edge))


def _is_miscounted(layout: Layout) -> bool:
    """A muxer that had been given these frames would have counted them, give or take one for each piece of junk."""
    declared = layout.vbr.declared_frames if layout.vbr and not layout.vbr.covers_faults else None
    if not declared:
        return False
    slack = max(1, len(layout.junk)) + len(layout.inner_vbr_frames)
    return bool(abs(declared - layout.index.frames) > slack)
