"""The bytes of a tar from front to back, whether it is compressed or not."""

from collections.abc import Generator, Iterator
from typing import BinaryIO

from mp3fix.storage.packed import CUT_SHORT, Unreadable, blocks


class Tape:
    """Its methods are generators, since any amount of compressed input may come before the next byte."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self.position = 0
        self._pieces = pieces
        self._held = memoryview(b"")

    def pieces(self, size: int) -> Iterator[bytes]:
        end = self.position + size
        while self.position < end:
            if not self._held:
                following = next(self._pieces, None)
                if following is None:
                    raise Unreadable(CUT_SHORT)
                self._held = memoryview(following)
            piece = bytes(self._held[: end - self.position])
            self._held = self._held[len(piece) :]
            self.position += len(piece)
            yield piece

    def read(self, size: int) -> Generator[None, None, bytes]:
        """The caller bounds `size`."""
        data = bytearray()
        for piece in self.pieces(size):
            data += piece
            yield None
        return bytes(data)

    def skip_to(self, position: int) -> Iterator[None]:
        for _ in self.pieces(position - self.position):
            yield None


class PlainTape(Tape):
    """An uncompressed tar, in which a member that is not wanted need not be read."""

    def __init__(self, file: BinaryIO, length: int) -> None:
        super().__init__(blocks(file, 0, length))
        self._file = file
        self._length = length

    def skip_to(self, position: int) -> Iterator[None]:
        if position > self.position + len(self._held):
            self.position, self._held = position, memoryview(b"")
            self._pieces = blocks(self._file, position, self._length)
        return super().skip_to(position)
