"""Finds the free-format frames that only the junk around them vouches for.

Their length is a guess from the distance between headers. If the frames do not bear it out once they stand
together, as repair would leave them, they were no frames of that length.
"""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import closing

from mp3fix.diagnose.edges import is_paddable
from mp3fix.io.patched import Edit, Patched
from mp3fix.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.scan.layout import Frames, Junk, Layout, Run, Span, TagKind, TagSpan, VbrFrame
from mp3fix.scan.scanner import scan

# A longer run has shown its length by itself.
_MOST_FRAMES = 32
_EMPTY_TAG = b"ID3\x04" + bytes(6)


def stray_free_frames(layout: Layout, limits: Limits) -> list[tuple[int, int]]:
    """The start and end of each."""
    doubtful = [span for span in layout.spans if _is_doubtful(layout, span)]
    if not doubtful:
        return []
    with closing(Patched(layout.source, _joining(layout))) as together:
        again = scan(together, limits)
        if again.limit:
            return []
        return [
            (span.offset, span.end)
            for span in doubtful
            if not _is_among(again, span, together.from_base(span.offset))
        ]


def _is_doubtful(layout: Layout, span: Span) -> bool:
    if isinstance(span, Junk):
        return span.cut_header != 0 and hdr.is_free_format(span.cut_header) and is_paddable(layout, span)
    if isinstance(span, Run) and span.frames > _MOST_FRAMES:
        return False
    return isinstance(span, Frames) and span.free_length != 0 and _stays(layout, span)


def _joining(layout: Layout) -> Iterator[Edit]:
    for span in layout.spans:
        if isinstance(span, Junk) and is_paddable(layout, span):
            yield Edit(span.end, 0, bytes(span.cut_length - span.length))
        elif not _stays(layout, span):
            yield Edit(span.offset, span.length)
        elif isinstance(span, TagSpan) and span.kind is TagKind.ID3V2:
            # Repair makes it show its end, so frames that it holds vouch for nothing.
            yield Edit(span.offset, span.length, _EMPTY_TAG)
    if tag := _unsigned_tag(layout):
        yield Edit(layout.source.size, 0, layout.source.read(tag.offset, tag.length))


def _unsigned_tag(layout: Layout) -> TagSpan | None:
    """One that may come to follow the frames, and has no signature to show where they end."""
    candidates = (tag for tag in layout.tags if tag.kind in (TagKind.MUSICMATCH, TagKind.APE))
    unsigned = [tag for tag in candidates if not layout.has_signature(tag)]
    return min(unsigned, key=lambda tag: tag.inner, default=None)


def _stays(layout: Layout, span: Span) -> bool:
    """Whether repair leaves it among the frames. The seams between parts stay where their formats differ."""
    if isinstance(span, TagSpan):
        return span.inner and layout.mixed_formats
    if isinstance(span, Frames):
        return layout.mixed_formats or not (isinstance(span, VbrFrame) and span.inner)
    return False


def _is_among(again: Layout, span: Span, offset: int) -> bool:
    found = again.spans[bisect_right(again.spans, offset, key=lambda other: other.offset) - 1]
    if not isinstance(found, Frames) or found.end < offset + span.length:
        return False
    if isinstance(span, Junk):
        return hdr.frame_length(span.cut_header, found.free_length) == span.cut_length
    return isinstance(span, Frames) and found.free_length == span.free_length
