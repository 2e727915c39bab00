"""The extended header and its CRC-32 (ID3v2.3 section 3.2, ID3v2.4 section 3.2)."""

import zlib

from mp3fix.tags.id3v2.model import Content, Extended, from_syncsafe, to_syncsafe

_V24_UPDATE = 0x40
_V24_CRC = 0x20
_V24_RESTRICTIONS = 0x10
_V24_FIELD_SIZES = {_V24_UPDATE: 0, _V24_CRC: 5, _V24_RESTRICTIONS: 1}
_V23_CRC = 0x8000
# Without a CRC.
_V23_SIZE = 10
# Two of the restrictions are single bits.
_NO_UTF16 = 0x20
_ONLY_PNG_AND_JPEG = 0x04
# What the values of each other restriction stand for. Zero is no limit.
_TAG_LIMITS = ((128, 1 << 20), (64, 128 << 10), (32, 40 << 10), (32, 4 << 10))
_TEXT_LIMITS = (0, 1024, 128, 30)
_PICTURE_LIMITS = (0, 256, 64, 64)


def parse_extended(body: bytes, major: int) -> Extended | None:
    """The extended header that starts a tag's body; None if there is no well-formed one."""
    size = int.from_bytes(body[:4], "big")
    if major == 3:
        has_crc = body[4:6] == b"\x80\x00"
        if size not in (6, 10) or size + 4 > len(body) or (has_crc and size == 6):
            return None
        return Extended(body[: size + 4], 10 if has_crc else 0)
    if major != 4 or not 6 <= size <= min(len(body), 127) or body[4] != 1:
        return None
    position, crc_at = 6, 0
    for flag, field_size in _V24_FIELD_SIZES.items():
        if body[5] & flag:
            if position + field_size >= size or body[position] != field_size:
                return None
            if flag == _V24_CRC:
                crc_at = position + 1
            position += 1 + field_size
    return Extended(body[:size], crc_at, is_update=bool(body[5] & _V24_UPDATE))


def form_problem(extended: Extended, major: int) -> str | None:
    raw = extended.raw
    if major == 4:
        undefined = raw[5] & ~sum(_V24_FIELD_SIZES)
    else:
        undefined = int.from_bytes(raw[4:6], "big") & ~_V23_CRC
        if not (undefined or extended.crc_at) and len(raw) > _V23_SIZE:
            return "has room for a CRC, but does not flag one"
    return f"has the undefined flags {undefined:#x}" if undefined else None


def broken_restriction(extended: Extended, major: int, contents: list[Content], size: int) -> str | None:
    """ID3v2.4 lets a tag promise limits to itself, in the last of the extended header's fields."""
    if major != 4 or not extended.raw[5] & _V24_RESTRICTIONS:
        return None
    before = sum(1 + _V24_FIELD_SIZES[flag] for flag in (_V24_UPDATE, _V24_CRC) if extended.raw[5] & flag)
    limits = extended.raw[7 + before]
    most_frames, most_bytes = _TAG_LIMITS[limits >> 6]
    if len(contents) > most_frames or size > most_bytes:
        return f"at most {most_frames} frames and {most_bytes} bytes"
    return _broken_text_restriction(limits, contents) or _broken_picture_restriction(limits, contents)


def _broken_text_restriction(limits: int, contents: list[Content]) -> str | None:
    if limits & _NO_UTF16 and any(content.values.get("encoding") in (1, 2) for content in contents):
        return "no UTF-16"
    longest = _TEXT_LIMITS[(limits >> 3) & 3]
    lengths = (sum(map(len, content.values.get("text", ()))) for content in contents)
    if longest and any(length > longest for length in lengths):
        return f"texts of at most {longest} characters"
    return None


def _broken_picture_restriction(limits: int, contents: list[Content]) -> str | None:
    images = [content.values["image"] for content in contents if "image" in content.values]
    if limits & _ONLY_PNG_AND_JPEG and any(image.format not in ("png", "jpeg") for image in images):
        return "only PNG and JPEG pictures"
    side = _PICTURE_LIMITS[limits & 3]
    if side and any(max(image.width, image.height) > side for image in images):
        return f"pictures of at most {side} by {side} pixels"
    return None


def crc_holds(extended: Extended, major: int, frames: bytes, padding: bytes) -> bool:
    stored = int.from_bytes(extended.raw[extended.crc_at : extended.crc_at + (4 if major == 3 else 5)], "big")
    of_frames = zlib.crc32(frames)
    if major == 3:
        return stored == of_frames
    # v2.4 includes the padding, but writers that began with v2.3 leave it out.
    return from_syncsafe(stored) in (of_frames, zlib.crc32(padding, of_frames))


def declared_padding(extended: Extended, major: int) -> int | None:
    return int.from_bytes(extended.raw[6:10], "big") if major == 3 else None


def write_extended(extended: Extended, major: int, frames: bytes, padding: bytes) -> bytes:
    """A CRC that did not hold stays as it is: the frames may be damaged."""
    raw = extended.raw
    if major == 3:
        raw = raw[:6] + len(padding).to_bytes(4, "big") + raw[10:]
    if not extended.crc_at or not extended.crc_holds:
        return raw
    crc = zlib.crc32(frames)
    stored = crc.to_bytes(4, "big") if major == 3 else to_syncsafe(zlib.crc32(padding, crc), 5)
    return raw[: extended.crc_at] + stored + raw[extended.crc_at + len(stored) :]
