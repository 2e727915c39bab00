"""Decompresses in steps of bounded size, since a few hundred bytes of bzip2 can stand for a gigabyte."""

import bz2
import lzma
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

from mp3fix.storage.packed import CUT_SHORT, PIECE_SIZE, Unreadable

# An LZMA stream chooses its own dictionary, of up to 4 GiB, and the decoder fills it. This is that of `xz -9`.
_LARGEST_DICTIONARY = 64 << 20
_SMALLEST_DICTIONARY = 4096
_LZMA_MEMORY = _LARGEST_DICTIONARY + (2 << 20)


class Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...

    @property
    def needs_input(self) -> bool: ...

    @property
    def unused_data(self) -> bytes: ...

    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class Inflater:
    """Gives zlib the interface of bz2 and lzma, which keep the input that they have not used yet."""

    def __init__(self, window_bits: int) -> None:
        self._zlib = zlib.decompressobj(window_bits)
        self.eof = False
        self.needs_input = True
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        piece = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        self.needs_input = len(piece) < max_length and not self._zlib.unconsumed_tail
        return piece


# By the bytes that a compressed file starts with.
_FORMATS: dict[bytes, Callable[[], Decompressor]] = {
    b"\x1f\x8b": partial(Inflater, 16 + zlib.MAX_WBITS),
    b"BZh": bz2.BZ2Decompressor,
    b"\xfd7zXZ\0": partial(lzma.LZMADecompressor, lzma.FORMAT_XZ, _LZMA_MEMORY),
    b"\x5d\0\0": partial(lzma.LZMADecompressor, lzma.FORMAT_ALONE, _LZMA_MEMORY),
}


def format_of(start: bytes) -> Callable[[], Decompressor] | None:
    return next((new for signature, new in _FORMATS.items() if start.startswith(signature)), None)


def raw_lzma(properties: bytes, most: int) -> Decompressor:
    """For the first `most` bytes of a stream. No match in them reaches further back, whatever the stream declares."""
    packed, declared = struct.unpack("<BI", properties)
    dictionary = max(min(declared, most), _SMALLEST_DICTIONARY)
    if dictionary > _LARGEST_DICTIONARY:
        raise Unreadable(f"its LZMA dictionary is larger than {_LARGEST_DICTIONARY >> 20} MiB")
    # The first byte is (pb * 5 + lp) * 9 + lc.
    options = {"lc": packed % 9, "lp": packed // 9 % 5, "pb": packed // 45, "dict_size": dictionary}
    try:
        return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA1, **options}])
    except lzma.LZMAError:
        raise Unreadable("its LZMA properties are not valid") from None


def one_stream(decompressor: Decompressor, blocks: Iterator[bytes], data: bytes = b"") -> Iterator[bytes]:
    """Decompresses `data` and then `blocks`, up to the stream's end mark. A piece may be empty."""
    while not decompressor.eof:
        if decompressor.needs_input and not data:
            data = next(blocks, b"")
            if not data:
                raise Unreadable(CUT_SHORT)
        try:
            piece = decompressor.decompress(data, PIECE_SIZE)
        except (zlib.error, lzma.LZMAError, OSError) as error:  # OSError is bz2's word for bad data.
            raise Unreadable(f"it cannot be decompressed ({error})") from None
        data = b""
        yield piece


def all_streams(new: Callable[[], Decompressor], blocks: Iterator[bytes]) -> Iterator[bytes]:
    """A file may be many streams in a row, as from pbzip2 or bgzip, with zeros as padding.

    Anything else after a stream is an error, because it may be a further stream whose start is damaged.
    """
    data = b""
    while data := data or next(blocks, b""):
        if data := data.lstrip(b"\0"):
            decompressor = new()
            yield from one_stream(decompressor, blocks, data)
            data = decompressor.unused_data
        else:
            yield b""
