"""Decides whether something that looks like a header starts a real frame."""

from typing import Final

from mypy_extensions import i64

from mp3fix.model.limits import too_many_breaks
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import bits, word
from mp3fix.mpeg.frame import (
    crc_predates_free_format,
    crc_syndrome,
    is_empty,
    is_sound,
    measure,
    vbr_signature_offset,
)
from mp3fix.scan import free_format
from mp3fix.scan.chain import CHAIN, CONVINCING_CHAIN, chain_is_sound, follow_chain
from mp3fix.scan.signatures import has_tag_signature, may_start_tag
from mp3fix.scan.walker import Walker

# So many close looks at headers in junk count as one break.
_EFFORT_A_BREAK: Final = 120
# No decision reads further ahead than this, so none depends on where a window ends.
LOOKAHEAD: Final = (CHAIN + 2) * (hdr.MAX_FRAME_LENGTH + 4)


class _Candidate:
    """A header that may start a frame, and the evidence around it."""

    def __init__(self, position: i64, header: i64, free_length: i64, due: bool, familiar: bool) -> None:
        self.position = position
        self.header = header
        self.free_length = free_length
        self.length = hdr.frame_length(header, free_length)
        # It stands where a frame is expected: at the start, or right after a frame or a tag.
        self.due = due
        # It has the format of the frames that are already known.
        self.familiar = familiar
        # How many headers follow one another from here, this one included, and where their frames end.
        self.headers: i64 = 0
        self.chain_end: i64 = 0
        # They end with the input, or at a tag.
        self.closed = False


