"""Finds the layout of a file as it would be after edits.

What a walk finds in a run of frames depends only on the run's bytes. So where the edits leave a file's one run as it
was, `audio_alone` and `scan_around` take over the earlier walk. Where they cannot be sure, they give None.
"""

from collections.abc import Sequence
from typing import TypeVar

from mp3fix.io.source import Source
from mp3fix.io.views import Edit, Patched
from mp3fix.model.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import vbr_signature_offset
from mp3fix.mpeg.vbri import parse_vbri
from mp3fix.mpeg.xing import parse_xing
from mp3fix.scanning.layout import Layout, TagSpan, VbrFrame
from mp3fix.scanning.measures import Place, Tallies, Tally
from mp3fix.scanning.scanner import Hints, scan
from mp3fix.scanning.walker import Handover, Stretch, Walker

_T = TypeVar("_T")

# So many frames at each end of a run are scanned again, since what stands beside them bears on how they are read.
_FRAMES_AT_AN_END = 32


class Rescanner:
    """Scans a file with each edit that is tried on it, and keeps the views that this takes."""

    def __init__(
        self, as_found: Layout, limits: Limits, window_size: int, hints: Hints, views: list[Source]
    ) -> None:
        self.views = views
        self._limits = limits
        self._window_size = window_size
        # Large tags are parsed once. No edit that is tried here moves them.
        self._hints = hints._replace(tags=[tag for tag in as_found.tags if tag.id3v2])

    def forget_tags(self) -> None:
        """For edits that change where a tag ends."""
        self._hints = self._hints._replace(tags=())

    def scan(self, base: Source, edits: Sequence[Edit] = (), deep: bool = True) -> Layout:
        if edits:
            base = Patched(base, edits)
            self.views.append(base)
        return scan(base, self._limits, deep, self._window_size, self._hints)


def audio_alone(source: Source, earlier: Layout) -> Layout | None:
    """The layout of a source that ends in the earlier run, and has at most a VBR frame before it. It takes no scan."""
    if len(earlier.runs) != 1:
        return None
    run = earlier.runs[0]
    start = source.size - run.length
    layout = Layout(source, earlier.walker)
    if start:
        frame = _vbr_frame(source, start, run.free_length)
        if frame is None:
            return None
        layout.spans, layout.vbr_frames = [frame], [frame]
    _take_over_run(layout, earlier, start)
    return layout


def _vbr_frame(source: Source, end: int, free_length: int) -> VbrFrame | None:
    """None unless the bytes up to `end` are just one."""
    data = source.read(0, min(end, hdr.MAX_FRAME_LENGTH))
    header = word(data, 0)
    if not hdr.is_valid(header) or hdr.frame_length(header, free_length) != end:
        return None
    signature = vbr_signature_offset(data, 0, header, end)
    if not signature:
        return None
    frame = VbrFrame(0, header, free_length if hdr.is_free_format(header) else 0)
    frame.end, frame.data = end, data
    if data.startswith(b"VBRI", signature):
        frame.vbri = parse_vbri(data)
    else:
        frame.xing = parse_xing(data, signature)
    return frame


def scan_around(source: Source, limits: Limits, earlier: Layout, start: int) -> Layout | None:
    """The layout of a source that has the earlier run at `start`. All is scanned afresh but the middle of that run."""
    if len(earlier.runs) != 1 or earlier.junk or earlier.inner_vbr_frames:
        return None
    run = earlier.runs[0]
    distance = start - run.offset
    edges = [start, run.end + distance]
    if run.frames > 3 * _FRAMES_AT_AN_END:
        middle = (_FRAMES_AT_AN_END, run.frames - _FRAMES_AT_AN_END)
        edges[1:1] = (earlier.offset_of(frame) + distance for frame in middle)
    passed_over = [(edges[1], edges[2])] if edges[2:] else []
    ends = scan(source, limits, hints=Hints(junk=passed_over))
    is_as_expected = (
        [edge for found in ends.runs for edge in (found.offset, found.end)] == edges
        and len(ends.junk) == len(passed_over)
        and not (ends.limit or ends.wrappers or ends.inner_vbr_frames or ends.mixed_formats)
    )
    # A tag whose size is wrong may reach into the frames that were passed over.
    if not is_as_expected or (passed_over and any(_has_doubtful_end(tag) for tag in ends.tags)):
        return None
    layout = Layout(source, earlier.walker)
    layout.spans = [span for span in ends.spans if span.end <= start]
    layout.tags, layout.vbr_frames = ends.tags, ends.vbr_frames
    _take_over_run(layout, earlier, start)
    for span in ends.spans:
        if span.offset >= edges[-1]:
            span.frame, span.time = run.frames, layout.seconds
            layout.spans.append(span)
    return layout


def _has_doubtful_end(tag: TagSpan) -> bool:
    return any(issue.fixable for issue in tag.issues) or bool(tag.id3v2 and tag.id3v2.was_salvaged)


def _take_over_run(layout: Layout, earlier: Layout, start: int) -> None:
    """Appends the earlier run to a layout that has the spans before it."""
    run = earlier.runs[0].moved_to(start)
    distance = start - earlier.runs[0].offset
    run.handover = _copy_into(Handover(), earlier.runs[0].handover)
    if run.handover.borrowers:
        run.handover.borrowers_end += distance
    layout.spans.append(run)
    layout.runs = [run]
    layout.walker = _moved_walk(earlier.walker, distance)
    layout.seconds, layout.music_crc = earlier.seconds, earlier.music_crc
    if layout.vbr:
        layout.vbr.audio_size, layout.vbr.audio_crc = run.length, earlier.music_crc


def _moved_walk(walker: Walker, distance: int) -> Walker:
    def moved_stretch(old: Stretch) -> Stretch:
        new = _copy_into(Stretch(0, 0, 0, 0, 0, 0), old)
        new.offset, new.end, new.context = old.offset + distance, old.end + distance, old.context + distance
        return new

    def moved_place(old: Place) -> Place:
        return Place(old.offset + distance, old.length, old.frame)

    moved = _copy_into(Walker(walker.deep, 0), walker)
    moved.stretches = list(map(moved_stretch, walker.stretches))
    moved.oddities = list(map(moved_stretch, walker.oddities))
    moved.channel_seam = walker.channel_seam and moved_place(walker.channel_seam)
    moved.deviations = Tallies()
    moved.deviations.kinds = walker.deviations.kinds
    for kind, old in walker.deviations.by_kind.items():
        tally = moved.deviations.by_kind[kind] = Tally()
        tally.count, tally.first_places = old.count, list(map(moved_place, old.first_places))
    return moved


def _copy_into(blank: _T, original: _T) -> _T:
    """The public fields of a compiled class, which `copy` cannot handle."""
    for name in dir(original):
        if not name.startswith("_") and not callable(value := getattr(original, name)):
            setattr(blank, name, value)
    return blank
