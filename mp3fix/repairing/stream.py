"""Reduces a file to its frames: strips everything else, pads, mutes, and fills in for what was lost."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.diagnose.damage import Damaged
from mp3fix.diagnose.examine import Exam
from mp3fix.diagnose.losses import Loss, is_paddable, lost_seconds
from mp3fix.io.patched import Edit
from mp3fix.issue import plural
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.frame import muted, with_crc
from mp3fix.mpeg.side_info import main_data_offset, reservoir_capacity
from mp3fix.repairing.plan import Log
from mp3fix.rules.stream import describe_inner, describe_junk, is_all_zeros, is_truncation
from mp3fix.scan.layout import Junk, Run, Span, TagSpan, VbrFrame, Wrapper


class Change(NamedTuple):
    """A stretch of the audio that may differ afterwards. Positions count audio bytes alone."""

    position: int
    old_length: int
    new_length: int


class StreamEditor:
    """`changes` and the flags are complete once `edits` is exhausted."""

    def __init__(self, exam: Exam, damage: list[Damaged], fill: bool, rewrite_crcs: bool, log: Log) -> None:
        self.changes: list[Change] = []
        self.end_was_cut = False
        self._layout = exam.layout
        self._losses = {loss.gap.offset: loss for loss in exam.losses}
        self._lost_frames = sum(loss.frames for loss in exam.losses)
        self._damage = list(reversed(damage))
        self._fill = fill
        self._rewrite_crcs = rewrite_crcs
        self._log = log
        self._audio_position = 0
        # The unused bytes of the reservoir after the last frame that was muted or inserted, and its end.
        self._spare = 0
        self._spare_at = -1

    def edits(self) -> Iterator[Edit]:
        layout = self._layout
        previous = None
        for span in layout.spans:
            if isinstance(span, Run):
                yield from self._edit_run(span)
                self._audio_position += span.length
            elif isinstance(span, Junk):
                yield from self._edit_junk(span, previous)
            elif self._goes(span):
                yield Edit(span.offset, span.length)
            previous = span

    def _goes(self, span: Span) -> bool:
        """Tags are put back later. Where formats differ, the seams stay to show where to split."""
        layout = self._layout
        if isinstance(span, Wrapper):
            if span is layout.wrappers[0]:
                self._log.add("file.riff-wrapper", span.offset, "removed the RIFF/WAVE wrapper")
            if span.chunk:
                self._log.add(
                    "file.riff-wrapper",
                    span.offset,
                    f"dropped the RIFF chunk {span.chunk} ({span.length} bytes)",
                )
        elif isinstance(span, VbrFrame):
            if span is layout.vbr or layout.mixed_formats:
                return False
            self._log.add(
                "stream.joined", span.offset, f"removed the inner {describe_inner(span)}", span.time
            )
        return not (isinstance(span, TagSpan) and span.inner and layout.mixed_formats)

    def _edit_junk(self, junk: Junk, previous: Span | None) -> Iterator[Edit]:
        layout, log = self._layout, self._log
        loss = self._losses.get(junk.offset)
        if is_paddable(layout, junk):
            yield self._pad_short_frame(junk)
            return
        yield Edit(junk.offset, junk.length)
        if loss:
            yield from self._fill_in(loss)
        elif is_truncation(layout, junk):
            self._drop_cut_frame(junk)
        else:
            after_tag = isinstance(previous, TagSpan) and previous.kind == "id3v2" and junk.frame == 0
            code = "stream.zeros-after-tag" if after_tag and is_all_zeros(layout, junk) else "stream.junk"
            log.add(code, junk.offset, f"removed {describe_junk(layout, junk).rstrip(',')}", junk.time)

    def _drop_cut_frame(self, junk: Junk) -> None:
        missing = self._frames_missing_from(junk)
        message = f"dropped the cut frame ({plural(junk.length, 'byte')})"
        if missing > 1:
            message += f"; by the VBR header, {missing} frames are missing from the end"
        self._log.add(
            "stream.truncated", junk.offset, message, junk.time, lost=missing * hdr.seconds(junk.cut_header)
        )

    def _pad_short_frame(self, junk: Junk) -> Edit:
        zeros, missing = junk.cut_length - junk.length, self._frames_missing_from(junk) - 1
        message = f"padded the frame with {plural(zeros, 'zero byte')}"
        if missing:
            message += f"; by the VBR header, {plural(missing, 'frame')} after it went missing"
        self._log.add(
            "stream.short-frame", junk.offset, message, junk.time, lost=missing * hdr.seconds(junk.cut_header)
        )
        self.changes.append(Change(self._audio_position, 0, junk.cut_length))
        return Edit(junk.end, 0, bytes(zeros))

    def _frames_missing_from(self, cut: Junk) -> int:
        """The cut frame, and those after it that its part's VBR header counts."""
        layout = self._layout
        self.end_was_cut |= cut.frame == layout.index.frames
        index = bisect_right(layout.vbr_frames, cut.offset, key=lambda frame: frame.offset)
        if index == 0 or layout.run_at(cut.end).offset == cut.end:
            return 1
        part = layout.vbr_frames[index - 1]
        filled_in = self._lost_frames if len(layout.vbr_frames) == 1 else 0
        return max(1, (part.declared_frames or 0) - (cut.frame - part.frame) - filled_in)

    def _fill_in(self, loss: Loss) -> Iterator[Edit]:
        layout, gap = self._layout, loss.gap
        removed, lost = describe_junk(layout, gap).rstrip(","), lost_seconds(layout, loss)
        if not (self._fill and loss.frames):
            reason = "concealment is off" if loss.frames else "nothing says how many frames were lost"
            self._log.add(
                "stream.lost-audio",
                gap.offset,
                f"removed {removed}; the audio is shorter, as {reason}",
                gap.time,
                lost=lost,
            )
            return
        self._log.add(
            "stream.lost-audio",
            gap.offset,
            f"replaced {removed} with {plural(loss.frames, 'silent frame')}",
            gap.time,
            lost=lost,
        )
        if self._spare_at != gap.offset:
            self._spare = loss.after.spare_before if loss.after and loss.before else 0
        inserted = 0
        for frame in _blank_frames(layout.run_at(gap.offset), loss, layout.is_vbr):
            inserted += len(frame)
            yield Edit(gap.end, 0, self._muted(frame))
        self._spare_at = gap.end
        self.changes.append(Change(self._audio_position, 0, inserted))

    def _muted(self, frame: bytes) -> bytes:
        header = int.from_bytes(frame[:4], "big")
        silent = muted(frame, max(0, min(self._spare, reservoir_capacity(header))))
        self._spare += len(frame) - main_data_offset(header)
        return silent

    def _edit_run(self, run: Run) -> Iterator[Edit]:
        position = run.offset
        while self._damage and self._damage[-1].offset < run.end:
            item = self._damage.pop()
            yield from self._with_right_crcs(position, item.offset)
            yield from self._mute(run, item)
            position = item.end
        yield from self._with_right_crcs(position, run.end)

    def _with_right_crcs(self, start: int, end: int) -> Iterator[Edit]:
        if self._rewrite_crcs and start < end:
            yield from (
                Edit(offset, 6, with_crc(frame)[:6]) for offset, frame in self._layout.frames(start, end)
            )

    def _mute(self, run: Run, item: Damaged) -> Iterator[Edit]:
        if self._spare_at != item.offset:
            self._spare = item.spare
        for offset, frame in self._layout.frames(item.offset, item.end):
            yield Edit(offset, len(frame), self._muted(frame))
        self._spare_at = item.end
        length = item.end - item.offset
        self.changes.append(Change(self._audio_position + item.offset - run.offset, length, length))
        code, why = (
            ("reservoir.overlap", "whose reservoir was lost")
            if item.orphaned
            else ("audio.damaged", "that cannot be decoded")
        )
        time, lost = self._layout.time_of(item.offset, item.frame), item.frames * hdr.seconds(run.header)
        self._log.add(
            code, item.offset, f"muted {plural(item.frames, 'frame')} {why}", time, item.frames, lost
        )


def _blank_frames(run: Run, loss: Loss, is_vbr: bool) -> Iterator[bytes]:
    """As many frames as were lost, filling the gap as nearly as the stream's bitrates allow."""
    header = run.header & ~(hdr.PADDING | hdr.MODE_EXTENSION)
    bitrates = range(0x1000, 0xF000, 0x1000) if is_vbr and not run.free_length else [header & hdr.BITRATE]
    shapes = [
        header & ~hdr.BITRATE | bitrate | padding for bitrate in bitrates for padding in (0, hdr.PADDING)
    ]
    lengths = {int(hdr.frame_length(shape, run.free_length)): shape for shape in shapes}
    mean = hdr.mean_length(header) or run.length / run.frames
    # Where bytes were deleted, the gap says nothing about the size of what was there.
    left = loss.gap.length if loss.gap.length >= loss.frames * min(lengths) else round(loss.frames * mean)
    for frames_left in range(loss.frames, 0, -1):
        wanted = left / frames_left
        length = min(lengths, key=lambda length: abs(length - wanted))
        left -= length
        yield lengths[length].to_bytes(4, "big") + bytes(length - 4)
