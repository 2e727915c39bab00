"""Finds frames that seem to come from another MP3, as after recovery from a memory card.

    own frames | torn frame | the other file's frames | torn frame | own frames again

Such frames play, and a file's own frames look much the same once bytes before them have moved. So this is only ever
a finding, and there are two kinds of evidence for it:

1. The frames have other headers than those on both sides of them, and the stream is torn where they start or end.
2. They fill whole clusters of a disk, in a file that still has just the size that its VBR header gives.

Either way there is no tag or VBR frame at their edges, as there is where files were joined.
"""

from collections.abc import Iterator
from itertools import groupby

from mp3fix.diagnose.details import Doubt
from mp3fix.diagnose.loss.frame_ends import borrows
from mp3fix.diagnose.loss.gaps import takes_up_the_reservoir
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scan.layout import Junk, Layout, Run

OTHER_MP3_CODE = "stream.foreign-frames"

# A file in more pieces has had some other accident.
_MOST_RUNS = 200
# Any junk may hold one thing that passes for a frame.
_FEWEST_STRANGERS = 2
# That of a CD, or of a small memory card.
_SMALLEST_CLUSTER = 2048


def other_mp3_frames(layout: Layout) -> list[Doubt]:
    if layout.music_crc_holds or not 1 < len(layout.runs) <= _MOST_RUNS:
        return []
    seams = [span.offset for span in (*layout.inner_vbr_frames, *(tag for tag in layout.tags if tag.inner))]
    stretches = list(_with_other_headers(layout)) or list(_in_whole_clusters(layout))
    return [
        Doubt(OTHER_MP3_CODE, start, end, "these frames seem to come from another MP3")
        for start, end, (own_before, own_after) in stretches
        if not any(own_before <= seam < own_after for seam in seams)
    ]


# The start and the end of the strangers, and those of the room between the file's own frames.
_Stretch = tuple[int, int, tuple[int, int]]


def _with_other_headers(layout: Layout) -> Iterator[_Stretch]:
    fields = _steady_fields(layout)
    edges = {edge for junk in layout.junk if _is_a_tear(layout, junk) for edge in (junk.offset, junk.end)}
    own = layout.runs[0].header & fields
    frames = (frame for run in layout.runs for frame in layout.frames(run.offset, run.end))
    own_end = start = end = count = 0
    for is_own, group in groupby(frames, lambda frame: word(frame[1], 0) & fields == own):
        if is_own:
            for offset, frame in group:
                if count >= _FEWEST_STRANGERS and not edges.isdisjoint((start, end)):
                    yield start, end, (own_end, offset)
                own_end, count = offset + len(frame), 0
        else:
            for offset, frame in group:
                start, end, count = start if count else offset, offset + len(frame), count + 1


def _is_a_tear(layout: Layout, junk: Junk) -> bool:
    """Where one file merely ends in a cut frame and another is joined on, the frames after it start afresh."""
    return not junk.cut_header or borrows(layout.source.read(junk.end, 8))


def _steady_fields(layout: Layout) -> int:
    """Those of the header that the encoder never changes. Each stretch of strangers changes them twice."""
    walker, most_changes = layout.walker, 2 * len(layout.runs)
    fields = hdr.FORMAT
    if walker.setting_changes <= most_changes:
        # Layer II encoders choose between stereo and joint stereo for each frame.
        fields |= hdr.SETTINGS if hdr.layer(layout.runs[0].header) == 3 else hdr.SETTINGS & ~hdr.MODE
    is_called_constant = bool(layout.vbr and layout.vbr.xing and layout.vbr.xing.signature == b"Info")
    if is_called_constant or walker.bitrate_changes <= most_changes:
        fields |= hdr.BITRATE
    return fields


def _in_whole_clusters(layout: Layout) -> Iterator[_Stretch]:
    vbr, spans = layout.vbr, layout.spans
    if vbr is None or vbr.covers_faults or vbr.offset + (vbr.declared_size or 0) != layout.runs[-1].end:
        return
    edges = [
        (before, junk, after)
        for before, junk, after in zip(spans, spans[1:], spans[2:], strict=False)
        if isinstance(before, Run) and isinstance(junk, Junk) and isinstance(after, Run)
    ]
    # The breaks must pair up as the starts and ends of clusters. Any other break suggests that the file's own bytes have moved.
    if all(_is_edge_of_a_cluster(layout, *edge) for edge in edges) and len(edges) % 2 == 0:
        for (own, _, strangers), (_, _, following) in zip(edges[::2], edges[1::2], strict=True):
            if strangers.frames >= _FEWEST_STRANGERS:
                yield strangers.offset, strangers.end, (own.end, following.offset)


def _is_edge_of_a_cluster(layout: Layout, before: Run, junk: Junk, after: Run) -> bool:
    """Where one stream gives way to another, the junk is the rest of one frame of each, and nothing else."""
    first_length = hdr.frame_length(after.header, after.free_length)
    if junk.length >= junk.cut_length + 2 * first_length or takes_up_the_reservoir(layout, before, after):
        return False
    # Junk of just a frame's length is a frame of the same stream that has lost its header.
    plain = before.header & ~(hdr.BITRATE | hdr.PADDING)
    bitrates = range(hdr.LOWEST_BITRATE, hdr.BITRATE, hdr.LOWEST_BITRATE)
    if any(junk.length - hdr.frame_length(plain | bitrate, 0) in (0, 1) for bitrate in bitrates):
        return False
    return before.last_frame + -before.last_frame % _SMALLEST_CLUSTER <= after.offset
