"""Issues about how the stream is put together: junk, cuts, seams and changes of format."""

from collections.abc import Iterator
from itertools import pairwise

from mp3fix.diagnose.examine import Exam
from mp3fix.diagnose.losses import Loss, is_paddable, lost_seconds
from mp3fix.issue import Issue, plural, quote
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.rules.headers import reserved_value
from mp3fix.scan import formats
from mp3fix.scan.layout import Junk, Layout, Run, Span, TagSpan, VbrFrame
from mp3fix.tags.payloads import recognise_payload

_SEARCHED = 1 << 20


def no_audio_issues(layout: Layout) -> list[Issue]:
    source = layout.source
    if source.size == 0:
        return [Issue("file.empty", 0, 0, "the file is empty")]
    rest = next(
        (span for span in layout.spans if isinstance(span, Junk) and not is_all_zeros(layout, span)), None
    )
    start = source.read(rest.offset, formats.SNIFFED) if rest else b""
    name = layout.foreign_format or formats.likely_format(start)
    if name:
        offset = rest.offset if rest else 0
        return [
            Issue("file.foreign-format", offset, source.size - offset, f"the file is {name}, not MPEG audio")
        ]
    found = sorted(
        {
            span.name if isinstance(span, TagSpan) else "VBR"
            for span in layout.spans
            if isinstance(span, TagSpan | VbrFrame)
        }
    )
    detail = f"; there is only {' and '.join(found)} data" if found and rest is None else ""
    issues = [
        Issue(
            "file.no-audio",
            0,
            source.size,
            f"no whole MPEG audio frame in {plural(source.size, 'byte')}{detail}",
        )
    ]
    if rest and (reserved := reserved_value(word(start, 0), 0)):
        issues.append(Issue(reserved[0], rest.offset, 4, f"header {start[:4].hex()} has {reserved[1]}"))
    return issues


def stream_issues(exam: Exam) -> Iterator[Issue]:
    layout = exam.layout
    first = layout.runs[0]
    if layout.wrappers:
        wrapper = layout.wrappers[0]
        yield Issue(
            "file.riff-wrapper", wrapper.offset, wrapper.length, "the MPEG audio is wrapped in RIFF/WAVE"
        )
    if layout.junk:
        losses = {loss.gap.offset: loss for loss in exam.losses}
        for previous, span in pairwise([None, *layout.spans]):
            if isinstance(span, Junk):
                yield from _junk_issues(layout, previous, span, losses.get(span.offset))
    if len(layout.runs) > 1 or layout.inner_vbr_frames:
        yield from _seam_issues(layout)
    if layout.walker.channel_counts == 3:
        yield Issue(
            "stream.channel-change",
            first.offset,
            first.length,
            "some frames are mono and others have two channels",
            time=0.0,
        )
    if first.free_length:
        yield Issue(
            "stream.free-format",
            first.offset,
            first.length,
            f"free format, with frames of {first.free_length} bytes",
            time=0.0,
        )
    if layout.is_vbr and hdr.layer(first.header) < 3:
        yield Issue("stream.variable-bitrate", first.offset, first.length, "the bitrate varies", time=0.0)


def is_all_zeros(layout: Layout, span: Span) -> bool:
    return all(chunk == bytes(len(chunk)) for chunk in layout.source.chunks(span.offset, span.end))


def _joined_format(junk: bytes) -> str | None:
    name = formats.container_format(junk[: formats.SNIFFED]) if len(junk) > 200 else None
    return name and f"the start of a file in another format, {name},"


def describe_junk(layout: Layout, junk: Junk) -> str:
    start = layout.source.read(junk.offset, min(junk.length, _SEARCHED))
    payload = recognise_payload(start) or _joined_format(start)
    if payload is None and junk.length > _SEARCHED:
        payload = recognise_payload(layout.source.read(junk.end - _SEARCHED, _SEARCHED))
    if payload:
        return f"{plural(junk.length, 'byte')} with {payload}"
    if is_all_zeros(layout, junk):
        return plural(junk.length, "zero byte")
    return f"{plural(junk.length, 'byte')} of " + (
        f"text, {quote(start, 32)}," if formats.is_text(start) else "junk"
    )


def _junk_issues(layout: Layout, previous: Span | None, junk: Junk, loss: Loss | None) -> Iterator[Issue]:
    def issue(code: str, message: str) -> Issue:
        return Issue(code, junk.offset, junk.length, message, time=junk.time)

    if not isinstance(previous, Junk):
        start = layout.source.read(junk.offset, min(formats.SNIFFED, junk.length))
        reserved = (
            reserved_value(word(start, 0), layout.run_at(junk.offset).header) if len(start) >= 4 else None
        )
        if reserved and not _joined_format(start):
            yield issue(reserved[0], f"header {start[:4].hex()} has {reserved[1]}, and cannot be restored")
    if is_paddable(layout, junk):
        yield issue(
            "stream.short-frame",
            f"frame has {junk.length} of its {junk.cut_length} bytes, but all of its audio bits",
        )
    elif loss:
        amount = plural(loss.frames, "frame") if loss.frames else "an unknown number of frames"
        seconds = f"{'' if loss.frames else 'about '}{lost_seconds(layout, loss):.3f} s"
        yield issue("stream.lost-audio", f"{describe_junk(layout, junk)} in place of {amount} ({seconds})")
    elif is_truncation(layout, junk):
        yield issue("stream.truncated", f"frame has {junk.length} of its {junk.cut_length} bytes")
    elif (
        isinstance(previous, TagSpan)
        and previous.kind == "id3v2"
        and junk.frame == 0
        and is_all_zeros(layout, junk)
    ):
        yield issue(
            "stream.zeros-after-tag",
            f"{plural(junk.length, 'zero byte')} after the declared end of the ID3v2 tag",
        )
    else:
        place = (
            "before the audio"
            if junk.frame == 0
            else "after the audio"
            if junk.frame == layout.index.frames
            else "between frames"
        )
        yield issue("stream.junk", f"{describe_junk(layout, junk)} {place}")


def is_truncation(layout: Layout, junk: Junk) -> bool:
    """A cut frame that no frame follows directly. Between frames it is a loss, or junk like any other."""
    return junk.cut_header != 0 and layout.run_at(junk.end).offset != junk.end


def describe_inner(span: Span) -> str:
    if isinstance(span, TagSpan):
        return f"{span.name} tag" + (f" {quote(span.title)}" if span.title else "")
    return "VBRI frame" if isinstance(span, VbrFrame) and span.vbri else "Xing frame"


def seams(layout: Layout) -> Iterator[list[Span]]:
    """The tags and VBR frames at each place where one file ends and another starts."""
    inner: list[Span] = []
    for span in layout.spans:
        if isinstance(span, Run) and inner:
            yield inner
            inner = []
        elif (isinstance(span, TagSpan) and span.inner) or (
            isinstance(span, VbrFrame) and span is not layout.vbr
        ):
            inner.append(span)
    if inner:
        yield inner


def _seam_issues(layout: Layout) -> Iterator[Issue]:
    for inner in seams(layout):
        first = inner[0]
        names = ", ".join(map(describe_inner, inner[:6])) + (", and more" if len(inner) > 6 else "")
        message = f"files were joined here: {names} inside the audio"
        yield Issue(
            "stream.joined",
            first.offset,
            inner[-1].end - first.offset,
            message,
            not layout.mixed_formats,
            first.time,
        )
    for before, after in pairwise(layout.runs):
        if before.differs_from(after):
            message = f"the stream changes from {before.format_name} to {after.format_name}"
            yield Issue("stream.format-change", after.offset, after.length, message, time=after.time)
