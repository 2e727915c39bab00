"""Plans the steps that reduce a file to its frames: stripping, padding, muting and filling in."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial

from mp3fix.diagnose.diagnosis import Damaged, Diagnosis, JunkKind, JunkPiece, Loss
from mp3fix.diagnose.losses import lost_seconds
from mp3fix.io.patched import Edit
from mp3fix.issue import plural
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.frame import with_crc
from mp3fix.repairing.plan import Step
from mp3fix.repairing.silence import blank_frames, silenced, spare_after
from mp3fix.repairing.verify import Change
from mp3fix.scan.layout import Junk, Layout, Run, Span, VbrFrame


def _removal(*spans: Span) -> list[Edit]:
    return [Edit(span.offset, span.length) for span in spans]


def wrapper_steps(layout: Layout) -> list[Step]:
    if not layout.wrappers:
        return []
    first, edits = layout.wrappers[0], partial(_removal, *layout.wrappers)
    steps = [Step("file.riff-wrapper", first.offset, "removed the RIFF/WAVE wrapper", edits=edits)]
    for wrapper in layout.wrappers:
        if wrapper.chunk:
            message = f"dropped the RIFF chunk {wrapper.chunk} ({wrapper.length} bytes)"
            steps.append(Step("file.riff-wrapper", wrapper.offset, message))
    return steps


def crc_step(layout: Layout) -> Step:
    def edits() -> Iterator[Edit]:
        for run in layout.runs:
            for offset, frame in layout.frames(run.offset, run.end):
                yield Edit(offset, 6, with_crc(frame)[:6])

    message = "rewrote the frame CRCs, which the encoder got wrong"
    return Step(
        "frame.every-crc", layout.runs[0].offset, message, 0.0, layout.walker.crc_failures, edits=edits
    )


class StreamPlan:
    """The steps for junk, inner VBR frames and the given damage, in the order of the file."""

    def __init__(self, diagnosis: Diagnosis, to_mute: Sequence[Damaged], fill: bool) -> None:
        self.steps: list[Step] = []
        # Where the audio may differ afterwards.
        self.changes: list[Change] = []
        self.end_was_cut = False
        self._layout = layout = diagnosis.layout
        self._lost_frames = sum(loss.frames for loss in diagnosis.losses)
        self._fill = fill
        self._audio_position = 0
        # The unused bytes of the reservoir after the last frame that was muted or inserted, and its end.
        self._spare = 0
        self._spare_at = -1
        pieces = iter(diagnosis.junk)
        waiting = list(reversed(to_mute))
        for span in layout.spans:
            if isinstance(span, Run):
                while waiting and waiting[-1].offset < span.end:
                    self.steps.append(self._mute(span, waiting.pop()))
                self._audio_position += span.length
            elif isinstance(span, Junk):
                self.steps.append(self._junk_step(next(pieces)))
            # Where formats differ, the seams stay to show where to split.
            elif isinstance(span, VbrFrame) and span.inner and not layout.mixed_formats:
                message = f"removed the inner {span.description}"
                self.steps.append(
                    Step("stream.joined", span.offset, message, span.time, edits=partial(_removal, span))
                )

    def _junk_step(self, piece: JunkPiece) -> Step:
        junk = piece.span
        message = f"removed {piece.description.rstrip(',')}"
        removal = Step(piece.kind.value, junk.offset, message, junk.time, edits=partial(_removal, junk))
        if piece.kind is JunkKind.SHORT_FRAME:
            return self._pad(removal, junk)
        if piece.kind is JunkKind.CUT_FRAME:
            missing = self._frames_missing_from(junk)
            message = f"dropped the cut frame ({plural(junk.length, 'byte')})"
            if missing > 1:
                message += f"; by the VBR header, {missing} frames are missing from the end"
            return removal._replace(message=message, lost_seconds=missing * hdr.seconds(junk.cut_header))
        if piece.loss:
            return self._close_gap(
                removal._replace(lost_seconds=lost_seconds(self._layout, piece.loss)), piece, piece.loss
            )
        return removal

    def _pad(self, step: Step, junk: Junk) -> Step:
        zeros, missing = junk.cut_length - junk.length, self._frames_missing_from(junk) - 1
        message = f"padded the frame with {plural(zeros, 'zero byte')}"
        if missing:
            message += f"; by the VBR header, {plural(missing, 'frame')} after it went missing"
        self.changes.append(Change(self._audio_position, 0, junk.cut_length))
        return step._replace(
            message=message,
            lost_seconds=missing * hdr.seconds(junk.cut_header),
            edits=lambda: [Edit(junk.end, 0, bytes(zeros))],
        )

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

    def _close_gap(self, removal: Step, piece: JunkPiece, loss: Loss) -> Step:
        layout, gap = self._layout, piece.span
        if not (self._fill and loss.frames):
            reason = "concealment is off" if loss.frames else "nothing says how many frames were lost"
            return removal._replace(message=f"{removal.message}; the audio is shorter, as {reason}")
        blanks = partial(blank_frames, layout.run_at(gap.offset), loss.frames, gap.length, layout.is_vbr)
        spare = self._spare_before(gap.offset, loss.after.spare_before if loss.after and loss.before else 0)
        self._spare, self._spare_at = spare_after(blanks(), spare), gap.end
        self.changes.append(Change(self._audio_position, 0, sum(map(len, blanks()))))

        def edits() -> Iterator[Edit]:
            yield Edit(gap.offset, gap.length)
            yield from (Edit(gap.end, 0, frame) for frame in silenced(blanks(), spare))

        message = f"replaced {piece.description.rstrip(',')} with {plural(loss.frames, 'silent frame')}"
        return removal._replace(message=message, edits=edits)

    def _spare_before(self, offset: int, as_found: int) -> int:
        return self._spare if self._spare_at == offset else as_found

    def _mute(self, run: Run, item: Damaged) -> Step:
        layout, length = self._layout, item.end - item.offset

        def frames() -> Iterator[bytes]:
            return (frame for _, frame in layout.frames(item.offset, item.end))

        def edits() -> Iterator[Edit]:
            offset = item.offset
            for frame in silenced(frames(), spare):
                yield Edit(offset, len(frame), frame)
                offset += len(frame)

        spare = self._spare_before(item.offset, item.spare)
        self._spare, self._spare_at = spare_after(frames(), spare), item.end
        self.changes.append(Change(self._audio_position + item.offset - run.offset, length, length))
        code, why = "audio.damaged", "that cannot be decoded"
        if item.orphaned:
            code, why = "reservoir.overlap", "whose reservoir was lost"
        message = f"muted {plural(item.frames, 'frame')} {why}"
        time, lost = layout.time_of(item.offset, item.frame), item.frames * hdr.seconds(run.header)
        return Step(code, item.offset, message, time, item.frames, lost, edits)
