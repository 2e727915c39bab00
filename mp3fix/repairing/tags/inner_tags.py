"""Mends an inner tag that repair moves to the start or the end of a joined file.

Inside the audio, the frames after a tag show where it ends, whatever size it declares. Once it is moved, other bytes
follow it, and a wrong size would take them in. So its sizes are made true. Its other faults are left to the next round.
"""

from mp3fix.io.source import BytesSource
from mp3fix.model.limits import Limits
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.mending import BETWEEN_FRAMES, mending_steps
from mp3fix.scanning.layout import Layout, TagKind, TagSpan
from mp3fix.scanning.scanner import scan
from mp3fix.tags.id3v2.model import HEADER_SIZE
from mp3fix.tags.id3v2.writer import true_header, write_tag

_WRONG_SIZES = ("ape.boundary", "lyrics3.size", "id3v2.frame-size", *BETWEEN_FRAMES)


def with_true_sizes(layout: Layout, inner: TagSpan, limits: Limits) -> tuple[bytes, list[Step]]:
    """The tag's bytes, and the steps that changed them."""
    data = layout.source.read(inner.offset, inner.length)
    steps = []
    if inner.kind is TagKind.ID3V2:
        header = true_header(data[:HEADER_SIZE], data[-HEADER_SIZE:], len(data))
        if not data.startswith(header):
            data = header + data[HEADER_SIZE:]
            message = f"corrected the size of the inner {inner.description}"
            steps.append(Step("id3v2.tag-size", inner.offset, message, inner.time))
    # The scan keeps nothing of an inner tag, to bound memory, so it is read again by itself.
    tags = scan(BytesSource(data), limits).tags if inner.had_faults else []
    if not tags or tags[0].length != len(data):
        return data, steps
    tag = tags[0]
    fixable = [issue for issue in tag.issues if issue.fixable]
    if not any(issue.code in _WRONG_SIZES for issue in fixable):
        return data, steps
    names = frozenset(name for step in mending_steps(tag) for name in step.names)
    for issue in fixable:
        message = f"mended the inner {inner.description}: {issue.message}"
        steps.append(Step(issue.code, inner.offset + issue.offset, message, inner.time, names=names))
    return _written(tag) or data, steps


def _written(tag: TagSpan) -> bytes | None:
    if tag.id3v2:
        return write_tag(tag.id3v2)
    parsed = tag.ape or tag.lyrics3
    return parsed.mended if parsed else None
