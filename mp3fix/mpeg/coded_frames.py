"""Takes frames apart into their starts and their own audio bits, and builds frames from those with zeros for the rest."""

from collections.abc import Iterable, Iterator
from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.allocation import allocation_sizes
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.granule import bits_read_by_ffmpeg
from mp3fix.mpeg.side_info import check_side_info, main_data_begin, main_data_offset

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
