"""The frame CRC-16: polynomial 0x8005, initial value 0xFFFF, not reflected (11172-3 2.4.3.1)."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg.bits import bits


def _shift(register: i64) -> i64:
    return ((register << 1) ^ (0x8005 if register & 0x8000 else 0)) & 0xFFFF


def _tabulate(shifts: int) -> vec[i64]:
    table = vec[i64]([0] * 256)
    for byte in range(256):
        register: i64 = byte << 8
        for _ in range(shifts):
            register = _shift(register)
        table[byte] = register
    return table


_AFTER_ONE_BYTE: Final = _tabulate(8)
_AFTER_TWO_BYTES: Final = _tabulate(16)


def _feed_pair(register: i64, pair: i64) -> i64:
    mixed = register ^ pair
    return _AFTER_TWO_BYTES[mixed >> 8] ^ _AFTER_ONE_BYTE[mixed & 0xFF]


def frame_crc(data: bytes, offset: i64, header: i64, protected_bits: i64) -> i64:
    """The CRC of the header's last two bytes and of the bits that follow the CRC word."""
    register = _feed_pair(0xFFFF, header & 0xFFFF)
    position = (offset + 6) << 3
    end = position + protected_bits
    while position + 16 <= end:
        register = _feed_pair(register, bits(data, position, 16))
        position += 16
    while position < end:
        register = _shift(register ^ (bits(data, position, 1) << 15))
        position += 1
    return register


def bit_with_syndrome(syndrome: i64, covered_bits: i64) -> i64:
    """Which one of `covered_bits` bits, if flipped, changes the CRC by `syndrome`; -1 if none."""
    register: i64 = 0x8005
    position = covered_bits - 1
    while position >= 0 and register != syndrome:
        register = _shift(register)
        position -= 1
    return position
