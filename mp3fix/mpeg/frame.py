"""What one frame of any layer shows by itself: its faults, its CRC, a VBR signature, and whether it can be heard."""

from math import log2
from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.allocation import allocation_sizes, has_impossible_samples, scale_factor_place
from mp3fix.mpeg.bits import bits, word
from mp3fix.mpeg.faults import BAD_AUDIO_DATA, FORBIDDEN_ALLOCATION, TOO_LONG, UNDECODABLE
from mp3fix.mpeg.header import (
    BITRATE,
    body_offset,
    frame_length,
    has_crc,
    is_free_format,
    is_mpeg1,
    is_valid,
    layer,
)
from mp3fix.mpeg.huffman_tables import LINBITS
from mp3fix.mpeg.side_info import check_side_info, main_data_begin, main_data_offset, side_info_size

VBRI_OFFSET: Final = 36
# The Xing header follows the side information, which takes 9, 17 or 32 bytes after the four of the header.
_LAST_XING_OFFSET: Final = 36

XING_SIGNATURE: Final = 0x58696E67
INFO_SIGNATURE: Final = 0x496E666F
VBRI_SIGNATURE: Final = 0x56425249


def protected_bits(data: bytes, offset: i64, header: i64) -> i64:
    if layer(header) == 3:
        return side_info_size(header) << 3
    return allocation_sizes(data, offset, header)[0]


def crc_syndrome(data: bytes, offset: i64, header: i64) -> i64:
    """The stored CRC xor the right one: 0 if the frame's CRC holds."""
    expected = frame_crc(data, offset, header, protected_bits(data, offset, header))
    return expected ^ bits(data, (offset + 4) << 3, 16)


def crc_predates_free_format(data: bytes, offset: i64, header: i64, length: i64) -> bool:
    """Whether a tool turned the frame into free format and left its CRC stale.

    The CRC covers the bitrate index. So it is tried with the index that would give a frame of this length.
    """
    bitrate: i64 = 0x1000
    while is_free_format(header) and bitrate < BITRATE:
        if frame_length(header | bitrate, 0) == length:
            return crc_syndrome(data, offset, header | bitrate) == 0
        bitrate += 0x1000
    return False


def measure(data: bytes, offset: i64, header: i64, length: i64) -> tuple[i64, i64]:
    """The faults that the frame shows by itself, and where in it its audio bits end.

    In Layer III they may end before the frame starts: the second number is then negative.
    """
    if layer(header) == 3:
        faults, claimed = check_side_info(data, offset, header)
        end = main_data_offset(header) - main_data_begin(data, offset, header) + ((claimed + 7) >> 3)
        return faults | TOO_LONG if end > length else faults, end
    needed = allocation_sizes(data, offset, header)[1]
    if needed < 0:
        return FORBIDDEN_ALLOCATION, length
    end = body_offset(header) + ((needed + 7) >> 3)
    if end > length:
        return TOO_LONG, end
    return BAD_AUDIO_DATA if layer(header) == 2 and has_impossible_samples(data, offset, header) else 0, end


def is_sound(data: bytes, offset: i64, header: i64, length: i64) -> bool:
    if measure(data, offset, header, length)[0] & UNDECODABLE == 0:
        return True
    return vbr_signature_offset(data, offset, header, length) != 0


def is_empty(data: bytes, offset: i64, header: i64) -> bool:
    """Whether the frame codes no sound at all."""
    if layer(header) == 3:
        return check_side_info(data, offset, header)[1] == 0
    protected, needed = allocation_sizes(data, offset, header)
    return protected == needed


def vbr_signature_offset(data: bytes, offset: i64, header: i64, length: i64) -> i64:
    """Where in the frame "Xing", "Info" or "VBRI" stands; 0 in an audio frame."""
    if layer(header) != 3:
        return 0
    # LAME ignores the CRC word when it places the signature; a few other encoders do not.
    at = 4 + side_info_size(header)
    signature = word(data, offset + at)
    if signature != XING_SIGNATURE and signature != INFO_SIGNATURE and has_crc(header):
        at += 2
        signature = word(data, offset + at)
    if signature != XING_SIGNATURE and signature != INFO_SIGNATURE:
        at = VBRI_OFFSET
        if word(data, offset + at) != VBRI_SIGNATURE:
            return _misplaced_xing_offset(data, offset, length)
    # Audio data may spell a signature by chance, so it needs a second sign: side information that codes no sound,
    # or a plausible next field, which is VBRI's version 1 or Xing's four flags.
    blank = bits(data, (offset + 6) << 3, 56) == 0 or check_side_info(data, offset, header)[1] == 0
    plausible = (
        word(data, offset + at + 4) >> 16 == 1
        if at == VBRI_OFFSET and word(data, offset + at) == VBRI_SIGNATURE
        else 0 < word(data, offset + at + 4) < 16
    )
    return at if (blank or plausible) and at + 4 <= length else i64(0)


def _misplaced_xing_offset(data: bytes, offset: i64, length: i64) -> i64:
    """Some encoders put the Xing header where another channel mode or MPEG version has it.

    There it counts only after nothing but zeros, and with flags that name some of its four fields.
    """
    at: i64 = 6
    while at < _LAST_XING_OFFSET and bits(data, (offset + at) << 3, 8) == 0:
        at += 1
    if at != 13 and at != 21 and at != _LAST_XING_OFFSET:
        return 0
    signature = word(data, offset + at)
    if signature != XING_SIGNATURE and signature != INFO_SIGNATURE:
        return 0
    has_flags = 0 < word(data, offset + at + 4) < 16
    return at if has_flags and at + 8 <= length else 0


