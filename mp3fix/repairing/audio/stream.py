"""Plans the steps that reduce a file to its frames: stripping, padding, muting and filling in."""

from collections.abc import Iterator, Sequence
from functools import partial

from mp3fix.diagnose.details import Damaged, Gap, JunkKind, JunkPiece
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.damage import Care
from mp3fix.io.patched import Edit
from mp3fix.model.issue import plural
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.frame import with_crc
from mp3fix.repairing.audio import muting
from mp3fix.repairing.audio.granules import Concealment, by_granules
from mp3fix.repairing.audio.silence import blank_frames, silenced, spare_after
from mp3fix.repairing.chooser import Chooser
from mp3fix.repairing.harm.grounds import NAMES_IT_WHOLE, Grounds
from mp3fix.repairing.plan import Step
from mp3fix.repairing.verify import Change
from mp3fix.scan.layout import Junk, Layout, Run, Span, VbrFrame

# A sample count, filler, and the list whose texts are carried into ID3v2 one by one.
_CHUNKS_WITHOUT_OWN_VALUES = ("fact", "JUNK", "PAD ", "LIST")


def _removal(*spans: Span) -> list[Edit]:
    return [Edit(span.offset, span.length) for span in spans]


def wrapper_steps(layout: Layout) -> list[Step]:
    if not layout.wrappers:
        return []
    first, edits = layout.wrappers[0], partial(_removal, *layout.wrappers)
    names = NAMES_IT_WHOLE if any(wrapper.chunk for wrapper in layout.wrappers) else frozenset()
    steps = [
        Step("file.riff-wrapper", first.offset, "removed the RIFF/WAVE wrapper", edits=edits, names=names)
    ]
    for wrapper in layout.wrappers:
        if wrapper.chunk:
            message = f"dropped the RIFF chunk {wrapper.chunk} ({wrapper.length} bytes)"
            has_values = wrapper.chunk not in _CHUNKS_WITHOUT_OWN_VALUES
            steps.append(Step("file.riff-wrapper", wrapper.offset, message, drops_a_value=has_values))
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


def _why_unfilled(gap: Gap) -> str:
    if not gap.is_counted:
        return "nothing says how many frames were lost"
    return "concealment is off" if gap.fill_size else "silence would be most of the file"