class Synchroniser:
    """Positions are indexes into `data`; `end` is where the input ends, which may lie past `data`."""

    def __init__(self, walker: Walker, most_breaks: i64) -> None:
        self._walker = walker
        self._most_breaks = most_breaks
        self._effort: i64 = 0
        # A header of the stream that is known to be in the file, or 0. Its like need less proof.
        self.familiar: i64 = 0
        self._familiar_length: i64 = 0
        self._earlier: i64 = 0
        self._earlier_length: i64 = 0
        # The unpadded frame length of the free-format stream last confirmed.
        self.free_length: i64 = 0

    def search(self, data: bytes, position: i64, stop: i64, end: i64, lone_frames: bool) -> i64:
        """The first position before `stop` with a real frame or a tag's signature; else `stop`."""
        while position < stop:
            byte: i64 = data[position]
            if byte == 0xFF:
                header = word(data, position)
                if hdr.is_valid(header) and self._confirm(data, position, end, header, False, lone_frames):
                    return position
            elif (byte == 0x49 or byte == 0x54 or byte == 0x41 or byte == 0x4C) and has_tag_signature(
                data, position
            ):
                return position
            elif byte == 0 and bits(data, position << 3, 56) == 0:
                position += 6
            position += 1
        return stop

    def starts_run(self, data: bytes, position: i64, end: i64) -> bool:
        """Whether a frame starts where one is due: at the start, or right after a frame or a tag."""
        header = word(data, position)
        return hdr.is_valid(header) and self._confirm(data, position, end, header, True, True)

    def adopt(self, header: i64) -> None:
        """Makes the stream that was last confirmed the familiar one."""
        self._earlier, self._earlier_length = self.familiar, self._familiar_length
        self.familiar, self._familiar_length = header, self.free_length

    def disown(self) -> None:
        """Takes back the last `adopt`. Nothing may rest on a frame that is cut short, since repair drops it."""
        self.familiar, self._familiar_length = self._earlier, self._earlier_length

    def is_familiar(self, header: i64) -> bool:
        return self.familiar != 0 and hdr.continues(self.familiar, header)

    def breaks_spent(self) -> i64:
        return self._effort // _EFFORT_A_BREAK

    def _spend(self, effort: i64) -> None:
        """Junk can be made of headers that each take a close look to turn down."""
        self._effort += effort
        if self.breaks_spent() > self._most_breaks:
            raise too_many_breaks(self._most_breaks)

    def _confirm(
        self, data: bytes, position: i64, end: i64, header: i64, due: bool, lone_frames: bool
    ) -> bool:
        if position + 4 > end:
            return False
        if not hdr.is_free_format(header):
            return self._weigh(data, position, end, header, 0, due, lone_frames)
        length = self._confirmed_free_length(data, position, end, header, due, lone_frames)
        self.free_length = length or self.free_length
        return length != 0

    def _confirmed_free_length(
        self, data: bytes, position: i64, end: i64, header: i64, due: bool, lone_frames: bool
    ) -> i64:
        known: i64 = self._familiar_length if self.is_familiar(header) else 0
        is_known = known != 0
        if is_known:
            self._spend(known // 32)
            known = 0 if free_format.hides_frames(data, position, end, header, known) else known
        goes_on = known != 0 and free_format.support(data, position, end, header, known) > 1
        if goes_on and self._weigh(data, position, end, header, known, due, False):
            return known
        if length := self._new_free_length(data, position, end, header, due, is_known):
            return length
        return known if known and self._weigh(data, position, end, header, known, due, lone_frames) else 0

    def _new_free_length(
        self, data: bytes, position: i64, end: i64, header: i64, due: bool, is_known: bool
    ) -> i64:
        length = free_format.likeliest_length(data, position, end, header, is_known)
        self._spend(2 + (length or hdr.MAX_FRAME_LENGTH) // 32)
        if not (length and self._weigh(data, position, end, header, length, due, False)):
            return 0
        self._spend(free_format.REACH // 256)
        return 0 if free_format.hides_frames(data, position, end, header, length) else length

    def _weigh(
        self,
        data: bytes,
        position: i64,
        end: i64,
        header: i64,
        free_length: i64,
        due: bool,
        lone_frames: bool,
    ) -> bool:
        familiar = self.is_familiar(header) and (free_length == 0 or free_length == self._familiar_length)
        frame = _Candidate(position, header, free_length, due, familiar)
        if position + frame.length > end:
            return due and familiar and lone_frames
        frame.headers, frame.chain_end = follow_chain(data, position, end, header, free_length)
        frame.closed = frame.chain_end >= end or has_tag_signature(data, frame.chain_end)
        # Any small number followed by zeros may start an APE tag, which is too little to vouch for a stranger.
        if due or familiar:
            frame.closed = frame.closed or may_start_tag(data, frame.chain_end)
        if frame.headers > 1:
            return self._starts_real_chain(data, end, frame)
        return self._is_real_alone(data, frame, lone_frames)

    def _starts_real_chain(self, data: bytes, end: i64, frame: _Candidate) -> bool:
        if frame.due and frame.familiar:
            return True
        # Only the first stream is taken on its headers alone. A change of format must show sound frames,
        # since a byte inserted at intervals can fake the headers.
        if frame.due and not self.familiar and _has_whole_frames(data, frame, end):
            return True
        is_long = frame.headers >= (CHAIN if hdr.layer(frame.header) == 1 else CONVINCING_CHAIN)
        if not (frame.familiar or frame.due or frame.closed or is_long):
            return False
        if not self._is_sound(data, frame):
            return False
        if frame.due:
            return True
        sound_frames_needed: i64 = 1 if frame.familiar else frame.headers
        return chain_is_sound(data, frame.position, end, frame.free_length, sound_frames_needed)

    def _is_real_alone(self, data: bytes, frame: _Candidate, lone_frames: bool) -> bool:
        if vbr_signature_offset(data, frame.position, frame.header, frame.length):
            return True
        if not (frame.familiar or frame.due):
            return False
        if frame.closed:
            return (frame.due and (frame.familiar or not self.familiar)) or self._is_sound(data, frame)
        if frame.familiar and lone_frames:
            # A change of format closes the last frame as a tag would.
            if frame.due and hdr.is_valid(word(data, frame.chain_end)):
                return True
            if not self._is_sound(data, frame):
                return False
            return self.stands_alone(data, frame.position, frame.header, frame.length, frame.due)
        if not frame.due:
            return False
        if not is_sound(data, frame.position, frame.header, frame.length):
            return False
        # One frame of another format between whole frames.
        if hdr.is_valid(word(data, frame.chain_end)):
            return True
        return not self.familiar and _could_open_a_stream(data, frame.position, frame.header, frame.length)

    def _is_sound(self, data: bytes, frame: _Candidate) -> bool:
        self._spend(1 if hdr.layer(frame.header) == 3 else 2)
        return is_sound(data, frame.position, frame.header, frame.length)

    def stands_alone(self, data: bytes, position: i64, header: i64, length: i64, due: bool) -> bool:
        """Whether a sound frame with junk after it is real, though no second header vouches for it."""
        if hdr.has_crc(header):
            if crc_syndrome(data, position, header) == 0:
                return True
            if crc_predates_free_format(data, position, header, length):
                return True
            if not self._every_crc_so_far_failed():
                return False
        has_usual_settings = (header ^ self.familiar) & hdr.SETTINGS & ~hdr.MODE == 0
        if hdr.layer(header) != 3:
            is_half_full = measure(data, position, header, length)[1] * 2 >= length
            return due or (is_half_full and has_usual_settings)
        walker = self._walker
        is_first = walker.index.frames == 0
        has_blank_side_info = bits(data, (position + hdr.body_offset(header)) << 3, 56) == 0
        if has_blank_side_info:
            return due and (walker.last_was_empty or is_first)
        begin = side_info.main_data_begin(data, position, header)
        if due:
            return begin <= walker.spare_for(header) or is_first or is_empty(data, position, header)
        # Before the first audio frame, all that is familiar is the VBR frame, whose flags may differ.
        return (has_usual_settings or is_first) and self._continues_reservoir(header, begin)

    def _every_crc_so_far_failed(self) -> bool:
        return 0 < self._walker.protected_frames <= self._walker.crc_failures

    def _continues_reservoir(self, header: i64, main_data_begin: i64) -> bool:
        walker = self._walker
        spare = walker.spare_for(header)
        if main_data_begin == spare or (main_data_begin == 0 and not walker.uses_reservoir):
            return True
        if main_data_begin > spare:
            return False
        # Random bytes pass as four granules too seldom to matter, but as one quite often.
        return main_data_begin == side_info.reservoir_capacity(header) or side_info.granule_count(header) == 4


def _has_whole_frames(data: bytes, frame: _Candidate, end: i64) -> bool:
    """Whether the chain has enough frames that are not cut short to open a stream."""
    whole = frame.headers - 1 if frame.chain_end > end else frame.headers
    is_closed = frame.closed or hdr.is_valid(word(data, frame.chain_end))
    return whole >= (2 if is_closed else CONVINCING_CHAIN)


def _could_open_a_stream(data: bytes, position: i64, header: i64, length: i64) -> bool:
    if hdr.is_free_format(header) or is_empty(data, position, header):
        return False
    if hdr.has_crc(header):
        return crc_syndrome(data, position, header) == 0
    if hdr.layer(header) == 3:
        return side_info.main_data_begin(data, position, header) == 0
    return 0 <= length - measure(data, position, header, length)[1] < 4
