"""The piece of a source that was read last."""

from mp3fix.io.source import WINDOW_SIZE, Source


class Window:
    """Keeps the piece of a source that was read last, so that nearby reads cost nothing."""

    def __init__(self, source: Source, size: int = WINDOW_SIZE) -> None:
        self.source = source
        self.data = b""
        self.base = 0
        self._end = 0
        self._size = size

    def cover(self, offset: int, length: int) -> int:
        """Makes `data` hold these bytes, as far as they exist. Returns the index of `offset` in it."""
        if offset < self.base or (offset + length > self._end and self._end < self.source.size):
            self.data = self.source.read(offset, max(length, self._size))
            self.base = offset
            self._end = offset + len(self.data)
        return offset - self.base

    def find(self, wanted: bytes, start: int, end: int) -> int:
        """The offset at which these bytes first stand between two offsets; `end` if they do not."""
        while start + len(wanted) <= min(end, self.source.size):
            at = self.cover(start, 2 * len(wanted))
            found = self.data.find(wanted, at, end - self.base)
            if found >= 0:
                return self.base + found
            start = self._end - len(wanted) + 1
        return end

    def read(self, offset: int, length: int) -> bytes:
        """Leaves the window where it is."""
        if self.base <= offset and offset + length <= self._end:
            return self.data[offset - self.base : offset - self.base + length]
        return self.source.read(offset, length)
