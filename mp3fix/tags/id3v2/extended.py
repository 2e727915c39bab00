"""The extended header and its CRC-32 (ID3v2.3 section 3.2, ID3v2.4 section 3.2)."""

import zlib

from mp3fix.tags.id3v2.model import Extended, from_syncsafe, to_syncsafe

_V24_UPDATE = 0x40
_V24_CRC = 0x20
_V24_FIELD_SIZES = {_V24_UPDATE: 0, _V24_CRC: 5, 0x10: 1}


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
