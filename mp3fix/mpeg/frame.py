"""Questions about one whole frame, of any layer."""

from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg.allocation import allocation_sizes, has_impossible_samples
from mp3fix.mpeg.bits import bits, word
from mp3fix.mpeg.crc import bit_with_syndrome, frame_crc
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
    """Whether the CRC holds for the bitrate index that gives this length, which a tool then cleared."""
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
    # Audio data may spell a signature by chance, but not with blank side information or the next field too.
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
    # A flip in the header or the allocation changes what is covered, so the syndrome cannot locate it.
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
