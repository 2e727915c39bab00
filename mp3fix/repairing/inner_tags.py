"""Makes a tag show by itself where it starts and ends. Repair may change the frames that showed it so far."""

from functools import partial

from mp3fix.budget import Budget
from mp3fix.io.source import BytesSource
from mp3fix.issue import Issue
from mp3fix.limits import Limits
from mp3fix.repairing.mending import mending_steps
from mp3fix.repairing.plan import Step
from mp3fix.repairing.stale_audio import audio_from, padding_step, zeros_needed
from mp3fix.scan.layout import Layout, TagKind, TagSpan
from mp3fix.scan.scanner import scan
from mp3fix.tags import APE_SIGNATURE, id3v1
from mp3fix.tags.id3v2.model import HEADER_SIZE
from mp3fix.tags.id3v2.writer import true_header, write_tag
from mp3fix.tags.remnants import ID3V1_NAME

_OF_EXTENT = (
    "ape.boundary",
    "id3v2.frame-size",
    "id3v2.padding",
    "id3v2.unreadable-bytes",
)


def delimited(layout: Layout, inner: TagSpan, limits: Limits) -> tuple[bytes, list[Step]]:
    """A tag inside the audio, and the steps that changed it. Its other faults stay."""
    data = layout.source.read(inner.offset, inner.length)
    steps = []
    if inner.kind is TagKind.ID3V2:
        header = true_header(data[:HEADER_SIZE], data[-HEADER_SIZE:], len(data))
        if not data.startswith(header):
            data = header + data[HEADER_SIZE:]
            message = f"corrected the size of the inner {inner.description}"
            steps.append(Step("id3v2.tag-size", inner.offset, message, inner.time))
    elif inner.kind is TagKind.ID3V1 and len(data) < id3v1.SIZE:
        message = f"filled up the inner {inner.description}, which had {len(data)} of its {id3v1.SIZE} bytes"
        return id3v1.parse_id3v1(data).to_bytes(), [
            Step("id3v1.truncated", inner.offset, message, inner.time, names=frozenset({ID3V1_NAME}))
        ]
    elif inner.kind is TagKind.LYRICS3:
        # Imported here, since few repairs need it.
        from mp3fix.tags.lyrics3 import parse_lyrics3

        block = parse_lyrics3(data, inner.offset, Budget(limits, len(data)))
        return block.mended or data, [
            _mending(inner, issue, issue.offset) for issue in block.issues if issue.fixable
        ]
    # The scan keeps nothing of an inner tag, to bound memory.
    alone = scan(BytesSource(data), limits).tags if inner.had_faults else []
    if alone and alone[0].length == len(data):
        mendable = [issue for issue in alone[0].issues if issue.fixable]
        if any(issue.code in _OF_EXTENT for issue in mendable):
            data = _written(alone[0]) or data
            names = frozenset(name for step in mending_steps(alone[0]) for name in step.names)
            steps += (
                _mending(inner, issue, inner.offset + issue.offset)._replace(names=names)
                for issue in mendable
            )
    if inner.kind is TagKind.ID3V2 and (steps or layout.run_at(inner.end).offset != inner.end):
        zeros = zeros_needed(partial(_padded, data), audio_from(layout, inner.end), limits)
        data = _padded(data, zeros)
        steps += [padding_step(inner.offset, zeros)] if zeros else []
    data, header_steps = with_signature(inner, data)
    return data, steps + header_steps


def _mending(inner: TagSpan, issue: Issue, offset: int) -> Step:
    return Step(issue.code, offset, f"mended the inner {inner.description}: {issue.message}", inner.time)


def _padded(tag: bytes, zeros: int) -> bytes:
    """A tag with a footer may have no padding, and needs none to show its end."""
    if not zeros or tag[-HEADER_SIZE:].startswith(b"3DI"):
        return tag
    return true_header(tag[:HEADER_SIZE], b"", len(tag) + zeros) + tag[HEADER_SIZE:] + bytes(zeros)


def _written(tag: TagSpan) -> bytes | None:
    if tag.id3v2:
        return write_tag(tag.id3v2)
    return tag.ape.mended if tag.ape else None


def with_signature(tag: TagSpan, data: bytes) -> tuple[bytes, list[Step]]:
    """Without a header, an APE tag is found by following its items, or else only by searching for its footer."""
    if tag.kind is not TagKind.APE or data.startswith(APE_SIGNATURE):
        return data, []
    # Imported here, since few repairs need it.
    from mp3fix.tags.ape import items_lead_to_footer, with_header

    if items_lead_to_footer(data):
        return data, []
    message = "gave the APE tag a header, as its items do not show where it starts"
    return with_header(data), [Step("ape.boundary", tag.offset, message)]
