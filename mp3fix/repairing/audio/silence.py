"""Makes the silent frames that stand in for damaged and lost ones."""

from collections.abc import Iterable, Iterator

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import muted
from mp3fix.mpeg.side_info import main_data_offset, reservoir_capacity
from mp3fix.scanning.layout import Run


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
