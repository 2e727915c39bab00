"""Arithmetic on LAME's music CRC (CRC-16/ARC), which tests a change without reading the rest of the audio."""

from collections.abc import Iterable

from fastcrc import crc16

# The polynomial is (x + 1)(x^15 + x + 1), so the register comes back after so many zero bits, or bytes.
_PERIOD = 32767
_REFLECTED_POLYNOMIAL = 0xA001
# A wrong guess matches sixteen bits once in 65,536. After more guesses than this, a match is no proof.
MOST_GUESSES_FOR_A_PROOF = 16


def crc_of(chunks: Iterable[bytes], register: int = 0) -> int:
    for chunk in chunks:
        register = crc16.arc(chunk, register)
    return register


def carried(register: int, size: int) -> int:
    """What a register adds to the CRC once `size` more bytes have followed. A negative size goes back."""
    return int(crc16.arc(bytes(size % _PERIOD), register))


def effect_of_flip(bits_after: int) -> int:
    """What one flipped bit does to the CRC. Bits count as `flips_with_effect` has them."""
    bytes_after, bit = divmod(bits_after, 8)
    return carried(crc_of([bytes([0x80 >> bit])]), bytes_after)


def flips_with_effect(syndrome: int, size: int) -> range:
    """The single bits in so many bytes whose flipping changes the CRC by `syndrome`.

    Each is given as eight times the bytes after its own, plus its place in that byte, from the highest bit down. That
    is the reverse of the order in which the CRC takes them. There is one in every 32,767, or none at all.
    """
    # x + 1 divides the polynomial, so an odd number of flips has an odd number of ones in its syndrome.
    if syndrome.bit_count() % 2 == 1:
        register = _REFLECTED_POLYNOMIAL
        for bits_after in range(_PERIOD):
            if register == syndrome:
                return range(bits_after, 8 * size, _PERIOD)
            register = register >> 1 ^ (_REFLECTED_POLYNOMIAL if register & 1 else 0)
    return range(0)
