"""A JPEG Huffman table that decodes, and remembers which of its codes the picture used.

A table is stored as 16 counts, of the codes that have 1 to 16 bits, and then a symbol for each code (T.81, B.2.4.2).
The codes follow from the counts: they count upwards, and gain a zero bit at each step in length (Annex C).
"""

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.tags.unfit import Spoilt, Unfit

LONGEST_CODE: Final = 16
_PEEK: Final = 10


@final
class HuffmanTable:
    def __init__(self, definition: bytes) -> None:
        self.definition = definition
        self._symbols = definition[LONGEST_CODE:]
        self._is_used = vec[i64]([0] * len(self._symbols))
        # By length: the first code that is too high, and what to add to a code to get the index of its symbol.
        self._limits = vec[i64]([0] * (LONGEST_CODE + 1))
        self._offsets = vec[i64]([0] * (LONGEST_CODE + 1))
        # By the next bits: what `decode` gives for them. Zero until their code is met, and for a longer code.
        self._met = vec[i64]([0] * (1 << _PEEK))
        code: i64 = 0
        index: i64 = 0
        for length in range(1, LONGEST_CODE + 1):
            count: i64 = definition[length - 1]
            self._offsets[length] = index - code
            code += count
            index += count
            # No code may be all ones, which is what pads a byte.
            if code >= 1 << length:
                raise Unfit("a Huffman table has more codes than fit")
            self._limits[length] = code
            code <<= 1

    def decode(self, ahead: i64) -> i64:
        """The code at the start of these 16 bits: its length times 256, plus its symbol."""
        found = self._met[ahead >> (LONGEST_CODE - _PEEK)]
        return found if found else self._search(ahead)

    def _search(self, ahead: i64) -> i64:
        length: i64 = 1
        code = ahead >> (LONGEST_CODE - length)
        while code >= self._limits[length]:
            if length == LONGEST_CODE:
                raise Spoilt("its scan data has a code that is not in the Huffman table")
            length += 1
            code = ahead >> (LONGEST_CODE - length)
        index = code + self._offsets[length]
        self._is_used[index] = 1
        symbol: i64 = self._symbols[index]
        found = length << 8 | symbol
        if length <= _PEEK:
            spare = _PEEK - length
            for entry in range(code << spare, (code + 1) << spare):
                self._met[entry] = found
        return found

    def without_unused_symbols(self) -> bytes:
        """The definition, in which the codes that were never met have the lowest free symbols, in order.

        They cannot be taken out, since the codes after them would change.
        """
        used = [symbol for index, symbol in enumerate(self._symbols) if self._is_used[index]]
        # The choice between two codes for one symbol draws nothing, and with 255 of them could spell any file.
        if len(set(used)) < len(used):
            raise Unfit("its scan data has two codes for one symbol")
        free = sorted(set(range(len(self._symbols))) - set(used), reverse=True)
        symbols = [
            symbol if self._is_used[index] else free.pop() for index, symbol in enumerate(self._symbols)
        ]
        return self.definition[:LONGEST_CODE] + bytes(symbols)
