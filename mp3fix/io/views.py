"""Views of a source, which read as its patched or its decoded bytes while the source stays as it is."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple

from mp3fix.io.source import Source, Spool

# Shorter copies join the inserted bytes, so that editing every frame does not take a step for each.
_SHORTEST_COPY = 4096


class Edit(NamedTuple):
    offset: int
    removed: int
    inserted: bytes = b""


class Patched(Source):
    """A source as it would be after edits: steps that each copy from the base or from a spool of inserted bytes.

    The edits must come in order and not overlap. They are consumed one by one, so a generator
    may yield any number.
    """

    def __init__(self, base: Source, edits: Iterable[Edit]) -> None:
        self._base = base
        self._spool = Spool()
        # Where each step starts here, and where it reads from: the base, or ~offset in the spool.
        self._starts = array("q")
        self._places = array("q")
        # The points from which offsets here and in the base run in step again.
        self._marks = array("q", [0])
        self._base_marks = array("q", [0])
        position = 0
        for offset, removed, inserted in edits:
            if offset < position:
                raise ValueError(f"an edit at {offset} overlaps the one before it")
            self._copy(position, offset)
            self._insert(inserted)
            position = offset + removed
            if not removed and inserted and position == self._base_marks[-1] and len(self._marks) > 1:
                self._marks[-1] = self.size
            elif len(inserted) != removed:
                self._marks.append(self.size)
                self._base_marks.append(position)
        self._copy(position, base.size)

    def _copy(self, start: int, end: int) -> None:
        if end - start >= _SHORTEST_COPY:
            self._starts.append(self.size)
            self._places.append(start)
            self.size += end - start
        elif end > start:
            self._insert(self._base.read(start, end - start))

    def _insert(self, data: bytes) -> None:
        if not data:
            return
        if not self._places or self._places[-1] >= 0:
            self._starts.append(self.size)
            self._places.append(~self._spool.size)
        self._spool.append(data)
        self.size += len(data)

    def read(self, offset: int, length: int) -> bytes:
        end = min(offset + length, self.size)
        step = bisect_right(self._starts, offset) - 1
        pieces = []
        while offset < end:
            stop = min(end, self._starts[step + 1] if step + 1 < len(self._starts) else self.size)
            place, into = self._places[step], offset - self._starts[step]
            if place < 0:
                pieces.append(self._spool.read(~place + into, stop - offset))
            else:
                pieces.append(self._base.read(place + into, stop - offset))
            offset = stop
            step += 1
        return b"".join(pieces)

    def to_base(self, offset: int) -> int:
        return _translate(offset, self._marks, self._base_marks)

    def from_base(self, offset: int) -> int:
        return _translate(offset, self._base_marks, self._marks)

    def close(self) -> None:
        self._spool.close()


def _translate(offset: int, marks: "array[int]", other_marks: "array[int]") -> int:
    mark = bisect_right(marks, offset) - 1
    translated = other_marks[mark] + offset - marks[mark]
    return min(translated, other_marks[mark + 1]) if mark + 1 < len(marks) else translated


class Recoded(Source):
    """A source that was decoded from another, piece by piece, into a spool.

    Each piece comes with how much of the base has been used up. Offsets between those are interpolated.
    """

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
