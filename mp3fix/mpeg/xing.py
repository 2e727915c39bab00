"""The Xing/Info header and its LAME extension."""

import struct
from typing import NamedTuple

from fastcrc import crc16

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.frame import with_crc
from mp3fix.mpeg.side_info import side_info_size

LAME_SIZE = 36
TOC_SIZE = 100
# One for each of the frame count, the byte count, the seek table and the quality.
DEFINED_FLAGS = 0xF
# The encoder's delay and padding in the LAME extension, twelve bits each.
GAPLESS_FIELD = slice(21, 24)

_FIELD_SIZES = ((1, 4), (2, 4), (4, TOC_SIZE), (8, 4))
_LAME_TAIL = struct.Struct(">IHH")
ENCODERS = (b"LAME", b"L3.9", b"Lavf", b"Lavc", b"GOGO")
FFMPEG_CRC_SPAN = 190
_CONSTANT_METHOD = 1


class Lame(NamedTuple):
    """The 36 bytes after the Xing fields. `raw` keeps the ones that are not named here."""

    raw: bytes
    delay: int
    padding: int
    music_length: int
    music_crc: int
    tag_crc: int

    @property
    def encoder(self) -> str:
        return self.raw[:9].rstrip(b"\0 ").decode("latin-1")

    @property
    def replay_gain(self) -> bytes:
        return self.raw[11:19]

    @property
    def is_lames_own(self) -> bool:
        """FFmpeg copies the name when it remuxes, sums whatever it is given, and leaves out LAME's method."""
        return self.raw.startswith(b"LAME") and self.raw[9] & 15 != 0

    @property
    def continues_a_track(self) -> bool:
        """With --nogap, LAME carries the music CRC on from the track before."""
        return self.raw[19] & 0x80 != 0

    def without_replay_gain(self) -> "Lame":
        return self._replace(raw=self.raw[:11] + bytes(8) + self.raw[19:])

    def at_constant_bitrate(self, kbits: int) -> "Lame":
        """FFmpeg leaves the method and the bitrate at zero, which says nothing and stays."""
        if self.raw[9] & 15 == 0:
            return self
        raw = bytearray(self.raw)
        raw[9] = raw[9] & 0xF0 | _CONSTANT_METHOD
        raw[20] = min(kbits, 255)
        return self._replace(raw=bytes(raw))

    def to_bytes(self) -> bytes:
        gapless = (self.delay << 12 | self.padding).to_bytes(3, "big")
        tail = _LAME_TAIL.pack(self.music_length, self.music_crc, self.tag_crc)
        return self.raw[:21] + gapless + self.raw[24:28] + tail


class Xing(NamedTuple):
    """Offsets count from the start of the frame. A field that the flags leave out is None."""

    offset: int
    signature: bytes
    frames: int | None = None
    size: int | None = None
    toc: bytes | None = None
    quality: int | None = None
    lame: Lame | None = None
    # What follows the fields when it is no LAME extension: often an encoder's name.
    trailer: bytes = b""
    cut_short: bool = False

    @property
    def size_offset(self) -> int:
        return self.offset + 8 + 4 * (self.frames is not None)

    @property
    def toc_offset(self) -> int:
        return self.size_offset + 4 * (self.size is not None)

    @property
    def lame_offset(self) -> int:
        return self.toc_offset + TOC_SIZE * (self.toc is not None) + 4 * (self.quality is not None)


def parse_xing(frame: bytes, offset: int) -> Xing:
    """`offset` is where the signature stands."""
    position = offset + 8
    flags = frame[position - 1] if position <= len(frame) else 0
    fields: list[bytes | None] = []
    for flag, size in _FIELD_SIZES:
        if flags & flag:
            position += size
        fields.append(frame[position - size : position] if flags & flag and position <= len(frame) else None)
    frames, total, toc, quality = fields
    lame = _parse_lame(frame, position)
    return Xing(
        offset,
        frame[offset : offset + 4],
        None if frames is None else int.from_bytes(frames, "big"),
        None if total is None else int.from_bytes(total, "big"),
        toc,
        None if quality is None else int.from_bytes(quality, "big"),
        lame,
        frame[position + (LAME_SIZE if lame else 0) :].rstrip(b"\0"),
        position > len(frame),
    )


