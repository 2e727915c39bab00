"""Arithmetic on LAME's music CRC (CRC-16/ARC), which tests a change without reading the rest of the audio."""

from collections.abc import Iterable
from functools import cache
from typing import Final

from fastcrc import crc16
from librt.vecs import vec
from mypy_extensions import i64

# The polynomial is (x + 1)(x^15 + x + 1), so the register comes back after so many zero bits, or bytes.
PERIOD: Final = 32767
_REFLECTED_POLYNOMIAL: Final = 0xA001
# A wrong guess matches sixteen bits once in 65,536. After more guesses than this, a match is no proof.
MOST_GUESSES_FOR_A_PROOF = 16


def crc_of(chunks: Iterable[bytes], register: int = 0) -> int:
    for chunk in chunks:
        register = crc16.arc(chunk, register)
    return register


def carried(register: int, size: int) -> int:
    """What a register adds to the CRC once `size` more bytes have followed. A negative size goes back."""
    return int(crc16.arc(bytes(size % PERIOD), register))


@cache
def effects_of_flips() -> vec[i64]:
    """What one flipped bit does to the CRC, for a whole period. Bits count as `flips_with_effect` has them."""
    effects = vec[i64]([0] * PERIOD)
    register: i64 = _REFLECTED_POLYNOMIAL
    for bits_after in range(i64(PERIOD)):
        effects[bits_after] = register
        register = register >> 1 ^ (_REFLECTED_POLYNOMIAL & -(register & 1))
    return effects


def effect_of_flip(bits_after: int) -> int:
    return effects_of_flips()[bits_after % PERIOD]


def flips_with_effect(syndrome: int, size: int) -> range:
    """The single bits in so many bytes whose flipping changes the CRC by `syndrome`.

    Each is given as eight times the bytes after its own, plus its place in that byte, from the highest bit down. That
    is the reverse of the order in which the CRC takes them. There is one in every 32,767, or none at all.
    """
    # x + 1 divides the polynomial, so an odd number of flips has an odd number of ones in its syndrome.
    if syndrome.bit_count() % 2 == 1:
        effects = effects_of_flips()
        for bits_after in range(i64(PERIOD)):
            if effects[bits_after] == syndrome:
                return range(int(bits_after), 8 * size, PERIOD)
    return range(0)
