"""Zeroes every bit of the audio frames that no decoder turns into sound."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.allocation import allocation_sizes
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.side_info import check_side_info, main_data_begin, main_data_offset
from mp3fix.scan.layout import Layout

_RESERVOIR = 511


class CodedFrame(NamedTuple):
    # Up to the main data.
    head: bytes
    rest_size: int
    main_data_begin: int
    # The frame's own audio bits, wherever they are stored.
    audio: bytes


def all_frames(layout: Layout) -> Iterator[bytes]:
    return (frame for run in layout.runs for _, frame in layout.frames(run.offset, run.end))


def _first_bits(data: bytes, count: int) -> bytes:
    whole, rest = divmod(count, 8)
    return (
        data[:whole] + bytes([data[whole] & 0xFF00 >> rest]) if rest and whole < len(data) else data[:whole]
    )


def coded_frames(frames: Iterable[bytes]) -> Iterator[CodedFrame]:
    reservoir = b""
    for frame in frames:
        header = word(frame, 0)
        if hdr.layer(header) == 3:
            start, begin = main_data_offset(header), main_data_begin(frame, 0, header)
            bits = check_side_info(frame, 0, header)[1]
        else:
            start, begin = hdr.body_offset(header), 0
            bits = max(0, allocation_sizes(frame, 0, header)[1])
        begin = min(begin, len(reservoir))
        main_data = reservoir[len(reservoir) - begin :] + frame[start:]
        reservoir = (reservoir + frame[start:])[-_RESERVOIR:]
        yield CodedFrame(frame[:start], len(frame) - start, begin, _first_bits(main_data, bits))


def scrubbed(frames: Iterable[CodedFrame]) -> Iterator[bytes]:
    """The same frames, built anew from their audio bits and zeros."""
    waiting: deque[tuple[bytes, int]] = deque()
    main_data = bytearray()
    for head, size, begin, audio in frames:
        start = len(main_data) - begin
        main_data += bytes(size)
        main_data[start : start + len(audio)] = audio
        waiting.append((head, size))
        # A frame is finished once no later one can reach back into it.
        while len(main_data) - waiting[0][1] >= _RESERVOIR:
            yield _release(waiting, main_data)
    while waiting:
        yield _release(waiting, main_data)


def _release(waiting: deque[tuple[bytes, int]], main_data: bytearray) -> bytes:
    head, size = waiting.popleft()
    frame = head + main_data[:size]
    del main_data[:size]
    return frame