def lame_distance(signature_and_flags: bytes) -> int:
    """How far after the signature's start the LAME extension is expected."""
    return 8 + sum(size for flag, size in _FIELD_SIZES if signature_and_flags[-1] & flag)


def _parse_lame(frame: bytes, offset: int) -> Lame | None:
    raw = frame[offset : offset + LAME_SIZE]
    if len(raw) < LAME_SIZE or not any(raw[20:]):
        return None
    gapless = int.from_bytes(raw[GAPLESS_FIELD], "big")
    music_length, music_crc, tag_crc = _LAME_TAIL.unpack_from(raw, 28)
    # Before 3.90 LAME wrote only its name, and filled the rest of the frame with one byte.
    named = (
        raw.startswith(ENCODERS) and not b"LAME3.0" <= raw < b"LAME3.1" and not b"LAME3.2" <= raw < b"LAME3.9"
    )
    if (named and len(set(raw[20:])) > 1) or tag_crc in tag_crcs(frame, offset):
        return Lame(raw, gapless >> 12, gapless & 0xFFF, music_length, music_crc, tag_crc)
    return None


def tag_crcs(frame: bytes, lame_offset: int) -> tuple[int, int]:
    """The tag CRC as LAME computes it, and as ffmpeg does. They differ in mono and MPEG-2 frames."""
    field = lame_offset + LAME_SIZE - 2
    blanked = frame[:field] + b"\0\0" + frame[field + 2 : FFMPEG_CRC_SPAN]
    return crc16.arc(frame[:field]), crc16.arc(blanked[:FFMPEG_CRC_SPAN].ljust(FFMPEG_CRC_SPAN, b"\0"))


def _fields(xing: Xing) -> bytes:
    values = (xing.frames, xing.size, xing.toc, xing.quality)
    flags = sum(1 << bit for bit, value in enumerate(values) if value is not None)
    present = (value for value in (flags, *values) if value is not None)
    packed = b"".join(value if isinstance(value, bytes) else value.to_bytes(4, "big") for value in present)
    return xing.signature + packed + (xing.lame.to_bytes() if xing.lame else b"") + xing.trailer


def needed_length(xing: Xing) -> int:
    return xing.offset + len(_fields(xing))


def blank_frame(header: int, free_length: int, length: int) -> bytes | None:
    """An empty frame of the stream's format with room for `length` bytes, at its bitrate if possible."""
    header = (header | hdr.UNPROTECTED) & ~(hdr.PADDING | hdr.MODE_EXTENSION)
    if hdr.has_reserved_emphasis(header):
        header &= ~hdr.EMPHASIS
    indexes = [0] if hdr.is_free_format(header) else range((header >> 12) & 15, 15)
    for index in indexes:
        candidate = header & ~hdr.BITRATE | index << 12
        size = hdr.frame_length(candidate, free_length)
        if size >= length:
            return candidate.to_bytes(4, "big") + bytes(size - 4)
    return None


def signature_offset(header: int) -> int:
    return 4 + side_info_size(header)


def write_xing(frame: bytes, xing: Xing, ffmpeg_crc: bool = False) -> bytes:
    """`frame` with the fields written into it, and its frame CRC and tag CRC made to fit."""
    frame = with_crc((frame[: xing.offset] + _fields(xing)).ljust(len(frame), b"\0"))
    if xing.lame is None:
        return frame
    field = xing.lame_offset + LAME_SIZE - 2
    crc = tag_crcs(frame, xing.lame_offset)[ffmpeg_crc]
    return frame[:field] + crc.to_bytes(2, "big") + frame[field + 2 :]
