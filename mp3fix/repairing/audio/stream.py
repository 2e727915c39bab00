"""Plans the steps that reduce a file to its frames: stripping, padding, muting and filling in."""

from bisect import bisect_left
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter

from mp3fix.diagnose.details import Damaged, Gap, JunkKind, JunkPiece, Restored, stubs_among
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.damage import Care
from mp3fix.diagnose.restore.frames import restoration_issue
from mp3fix.diagnose.tag_issues import leading_id3v2
from mp3fix.io.views import Edit
from mp3fix.model.issue import plural
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import muted, with_crc
from mp3fix.mpeg.side_info import main_data_offset, reservoir_capacity
from mp3fix.repairing.audio import muting
from mp3fix.repairing.audio.granules import Concealment, by_granules
from mp3fix.repairing.harm.grounds import NAMES_IT_WHOLE, Grounds
from mp3fix.repairing.plan import Need, Step
from mp3fix.repairing.verify import Change
from mp3fix.scanning.layout import Junk, Layout, Run, Span, VbrFrame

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


class StepNeeds:
    """What the steps for junk and for damaged frames need of each other."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        layout = diagnosis.layout
        restored = (item for item in diagnosis.restorations if item.kind is not Restored.FALSE_FRAME)
        needs = (Need(restoration_issue(layout, item).code, item.offset) for item in restored)
        self._restorations = sorted(needs, key=attrgetter("offset"))
        self._stubs = stubs_among(diagnosis.junk, diagnosis.shortfalls)
        self._leading_tags = [Need(offset=tag.offset) for tag in leading_id3v2(layout)]
        self._damage_at = {edge: item for item in diagnosis.damage for edge in (item.offset, item.end)}
        self._junk_from = {piece.span.offset: piece for piece in diagnosis.junk}
        self._gap_until = {piece.span.end: piece for piece in diagnosis.junk if piece.gap}

    def removal_of(self, piece: JunkPiece) -> Need:
        """It has the code of the finding that reports the piece."""
        code = "stream.missing-audio" if piece.span in self._stubs else piece.kind.value
        return Need(code, piece.span.offset)

    def restorations_in(self, start: int, end: int) -> list[Need]:
        first, stop = (
            bisect_left(self._restorations, edge, key=attrgetter("offset")) for edge in (start, end)
        )
        return self._restorations[first:stop]

    def given_to_removal(self, step: Step, piece: JunkPiece) -> Step:
        # Only a gap shows that the frames beside it are damaged. So it stays if they are not to be muted.
        edges = (piece.span.offset, piece.span.end) if piece.gap else ()
        beside = (self._damage_at[edge] for edge in edges if edge in self._damage_at)
        needs = [Need(item.code, item.offset, is_implied=True) for item in beside]
        # What the junk holds of a tag has nowhere to go unless the file's tag is written anew.
        if piece.remnants or piece.leftovers:
            needs += self._leading_tags
        return step._replace(code=self.removal_of(piece).code, needs=needs)

    def given_to_muting(self, step: Step, item: Damaged) -> Step:
        # A frame after a gap is muted only with the gap. One before junk is muted only if the junk goes, since a silent
        # frame has too little in it to be told from the junk after it.
        beside = [*filter(None, (self._gap_until.get(item.offset), self._junk_from.get(item.end)))]
        needs = [*map(self.removal_of, beside), *self.restorations_in(item.offset, item.end)]
        return step._replace(needs=needs, is_implied=any(piece.gap for piece in beside))


class StreamPlan:
    """The steps for junk, inner VBR frames and the given damage, in the order of the file."""

    def __init__(
        self, diagnosis: Diagnosis, to_mute: Sequence[Damaged], fill: bool, left_out: Container[int] = ()
    ) -> None:
        """`left_out` has the offsets of what is to stay as it is."""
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
        needs, can_be_joined = StepNeeds(diagnosis), layout.can_be_joined
        pieces = iter(diagnosis.junk)
        to_mute = [item for item in to_mute if item.offset not in left_out]
        waiting = list(reversed(to_mute))
        concealments = by_granules(diagnosis, [item for item in to_mute if item.code != muting.CODE])
        for span in layout.spans:
            if isinstance(span, Run):
                while waiting and waiting[-1].offset < span.end:
                    item = waiting.pop()
                    step = self._damage_step(span, item, concealments.get(item.offset))
                    self.steps.append(needs.given_to_muting(step, item))
                self._audio_position += span.length
            elif isinstance(span, Junk):
                piece = next(pieces)
                if span.offset not in left_out:
                    self.steps.append(needs.given_to_removal(self._junk_step(piece), piece))
            # Between parts in different formats, the VBR frames stay, to show where to split.
            elif isinstance(span, VbrFrame) and span.inner and can_be_joined and span.offset not in left_out:
                message = f"removed the inner {span.description}"
                step = Step("stream.joined", span.offset, message, span.time, edits=partial(_removal, span))
                self.steps.append(step._replace(names=NAMES_IT_WHOLE))

    def _damage_step(self, run: Run, item: Damaged, concealment: Concealment | None) -> Step:
        if concealment:
            return self._conceal_granules(run, item, concealment)
        return self._replace(run, item.like) if item.like else self._mute(run, item)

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


def silenced(frames: Iterable[bytes], spare: int) -> Iterator[bytes]:
    """`spare` is the unused part of the reservoir before the first. Each frame passes on all that it can."""
    for frame in frames:
        header = word(frame, 0)
        yield muted(frame, max(0, min(spare, reservoir_capacity(header))))
        spare += len(frame) - main_data_offset(header)


def spare_after(frames: Iterable[bytes], spare: int) -> int:
    """The unused part of the reservoir once these frames are silent, counted until it is full."""
    for frame in frames:
        header = word(frame, 0)
        if spare >= reservoir_capacity(header):
            break
        spare += len(frame) - main_data_offset(header)
    return spare


def blank_frames(run: Run, count: int, size: int, is_vbr: bool) -> Iterator[bytes]:
    """`count` frames in the run's format that take `size` bytes, as nearly as the stream's bitrates allow."""
    header = run.header & ~(hdr.PADDING | hdr.MODE_EXTENSION)
    usual = hdr.mean_length(header)
    # What is left of a VBR stream may happen to have one bitrate.
    varies = not run.free_length and (is_vbr or abs(size - count * usual) > count + usual)
    bitrates = range(0x1000, 0xF000, 0x1000) if varies else [header & hdr.BITRATE]
    shapes = [
        header & ~hdr.BITRATE | bitrate | padding for bitrate in bitrates for padding in (0, hdr.PADDING)
    ]
    lengths = {int(hdr.frame_length(shape, run.free_length)): shape for shape in shapes}
    for frames_left in range(count, 0, -1):
        wanted = size / frames_left
        length = min(lengths, key=lambda length: abs(length - wanted))
        size -= length
        yield lengths[length].to_bytes(4, "big") + bytes(length - 4)
