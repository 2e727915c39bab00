"""Recognises a wrapper or a foreign format where the audio should start, and divides a wrapper into regions."""

from enum import Enum, auto
from typing import NamedTuple

from mp3fix.scan import formats
from mp3fix.scan.layout import WrappedAudio
from mp3fix.scan.packets import first_packet
from mp3fix.scan.riff import is_wave, read_riff
from mp3fix.scan.search import Searcher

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
