"""A sample of frame positions, of bounded size however long the stream is."""

from typing import Final

from librt.vecs import append, vec
from mypy_extensions import i64

_CAPACITY: Final = 4096


class FrameIndex:
    """Counts audio frames and their bytes alone, as if junk and tags were not there."""

    def __init__(self) -> None:
        self.frames: i64 = 0
        self.size: i64 = 0
        self._stride: i64 = 1
        self._points = vec[i64](capacity=128)

    def add(self, length: i64) -> None:
        if self.frames & (self._stride - 1) == 0:
            if len(self._points) == _CAPACITY:
                self._thin_out()
            self._points = append(self._points, self.size)
        self.frames += 1
        self.size += length

    def _thin_out(self) -> None:
        kept = vec[i64](capacity=_CAPACITY)
        for index in range(i64(_CAPACITY // 2)):
            kept = append(kept, self._points[2 * index])
        self._points = kept
        self._stride *= 2

    def sampled_frame(self, frame: i64) -> i64:
        """The last frame up to this one whose position is known exactly."""
        return frame & -self._stride

    def bytes_before(self, frame: i64) -> i64:
        """Exact at the sampled frames, interpolated between them."""
        if frame <= 0:
            return 0
        if frame >= self.frames:
            return self.size
        if self._stride == 1:
            return self._points[frame]
        slot = frame // self._stride
        first = slot * self._stride
        last = slot + 1 == len(self._points)
        span = (self.size if last else self._points[slot + 1]) - self._points[slot]
        return self._points[slot] + span * (frame - first) // (self.frames - first if last else self._stride)

    def seek_table(self, header_length: i64) -> bytes:
        """Xing's table: for each hundredth of the duration, the position in 256ths of the stream."""
        total = self.size + header_length
        points = [0]
        for percent in range(1, 100):
            points.append(
                int(256 * (header_length + self.bytes_before(self.frames * percent // 100)) // total)
            )
        return bytes(points)

    def first_stray_entry(self, table: bytes, header_length: i64) -> i64:
        """The first entry of a Xing table that no way of sampling this stream explains; -1 if none."""
        # Encoders keep a coarse sample, count the Xing frame or not, and round either way.
        frame_slack = 2 + self.frames // 50
        total = self.size + header_length
        byte_slack = header_length + total // 100
        previous: i64 = 0
        percent: i64 = 0
        while percent < 100:
            entry: i64 = table[percent]
            frame = self.frames * percent // 100
            position = (entry * total) >> 8
            if entry < previous or position < self.bytes_before(frame - frame_slack) - byte_slack:
                return percent
            if position > self.bytes_before(frame + frame_slack) + byte_slack:
                return percent
            previous = entry
            percent += 1
        return -1
