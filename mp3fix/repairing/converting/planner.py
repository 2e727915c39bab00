"""Plans `--cbr` and `--xing rebuild`, for a file that is otherwise repaired.

Like a repair, the result is built in three views: the frames, then with their VBR frame, then with the tags.
"""

from collections.abc import Iterable
from contextlib import closing
from itertools import chain

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.io.compare import Unverified
from mp3fix.io.patched import Edit, Patched
from mp3fix.model.issue import Issue, plural
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.repacking import same_sound
from mp3fix.repairing.audio.playback import BLANKED_START
from mp3fix.repairing.audio_change import AudioChange
from mp3fix.repairing.chooser import Chooser
from mp3fix.repairing.converting.constant_bitrate import Repacker, audio_of, must_blank_the_start
from mp3fix.repairing.converting.header import rebuilt_xing_frame, resized_vbri_frame
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step, Views
from mp3fix.repairing.planner import Plan, scan_edited
from mp3fix.repairing.tags.arrange import arrange_tags, lifted_tags
from mp3fix.repairing.takings import Stage, takings_of_tags
from mp3fix.repairing.verify import compare_audio
from mp3fix.scanning.layout import Layout

CBR = "stream.cbr"
XING = "xing.rebuild"


class ConversionPlanner:
    def __init__(self, options: RepairOptions, views: Views, had_vbr_frame: bool) -> None:
        """Without `had_vbr_frame`, the one that the file now has is repair's, and a constant bitrate needs none."""
        self._options = options
        self._views = views
        self._had_vbr_frame = had_vbr_frame
        self._wants_cbr = options.conversions.cbr and options.choice.takes(CBR)
        self._wants_xing = options.conversions.xing == "rebuild" and options.choice.takes(XING)
        # By the code of a conversion: why it cannot be made.
        self._reasons: dict[str, str] = {}

    @property
    def is_wanted(self) -> bool:
        return self._wants_cbr or self._wants_xing

    def left_undone(self) -> list[Issue]:
        messages = (f"{code} is left undone, as {reason}" for code, reason in self._reasons.items())
        return [Issue("repair.skipped", 0, 0, message) for message in messages]

    def plan(self, diagnosis: Diagnosis, chooser: Chooser) -> Plan | None:
        layout = diagnosis.layout
        is_constant = not layout.is_vbr and not layout.mixed_formats
        codes = [CBR] * (self._wants_cbr and not is_constant) + [XING] * self._wants_xing
        if obstacle := _obstacle(diagnosis, chooser):
            self._reasons |= dict.fromkeys(codes, obstacle)
            return None
        repacked = self._repacked(layout) if CBR in codes else None
        if repacked is None and XING not in codes:
            return None
        frames = repacked or self._views.patch(layout.source, _all_but_the_frames(layout))
        audio = scan_edited(frames, diagnosis)
        header = self._header(layout, audio)
        steps = self._steps(layout, audio, header, repacked is not None)
        if not steps:
            return None
        return self._with_tags(diagnosis, chooser, steps, frames, header)

    def _repacked(self, layout: Layout) -> Patched | None:
        if any(stretch.faults & fault.UNTRUSTED for stretch in layout.walker.stretches):
            self._reasons[CBR] = "some frames are damaged, so it is not known which bits are theirs"
            return None
        with closing(Repacker(layout)) as repacker:
            rhythm = repacker.lowest_rhythm()
            if rhythm is None:
                self._reasons[CBR] = (
                    "the audio fits no legal bitrate: some frames need more than the highest leaves them"
                )
                return None
            start = layout.runs[0].offset
            frames = (Edit(start, 0, piece) for piece in repacker.frames(rhythm))
            rest = Edit(start, layout.source.size - start)
            return self._views.patch(layout.source, chain([Edit(0, start)], frames, [rest]))

    def _header(self, old: Layout, new: Layout) -> bytes:
        if self._wants_xing:
            return rebuilt_xing_frame(old, new)
        if old.vbr is None or not self._had_vbr_frame:
            return b""
        return resized_vbri_frame(old.vbr, new) if old.vbr.vbri else rebuilt_xing_frame(old, new)

    def _steps(self, old: Layout, new: Layout, header: bytes, is_repacked: bool) -> list[Step]:
        run, old_header = old.runs[0], old.vbr.data if old.vbr else b""
        steps = []
        if is_repacked:
            frames, kbits = plural(new.index.frames, "frame"), hdr.kbits(new.runs[0].header)
            message = f"repacked {frames} at {kbits} kbit/s, with the same audio bits and no ancillary data"
            if must_blank_the_start(old):
                message += f"; {BLANKED_START}"
            steps.append(Step(CBR, run.offset, message, 0.0, new.index.frames))
        if self._wants_xing and header != old_header:
            notes = [f"wrote a fresh Xing frame for {plural(new.index.frames, 'frame')}"]
            if not (old.vbr and old.vbr.xing):
                notes.append("DJ programs may move cue points by one frame")
            steps.append(Step(XING, (old.vbr or run).offset, "; ".join(notes), 0.0))
        return steps

    def _with_tags(
        self, diagnosis: Diagnosis, chooser: Chooser, steps: list[Step], frames: Patched, header: bytes
    ) -> Plan:
        layout = diagnosis.layout
        with_header = self._views.patch(frames, [Edit(0, 0, header)])
        audio = scan_edited(with_header, diagnosis)
        change = AudioChange(
            layout, audio, lambda offset: _new_offset(offset, layout, audio), True, False, True
        )
        tags = arrange_tags(diagnosis, change, self._options, chooser, True, None)
        written_tags = b"".join(edit.inserted for edit in tags.insertions)
        # The frames are verified one by one, so only the tags are left for the harm check.
        takings = takings_of_tags(layout.source, lifted_tags(layout, True), tags.steps, written_tags, [])
        is_repacked = steps[0].code == CBR
        return Plan(
            steps=[*steps, *tags.steps],
            views=[frames, with_header, self._views.patch(with_header, tags.insertions)],
            audio=audio,
            compare=_compare_sound if is_repacked else lambda old, new: compare_audio(old, new, [], False),
            tags=tags.id3v2,
            stages=[Stage(layout.source, takings)],
            written_tags=written_tags,
        )


def _obstacle(diagnosis: Diagnosis, chooser: Chooser) -> str | None:
    layout = diagnosis.layout
    if any(hdr.layer(run.header) != 3 for run in layout.runs):
        return "only Layer III has a bit reservoir and a Xing frame"
    if not layout.can_be_joined:
        return "the file has parts in different formats; mp3fix split separates them"
    is_in_order = not (layout.junk or layout.wrappers or diagnosis.restorations or chooser.pins_tags)
    if len(layout.runs) > 1 or layout.inner_vbr_frames or not is_in_order:
        return "the stream has faults that were not repaired"
    return None


def _all_but_the_frames(layout: Layout) -> Iterable[Edit]:
    run = layout.runs[0]
    return [Edit(0, run.offset), Edit(run.end, layout.source.size - run.end)]


def _new_offset(offset: int, old: Layout, new: Layout) -> int:
    """That of the same frame, in the audio without its tags."""
    if offset < old.runs[0].offset:
        return 0
    if offset >= old.runs[0].end:
        return new.source.size
    number = old.frame_starting_at(offset)
    if number is None:
        number = min(old.frame_near(offset), old.index.frames - 1)
    return new.offset_of(number)


def _compare_sound(old: Layout, new: Layout) -> None:
    if new.limit or new.is_vbr or not same_sound(audio_of(old), audio_of(new)):
        raise Unverified("the audio bits differ once the frames are repacked")
