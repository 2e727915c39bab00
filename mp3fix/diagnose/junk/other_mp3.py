"""Finds where sectors of another MP3 overwrote part of a file, as after recovery from a memory card.

    own frames | torn frame | the other file's frames | torn frame | own frames, just where they were expected

Such frames are sound, but they are out of step with the file's own, and overwriting moves nothing. At a constant
bitrate the own frames lie on a *grid* of known offsets, and the strangers are off it. At a varying bitrate, a stretch is
known by its edges, where the frames do not fit together. `other_mp3_proof` weighs what is found here.
"""

from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import NamedTuple

from mp3fix.io.patched import Edit
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scan.layout import Junk, Layout, Run, VbrFrame

# A file in more pieces has had some other accident, and searching it would take quadratic time.
_MOST_RUNS = 200
# Any junk may hold one thing that passes for a frame.
_FEWEST_STRANGERS = 2
# The clusters of most file systems are at least this large.
_CLUSTER = 4096
# What is left of a frame on either side of an edge.
_LONGEST_EDGE = 2 * 1441


def find_other_mp3_frames(layout: Layout) -> list[tuple[int, int]]:
    """The starts and ends of the stretches, each with the frame whose tail was overwritten."""
    if not _may_hold_other_frames(layout):
        return []
    vbr = layout.vbr
    if vbr and vbr.declared_size and not vbr.covers_faults:
        return _under_a_byte_count(layout, vbr, vbr.offset + vbr.declared_size)
    return [stretch for stretch in _off_the_grid(layout, None) if _is_credible(layout, *stretch)]


def _may_hold_other_frames(layout: Layout) -> bool:
    if layout.music_crc_holds or len(layout.runs) > _MOST_RUNS or layout.runs[0].free_length:
        return False
    # Sectors of another format do not start and end with a frame: those were joined on.
    if layout.mixed_formats and not layout.junk:
        return False
    # Five clusters are 49 frames at 128 kbit/s, so another file's frames often fall in step with no break at all.
    may_be_in_step = layout.music_crc_holds is False and layout.is_vbr
    return len(layout.runs) > 1 or may_be_in_step


def _under_a_byte_count(layout: Layout, vbr: VbrFrame, declared_end: int) -> list[tuple[int, int]]:
    # Unless the audio ends just there, bytes were inserted or deleted, and not overwritten.
    if declared_end != _end_of_audio(layout):
        return []
    # A count that takes in every frame was made with them there, as when a muxer joins two streams.
    if not layout.junk and abs((vbr.declared_frames or 0) - layout.index.frames) <= 1:
        return []
    if vbr.xing and vbr.xing.signature == b"Info":
        stretches = list(_off_the_grid(layout, declared_end))
    else:
        stretches = list(_between_odd_edges(layout, declared_end))
    # If most of an unbroken stream is off the grid, it is the grid that is wrong.
    is_most = 2 * sum(stop - start for start, stop in stretches) > layout.index.size
    return [] if is_most and len(layout.runs) == 1 else stretches


def blanking(stretches: list[tuple[int, int]]) -> Iterator[Edit]:
    for start, end in stretches:
        for offset in range(start, end, WINDOW_SIZE):
            size = min(WINDOW_SIZE, end - offset)
            yield Edit(offset, size, bytes(size))


def _end_of_audio(layout: Layout) -> int:
    last = layout.runs[-1].end
    return layout.junk[-1].end if layout.junk and layout.junk[-1].offset == last else last


def _start_at(layout: Layout, run: Run) -> int:
    """The frame that the edge went through is the run's last, unless the scan found that one cut short."""
    is_cut = any(junk.offset == run.end and junk.cut_header for junk in layout.junk)
    return run.end if is_cut or run.frames == 1 else run.last_frame


def _is_like(header: int, other: int) -> bool:
    return (header ^ other) & (hdr.FORMAT | hdr.BITRATE | hdr.SETTINGS) == 0


class _Grid(NamedTuple):
    """Where the frames of a constant bitrate are expected."""

    header: int
    start: int
    mean_length: float

    def has(self, offset: int, header: int) -> bool:
        distance = offset - self.start
        error = abs(distance - round(distance / self.mean_length) * self.mean_length)
        return _is_like(header, self.header) and error <= int(hdr.slot_size(header))


def _grid_of(layout: Layout) -> _Grid:
    own, vbr = layout.runs[0], layout.vbr
    if vbr and own.offset != vbr.end:
        own = max(layout.runs, key=lambda run: (hdr.continues(vbr.header, run.header), run.frames))
    mean = hdr.mean_length(own.header)
    frames, size = own.frames, own.length
    if vbr and vbr.declared_frames and vbr.declared_size:
        frames, size = vbr.declared_frames, vbr.declared_size - vbr.length
    never_pads = size == frames * int(mean) and frames * (mean % 1) >= 1
    return _Grid(own.header, vbr.end if vbr else own.offset, int(mean) if never_pads else mean)


def _frames_to_judge(layout: Layout, grid: _Grid) -> Iterator[tuple[int, int]]:
    """The offsets and headers of the frames, cut ones too. A run that starts and ends on the grid gives just those two."""
    for span in layout.spans:
        if isinstance(span, Junk) and span.cut_header:
            yield span.offset, span.cut_header
        elif isinstance(span, Run):
            ends = [(span.offset, span.header), (span.last_frame, word(layout.last_frame_of(span), 0))]
            is_steady = abs(span.length - span.frames * grid.mean_length) < grid.mean_length / 2
            if is_steady and all(grid.has(*end) for end in ends):
                yield from ends
            else:
                yield from (
                    (offset, word(frame, 0)) for offset, frame in layout.frames(span.offset, span.end)
                )


