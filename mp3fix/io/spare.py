"""Any number of temporary files inside one, for a process that may open none of its own."""

from typing import BinaryIO

_BLOCK = 1 << 20


class SpareFile:
    """Hands out blocks of `file`, and takes them back."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.free: list[int] = []
        self._end = 0

    def new_block(self) -> int:
        if self.free:
            return self.free.pop()
        self._end += _BLOCK
        return self._end - _BLOCK

    def new_file(self) -> "InnerFile":
        return InnerFile(self)


class InnerFile:
    """It is written from its start to its end, and read anywhere."""

    def __init__(self, spare: SpareFile) -> None:
        self._spare = spare
        self._blocks: list[int] = []
        self._position = self._size = 0

    def seek(self, position: int, /) -> None:
        self._position = position

    def _seek_in_block(self) -> int:
        """Returns how many bytes the block has from there."""
        number, offset = divmod(self._position, _BLOCK)
        if number == len(self._blocks):
            self._blocks.append(self._spare.new_block())
        self._spare.file.seek(self._blocks[number] + offset)
        return _BLOCK - offset

    def write(self, data: bytes, /) -> None:
        rest = memoryview(data)
        while rest:
            room = self._seek_in_block()
            written = self._spare.file.write(rest[:room])
            self._position += written
            rest = rest[written:]
        self._size = max(self._size, self._position)

    def read(self, length: int, /) -> bytes:
        end = min(self._position + length, self._size)
        pieces = []
        while self._position < end:
            room = self._seek_in_block()
            pieces.append(self._spare.file.read(min(room, end - self._position)))
            if not pieces[-1]:
                raise EOFError("the spare file is shorter than what was written to it")
            self._position += len(pieces[-1])
        return b"".join(pieces)

    def close(self) -> None:
        self._spare.free += self._blocks
        self._blocks, self._size = [], 0