class StreamPlan:
    """The steps for junk, inner VBR frames and the given damage, in the order of the file."""

    def __init__(
        self, diagnosis: Diagnosis, to_mute: Sequence[Damaged], fill: bool, chooser: Chooser | None = None
    ) -> None:
        self.steps: list[Step] = []
        # Where the audio may differ afterwards.
        self.changes: list[Change] = []
        self._layout = layout = diagnosis.layout
        self._fill = fill
        self._is_in_container = diagnosis.container is not None
        self._audio_position = 0
        # The unused bytes of the reservoir after the last frame that was muted or inserted, and its end.
        self._spare = 0
        self._spare_at = -1
        joins = layout.can_be_joined and (chooser is None or chooser.joins)
        pieces = iter(diagnosis.junk)
        waiting = list(reversed(to_mute))
        concealments = by_granules(diagnosis, [item for item in to_mute if item.code != muting.CODE])
        for span in layout.spans:
            if isinstance(span, Run):
                while waiting and waiting[-1].offset < span.end:
                    item = waiting.pop()
                    if concealment := concealments.get(item.offset):
                        self.steps.append(self._conceal_granules(span, item, concealment))
                    elif item.like:
                        self.steps.append(self._replace(span, item.like))
                    else:
                        self.steps.append(self._mute(span, item))
                self._audio_position += span.length
            elif isinstance(span, Junk):
                piece = next(pieces)
                if chooser is None or chooser.removes(piece):
                    step = self._junk_step(piece)
                    self.steps.append(step._replace(code=chooser.code_of(piece)) if chooser else step)
            # Where formats differ, the seams stay to show where to split.
            elif isinstance(span, VbrFrame) and span.inner and joins:
                message = f"removed the inner {span.description}"
                step = Step("stream.joined", span.offset, message, span.time, edits=partial(_removal, span))
                self.steps.append(step._replace(names=NAMES_IT_WHOLE))

    def _junk_step(self, piece: JunkPiece) -> Step:
        junk = piece.span
        message = f"removed {piece.description.rstrip(',')}"
        removal = Step(
            piece.kind.value, junk.offset, message, junk.time, 1, piece.lost_seconds, partial(_removal, junk)
        )
        removal = removal._replace(grounds=self._grounds_for(piece))
        if piece.kind is JunkKind.SHORT_FRAME:
            return self._pad(removal, junk)
        is_last = junk is self._layout.junk[-1] and junk.frame == self._layout.index.frames
        if piece.kind is JunkKind.CUT_FRAME and self._fill and is_last and junk.frame == 1:
            return self._second_frame(removal, junk)
        if piece.kind is JunkKind.CUT_FRAME:
            size = plural(junk.length, "byte")
            return removal._replace(
                message=f"dropped the cut frame ({size}), so a decoder that played it ends a frame sooner"
            )
        if piece.kind is JunkKind.DESTROYED_TAG:
            return removal._replace(
                message=f"took apart the {junk.length} bytes that are left of a destroyed tag"
            )
        if piece.gap:
            return self._close_gap(removal, piece, piece.gap)
        return removal

    def _grounds_for(self, piece: JunkPiece) -> Grounds:
        """A file with other audio or in a container gets this far only with --discard-foreign."""
        return Grounds.ASKED if piece.kind is JunkKind.OTHER_AUDIO or self._is_in_container else Grounds.NONE

    def _pad(self, step: Step, junk: Junk) -> Step:
        missing = junk.cut_length - junk.length
        # Where audio bits were never written, ones are the shortest codes and cannot overrun their granule.
        padding, name = (bytes(missing), "zero byte") if junk.bits_complete else (b"\xff" * missing, "byte")
        self.changes.append(Change(self._audio_position, 0, junk.cut_length))
        message = (
            f"padded the frame with {plural(missing, name)}; mpg123, which skips a short frame, now plays it"
        )
        return step._replace(message=message, edits=lambda: [Edit(junk.end, 0, padding)])

    def _second_frame(self, step: Step, junk: Junk) -> Step:
        run = self._layout.runs[0]
        blank = next(silenced(blank_frames(run, 1, run.length, False), 0))
        self.changes.append(Change(self._audio_position, 0, len(blank)))
        message = "replaced the cut frame with a silent one, as FFmpeg opens no file of a single frame"
        return step._replace(message=message, edits=lambda: [Edit(junk.offset, junk.length, blank)])

    def _close_gap(self, removal: Step, piece: JunkPiece, gap: Gap) -> Step:
        layout, junk = self._layout, piece.span
        if not gap.frames:
            return removal._replace(
                message=f"{removal.message}; nothing says whether frames are missing there"
            )
        if not (self._fill and gap.fill_size):
            return removal._replace(
                message=f"{removal.message}; the audio is shorter, as {_why_unfilled(gap)}"
            )
        like = gap.before or gap.after or layout.run_at(junk.offset)
        blanks = partial(blank_frames, like, gap.frames, gap.fill_size, layout.is_vbr)
        spare = self._spare_before(junk.offset, gap.after.spare_before if gap.after and gap.before else 0)
        self._spare, self._spare_at = spare_after(blanks(), spare), junk.end
        self.changes.append(Change(self._audio_position, 0, sum(map(len, blanks()))))

        def edits() -> Iterator[Edit]:
            yield Edit(junk.offset, junk.length)
            yield from (Edit(junk.end, 0, frame) for frame in silenced(blanks(), spare))

        message = f"replaced {piece.description.rstrip(',')} with {plural(gap.frames, 'silent frame')}"
        return removal._replace(message=message, edits=edits)

    def _spare_before(self, offset: int, as_found: int) -> int:
        return self._spare if self._spare_at == offset else as_found

    def _conceal_granules(self, run: Run, item: Damaged, concealment: Concealment) -> Step:
        edits = concealment.edits
        if edits:
            start, length = edits[0].offset, edits[-1].offset + 1 - edits[0].offset
            self.changes.append(Change(self._audio_position + start - run.offset, length, length))
        cares = [care for of_frame in concealment.cares.values() for care in of_frame]
        done = []
        if Care.MUTE in cares:
            done.append(f"muted {cares.count(Care.MUTE)}")
        if Care.TRIM in cares:
            done.append(f"kept what decodes of {cares.count(Care.TRIM)}")
        granules = plural(len(cares), "granule")
        message = (
            f"{' and '.join(done)} of the {granules} in {plural(item.frames, 'frame')} {item.description}"
        )
        time, lost = self._layout.time_of(item.offset, item.frame), item.frames * hdr.seconds(run.header)
        return Step(item.code, item.offset, message, time, item.frames, lost, lambda: edits)

    def _replace(self, run: Run, like: Run) -> Step:
        """Silence as long as a run in another format, which no player could play in this stream."""
        seconds = run.frames * hdr.seconds(run.header)
        count = max(1, round(seconds / hdr.seconds(like.header)))
        blanks = partial(blank_frames, like, count, count * like.length // like.frames, False)
        self._spare, self._spare_at = spare_after(blanks(), 0), run.end
        self.changes.append(Change(self._audio_position, run.length, sum(map(len, blanks()))))

        def edits() -> Iterator[Edit]:
            yield Edit(run.offset, run.length)
            yield from (Edit(run.end, 0, frame) for frame in silenced(blanks(), 0))

        message = f"replaced {plural(run.frames, 'frame')} of {run.format_name} with silence, as asked"
        return Step(muting.CODE, run.offset, message, run.time, run.frames, seconds, edits, Grounds.ASKED)

    def _mute(self, run: Run, item: Damaged) -> Step:
        layout, length = self._layout, item.end - item.offset

        def frames() -> Iterator[bytes]:
            return (frame for _, frame in layout.frames(item.offset, item.end))

        def edits() -> Iterator[Edit]:
            # Only the bytes that differ, since the others may be later frames' data.
            offset = item.offset
            for old, new in zip(frames(), silenced(frames(), spare), strict=True):
                changed = (int.from_bytes(old, "little") ^ int.from_bytes(new, "little")).bit_length()
                size = (changed + 7) // 8
                yield Edit(offset, size, new[:size])
                offset += len(old)

        spare = self._spare_before(item.offset, item.spare)
        self._spare, self._spare_at = spare_after(frames(), spare), item.end
        self.changes.append(Change(self._audio_position + item.offset - run.offset, length, length))
        is_asked = item.code == muting.CODE
        message = f"muted {plural(item.frames, 'frame')}" + (
            ", as asked" if is_asked else f" {item.description}"
        )
        time, lost = layout.time_of(item.offset, item.frame), item.frames * hdr.seconds(run.header)
        grounds = Grounds.ASKED if is_asked else Grounds.NONE
        return Step(item.code, item.offset, message, time, item.frames, lost, edits, grounds)
