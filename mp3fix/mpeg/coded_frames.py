"""Takes frames apart into their heads and their own audio bits, and builds frames from those with zeros for the rest.

A *head* is a frame's header and side information. Between the two steps, the frames may be tidied or repacked.
"""

from array import array
from collections.abc import Iterable, Iterator
from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.allocation import allocation_sizes
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.editing import with_bits
from mp3fix.mpeg.frame import with_crc
from mp3fix.mpeg.granule import bits_read_by_ffmpeg, check_main_data, coded_length
from mp3fix.mpeg.side_info import check_side_info, main_data_begin, main_data_offset, reservoir_capacity

_RESERVOIR: Final = 511
_PIECE: Final = 1 << 16
_ZEROS: Final = bytes(hdr.MAX_FRAME_LENGTH + 8)
_BYTES: Final = [bytes([value]) for value in range(256)]


class CodedFrame:
    def __init__(self, head: bytes, rest_size: i64, main_data_begin: i64, audio: bytes) -> None:
        # Up to the main data.
        self.head = head
        self.rest_size = rest_size
        self.main_data_begin = main_data_begin
        # The frame's own audio bits, wherever they are stored.
        self.audio = audio


def _bits_from(data: bytes, start: i64, count: i64) -> bytes:
    end, rest = start + (count >> 3), count & 7
    if rest == 0 or end >= len(data):
        return data[start:end]
    last: i64 = data[end]
    return data[start:end] + _BYTES[last & 0xFF00 >> rest]


def coded_frames(frames: Iterable[bytes], with_misread_bits: bool = False) -> Iterator[CodedFrame]:
    """`with_misread_bits` adds to a frame's audio the few bits after it that FFmpeg plays at 24 kHz."""
    main_data = b""
    for frame in frames:
        header = word(frame, 0)
        if hdr.layer(header) == 3:
            start, begin = main_data_offset(header), main_data_begin(frame, 0, header)
            bits = check_side_info(frame, 0, header)[1]
        else:
            start, begin = hdr.body_offset(header), 0
            bits = max(0, allocation_sizes(frame, 0, header)[1])
        reservoir = main_data[-_RESERVOIR:]
        held: i64 = len(reservoir)
        begin = min(begin, held)
        main_data = reservoir + frame[start:]
        if with_misread_bits and hdr.sample_rate(header) == 24000 and hdr.layer(header) == 3:
            bits = bits_read_by_ffmpeg(frame, header, main_data, (held - begin) << 3)
        yield CodedFrame(frame[:start], len(frame) - start, begin, _bits_from(main_data, held - begin, bits))


def same_audio(frames: Iterator[CodedFrame], others: Iterator[CodedFrame]) -> bool:
    for frame in frames:
        other = next(others, None)
        if other is None or frame.head != other.head or frame.audio != other.audio:
            return False
        if frame.rest_size != other.rest_size or frame.main_data_begin != other.main_data_begin:
            return False
    return next(others, None) is None


def scrubbed(frames: Iterable[CodedFrame]) -> Iterator[bytes]:
    """The same frames, built anew from their audio bits and zeros, many at a time."""
    waiting: list[CodedFrame] = []
    main_data = bytearray()
    for frame in frames:
        start = len(main_data) - frame.main_data_begin
        main_data.extend(_ZEROS[: frame.rest_size])
        main_data[start : start + len(frame.audio)] = frame.audio
        waiting.append(frame)
        if len(main_data) > _PIECE:
            # A frame is finished once no later one can reach back into it.
            yield _release(waiting, main_data, len(main_data) - _RESERVOIR)
    yield _release(waiting, main_data, len(main_data))


