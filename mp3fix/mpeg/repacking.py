"""Fits Layer III audio into frames of one bitrate, through the bit reservoir. The coded bits do not change.

A frame whose data is too long for it borrows the unused ends of the frames before it, up to 511 bytes (255 in MPEG-2).
What it must borrow depends on what the next frame borrows from it, so that is worked out from the last frame back:

    borrowed = what the frame needs + what the next one borrows - its length, or else nothing

The audio fits a bitrate if no frame must borrow too much, and the first none. Borrowing no more than is needed also
spares the buffers of hardware decoders, and lets a player start at most frames after a seek.
"""

from array import array
from collections.abc import Iterable, Iterator

from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.coded_frames import CodedFrame
from mp3fix.mpeg.editing import with_bits
from mp3fix.mpeg.frame import with_crc
from mp3fix.mpeg.side_info import check_side_info, main_data_begin, reservoir_capacity


class Rhythm:
    """The lengths of frames at one bitrate. Padding keeps each within a byte of where arithmetic puts it."""

    def __init__(self, header: i64) -> None:
        self.header = header & ~hdr.PADDING
        self._bytes_in_a_round = hdr.samples(header) * hdr.kbits(header) * 125
        self._frames_in_a_round = hdr.sample_rate(header)

    def bytes_before(self, frame: i64) -> i64:
        return frame * self._bytes_in_a_round // self._frames_in_a_round

    def length(self, frame: i64) -> i64:
        return self.bytes_before(frame + 1) - self.bytes_before(frame)


def own_audio(frames: Iterable[CodedFrame]) -> Iterator[CodedFrame]:
    """The first frame of a cut file borrows from before the start. Only what is there of its data is its own."""
    for frame in frames:
        missing = _missing_bytes(frame)
        if missing:
            claimed = check_side_info(frame.head, 0, word(frame.head, 0))[1]
            frame.audio = frame.audio[: max(0, (claimed + 7) // 8 - missing)]
        yield frame


def _missing_bytes(frame: CodedFrame) -> i64:
    return main_data_begin(frame.head, 0, word(frame.head, 0)) - frame.main_data_begin


def borrowings(needs: "array[int]", first: i64, rhythm: Rhythm, next_borrows: i64) -> "array[int] | None":
    """For the frames from number `first` on, which need so many bytes each. None if one must borrow too much."""
    borrowed = array("H", needs)
    capacity = reservoir_capacity(rhythm.header)
    index: i64 = len(needs)
    while index:
        index -= 1
        need: i64 = needs[index]
        next_borrows += need - rhythm.length(first + index)
        if next_borrows > capacity:
            return None
        if next_borrows < 0:
            next_borrows = 0
        borrowed[index] = next_borrows
    return borrowed


def repacked(frames: Iterable[CodedFrame], borrowed: Iterator[int], rhythm: Rhythm) -> Iterator[CodedFrame]:
    for number, frame in enumerate(frames):
        length = rhythm.length(number)
        header = word(frame.head, 0) & ~(hdr.BITRATE | hdr.PADDING) | rhythm.header & hdr.BITRATE
        if length > hdr.frame_length(header, 0):
            header |= hdr.PADDING
        begin = next(borrowed)
        # What the first frame lacks stays lacking, so that each decoder makes of it what it did.
        stated = begin + _missing_bytes(frame) if number == 0 else begin
        head = _with_begin(int(header).to_bytes(4, "big") + frame.head[4:], stated)
        yield CodedFrame(with_crc(head), length - len(head), begin, frame.audio)


def _with_begin(head: bytes, begin: int) -> bytes:
    header = word(head, 0)
    return with_bits(head, 8 * hdr.body_offset(header), 9 if hdr.is_mpeg1(header) else 8, begin)


def same_sound(frames: Iterator[CodedFrame], others: Iterator[CodedFrame]) -> bool:
    """Whether they differ in nothing but their bitrate and the place of their data."""
    for frame in frames:
        other = next(others, None)
        if other is None or frame.audio != other.audio or _essence(frame) != _essence(other):
            return False
    return next(others, None) is None


def _essence(frame: CodedFrame) -> tuple[int, bytes]:
    header = word(frame.head, 0)
    side_info = _with_begin(frame.head, 0)[hdr.body_offset(header) :]
    return header & ~(hdr.BITRATE | hdr.PADDING), side_info
