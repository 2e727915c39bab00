"""Recognises a wrapper or a foreign format where the audio should start, and divides a wrapper into regions."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from mp3fix.io.source import Source
from mp3fix.model.budget import Budget
from mp3fix.scanning import formats
from mp3fix.scanning.formats import first_packet
from mp3fix.scanning.layout import WrappedAudio
from mp3fix.scanning.search import Searcher

# These say nothing that the audio does not, so dropping them needs no mention.
_STRUCTURAL_CHUNKS = (b"fmt ", b"fact", b"data", b"JUNK", b"PAD ", b"mext", b"ds64")
_RIFF_HEADER_SIZE = 12


class Holds(Enum):
    JUNK = auto()
    WRAPPER = auto()
    AUDIO = auto()
    TAGS = auto()


class Region(NamedTuple):
    """It starts where the one before it ends."""

    holds: Holds
    end: int
    # The name of a chunk whose contents mean something to the user.
    chunk: str = ""


class Container(NamedTuple):
    # What the file is, if it is not MPEG audio in a wrapper that can be taken off.
    foreign_format: str | None = None
    regions: tuple[Region, ...] = ()
    audio: WrappedAudio | None = None


def find_container(search: Searcher, offset: int) -> Container | None:
    start = search.read(offset, formats.SNIFFED)
    unpadded = start.lstrip(b"\0")
    if is_wave(unpadded):
        return _wave(search, offset, offset + len(start) - len(unpadded))
    name = formats.container_format(start)
    if name is None and first_packet(start):
        name = formats.TRANSPORT_STREAM
    return Container(name) if name else None


def _wave(search: Searcher, offset: int, start: int) -> Container:
    source = search.window.source
    wave = read_riff(source, start, search.budget)
    if wave.foreign_format:
        return Container(wave.foreign_format)
    audio = None
    regions = [Region(Holds.JUNK, start)] if start > offset else []
    regions.append(Region(Holds.WRAPPER, start + _RIFF_HEADER_SIZE))
    for chunk in wave.chunks:
        if chunk.name == b"data":
            regions += [Region(Holds.WRAPPER, chunk.start), Region(Holds.AUDIO, chunk.end)]
            audio = WrappedAudio(chunk.start, chunk.end, chunk.declared_end)
        elif chunk.name.lower() == b"id3 ":
            regions += [Region(Holds.WRAPPER, chunk.start), Region(Holds.TAGS, chunk.end)]
        elif chunk.name in _STRUCTURAL_CHUNKS:
            regions.append(Region(Holds.WRAPPER, chunk.end))
        else:
            regions.append(Region(Holds.WRAPPER, chunk.end, chunk.name.decode().strip()))
    # The byte that pads the last chunk to an even length.
    if regions[-1].end + 1 == source.size:
        regions.append(Region(Holds.WRAPPER, source.size))
    return Container(None, tuple(regions), audio)


# --- The chunks of a RIFF/WAVE file that wraps MPEG audio.

# RF64 and BW64 are RIFF with the sizes in a "ds64" chunk, where they can pass 4 GiB.
_SIGNATURES = (b"RIFF", b"RF64", b"BW64")
_SIZE_IS_ELSEWHERE = 0xFFFFFFFF
_USUAL_AFTER_AUDIO = (b"LIST", b"id3 ", b"ID3 ", b"fact", b"cue ", b"bext", b"cart", b"DISP", b"JUNK")
_MOST_INFO_TEXTS = 100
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
    return start.startswith(_SIGNATURES) and start[8:12] in (b"WAVE", b"RMP3")


def _chunk_at(source: Source, offset: int) -> Chunk | None:
    header = source.read(offset, 8)
    # A second file that was joined on is no chunk of the first.
    if (
        len(header) < 8
        or header.startswith(_SIGNATURES)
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


def _is_real(source: Source, chunk: Chunk) -> bool:
    """An encoder's filler can spell a name and a size, but they do not lead anywhere."""
    if chunk.name in _USUAL_AFTER_AUDIO or chunk.end + 1 >= source.size or _chunk_after(source, chunk):
        return True
    return source.read(chunk.end, 5).removeprefix(b"\0").startswith((b"TAG", b"ID3", b"APET", *_SIGNATURES))


def read_riff(source: Source, offset: int, budget: Budget) -> Riff:
    """The chunks in order. The data chunk runs to the end of the file unless another chunk confirms its size."""
    chunks: list[Chunk] = []
    foreign = None
    long_size = 0
    chunk = _chunk_after(source, Chunk(b"RIFF", offset + 12, offset + 12))
    while chunk:
        budget.count_break()
        if chunk.name == b"ds64":
            long_size = int.from_bytes(source.read(chunk.start + 8, 8), "little")
        elif chunk.name == b"data" and long_size and chunk.end - chunk.start == _SIZE_IS_ELSEWHERE:
            chunk = chunk._replace(end=chunk.start + long_size, declared_end=chunk.start + long_size)
        following = _chunk_after(source, chunk) if chunk.end < source.size else None
        if chunk.name == b"data" and following and not _is_real(source, following):
            following = None
        if chunk.name == b"fmt ":
            foreign = _foreign_codec(source.read(chunk.start, 26))
        elif chunk.name == b"data" and following is None:
            only_padding = chunk.end + 1 == source.size and (chunk.end - chunk.start) % 2 == 1
            chunk = chunk._replace(end=source.size - only_padding)
        chunks.append(chunk)
        chunk = following
    return Riff(chunks, foreign)


def info_texts(chunk: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The keys and values in a LIST chunk of the INFO kind. A padding byte may come before its header."""
    chunk = chunk.lstrip(b"\0")
    position = 12 if chunk[8:12] == b"INFO" else len(chunk)
    for _ in range(_MOST_INFO_TEXTS):
        key, start = chunk[position : position + 4], position + 8
        position = start + int.from_bytes(chunk[position + 4 : start], "little")
        if position > len(chunk):
            return
        if text := chunk[start:position].partition(b"\0")[0].strip():
            yield key, text
        position += chunk.startswith(b"\0", position)


def _foreign_codec(format_chunk: bytes) -> str | None:
    codec = int.from_bytes(format_chunk[:2], "little")
    if codec == _EXTENSIBLE:
        codec = int.from_bytes(format_chunk[24:26], "little")
    return None if codec in _MPEG_CODECS else f"{_CODEC_NAMES.get(codec, f'codec {codec:#06x} in')} WAV"