def _release(waiting: list[CodedFrame], main_data: bytearray, most: int) -> bytes:
    data = bytes(main_data)
    pieces: list[bytes] = []
    position = 0
    for frame in waiting:
        end = position + frame.rest_size
        if end > most:
            break
        pieces.append(frame.head)
        pieces.append(data[position:end])
        position = end
    del waiting[: len(pieces) // 2]
    del main_data[:position]
    return b"".join(pieces)


# Rewrites side information that decoders put up with, so that they decode the same from less.

_LENGTH_BITS = 12


def tidied(frames: Iterable[CodedFrame], trims: bool) -> Iterator[CodedFrame]:
    """Every frame must be of Layer III, and decodable unless it borrows from before the start."""
    for frame in frames:
        tidy = frame
        if frame.main_data_begin < side_info.main_data_begin(frame.head, 0, word(frame.head, 0)):
            tidy = _trimmed(_without_cut_granules(frame))
        elif trims:
            tidy = _trimmed(frame)
        yield frame if tidy.head == frame.head else _changed(tidy, with_crc(tidy.head), tidy.audio)


def _changed(frame: CodedFrame, head: bytes, audio: bytes) -> CodedFrame:
    return CodedFrame(head, frame.rest_size, frame.main_data_begin, audio)


def _bit_string(data: bytes, start: int, count: int) -> int:
    return int.from_bytes(data, "big") >> 8 * len(data) - start - count & (1 << count) - 1


def _as_bytes(bit_string: int, count: int) -> bytes:
    spare = -count % 8
    return (bit_string << spare).to_bytes((count + spare) // 8, "big")


def _lengths(head: bytes) -> list[int]:
    header = word(head, 0)
    positions = (
        side_info.granule_position(0, header, granule) for granule in range(side_info.granule_count(header))
    )
    return [int(side_info.part2_3_length(head, position)) for position in positions]


def _without_cut_granules(frame: CodedFrame) -> CodedFrame:
    """The frame with silence for the granules that start before the file does, and with the others as they are.

        before the file | the file
            granule 0 ..|.. granule 0 | granule 1        becomes        | granule 1

    That is what FFmpeg plays of it. `frame.audio` starts where the file's main data does.
    """
    header, lengths = word(frame.head, 0), _lengths(frame.head)
    missing = 8 * int(side_info.main_data_begin(frame.head, 0, header) - frame.main_data_begin)
    # Both channels of a granule go together.
    cut = int(hdr.channels(header))
    start, count = sum(lengths[:cut]) - missing, sum(lengths[cut:])
    if start >= 0 and start + count <= 8 * len(frame.audio):
        kept = _changed(frame, _blanked(frame, cut), _as_bytes(_bit_string(frame.audio, start, count), count))
        if not check_main_data(kept.head, 0, header, kept.audio, 0) & fault.BAD_AUDIO_DATA:
            return kept
    return _changed(frame, _blanked(frame, len(lengths)), b"")


def _blanked(frame: CodedFrame, granules: int) -> bytes:
    """The head with its first granules empty, and with a main_data_begin that stays within the file."""
    header = word(frame.head, 0)
    first = int(side_info.granule_position(0, header, 0))
    head = with_bits(frame.head, first, int(side_info.granule_position(0, header, granules)) - first, 0)
    width = int(side_info.reservoir_capacity(header)).bit_length()
    return with_bits(head, 8 * hdr.body_offset(header), width, frame.main_data_begin)


def _trimmed(frame: CodedFrame) -> CodedFrame:
    """Each granule without the bits after its last whole code."""
    head, header, lengths = frame.head, word(frame.head, 0), _lengths(frame.head)
    if sum(lengths) > 8 * len(frame.audio):
        return frame
    audio = size = start = 0
    for granule, declared in enumerate(lengths):
        length = int(coded_length(frame.head, header, granule, frame.audio, start))
        audio = audio << length | _bit_string(frame.audio, start, length)
        size += length
        start += declared
        if length != declared:
            head = with_bits(head, side_info.granule_position(0, header, granule), _LENGTH_BITS, length)
    return _changed(frame, head, _as_bytes(audio, size))


# Fits Layer III audio into frames of one bitrate, through the bit reservoir. The coded bits do not change.
#
# A frame whose data is too long for it borrows the unused ends of the frames before it, up to 511 bytes (255 in MPEG-2).
# What it must borrow depends on what the next frame borrows from it, so that is worked out from the last frame back:
#
#     borrowed = what the frame needs + what the next one borrows - its length, or else nothing
#
# The audio fits a bitrate if no frame must borrow too much, and the first none. Borrowing no more than is needed also
# spares the buffers of hardware decoders, and lets a player start at most frames after a seek.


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
