"""Plans `--cbr` and `--xing rebuild`, for a file that is otherwise repaired.

Like a repair, the result is built in three views: the frames, then with their VBR frame, then with the tags.
For `--cbr`, the frames are repacked at the lowest bitrate that holds them. `mpeg.coded_frames` has the arithmetic.
A `Rhythm` is one constant bitrate, with the frames that it pads.
"""

from array import array
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.sound.gain_edit import music_crc_without_gain_edit
from mp3fix.io.compare import Unverified
from mp3fix.io.source import Spool
from mp3fix.io.views import Edit, Patched
from mp3fix.model.issue import Issue, plural
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import vbri
from mp3fix.mpeg.coded_frames import (
    CodedFrame,
    Rhythm,
    borrowings,
    coded_frames,
    own_audio,
    repacked,
    same_sound,
    scrubbed,
    tidied,
)
from mp3fix.mpeg.frame import VBRI_OFFSET
from mp3fix.mpeg.xing import LAME_SIZE, Lame, blank_frame, parse_xing
from mp3fix.repairing.audio.playback import BLANKED_START
from mp3fix.repairing.audio.vbr import fresh_xing_frame
from mp3fix.repairing.filtering import StepFilter
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Plan, Stage, Step, Views
from mp3fix.repairing.planner import layout_of_edited, staying_faults
from mp3fix.repairing.tags.arrange import Arranger, lifted_tags, moving_codes
from mp3fix.repairing.tags.descriptions import AudioChange
from mp3fix.repairing.takings import takings_of_tags
from mp3fix.repairing.verify import compare_audio
from mp3fix.scanning.layout import Layout, VbrFrame

CBR = "stream.cbr"
XING = "xing.rebuild"

# What follows the Xing fields without a LAME tag is an encoder's name, and at most the gapless data after it.
_LONGEST_TRAILER = 36

_FRAMES_A_BLOCK = 1 << 14
_BYTES_A_NUMBER = 2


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

    def plan(self, diagnosis: Diagnosis, step_filter: StepFilter) -> Plan | None:
        layout = diagnosis.layout
        is_constant = not layout.is_vbr and not layout.mixed_formats
        codes = [CBR] * (self._wants_cbr and not is_constant) + [XING] * self._wants_xing
        if obstacle := _obstacle(diagnosis):
            self._reasons |= dict.fromkeys(codes, obstacle)
            return None
        repacked = self._repacked(layout) if CBR in codes else None
        if repacked is None and XING not in codes:
            return None
        frames = repacked or self._views.patch(layout.source, _all_but_the_frames(layout))
        audio = layout_of_edited(frames, diagnosis, None if repacked else layout)
        header = self._header(layout, audio)
        steps = self._steps(layout, audio, header, repacked is not None)
        if not steps:
            return None
        return self._with_tags(diagnosis, step_filter, steps, frames, header, audio)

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
        self,
        diagnosis: Diagnosis,
        step_filter: StepFilter,
        steps: list[Step],
        frames: Patched,
        header: bytes,
        of_frames: Layout,
    ) -> Plan:
        layout = diagnosis.layout
        with_header = self._views.patch(frames, [Edit(0, 0, header)])
        audio = layout_of_edited(with_header, diagnosis, of_frames)
        change = AudioChange(
            layout, audio, lambda offset: _new_offset(offset, layout, audio), True, False, True
        )
        tags = Arranger(diagnosis, change, step_filter).around_the_audio(True, (), None)
        with_tags = self._views.patch(with_header, tags.insertions)
        # The frames are verified one by one, so only the tags are left for the harm check.
        takings = takings_of_tags(layout.source, lifted_tags(layout, True), tags.steps, tags.written, [])
        is_repacked = steps[0].code == CBR
        return Plan(
            steps=[*steps, *tags.steps],
            views=[frames, with_header, with_tags],
            audio=audio,
            with_tags=with_tags,
            compare=_compare_sound if is_repacked else lambda old, new: compare_audio(old, new, [], False),
            tags=tags.id3v2,
            stages=[Stage(layout.source, takings)],
            written_tags=tags.written,
            staying=staying_faults(diagnosis, step_filter),
        )


def _obstacle(diagnosis: Diagnosis) -> str | None:
    layout = diagnosis.layout
    if any(hdr.layer(run.header) != 3 for run in layout.runs):
        return "only Layer III has a bit reservoir and a Xing frame"
    if not layout.can_be_joined:
        return "the file has parts in different formats; mp3fix split separates them"
    is_in_order = not (layout.junk or layout.wrappers or diagnosis.restorations or moving_codes(diagnosis))
    if len(layout.runs) > 1 or layout.inner_vbr_frames or not is_in_order:
        return "the stream has faults that were not repaired"
    return None


def _all_but_the_frames(layout: Layout) -> Iterable[Edit]:
    run = layout.runs[0]
    return [Edit(0, run.offset), Edit(run.end, layout.source.size - run.end)]


def _new_offset(offset: int, old: Layout, new: Layout) -> int:
    """Where the frame that stood at `offset` now starts, in the audio without its tags."""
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