def with_crc(frame: bytes) -> bytes:
    """The frame with the CRC word that fits it, if it has one."""
    header = word(frame, 0)
    if not has_crc(header):
        return frame
    crc = int(frame_crc(frame, 0, header, protected_bits(frame, 0, header)))
    return frame[:4] + crc.to_bytes(2, "big") + frame[6:]


def muted(frame: bytes, reservoir: i64) -> bytes:
    """A silent frame of the same size, which in Layer III keeps the bytes that later frames borrow.

    Decoders forget the reservoir before main_data_begin, so it points `reservoir` bytes back.
    """
    header = word(frame, 0)
    if layer(header) != 3:
        return with_crc(frame[:4] + bytes(len(frame) - 4))
    begin = int(reservoir << (7 if is_mpeg1(header) else 8)).to_bytes(2, "big")
    side_info = begin + bytes(int(side_info_size(header)) - 2)
    silent = frame[: body_offset(header)] + side_info + frame[main_data_offset(header) :]
    # With its side information blank, a frame that spells a signature would be taken for a VBR frame.
    if signature := vbr_signature_offset(silent, 0, header, len(silent)):
        silent = flip_bit(silent, 8 * signature + 24)
    return with_crc(silent)


def flip_bit(data: bytes, position: i64) -> bytes:
    at = position >> 3
    return data[:at] + bytes([data[at] ^ (0x80 >> int(position & 7))]) + data[at + 1 :]


def bits_that_mend_crc(frame: bytes) -> list[int]:
    """The positions of the single bits whose flipping makes the frame's CRC hold."""
    header = word(frame, 0)
    syndrome = crc_syndrome(frame, 0, header)
    covered = protected_bits(frame, 0, header)
    suspects = list(range(16, 32))
    if syndrome & (syndrome - 1) == 0:
        suspects.append(48 - int(syndrome).bit_length())
    # A flip in the header, or in Layer II's allocation, changes which bits the CRC covers. The syndrome cannot locate
    # such a flip, so each of those bits is tried.
    if layer(header) == 2:
        suspects.extend(range(48, 48 + int(covered)))
    else:
        located = bit_with_syndrome(syndrome, covered)
        if located >= 0:
            suspects.append(48 + int(located))
    start = frame[:96]
    found: list[int] = []
    for position in suspects:
        if position < 8 * len(start):
            flipped = flip_bit(start, position)
            if is_valid(word(flipped, 0)) and crc_syndrome(flipped, 0, word(flipped, 0)) == 0:
                found.append(position)
    return found


# The frame CRC-16: polynomial 0x8005, initial value 0xFFFF, not reflected (11172-3 2.4.3.1).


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


# Tells from a frame's gains, without decoding it, that it cannot be heard.
#
# An encoder that is fed samples from -1 to 1, where it expects 16-bit integers, fills every frame with codes. But they
# stand for a signal as weak as the last bit. So a frame counts as silent if no spectral line or subband can reach
# 1/4096 of full scale, which is -72 dB, whatever its codes are.

_QUIETEST_OCTAVES: Final = 12
# A Layer III line is its value to the power 4/3, times 2 ** ((global_gain - 210) / 4). Scale factors only lower it.
_QUIETEST_GAIN: Final = 210 - 4 * _QUIETEST_OCTAVES
# A scale factor of Layers I and II is 2 ** (1 - index / 3).
_QUIETEST_SCALE_FACTOR: Final = 3 * (1 + _QUIETEST_OCTAVES)

# The largest value of each Huffman table. The quadruples after the pairs have values up to 1.
_LARGEST_VALUES: Final = [1, 1, 2, 2, 1, 3, 3, 5, 5, 5, 7, 7, 7, 15, 1, 15] + [
    14 + (1 << LINBITS[table]) for table in range(16, 32)
]
_GAIN_OF_LARGEST_VALUE: Final = vec[i64]([round(16 / 3 * log2(value)) for value in _LARGEST_VALUES])


def may_be_audible(data: bytes, offset: i64, header: i64) -> bool:
    if hdr.layer(header) == 3:
        return _has_audible_granule(data, offset, header)
    position, count = scale_factor_place(data, offset, header)
    while count:
        if bits(data, position, 6) <= _QUIETEST_SCALE_FACTOR:
            return True
        position += 6
        count -= 1
    return False


def _has_audible_granule(data: bytes, offset: i64, header: i64) -> bool:
    for granule in range(side_info.granule_count(header)):
        fields = side_info.granule_position(offset, header, granule)
        if side_info.part2_3_length(data, fields) and _highest_gain(data, fields, header) >= _QUIETEST_GAIN:
            return True
    return False


def highest_low_line(gain: i64, block: i64) -> i64:
    """The highest that a line of a Layer III granule's first region may be, in steps of gain."""
    return gain + _GAIN_OF_LARGEST_VALUE[side_info.table_select(block, 0)]


def _highest_gain(data: bytes, fields: i64, header: i64) -> i64:
    block = side_info.block_fields(data, fields, header)
    highest: i64 = 0
    for region in range(i64(3)):
        of_table = _GAIN_OF_LARGEST_VALUE[side_info.table_select(block, region)]
        if of_table > highest:
            highest = of_table
    return side_info.global_gain(data, fields) + highest
