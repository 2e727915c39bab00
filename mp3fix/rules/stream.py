"""Words how the stream is put together: its wrapper, its seams and its changes of format."""

from collections.abc import Iterator
from itertools import pairwise

from mp3fix.diagnose.metadata.loss_note import loss_note
from mp3fix.io.compare import equal_after
from mp3fix.model.issue import Issue, plural, quote, rounded
from mp3fix.mpeg import header as hdr
from mp3fix.scanning.layout import Layout, Run, TagKind, TagSpan, VbrFrame

_MOST_NAMED = 6
_PADDING_SLACK = 4
_MOST_STRAY_FRAMES = 3


def stream_issues(layout: Layout) -> Iterator[Issue]:
    first = layout.runs[0]
    if layout.wrappers:
        wrapper = layout.wrappers[0]
        message = "the MPEG audio is wrapped in RIFF/WAVE"
        yield Issue("file.riff-wrapper", wrapper.offset, wrapper.length, message, fixable=True)
    if len(layout.runs) > 1 or layout.inner_vbr_frames:
        yield from _seam_issues(layout)
        yield from _format_changes(layout)
        yield from _song_issues(layout)
        yield from _repeat_issues(layout)
    if note := loss_note(layout):
        message = f"an earlier repair noted that about {rounded(note.seconds)} of audio are lost"
        message += "; repair --with takes them from a complete copy"
        yield Issue("stream.earlier-loss", note.offset, note.length, message)
    if layout.walker.channel_counts == 3:
        yield _channel_issue(layout)
    if not layout.walker.may_be_audible:
        message = "every frame is silent, or too weak to be heard"
        yield Issue("audio.silent", first.offset, layout.runs[-1].end - first.offset, message, time=0.0)
    yield from _format_issues(layout, first)


def _channel_issue(layout: Layout) -> Issue:
    seam, first = layout.walker.channel_seam, layout.runs[0]
    if seam is None:
        message = "some frames are mono and others have two channels"
        return Issue("stream.mode-switch", first.offset, first.length, message, time=0.0)
    message = "mono and stereo parts were joined here, where some players stop; mp3fix split separates them"
    time = layout.time_of(seam.offset, seam.frame)
    return Issue("stream.channel-change", seam.offset, seam.length, message, time=time)


def _format_issues(layout: Layout, first: Run) -> Iterator[Issue]:
    def issue(code: str, message: str) -> Issue:
        return Issue(code, first.offset, first.length, message, time=0.0)

    header = first.header
    if first.free_length:
        yield issue("stream.free-format", f"free format, with frames of {first.free_length} bytes")
        highest = header & ~hdr.PADDING | hdr.HIGHEST_BITRATE
        if first.free_length > hdr.frame_length(highest, 0):
            message = f"the frames are longer than at {hdr.kbits(highest)} kbit/s, the highest bitrate of their format"
            yield issue("stream.free-bitrate", message)
    if hdr.layer(header) < 3:
        if layout.is_vbr:
            yield issue("stream.variable-bitrate", "the bitrate varies")
        if hdr.version_name(header) == "2.5":
            yield issue(
                "header.version-layer",
                f"the stream is {hdr.describe_format(header)}; MPEG-2.5 has only Layer III",
            )
    if problem := _padding_problem(layout, first):
        yield issue("stream.padding", problem)


def _padding_problem(layout: Layout, run: Run) -> str | None:
    """At a constant bitrate, padding keeps the stream within one slot of its nominal size."""
    if layout.is_vbr or run.free_length:
        return None
    excess = run.length - run.frames * hdr.mean_length(run.header)
    # An excerpt may start and end anywhere in the pattern of padded frames.
    if abs(excess) <= _PADDING_SLACK * int(hdr.slot_size(run.header)):
        return None
    how = "too many" if excess > 0 else "too few"
    return f"{how} frames are padded, so the stream is {round(abs(excess))} bytes off its bitrate"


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
    can_be_joined = layout.can_be_joined
    for inner in _seams(layout):
        first = inner[0]
        names = ", ".join(span.description for span in inner[:_MOST_NAMED])
        if len(inner) > _MOST_NAMED:
            names += ", and more"
        message = f"files were joined here: {names} inside the audio"
        if not can_be_joined:
            differing = "formats" if layout.mixed_formats else "numbers of channels"
            message += f"; as their {differing} differ, only mp3fix split can mend that"
        length = inner[-1].end - first.offset
        yield Issue("stream.joined", first.offset, length, message, can_be_joined, first.time)


def _format_changes(layout: Layout) -> Iterator[Issue]:
    runs = layout.runs
    is_back = False
    for before, run, after in zip(runs, runs[1:], [*runs[2:], None], strict=False):
        if is_back or not before.differs_from(run):
            is_back = False
            continue
        # A frame or two are no part that anyone would want as a file, and the return is no second change.
        is_back = run.frames <= _MOST_STRAY_FRAMES and after is not None and not before.differs_from(after)
        if is_back:
            message = f"the stream of {before.format_name} has {plural(run.frames, 'frame')} of {run.format_name} in it"
        else:
            message = f"the stream changes from {before.format_name} to {run.format_name}; mp3fix split separates the parts"
        yield Issue("stream.format-change", run.offset, run.length, message, time=run.time)


def _repeat_issues(layout: Layout) -> Iterator[Issue]:
    """A speech service may send a clip piece by piece and then once more as a whole. A loop looks just the same."""
    for before, run in pairwise(layout.runs):
        if before.length == run.length and run.frames > _MOST_STRAY_FRAMES:
            source = layout.source
            if equal_after(source, before.offset, source, run.offset, run.length) == run.length:
                seconds = rounded(run.frames * hdr.seconds(run.header))
                message = f"the same {seconds} of audio come twice; repair keeps both, and mp3fix split separates them"
                yield Issue("stream.audio-twice", run.offset, run.length, message, time=run.time)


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
