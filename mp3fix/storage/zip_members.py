"""The members of a ZIP, in bounded memory. zipfile puts no bound on a step of bzip2 or LZMA."""

import bz2
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from mp3fix.storage.decompression import Inflater, one_stream, raw_lzma
from mp3fix.storage.packed import CUT_SHORT, PIECE_SIZE, Member, Unreadable, blocks
from mp3fix.storage.zip_directory import Entry, entries, read_at

# The signature, and the lengths of the name and of the extra field.
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_STORED, _DEFLATE, _BZIP2, _LZMA = 0, 8, 12, 14
_ENCRYPTED = 1
# A version and a length, of two bytes each, and then five bytes of properties.
_LZMA_HEADER_SIZE = 9


def zip_members(file: BinaryIO, length: int, most: int) -> Iterator[Member]:
    """No more than `most` bytes of a member may be used."""
    contents = _Contents(file, length, most)
    for entry in entries(file, length):
        yield Member(entry.name, None if entry.name.endswith(b"/") else contents.checked(entry))


class _Contents:
    def __init__(self, file: BinaryIO, length: int, most: int) -> None:
        self._file = file
        self._length = length
        self._most = most
        # Entries can all point at one long stream that unpacks to nothing, which no limit on the output would stop.
        # Honest ones read the file once. Twice leaves room for one whose size is damaged.
        self._left_to_read = 2 * length

    def checked(self, entry: Entry) -> Iterator[bytes]:
        pieces = self._decompressed(entry)
        left, crc = entry.size, 0
        # An LZMA stream need not have an end mark, so it is the size that ends a member.
        while left:
            piece = next(pieces, None)
            if piece is None:
                raise Unreadable(CUT_SHORT)
            piece = piece[:left]
            left, crc = left - len(piece), zlib.crc32(piece, crc)
            yield piece
        if crc != entry.crc:
            raise Unreadable("its CRC does not match its bytes")

    def _decompressed(self, entry: Entry) -> Iterator[bytes]:
        if entry.flags & _ENCRYPTED:
            raise Unreadable("it is encrypted")
        start = self._data_offset(entry)
        end = min(start + entry.compressed_size, self._length)
        if entry.method == _STORED:
            return self._blocks(start, end)
        if entry.method == _DEFLATE:
            return one_stream(Inflater(-zlib.MAX_WBITS), self._blocks(start, end))
        if entry.method == _BZIP2:
            return one_stream(bz2.BZ2Decompressor(), self._blocks(start, end))
        if entry.method == _LZMA:
            properties = read_at(self._file, start, _LZMA_HEADER_SIZE)[4:]
            # The step that passes `most` must succeed too, so the dictionary has to cover all of it.
            decompressor = raw_lzma(properties, min(entry.size, self._most + PIECE_SIZE))
            return one_stream(decompressor, self._blocks(start + _LZMA_HEADER_SIZE, end))
        raise Unreadable(f"its compression method, {entry.method}, is not supported")

    def _data_offset(self, entry: Entry) -> int:
        if not 0 <= entry.header_offset < self._length:
            raise Unreadable("its local header is outside the archive")
        header = read_at(self._file, entry.header_offset, _LOCAL_HEADER.size + len(entry.stored_name))
        signature, name_size, extra_size = _LOCAL_HEADER.unpack_from(header)
        name = header[_LOCAL_HEADER.size :]
        if (signature, name_size, name) != (b"PK\3\4", len(entry.stored_name), entry.stored_name):
            raise Unreadable("its local header does not match the central directory")
        return entry.header_offset + len(header) + int(extra_size)

    def _blocks(self, start: int, end: int) -> Iterator[bytes]:
        for block in blocks(self._file, start, end):
            self._left_to_read -= len(block)
            if self._left_to_read < 0:
                raise Unreadable("the archive's members overlap")
            yield block
