"""Words how the stream is put together: its wrapper, its seams and its changes of format."""

from collections.abc import Iterator
from itertools import pairwise

from mp3fix.diagnose.loss_note import loss_note
from mp3fix.model.issue import Issue, quote, rounded
from mp3fix.mpeg import header as hdr
from mp3fix.scan.layout import Layout, Run, TagKind, TagSpan, VbrFrame

_MOST_NAMED = 6


def stream_issues(layout: Layout) -> Iterator[Issue]:
    first = layout.runs[0]
    if layout.wrappers:
        wrapper = layout.wrappers[0]
        message = "the MPEG audio is wrapped in RIFF/WAVE"
        yield Issue("file.riff-wrapper", wrapper.offset, wrapper.length, message, fixable=True)
    if len(layout.runs) > 1 or layout.inner_vbr_frames:
        yield from _seam_issues(layout)
        yield from _song_issues(layout)
    if note := loss_note(layout):
        message = f"an earlier repair noted that about {rounded(note.seconds)} of audio are lost"
        message += "; repair --with takes them from a complete copy"
        yield Issue("stream.earlier-loss", note.offset, note.length, message)
    if layout.walker.channel_counts == 3:
        message = "some frames are mono and others have two channels"
        yield Issue("stream.channel-change", first.offset, first.length, message, time=0.0)
    if first.free_length:
        message = f"free format, with frames of {first.free_length} bytes"
        yield Issue("stream.free-format", first.offset, first.length, message, time=0.0)
    if layout.is_vbr and hdr.layer(first.header) < 3:
        yield Issue("stream.variable-bitrate", first.offset, first.length, "the bitrate varies", time=0.0)


def _seams(layout: Layout) -> Iterator[list[TagSpan | VbrFrame]]:
    """The tags and VBR frames at each place where one file ends and another starts."""
    inner: list[TagSpan | VbrFrame] = []
    for span in layout.spans:
        if isinstance(span, Run) and inner:
            yield inner
            inner = []
        elif isinstance(span, TagSpan | VbrFrame) and span.inner:
            inner.append(span)
    if inner:
        yield inner


def _seam_issues(layout: Layout) -> Iterator[Issue]:
    for inner in _seams(layout):
        first = inner[0]
        names = ", ".join(span.description for span in inner[:_MOST_NAMED])
        if len(inner) > _MOST_NAMED:
            names += ", and more"
        message = f"files were joined here: {names} inside the audio"
        if layout.mixed_formats:
            message += "; as their formats differ, only mp3fix split can mend that"
        length = inner[-1].end - first.offset
        yield Issue("stream.joined", first.offset, length, message, not layout.mixed_formats, first.time)
    for before, after in pairwise(layout.runs):
        if before.differs_from(after):
            message = f"the stream changes from {before.format_name} to {after.format_name}; mp3fix split separates the parts"
            yield Issue("stream.format-change", after.offset, after.length, message, time=after.time)


def _song_issues(layout: Layout) -> Iterator[Issue]:
    """Merging keeps one tag of each kind, so two titles in tags of one kind mean that a song would lose its own."""
    for kind in (TagKind.ID3V2, TagKind.ID3V1):
        tags = [tag for tag in layout.tags if tag.kind is kind]
        inner = [tag for tag in tags if tag.inner]
        titles = list(dict.fromkeys(filter(None, (tag.title_text for tag in tags))))
        if inner and len(titles) > 1:
            named = ", ".join(map(quote, titles[:_MOST_NAMED])) + (
                ", and more" if titles[_MOST_NAMED:] else ""
            )
            message = f"the joined parts are different songs ({named})"
            message += "; merging keeps one song's tags and cover, and mp3fix split keeps them all"
            yield Issue("stream.several-songs", inner[0].offset, inner[0].length, message, time=inner[0].time)
            return
