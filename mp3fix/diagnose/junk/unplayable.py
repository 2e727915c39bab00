"""Finds a stream that has the same reserved value in every header.

No decoder plays it. Other bytes of its frames recur at the same distance, and so can pass for the headers of
a free-format stream, which is noise.
"""

from mp3fix.diagnose.restore.header_faults import is_damaged_header
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scan.layout import Junk, Layout, TagSpan

_FEWEST_HEADERS = 8
_SHORTEST_FRAME = 24
# A padding slot, which Layer I has the largest of.
_DISTANCE_SLACK = 4
# A longer stream is judged by its start.
_MOST_HEADERS = 2000


def unplayable_stream(layout: Layout) -> list[tuple[int, int]]:
    """Its start and end, if the file's audio is such a stream and nothing else."""
    body = [span for span in layout.spans if not isinstance(span, TagSpan)]
    if not body or not isinstance(body[0], Junk):
        return []
    start, end = body[0].offset, body[-1].end
    first = layout.source.read(start, hdr.MAX_FRAME_LENGTH + 4)
    header = word(first, 0)
    if not is_damaged_header(header, 0):
        return []
    lengths = (at for at in range(_SHORTEST_FRAME, len(first)) if _is_alike(word(first, at), header))
    length = next(lengths, 0)
    if not length or end - start < _FEWEST_HEADERS * length:
        return []
    position = _followed_up_to(layout, header, length, start, end)
    if position is None:
        return []
    is_only_false_frames = position + 2 * length > end or all(run.free_length for run in layout.runs)
    return [(start, end)] if is_only_false_frames else []


def _followed_up_to(layout: Layout, header: int, length: int, start: int, end: int) -> int | None:
    """Where the last of the like headers stands that are followed, each about `length` on; None if one is missing."""
    position = start
    for _ in range(_MOST_HEADERS):
        if position + length + _DISTANCE_SLACK + 4 > end:
            break
        nearby = layout.source.read(position + length - _DISTANCE_SLACK, 2 * _DISTANCE_SLACK + 4)
        steps = [at for at in range(2 * _DISTANCE_SLACK + 1) if _is_alike(word(nearby, at), header)]
        if not steps:
            return None
        position += length - _DISTANCE_SLACK + steps[0]
    return position


def _is_alike(header: int, other: int) -> bool:
    return (header ^ other) & ~(hdr.PADDING | hdr.MODE_EXTENSION) == 0
