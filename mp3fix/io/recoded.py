"""A source that was decoded from another, piece by piece, into a spool."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing

from mp3fix.io.source import Source, Spool


class Recoded(Source):
    """Each piece comes with how much of the base has been used up. Offsets between those are interpolated."""

    def __init__(self, pieces: Iterable[tuple[int, bytes]]) -> None:
        self._marks = array("q", [0])
        self._base_marks = array("q", [0])
        with ExitStack() as on_failure:
            self._spool = on_failure.enter_context(closing(Spool()))
            for used, piece in pieces:
                self._spool.append(piece)
                self.size += len(piece)
                self._marks.append(self.size)
                self._base_marks.append(used)
            on_failure.pop_all()

    def read(self, offset: int, length: int) -> bytes:
        return self._spool.read(offset, length)

    def to_base(self, offset: int) -> int:
        mark = bisect_right(self._marks, offset) - 1
        if mark + 1 == len(self._marks):
            return self._base_marks[mark]
        length = self._marks[mark + 1] - self._marks[mark]
        base_length = self._base_marks[mark + 1] - self._base_marks[mark]
        return self._base_marks[mark] + (offset - self._marks[mark]) * base_length // length

    def pieces(self, start: int, end: int) -> Iterator[tuple[int, bytes]]:
        """The bytes between two offsets in the pieces that they came in, for another view of the same base."""
        while start < end:
            mark = bisect_right(self._marks, start)
            stop = min(self._marks[mark], end)
            yield self._base_marks[mark], self.read(start, stop - start)
            start = stop

    def close(self) -> None:
        self._spool.close()