def rebuilt_xing_frame(old: Layout, new: Layout) -> bytes:
    """`new` is the audio alone. It may have been repacked."""
    frame = old.vbr
    if frame is None or frame.xing is None:
        return fresh_xing_frame(new, None)
    # Early versions of FFmpeg chose a frame that ends inside the LAME tag. In a larger frame, readers find that tag.
    lame = frame.lame or parse_xing(frame.data + bytes(LAME_SIZE), frame.xing.offset).lame
    if lame and old.is_vbr and not new.is_vbr:
        lame = _of_repacked(lame, frame, old, new)
    trailer = b"" if lame else frame.xing.trailer[:_LONGEST_TRAILER].rstrip(b"\0")
    return fresh_xing_frame(new, lame, trailer, frame.xing.quality, like=frame.header)


def _of_repacked(lame: Lame, frame: VbrFrame, old: Layout, new: Layout) -> Lame:
    """The LAME tag for the repacked frames. Its music CRC holds if the old one held, and fails if that failed."""
    if frame.music_crc_holds is None:
        music_crc = 0
    elif frame.music_crc_holds:
        music_crc = new.music_crc
    elif (unedited := music_crc_without_gain_edit(old, new)) is not None:
        music_crc = unedited
    else:
        # It fails by as much as it did, so that the change to the audio stays on record.
        music_crc = new.music_crc ^ lame.music_crc ^ frame.audio_crc
    return lame.at_constant_bitrate(hdr.kbits(new.runs[0].header))._replace(music_crc=music_crc)


def resized_vbri_frame(old: VbrFrame, new: Layout) -> bytes:
    """mpg123 plays a VBRI frame as silence and skips a Xing frame, so the one must not turn into the other unasked."""
    blank = blank_frame(new.runs[0].header, 0, vbri.TABLE_OFFSET) or b""
    frame = (blank[:VBRI_OFFSET] + old.data[VBRI_OFFSET : vbri.SIZE_OFFSET]).ljust(len(blank), b"\0")
    frame = vbri.write_vbri_counts(frame, min(len(frame) + new.index.size, 0xFFFFFFFF), new.index.frames)
    return vbri.write_vbri_table(frame, new.index.frames, new.index.bytes_before)


def must_blank_the_start(layout: Layout) -> bool:
    """Whether a frame other than the first borrows from before the start of the file, as after a cut.

    Once repacked, such a frame would find other frames' bytes there and play them.
    """
    cut = (stretch for stretch in layout.walker.stretches if stretch.faults & fault.RESERVOIR_BEFORE_START)
    return any(stretch.frame + stretch.count > 1 for stretch in cut)


def audio_of(layout: Layout) -> Iterator[CodedFrame]:
    """Each frame with its own audio bits, wherever in the reservoir those stood."""
    frames = coded_frames(layout.all_frames())
    return tidied(frames, trims=False) if must_blank_the_start(layout) else own_audio(frames)


class Repacker:
    """Finds the lowest bitrate that holds the audio, and packs the frames at it. Close it when done.

    Audio that does not fit its own frame must start in the frames before, and leaves those less room in turn. So what
    each frame borrows is worked out from the last frame to the first. A bitrate fits if no frame borrows more than
    the reservoir allows, and the first borrows nothing.

    Two bytes for each frame are kept in spools, so that memory does not grow with the file.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._block_starts = range(0, layout.index.frames, _FRAMES_A_BLOCK)
        # How many bytes each frame needs, with its header and side information.
        self._needs = Spool()
        self._total_need = 0
        sizes = (len(frame.head) + len(frame.audio) for frame in audio_of(layout))
        while block := array("H", islice(sizes, _FRAMES_A_BLOCK)):
            self._needs.append(block.tobytes())
            self._total_need += sum(block)

    def lowest_rhythm(self) -> Rhythm | None:
        """None if the audio fits no bitrate."""
        header = self._layout.runs[0].header & ~hdr.BITRATE
        for bitrate in range(hdr.LOWEST_BITRATE, hdr.BITRATE, hdr.LOWEST_BITRATE):
            rhythm = Rhythm(header | bitrate)
            has_room_in_all = rhythm.bytes_before(self._layout.index.frames) >= self._total_need
            if has_room_in_all and self._fits(rhythm):
                return rhythm
        return None

    def frames(self, rhythm: Rhythm) -> Iterator[bytes]:
        """Many at a time, for a rhythm that fits."""
        with closing(Spool()) as backwards:
            sizes = []
            for block in self._borrowed_backwards(rhythm):
                backwards.append(block.tobytes())
                sizes.append(len(block) * _BYTES_A_NUMBER)
            yield from scrubbed(repacked(audio_of(self._layout), _forwards(backwards, sizes), rhythm))

    def _fits(self, rhythm: Rhythm) -> bool:
        blocks = first_borrows = 0
        for block in self._borrowed_backwards(rhythm):
            blocks += 1
            first_borrows = block[0]
        return blocks == len(self._block_starts) and first_borrows == 0

    def _borrowed_backwards(self, rhythm: Rhythm) -> Iterator["array[int]"]:
        """The last block first. It stops at one in which a frame would have to borrow too much."""
        next_borrows = 0
        for first in reversed(self._block_starts):
            needs = array("H", self._needs.read(first * _BYTES_A_NUMBER, _FRAMES_A_BLOCK * _BYTES_A_NUMBER))
            block = borrowings(needs, first, rhythm, next_borrows)
            if block is None:
                return
            next_borrows = block[0]
            yield block

    def close(self) -> None:
        self._needs.close()


def _forwards(backwards: Spool, sizes: list[int]) -> Iterator[int]:
    end = backwards.size
    for size in reversed(sizes):
        end -= size
        yield from array("H", backwards.read(end, size))
