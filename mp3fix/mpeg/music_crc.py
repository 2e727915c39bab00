"""Arithmetic on LAME's music CRC (CRC-16/ARC), which tests a change without reading the rest of the audio."""

from collections.abc import Iterable

from fastcrc import crc16

# The polynomial is (x + 1)(x^15 + x + 1), so the register comes back after so many zero bytes.
_PERIOD = 32767
# A wrong guess matches sixteen bits once in 65,536. After more guesses than this, a match is no proof.
MOST_GUESSES_FOR_A_PROOF = 16


def crc_of(chunks: Iterable[bytes], register: int = 0) -> int:
    for chunk in chunks:
        register = crc16.arc(chunk, register)
    return register


def carried(register: int, size: int) -> int:
    """What a register adds to the CRC once `size` more bytes have followed. A negative size goes back."""
    return int(crc16.arc(bytes(size % _PERIOD), register))
