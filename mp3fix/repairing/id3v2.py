"""Mends an ID3v2 tag, and keeps what it says of the audio true."""

from collections.abc import Callable
from typing import NamedTuple

from mp3fix.diagnose.tags import is_frame_boundary
from mp3fix.limits import Budget, Limits
from mp3fix.mpeg import header as hdr
from mp3fix.repairing.options import Unsync
from mp3fix.repairing.plan import Step
from mp3fix.scan.layout import Layout, TagSpan
from mp3fix.tags.id3v2 import writer
from mp3fix.tags.id3v2.content import additions_of
from mp3fix.tags.id3v2.lengths import NO_OFFSET, ItunesGapless, declared_seconds, itunes_gapless
from mp3fix.tags.id3v2.merge import merge_tags
from mp3fix.tags.id3v2.model import FRAME_UNSYNCHRONISED, Content, Tag

_DONE = {
    "id3v2.padding": "zeroed",
    "id3v2.unreadable-bytes": "dropped",
    "id3v2.empty-frame": "dropped",
}


class Move(NamedTuple):
    """The audio before repair, and after it with no tags around it."""

    before: Layout
    after: Layout
    new_offset: Callable[[int], int]
    # Whether anything but tags was edited.
    audio_edited: bool
    lost_audio: bool


