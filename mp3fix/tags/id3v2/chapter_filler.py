"""Lays out the frames inside an ID3v2.4 chapter so that FFmpeg finds the chapter.

Their sizes are syncsafe, but FFmpeg reads them as plain numbers. From 128 bytes on that gives too much, and FFmpeg drops
a chapter whose frame seems to run past its end. Zeros after the last frame, which other readers take for padding, make
up the difference. FFmpeg reads a text up to its terminator and skips any other frame by its size. So the texts come
first, and of the other large frames the largest, which it then skips together with the rest.
"""

from mp3fix.tags.id3v2.model import Frame, to_syncsafe

_SMALLEST_MISREAD = 128


def filler_size(frames: list[Frame]) -> int:
    return sum(int.from_bytes(to_syncsafe(len(frame.data))) - len(frame.data) for frame in frames)


def in_ffmpeg_order(frames: list[Frame]) -> list[Frame]:
    large = [frame for frame in frames if len(frame.data) >= _SMALLEST_MISREAD]
    small = [frame for frame in frames if len(frame.data) < _SMALLEST_MISREAD]
    texts = [_terminated(frame) for frame in large if frame.id.startswith("T")]
    others = [frame for frame in large if not frame.id.startswith("T")]
    return small + texts + sorted(others, key=lambda frame: -len(frame.data))


def _terminated(frame: Frame) -> Frame:
    terminator = b"\0\0" if frame.data[0] in (1, 2) else b"\0"
    if frame.flags & 0xFF or frame.data.endswith(terminator):
        return frame
    return frame._replace(data=frame.data + terminator)
