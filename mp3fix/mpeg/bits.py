"""Big-endian bit fields. Bits past the end of the data read as zero."""

from librt.strings import read_i64_be
from mypy_extensions import i64


def bits(data: bytes, position: i64, count: i64) -> i64:
    """The `count` bits (1 to 56) that start `position` bits into `data`."""
    start = position >> 3
    one: i64 = 1
    size: i64 = len(data)
    chunk: i64 = read_i64_be(data, start) if start + 8 <= size else _last_bytes(data, start)
    return (chunk >> (64 - count - (position & 7))) & ((one << count) - 1)


def word(data: bytes, offset: i64) -> i64:
    """The 32 bits at a byte offset."""
    return bits(data, offset << 3, 32)


def _last_bytes(data: bytes, start: i64) -> i64:
    return read_i64_be(data[start:] + b"\0\0\0\0\0\0\0\0", 0)
