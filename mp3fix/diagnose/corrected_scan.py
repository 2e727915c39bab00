"""Corrects a first scan that missed the stream, took other bytes for frames, or believed a remuxer's header.

The scanner decides at each byte from what it has seen so far. Some things show only in the whole: that the "frames"
in a stretch of quiet PCM are part of a WAV file, or that a short stream is too broken up to be found without a hint.
Each suspicion gets one more scan with a hint, and the result is kept only if it confirms the suspicion.
"""

import re
from collections.abc import Callable, Iterator
from heapq import nlargest
from itertools import groupby, islice, pairwise

from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.junk.false_streams import has_only_chance_frames, unplayable_stream
from mp3fix.diagnose.junk.other_recordings import find_other_audio
from mp3fix.diagnose.loss.witnesses import remuxed_over_faults
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import is_empty, is_sound
from mp3fix.scanning.layout import Junk, Layout, Run, Span, TagSpan
from mp3fix.scanning.scanner import NO_HINTS, Hints, scan

# Any file has a few places that pass for frames, but not so many of one format.
_CONVINCING_FRAMES = 6
_SEARCHED = 1 << 16
_MOST_HEADERS = 2000
_MOST_STRETCHES = 16


def corrected_scan(layout: Layout, terms: Terms) -> tuple[Layout, Hints]:
    """The layout to go on with, and the hints that every later scan needs to arrive at it."""
    layout, hints = _with_the_right_frames(layout, terms)
    remuxed = remuxed_over_faults(layout)
    for vbr in remuxed:
        vbr.covers_faults = True
    return layout, hints._replace(remuxed=[vbr.offset for vbr in remuxed])


def _with_the_right_frames(layout: Layout, terms: Terms) -> tuple[Layout, Hints]:
    hints = NO_HINTS
    is_real: Callable[[Layout], bool] = _has_stream
    if layout.foreign_format:
        hints = Hints(enter_containers=terms.discard_foreign)
    elif unplayable := unplayable_stream(layout):
        hints, is_real = Hints(junk=unplayable), lambda again: not again.runs
    elif has_only_chance_frames(layout, terms.limits):
        body = [span for span in layout.spans if not isinstance(span, TagSpan)]
        hints, is_real = Hints(junk=[(body[0].offset, body[-1].end)]), lambda again: not again.runs
    elif not layout.runs:
        hints, is_real = Hints(like=_scattered_stream(layout)), _is_one_stream
    elif layout.mixed_formats:
        hints, is_real = Hints(junk=_foreign_stretches(layout)), lambda again: bool(again.runs)
    elif layout.junk:
        hints, is_real = Hints(junk=list(_torn_frames(layout))), lambda again: bool(again.runs)
    if not any(hints):
        return layout, NO_HINTS
    again = scan(layout.source, terms.limits, layout.is_deep, hints=hints)
    is_chance = hints.like is not None and has_only_chance_frames(again, terms.limits)
    return (again, hints) if is_real(again) and not is_chance else (layout, NO_HINTS)


def _is_convincing(run: Run) -> bool:
    # Quiet PCM passes for Layer I.
    return run.frames >= _CONVINCING_FRAMES and hdr.layer(run.header) > 1


def _has_stream(layout: Layout) -> bool:
    return any(map(_is_convincing, layout.runs))


def _is_one_stream(layout: Layout) -> bool:
    # A limit can end the scan inside its first run.
    if not layout.runs or layout.index.frames < _CONVINCING_FRAMES:
        return False
    if layout.mixed_formats or layout.walker.setting_changes:
        return False
    return not layout.is_vbr or hdr.layer(layout.runs[0].header) == 3


def _foreign_stretches(layout: Layout) -> list[tuple[int, int]]:
    """Stretches of junk and of stray frames in other formats that are really one piece of other audio."""
    usual = next(filter(_is_convincing, layout.runs), layout.runs[0])

    def is_doubtful(span: Span) -> bool:
        if isinstance(span, Run):
            return span.differs_from(usual) and not _is_convincing(span)
        return isinstance(span, Junk)

    groups = (list(spans) for doubtful, spans in groupby(layout.spans, is_doubtful) if doubtful)
    # What frames fill exactly is no other audio, whatever they hold.
    with_frames = ((spans[0].offset, spans[-1].end) for spans in groups if _has_run_and_junk(spans))
    largest = sorted(nlargest(_MOST_STRETCHES, with_frames, key=lambda stretch: stretch[1] - stretch[0]))
    return [(start, end) for start, end in largest if find_other_audio(layout.source, start, end, True)]


def _has_run_and_junk(spans: list[Span]) -> bool:
    return any(isinstance(span, Run) for span in spans) and any(isinstance(span, Junk) for span in spans)


def _torn_frames(layout: Layout) -> Iterator[tuple[int, int]]:
    """The frames that were taken whole, because what stands at their full length looks like a header or a tag.

    One is torn if a frame of the same stream starts inside it, and ends just where the next run starts.
    """
    for before, after in pairwise(layout.runs):
        if not 0 < after.offset - before.end < hdr.MAX_FRAME_LENGTH or after.free_length:
            continue
        frame = layout.source.read(before.last_frame, before.end - before.last_frame + 3)
        sync = re.escape(after.header.to_bytes(4, "big")[:2]) + b"(?=..)"
        for found in re.compile(sync, re.DOTALL).finditer(frame, 4):
            header, start = word(frame, found.start()), before.last_frame + found.start()
            is_alike = hdr.continues(after.header, header) and (header ^ after.header) & hdr.SETTINGS == 0
            if is_alike and start + hdr.frame_length(header, 0) == after.offset:
                yield before.last_frame, start
                break


def _scattered_stream(layout: Layout) -> Run | None:
    """A stream takes up to five frames in a row to be found, which junk can deny to a short one."""
    data = layout.source.read(layout.junk[0].offset, _SEARCHED) if layout.junk else b""
    for found in islice(
        re.finditer(rb"\xff(?=[\xe2\xe3\xf2-\xf7\xfa-\xff][\x10-\xef])", data), _MOST_HEADERS
    ):
        if _starts_two_frames(data, found.start()):
            return Run(0, word(data, found.start()), 0)
    return None


def _starts_two_frames(data: bytes, position: int) -> bool:
    first = word(data, position)
    if not hdr.is_valid(first):
        return False
    steady = ~(hdr.PADDING | hdr.MODE_EXTENSION | hdr.BITRATE if hdr.layer(first) == 3 else hdr.PADDING)
    for _ in range(2):
        header = word(data, position)
        length = hdr.frame_length(header, 0)
        if (header ^ first) & steady or not hdr.is_valid(header) or hdr.is_free_format(header):
            return False
        if not is_sound(data, position, header, length):
            return False
        if is_empty(data, position, header):
            return False
        position += length
    return True
