"""The chunks of a RIFF/WAVE file that wraps MPEG audio."""

from typing import NamedTuple

from mp3fix.io.source import Source
from mp3fix.limits import Budget

_MPEG_CODECS = (0x50, 0x55)
_CODEC_NAMES = {1: "PCM", 2: "ADPCM", 3: "PCM", 6: "A-law", 7: "mu-law", 0x11: "ADPCM", 0x31: "GSM"}
_EXTENSIBLE = 0xFFFE


class Chunk(NamedTuple):
    name: bytes
    # Where its contents start and end; eight bytes of header come before.
    start: int
    end: int
    # `end` differs from this for a data chunk whose size nothing confirms.
    declared_end: int = 0


class Riff(NamedTuple):
    chunks: list[Chunk]
    # What the file is, if its audio is not MPEG.
    foreign_format: str | None


def is_wave(start: bytes) -> bool:
    return start.startswith(b"RIFF") and start[8:12] in (b"WAVE", b"RMP3")


def _chunk_at(source: Source, offset: int) -> Chunk | None:
    header = source.read(offset, 8)
    # A second file that was joined on is no chunk of the first.
    if (
        len(header) < 8
        or header.startswith(b"RIFF")
        or not header[:4].replace(b" ", b"").replace(b"_", b"").isalnum()
    ):
        return None
    end = offset + 8 + int.from_bytes(header[4:], "little")
    return Chunk(header[:4], offset + 8, end, end)


def _chunk_after(source: Source, chunk: Chunk) -> Chunk | None:
    # Chunks are padded to an even length, unless the writer forgot.
    padded = (chunk.end - chunk.start) % 2 == 1 and source.read(chunk.end, 1) == b"\0"
    following = _chunk_at(source, chunk.end + padded)
    return following if following and (following.end <= source.size or following.name == b"data") else None


def read_riff(source: Source, offset: int, budget: Budget) -> Riff:
    """The chunks in order. The data chunk runs to the end of the file unless another chunk confirms its size."""
    chunks: list[Chunk] = []
    foreign = None
    chunk = _chunk_after(source, Chunk(b"RIFF", offset + 12, offset + 12))
    while chunk:
        budget.count_break()
        following = _chunk_after(source, chunk) if chunk.end < source.size else None
        if chunk.name == b"fmt ":
            foreign = _foreign_codec(source.read(chunk.start, 26))
        elif chunk.name == b"data" and following is None:
            only_padding = chunk.end + 1 == source.size and (chunk.end - chunk.start) % 2 == 1
            chunk = chunk._replace(end=source.size - only_padding)
        chunks.append(chunk)
        chunk = following
    return Riff(chunks, foreign)


def _foreign_codec(format_chunk: bytes) -> str | None:
    codec = int.from_bytes(format_chunk[:2], "little")
    if codec == _EXTENSIBLE:
        codec = int.from_bytes(format_chunk[24:26], "little")
    return None if codec in _MPEG_CODECS else f"{_CODEC_NAMES.get(codec, f'codec {codec:#06x} in')} WAV"
