"""Arithmetic on LAME's music CRC (CRC-16/ARC), which tests a change without reading the rest of the audio."""

from collections.abc import Iterable
from functools import cache
from typing import Final

from fastcrc import crc16
from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import syndrome_of_bit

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


# `GainEffects` works out what any change of the gains would do to the music CRC, from one pass over the frames.
#
# A CRC is linear: flipping some bits changes it by the xor of what each flip alone would do, and that depends only on
# how far the bit is from the end. A change of volume treats all granules with the same gain alike. So the effects of
# their bits can be summed in advance, and a guess at the change then costs no second pass.

GAINS: Final = 256
_GAIN_BITS: Final = 8
_FRAME_CRC_AT: Final = 32


class GainEffects:
    """Takes the Layer III frames that a music CRC covers, in order. They have `size` bytes in all."""

    def __init__(self, size: i64) -> None:
        self._bytes_left = size
        self._of_flips = effects_of_flips()
        # By channel, gain and bit of the gain: what flipping that bit in all such granules does to the CRC.
        self._sums = vec[i64]([0] * (2 * GAINS * _GAIN_BITS))
        self._is_used = vec[i64]([0] * GAINS)

    def add(self, frame: bytes) -> None:
        header, sums = word(frame, 0), self._sums
        for granule in range(side_info.granule_count(header)):
            fields = side_info.granule_position(0, header, granule)
            gain = side_info.global_gain(frame, fields)
            self._is_used[gain] = 1
            row = ((granule & (hdr.channels(header) - 1)) * GAINS + gain) * _GAIN_BITS
            for bit in range(i64(_GAIN_BITS)):
                position = fields + side_info.GLOBAL_GAIN_AT + _GAIN_BITS - 1 - bit
                sums[row + bit] ^= self._of_bit(position)
                if hdr.has_crc(header):
                    sums[row + bit] ^= self._of_frame_crc(
                        8 * side_info.main_data_offset(header) - 1 - position
                    )
        self._bytes_left -= len(frame)

    def _of_bit(self, position: i64) -> i64:
        """What flipping a bit of the present frame does."""
        bytes_after = self._bytes_left - 1 - (position >> 3)
        return self._of_flips[(8 * bytes_after + (position & 7)) % PERIOD]

    def _of_frame_crc(self, covered_bits_after: i64) -> i64:
        """The frame's own CRC covers its gains, and so changes with them."""
        syndrome = syndrome_of_bit(covered_bits_after)
        effect: i64 = 0
        for bit in range(i64(16)):
            effect ^= self._of_bit(_FRAME_CRC_AT + 15 - bit) & -((syndrome >> bit) & 1)
        return effect

    def gains(self) -> list[int]:
        """Those that some granule has, from the lowest up."""
        return [gain for gain in range(int(GAINS)) if self._is_used[gain]]

    def of_change(self, channel: i64, new_gains: dict[int, int]) -> i64:
        """What the CRC changes by if these gains of a channel are replaced."""
        effect: i64 = 0
        for old, new in new_gains.items():
            row, flipped = (channel * GAINS + old) * _GAIN_BITS, i64(old ^ new)
            for bit in range(i64(_GAIN_BITS)):
                effect ^= self._sums[row + bit] & -((flipped >> bit) & 1)
        return effect
