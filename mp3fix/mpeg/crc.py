"""The frame CRC-16: polynomial 0x8005, initial value 0xFFFF, not reflected (11172-3 2.4.3.1)."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg.bits import bits


def _shift(register: i64) -> i64:
    return ((register << 1) ^ (0x8005 if register & 0x8000 else 0)) & 0xFFFF


def _tabulate() -> vec[i64]:
    """Row n holds what each byte leaves in the register when n more bytes follow it."""
    table = vec[i64]([0] * 1024)
    byte: i64 = 0
    while byte < 256:
        register = byte << 8
        shifts: i64 = 0
        while shifts < 32:
            register = _shift(register)
            table[(shifts >> 3) << 8 | byte] = register
            shifts += 1
        byte += 1
    return table


def _syndromes() -> vec[i64]:
    syndromes = vec[i64]([0x8005] * _MOST_COVERED_BITS)
    for bits_after in range(i64(1), _MOST_COVERED_BITS):
        syndromes[bits_after] = _shift(syndromes[bits_after - 1])
    return syndromes


# In Layers I and III.
_MOST_COVERED_BITS: Final = 256
_TABLE: Final = _tabulate()
_SYNDROMES: Final = _syndromes()


def frame_crc(data: bytes, offset: i64, header: i64, protected_bits: i64) -> i64:
    """The CRC of the header's last two bytes and of the bits that follow the CRC word."""
    table = _TABLE
    register = table[256 | (~header >> 8) & 0xFF] ^ table[~header & 0xFF]
    position = (offset + 6) << 3
    end = position + protected_bits
    while position + 32 <= end:
        mixed = register << 16 ^ bits(data, position, 32)
        register = (
            table[768 | mixed >> 24]
            ^ table[512 | (mixed >> 16) & 0xFF]
            ^ table[256 | (mixed >> 8) & 0xFF]
            ^ table[mixed & 0xFF]
        )
        position += 32
    while position + 8 <= end:
        register = (register << 8) & 0xFFFF ^ table[register >> 8 ^ bits(data, position, 8)]
        position += 8
    while position < end:
        register = _shift(register ^ (bits(data, position, 1) << 15))
        position += 1
    return register


def syndrome_of_bit(covered_bits_after: i64) -> i64:
    """What flipping one bit of a Layer I or III frame changes the CRC by."""
    return _SYNDROMES[covered_bits_after]


def bit_with_syndrome(syndrome: i64, covered_bits: i64) -> i64:
    """Which one of `covered_bits` bits, if flipped, changes the CRC by `syndrome`; -1 if none."""
    position = covered_bits - 1
    while position >= 0 and syndrome_of_bit(covered_bits - 1 - position) != syndrome:
        position -= 1
    return position
