"""The hot loop: follows a run of frames and checks each, making no object for a good one."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.model.limits import too_many_breaks
from mp3fix.mpeg import deviations, side_info
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.allocation import forbidden_values
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import (
    crc_predates_free_format,
    crc_syndrome,
    highest_low_line,
    may_be_audible,
    measure,
    vbr_signature_offset,
)
from mp3fix.scanning.measures import LARGEST_RESERVOIR, FrameIndex, MainData, Place, Spikes, Tallies
from mp3fix.scanning.signatures import may_end_in_tag, may_start_tag_in_header

# The offsets of so many recent frames are kept. A power of two.
_REMEMBERED: Final = 64
# So many frames are read together. More would not fill the processor any better.
_BATCH: Final = 64
# A header and the shortest side information.
SMALLEST_FRAME: Final = 13
_MOST_ODDITIES: Final = 256
MOST_LOOSE_ENDS: Final = 5000


class Stretch:
    """Adjacent frames with the same faults."""

    def __init__(self, faults: i64, offset: i64, end: i64, frame: i64, header: i64, context: i64) -> None:
        self.faults = faults
        self.offset = offset
        self.end = end
        self.frame = frame
        self.count: i64 = 1
        self.header = header
        # The offset of an earlier frame of the same run, from which this one can be reached.
        self.context = context
        # The bytes of the reservoir that were unused when the first of them began.
        self.spare: i64 = 0


class Handover:
    """How the first frames of a run get on with the reservoir that the run before it left."""

    def __init__(self) -> None:
        self.borrowers: i64 = 0
        self.borrowers_end: i64 = 0
        # All that is wrong with the frames that borrow.
        self.faults: i64 = 0
        # The first frame's data starts exactly where the previous frame's ended.
        self.is_contiguous = False


class Walker:
    """Call `start_run` before each run of adjacent frames, then `follow` or `take`."""

    def __init__(self, deep: bool, most_stretches: i64) -> None:
        self.index = FrameIndex()
        self.stretches: list[Stretch] = []
        # Frames that break no rule but differ from the one before in a way a flipped bit would explain.
        self.oddities: list[Stretch] = []
        self.deviations = Tallies()
        self.spikes = Spikes()
        self.handover = Handover()
        self.header: i64 = 0
        self.free_length: i64 = 0
        self.bitrate_changes: i64 = 0
        self.setting_changes: i64 = 0
        self.emphases: i64 = 0
        self.channel_counts: i64 = 0
        self.protected_frames: i64 = 0
        self.crc_failures: i64 = 0
        self.relabelled_frames: i64 = 0
        self.inexact_frames: i64 = 0
        self.stuffed_frames: i64 = 0
        self.last_was_empty = False
        self.may_be_audible = False
        # The first frame that has another number of channels than the one before it, and borrows nothing from that.
        self.channel_seam: Place | None = None
        self.uses_reservoir = False
        # Bytes of main data that no frame has used yet, and bytes seen since the stream and the run began.
        self.spare: i64 = 0
        self._held: i64 = 0
        self._held_in_run: i64 = 0
        # What `spare` would be had the previous, doubtful frame used nothing; -1 after a good frame.
        self._spare_if_muted: i64 = -1
        # Whether the audio data is read. It may change until the first frame is taken.
        self.deep = deep
        self._main_data = MainData()
        # Of the frames that are being taken.
        self._lengths = vec[i64]([0] * _BATCH)
        self._limit_check = deviations.LimitCheck()
        # Those of the frame that is being taken.
        self._deviations: i64 = 0
        self._most_stretches = most_stretches
        self._recent = vec[i64]([0] * _REMEMBERED)
        self._run_start: i64 = 0

    def spare_for(self, header: i64) -> i64:
        """A frame cannot borrow from those of another format."""
        return 0 if (header ^ self.header) & hdr.FORMAT else self.spare

    def start_run(self, free_length: i64) -> None:
        """The reservoir stays as it is, since what looks like a run may turn out to be junk."""
        self.free_length = free_length
        self.handover = Handover()
        self._held_in_run = 0
        self._limit_check.start_run()
        self.spikes.start_run()
        self._run_start = self.index.frames

    def recent_offset(self, frames_back: i64) -> i64:
        """The offset of a frame taken lately; no further back than the run's first."""
        frame = self.index.frames - frames_back
        return self._recent[(frame if frame > self._run_start else self._run_start) & (_REMEMBERED - 1)]

    def context(self) -> i64:
        return self.recent_offset(_REMEMBERED - 1)

    def follow(self, data: bytes, position: i64, end: i64, base: i64) -> i64:
        """Takes frames while each is followed by another before `end`. `base` is the offset of `data`."""
        while count := self._find_batch(data, position, end):
            position = self._take_batch(data, position, count, base)
        return position

    def take(self, data: bytes, position: i64, length: i64, offset: i64) -> None:
        """Takes one frame, whatever follows it."""
        self._lengths[0] = length
        self._take_batch(data, position, 1, offset - position)

    def _find_batch(self, data: bytes, position: i64, end: i64) -> i64:
        """Notes the lengths of the next frames that are plainly audio, and returns their number."""
        lengths = self._lengths
        header = word(data, position)
        for place in range(i64(_BATCH)):
            length = hdr.frame_length(header, self.free_length)
            if position + length + 4 > end:
                return place
            following = word(data, position + length)
            if not hdr.continues(header, following) or vbr_signature_offset(data, position, header, length):
                return place
            if may_end_in_tag(data, position, length) or may_start_tag_in_header(data, position):
                return place
            lengths[place] = length
            position += length
            header = following
        return _BATCH

    def _take_batch(self, data: bytes, position: i64, count: i64, base: i64) -> i64:
        """Returns the position after it. Its frames are all of one format."""
        lengths, first = self._lengths, word(data, position)
        if (first ^ self.header) & hdr.FORMAT:
            self._empty_reservoir()
        if self.deep and hdr.layer(first) == 3:
            self._main_data.read(data, position, lengths, count)
        for place in range(count):
            self._take_frame(data, position, lengths[place], base + position, place)
            position += lengths[place]
        return position

    def _take_frame(self, data: bytes, position: i64, length: i64, offset: i64, place: i64) -> None:
        header = word(data, position)
        self._recent[self.index.frames & (_REMEMBERED - 1)] = offset
        if (header ^ self.header) & ~hdr.PADDING:
            self._note_change(data, position, header, length, offset)
        spare = self.spare
        faults: i64 = fault.RESERVED_EMPHASIS if hdr.has_reserved_emphasis(header) else 0
        if hdr.has_crc(header):
            self.protected_frames += 1
            if crc_syndrome(data, position, header):
                faults |= self._count_crc_failure(data, position, header, length)
        self.may_be_audible = self.may_be_audible or may_be_audible(data, position, header)
        self._deviations = deviations.of_header(header)
        if hdr.layer(header) == 3:
            faults |= self._check_layer3(data, position, header, length, offset, place)
        else:
            faults |= self._check_allocation(data, position, header, length, faults != 0)
        # What the bits of a damaged frame happen to say is no finding of its own.
        if self._deviations and not faults & fault.UNTRUSTED:
            self._note_deviations(header, length, offset)
        if hdr.has_forbidden_bitrate_mode(header):
            faults |= fault.BITRATE_MODE
        if faults:
            self._record(faults, offset, offset + length, self.index.frames, header, spare)
        self.header = header
        self.index.add(length)

    def _note_deviations(self, header: i64, length: i64, offset: i64) -> None:
        self.deviations.add(self._deviations, offset, length, self.index.frames)
        is_new_extension = (header ^ self.header) & hdr.MODE_EXTENSION != 0
        if self._deviations & deviations.MODE_EXTENSION and is_new_extension:
            self._note_oddity(header, length, offset)

    def _note_oddity(self, header: i64, length: i64, offset: i64) -> None:
        is_noted = bool(self.oddities) and self.oddities[-1].offset == offset
        if not is_noted and len(self.oddities) < _MOST_ODDITIES:
            self.oddities.append(
                Stretch(0, offset, offset + length, self.index.frames, header, self.context())
            )

    def _check_allocation(
        self, data: bytes, position: i64, header: i64, length: i64, is_suspect: bool
    ) -> i64:
        """Of Layers I and II."""
        if not (self.deep or is_suspect or hdr.layer(header) == 1):
            return 0
        faults = measure(data, position, header, length)[0]
        if self.deep and not faults:
            self._deviations |= forbidden_values(data, position, header)
        return faults

    def _count_crc_failure(self, data: bytes, position: i64, header: i64, length: i64) -> i64:
        if crc_predates_free_format(data, position, header, length):
            self.relabelled_frames += 1
            return 0
        self.crc_failures += 1
        return fault.BAD_CRC

    def _note_change(self, data: bytes, position: i64, header: i64, length: i64, offset: i64) -> None:
        self.emphases |= 1 << (header & hdr.EMPHASIS)
        self.channel_counts |= hdr.channels(header)
        changed: i64 = header ^ self.header if self.header else i64(0)
        odd = self.header == 0 and self._hides_a_frame(data, position, header, length)
        if changed & hdr.SETTINGS:
            self.setting_changes += 1
            odd = True
        if changed & hdr.BITRATE:
            self.bitrate_changes += 1
            odd = odd or self._hides_a_frame(data, position, header, length)
        if odd:
            self._note_oddity(header, length, offset)
        if changed and hdr.channels(header) != hdr.channels(self.header) and self.channel_seam is None:
            borrows = hdr.layer(header) == 3 and side_info.main_data_begin(data, position, header) > 0
            if not borrows and not changed & hdr.FORMAT:
                self.channel_seam = Place(offset, length, self.index.frames)

    def _empty_reservoir(self) -> None:
        self.spare = self._held = 0
        self._spare_if_muted = -1
        self._main_data.empty_reservoir()

    def _hides_a_frame(self, data: bytes, position: i64, header: i64, length: i64) -> bool:
        """A flipped bit that doubles a frame's length leaves the chain of headers unbroken."""
        if _ends_at_header(data, position, header & ~hdr.BITRATE | self.header & hdr.BITRATE, length):
            return True
        bit: i64 = 0x8000
        while bit & hdr.BITRATE:
            if header & bit and _ends_at_header(data, position, header ^ bit, length):
                return True
            bit >>= 1
        return False

    def _check_layer3(
        self, data: bytes, position: i64, header: i64, length: i64, offset: i64, place: i64
    ) -> i64:
        faults, claimed, of_granules = self._check_side_info(data, position, header)
        begin = side_info.main_data_begin(data, position, header)
        payload = length - side_info.main_data_offset(header)
        left = begin + payload - ((claimed + 7) >> 3)
        if left < 0:
            faults |= fault.TOO_LONG
        if begin > self.spare and claimed and not faults & fault.UNSOUND:
            faults |= self._reservoir_fault(begin, offset)
        # A cutter may put a frame without sound first, to hold the reservoir. No mode changes how that plays.
        if self._deviations and not claimed:
            self._deviations = deviations.IDLE_MODE_EXTENSION
        self._deviations |= of_granules
        if self.deep and claimed and not faults & (fault.UNDECODABLE | fault.RESERVOIR_BEFORE_START):
            faults |= self._count_outcome(self._main_data.faults(place, data, position, header))
            if self._main_data.has_intensity_position_over_7(place, data, position, header):
                self._deviations |= deviations.INTENSITY_POSITION
        if begin > self._held_in_run and claimed:
            self._note_borrower(begin, faults, offset + length)
        self._spare_if_muted = self.spare + payload if faults & fault.INEXACT_END else i64(-1)
        # What a frame says of itself cannot be trusted once it has proved undecodable.
        self.spare = self.spare + payload if faults & fault.UNDECODABLE or not claimed else left
        self._held += payload
        if self.spare > self._held and self._held < LARGEST_RESERVOIR:
            self.spare = self._held
        self._held_in_run += payload
        self.last_was_empty = claimed == 0
        self.uses_reservoir = self.uses_reservoir or begin != 0
        return faults

    def _check_side_info(self, data: bytes, position: i64, header: i64) -> tuple[i64, i64, i64]:
        """Reads each granule's fields once, for all that asks about them.

        Returns their faults, the bits of main data that they claim, and their deviations.
        """
        faults: i64 = 0
        claimed: i64 = 0
        found: i64 = 0
        gain_peak: i64 = 0
        line_peak: i64 = 0
        may_deviate = False
        fields, step = side_info.granule_position(position, header, 0), side_info.granule_bits(header)
        for granule in range(side_info.granule_count(header)):
            length, pairs, gain = side_info.size_fields(data, fields)
            block = side_info.block_fields(data, fields, header)
            fields += step
            faults |= side_info.granule_faults(header, block, pairs)
            claimed += length
            may_deviate |= deviations.may_deviate(length, block)
            if self.deep:
                found |= self._limit_check.check_granule(header, granule, length, pairs, block)
                gain = gain if length else i64(0)
                gain_peak = _larger(gain_peak, gain)
                line_peak = _larger(line_peak, highest_low_line(gain, block))
        if self.deep:
            self.spikes.see(self.index.frames, gain_peak, line_peak)
        if may_deviate:
            found |= deviations.of_side_info(data, position, header)
        return faults, claimed, found

    def _count_outcome(self, outcome: i64) -> i64:
        if outcome & fault.BAD_AUDIO_DATA:
            return fault.BAD_AUDIO_DATA
        # So many of one kind are the encoder's habit, and must not count towards the limit on damage.
        if outcome & fault.INEXACT_END:
            self.inexact_frames += 1
            return fault.INEXACT_END if self.inexact_frames <= MOST_LOOSE_ENDS else 0
        if outcome == 0:
            return 0
        self.stuffed_frames += 1
        if self.stuffed_frames > MOST_LOOSE_ENDS:
            return 0
        return (
            fault.INEXACT_END | fault.SHORT_STUFFING if outcome & fault.SHORT_STUFFING else fault.STUFFED_END
        )

    def _reservoir_fault(self, begin: i64, offset: i64) -> i64:
        if begin > self._held:
            return fault.RESERVOIR_BEFORE_START
        if begin > self._spare_if_muted or self.index.frames == self._run_start:
            return fault.RESERVOIR_OVERLAP
        # The previous frame ended inexactly and also claims this one's bytes: its length is what is wrong.
        last = self.stretches[-1]
        faults = last.faults & ~(fault.INEXACT_END | fault.SHORT_STUFFING) | fault.BAD_AUDIO_DATA
        if last.count == 1:
            last.faults = faults
        else:
            last.count -= 1
            last.end = self.recent_offset(1)
            spare = self._spare_if_muted - (offset - last.end - side_info.main_data_offset(self.header))
            self._record(faults, last.end, offset, self.index.frames - 1, self.header, spare)
        return 0

    def _note_borrower(self, begin: i64, faults: i64, end: i64) -> None:
        handover = self.handover
        if self._held_in_run == 0:
            handover.is_contiguous = begin == self.spare
        handover.borrowers = self.index.frames - self._run_start + 1
        handover.borrowers_end = end
        handover.faults |= faults

    def _record(self, faults: i64, offset: i64, end: i64, frame: i64, header: i64, spare: i64) -> None:
        if self.stretches:
            last = self.stretches[-1]
            if last.end == offset and last.faults == faults and frame != self._run_start:
                last.end = end
                last.count += 1
                return
        if len(self.stretches) >= self._most_stretches:
            raise too_many_breaks(self._most_stretches)
        self.stretches.append(Stretch(faults, offset, end, frame, header, self.context()))
        self.stretches[-1].spare = spare


def _larger(one: i64, other: i64) -> i64:
    return one if one > other else other


def _ends_at_header(data: bytes, position: i64, header: i64, within: i64) -> bool:
    length = hdr.frame_length(header, 0)
    if length < 8 or length + 4 > within:
        return False
    return (word(data, position + length) ^ header) & (hdr.FORMAT | hdr.SETTINGS) == 0
