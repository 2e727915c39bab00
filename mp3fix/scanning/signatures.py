"""Quick tests for the bytes that give a tag away."""

from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg.bits import bits, word

_ID3: Final = 0x494433
_TAG: Final = 0x544147
_EXT: Final = 0x455854
_APET: Final = 0x41504554
_AGEX: Final = 0x41474558
_LYRI: Final = 0x4C595249
_CSBE: Final = 0x43534245
_ID3V1_SIZE: Final = 128
_APE_FOOTER_SIZE: Final = 32


def has_tag_signature(data: bytes, position: i64) -> bool:
    first = word(data, position)
    if first >> 8 == _ID3:
        return first & 0xFF < 16
    if first == _APET:
        return word(data, position + 4) == _AGEX
    if first == _LYRI:
        return word(data, position + 4) == _CSBE
    return first >> 8 == _TAG


def may_start_tag(data: bytes, position: i64) -> bool:
    """Also for the tags that are not searched for.

    These are EXT, ID3v2 of an unknown version, and APE without a header, which starts with a size, three flags
    and a key.
    """
    letters = word(data, position) >> 8
    if has_tag_signature(data, position) or letters == _EXT or letters == _ID3:
        return True
    has_item_flags = bits(data, (position + 3) << 3, 40) & ~0x07000000 == 0
    return has_item_flags and bits(data, (position + 8) << 3, 8) >= 0x20


def has_ext_signature(data: bytes, position: i64) -> bool:
    """It counts only together with that of the ID3v1 block which it extends."""
    return word(data, position) >> 8 == _EXT and word(data, position + _ID3V1_SIZE) >> 8 == _TAG


def may_start_tag_in_header(data: bytes, position: i64) -> bool:
    """After a cut inside a header, the first letters of a tag can complete it."""
    return has_tag_signature(data, position + 2) or has_tag_signature(data, position + 3)


def may_end_in_tag(data: bytes, position: i64, length: i64) -> bool:
    """Whether an ID3v1 block or an APE tag may have taken the place of this frame's last bytes."""
    end = position + length
    if length > _ID3V1_SIZE and word(data, end - _ID3V1_SIZE) >> 8 == _TAG:
        return True
    return length > _APE_FOOTER_SIZE and word(data, end - _APE_FOOTER_SIZE) == _APET