class TagEditor:
    """The tag that takes the place of one or more that were found."""

    def __init__(self, spans: list[TagSpan], unsync: Unsync, move: Move, limits: Limits) -> None:
        self._span = spans[0]
        self._move = move
        self.steps: list[Step] = []
        self._unsync = unsync
        tags = [span.id3v2 for span in spans if span.id3v2]
        for issue in (issue for span in spans for issue in span.issues if issue.fixable):
            self.steps.append(
                Step(issue.code, issue.offset, f"{_DONE.get(issue.code, 'mended')}: {issue.message}")
            )
        self.tag = tags[0]
        if len(tags) > 1:
            self.tag, notes = merge_tags(tags, Budget(limits, 0))
            message = f"merged {len(tags)} ID3v2 tags into one of version 2.{self.tag.major}"
            for note in [message, *notes]:
                self.steps.append(Step("id3v2.duplicate-tag", spans[1].offset, note))
        if move.audio_edited:
            self.tag = self.tag._replace(contents=tuple(map(self._with_true_length, self.tag.contents)))
        if move.audio_edited or move.lost_audio:
            self.tag = self.tag._replace(contents=tuple(map(self._with_true_gapless, self.tag.contents)))
        chosen = self._as_asked(self.tag)
        if unsync != "keep" and writer.write_tag(chosen) != writer.write_tag(self.tag):
            self.steps.append(
                Step(
                    f"unsync.{unsync}",
                    self._span.offset,
                    "unsynchronised the tag" if unsync == "apply" else "removed the tag's unsynchronisation",
                )
            )
        self.tag = chosen

    def _as_asked(self, tag: Tag) -> Tag:
        if self._unsync == "keep" or tag.opaque is not None:
            return tag
        return (
            writer.without_false_syncs(tag)
            if self._unsync == "apply"
            else writer.without_unsynchronisation(tag)
        )

    def to_bytes(self, audio_start: int | None = None) -> bytes:
        """`audio_start` is where the audio is going to start; chapters are left alone without it."""
        tag = self.tag if audio_start is None else self._with_true_offsets(audio_start)
        if tag is self.tag and not self.steps:
            return self._move.before.source.read(self._span.offset, self._span.length)
        return writer.write_tag(tag)

    def settle(self, audio_start: int) -> list[Step]:
        """Returns the step that this adds, if any."""
        tag = self._with_true_offsets(audio_start)
        if tag is self.tag:
            return []
        self.tag = tag
        self.steps.append(
            Step("id3v2.chapter", self._span.offset, "moved the chapters' byte offsets with the audio")
        )
        return self.steps[-1:]

    def _with_true_length(self, content: Content) -> Content:
        before, after = self._move.before, self._move.after
        seconds = declared_seconds(content)
        if (
            seconds is None
            or content.frame.flags & 0xFF & ~FRAME_UNSYNCHRONISED
            or abs(seconds - after.duration) < 0.001
        ):
            return content
        declared = before.vbr.declared_frames if before.vbr else None
        if (
            after.index.frames == before.index.frames
            and declared in (None, after.index.frames)
            and not (self._move.lost_audio or _is_pieced(before))
        ):
            return content
        # A value that was about something else is not this repair's to change.
        lengths = [
            before.seconds,
            (declared or 0) * hdr.seconds(before.runs[0].header),
            *(run.time for run in before.runs),
        ]
        if seconds < after.duration and all(abs(seconds - length) > 0.15 for length in lengths):
            return content
        milliseconds = round(after.duration * 1000)
        self.steps.append(
            Step(
                "id3v2.length",
                content.frame.offset,
                f"changed {content.frame.id} from {round(seconds * 1000)} to {milliseconds} ms",
            )
        )
        return writer.with_data(content, b"\0%d" % milliseconds)

    def _with_true_gapless(self, content: Content) -> Content:
        before, after = self._move.before, self._move.after
        gapless = itunes_gapless(content)
        samples = after.index.frames * hdr.samples(after.runs[0].header)
        if gapless is None or sum(gapless) == samples or content.frame.flags & 0xFF & ~FRAME_UNSYNCHRONISED:
            return content
        # One that never described these frames is not this repair's to change.
        is_shorter = sum(gapless) > samples
        if sum(gapless) % hdr.samples(after.runs[0].header) or not (
            self._move.lost_audio if is_shorter else _is_pieced(before)
        ):
            return content
        delay = min(gapless.delay, samples)
        padding = max(0, gapless.padding - (sum(gapless) - samples)) if is_shorter else 0
        true = ItunesGapless(delay, padding, samples - delay - padding)
        message = f"changed iTunSMPB from {gapless.samples} to {true.samples} samples"
        self.steps.append(Step("id3v2.length", content.frame.offset, message))
        language = content.values.get("language", "").encode("latin-1")
        return writer.with_data(
            content, b"\0" + language + b"iTunSMPB\0" + true.to_text(after.index.size).encode()
        )

    def _with_true_offsets(self, audio_start: int) -> Tag:
        contents = tuple(
            self._chapter(content, audio_start) if content.kind == "CHAP" else content
            for content in self.tag.contents
        )
        if all(new is old for new, old in zip(contents, self.tag.contents, strict=True)):
            return self.tag
        return self._as_asked(self.tag._replace(contents=contents))

    def _chapter(self, chapter: Content, audio_start: int) -> Content:
        data, values = chapter.frame.data, chapter.values
        start = additions_of(chapter.frame, self.tag.major).size + len(values.get("element", "")) + 9
        old = b"".join(values.get(f"{edge} offset", 0).to_bytes(4, "big") for edge in ("start", "end"))
        # In a compressed frame the offsets are not where they can be overwritten.
        if not chapter.complete or data[start : start + 8] != old:
            return chapter
        offsets = (
            self._true_offset(values[f"{edge} offset"], values[f"{edge} time"] / 1000, audio_start)
            for edge in ("start", "end")
        )
        new = b"".join(min(offset, NO_OFFSET).to_bytes(4, "big") for offset in offsets)
        return chapter if new == old else writer.with_data(chapter, data[:start] + new + data[start + 8 :])

    def _true_offset(self, offset: int, time: float, audio_start: int) -> int:
        """An offset was written either for the file as found, or for the file before it was damaged."""
        before, after, new_offset, *_ = self._move
        if offset in (0, NO_OFFSET):
            return offset
        moved = new_offset(offset)
        if offset == before.source.size or offset > before.runs[-1].end:
            moved = (
                after.runs[-1].end
                if self._move.audio_edited or offset == before.source.size
                else offset - audio_start
            )
        options = [moved] if is_frame_boundary(before, offset) or offset > before.runs[-1].end else []
        if offset >= audio_start and is_frame_boundary(after, offset - audio_start):
            options.append(offset - audio_start)
        if not options or (offset == before.source.size and not self._move.audio_edited):
            return offset
        return audio_start + min(options, key=lambda option: abs(after.time_at(option) - time))


def _is_pieced(layout: Layout) -> bool:
    return (
        bool(layout.inner_vbr_frames)
        or any(tag.inner for tag in layout.tags)
        or any(junk.cut_header for junk in layout.junk)
    )