def _off_the_grid(layout: Layout, end: int | None) -> Iterator[tuple[int, int]]:
    grid = _grid_of(layout)
    last_own, strangers = grid.start, 0
    for offset, header in _frames_to_judge(layout, grid):
        if not grid.has(offset, header):
            strangers += 1
        elif offset >= grid.start:
            if strangers >= _FEWEST_STRANGERS and not _is_damaged_headers(layout, grid, last_own, offset):
                yield last_own, offset
            last_own, strangers = offset, 0
    if (
        strangers >= _FEWEST_STRANGERS
        and end is not None
        and not _is_damaged_headers(layout, grid, last_own, end)
    ):
        yield last_own, end


def _is_damaged_headers(layout: Layout, grid: _Grid, start: int, end: int) -> bool:
    """Whether the frames there are all in their places, so that only their headers can be odd."""
    frames = (layout.frames(max(start, run.offset), end) for run in layout.runs_between(start, end))
    return all(grid.has(offset, grid.header) for offset, _ in chain.from_iterable(frames))


def _is_credible(layout: Layout, start: int, end: int) -> bool:
    """With no count of bytes, two deletions can bring a stream back in step by chance."""
    own = layout.runs[0]
    strangers = [run for run in layout.runs_between(start, end) if run.offset > start]
    if not strangers or 2 * (end - start) > layout.index.size:
        return False
    edges = [junk for junk in layout.junk if junk.end == strangers[0].offset or junk.end == end]
    if len(edges) < 2 or any(junk.length > _LONGEST_EDGE for junk in edges):
        return False
    if not any(_is_like(own.header, run.header) for run in strangers):
        return _has_constant_bitrate(own)
    first_edge, last_edge = range(start, strangers[0].offset + 1), range(strangers[-1].last_frame, end + 1)
    return all(any(offset % _CLUSTER == 0 for offset in edge) for edge in (first_edge, last_edge))


def _has_constant_bitrate(run: Run) -> bool:
    return run.frames > 1 and abs(run.length - run.frames * hdr.mean_length(run.header)) <= run.frames


def _between_odd_edges(layout: Layout, end: int) -> Iterator[tuple[int, int]]:
    """At a varying bitrate there is no grid, so the stretch is known by its edges."""
    own, start = layout.runs[0], None
    if layout.vbr and own.offset != layout.vbr.end:
        # With the first frames gone, nothing shows which are the file's own.
        return
    for run, following in zip_longest(layout.runs, layout.runs[1:]):
        if start is None:
            if following and _is_stranger(layout, run, following, end):
                own, start = run, _start_at(layout, run)
        elif following is None or not following.differs_from(own):
            yield start, following.offset if following else end
            start = None


def _is_stranger(layout: Layout, before: Run, run: Run, end: int) -> bool:
    """Whether a run may be another file's. An *edge* is the junk on either side of it, which sectors would have torn."""
    later = layout.runs_between(run.end, end)
    exit_end = later[0].offset if later else end
    edges = run.offset - before.end, exit_end - run.end
    if max(edges) > _LONGEST_EDGE:
        return False
    has_both_edges = min(edges) > 0
    declared = layout.vbr.declared_frames if layout.vbr else None
    missing = declared - layout.index.frames if declared else 0

    ends = (run.header, word(layout.last_frame_of(run), 0))
    has_other_headers = all((before.header ^ header) & (hdr.FORMAT | hdr.SETTINGS) for header in ends)
    if run.frames > 1 and has_other_headers:
        # A count that takes in these frames was made with them there.
        return abs(missing) > 1 or has_both_edges or (missing < 0 and any(edges))
    if not has_both_edges:
        return False
    # Junk that merely overwrote the file's own frames is as long as those, and the count lacks just them.
    if not (_is_whole_frames(before, run.offset) and _is_whole_frames(run, exit_end)):
        continues_the_reservoir = run.handover.is_contiguous and not run.handover.faults
        return not continues_the_reservoir
    shortest = int(hdr.frame_length(before.header & ~(hdr.BITRATE | hdr.PADDING) | hdr.LOWEST_BITRATE, 0))
    is_more_than_the_junk_held = missing * shortest > sum(junk.length for junk in layout.junk)
    return len(layout.junk) == 2 and (missing < 0 or is_more_than_the_junk_held)


def _is_whole_frames(run: Run, end: int) -> bool:
    """Whether a few frames can fill the bytes from the run's end, or from its last frame, whose header may be wrong."""
    plain = run.header & ~(hdr.BITRATE | hdr.PADDING)
    lengths = {int(hdr.frame_length(plain | bitrate, 0)) for bitrate in range(0x1000, 0xF000, 0x1000)}
    lengths |= {length + 1 for length in lengths} if run.header & hdr.PADDING else set()
    sums = {0}
    for _ in range(_LONGEST_EDGE // min(lengths)):
        sums |= {
            total + length for total in sums for length in lengths if total + length <= end - run.last_frame
        }
    return end - run.end in sums or end - run.last_frame in sums
