"""A plain reading of audio frames, for the harm check.

It follows chains of headers and decodes what they lead to. It knows nothing of tags, of junk or of what the
scan found, so a mistake of the scan's cannot hide a frame from it.
"""

import re
from collections.abc import Iterator

from mp3fix.io.source import Source
from mp3fix.io.window import Window
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import crc_syndrome, is_empty, measure, vbr_signature_offset
from mp3fix.mpeg.granule import check_main_data

# Reading starts this far before a place, so that the frames there have their reservoir.
CONTEXT = 6144

# So many headers, each where the frame before it ends, occur by chance less than once in a terabyte.
_HEADERS_OF_A_CHAIN = 3
_LOOKAHEAD = _HEADERS_OF_A_CHAIN * hdr.MAX_FRAME_LENGTH
_SEARCHED_AT_ONCE = 1 << 14
_SHORTEST_FREE_FRAME = 24
_LARGEST_RESERVOIR = 511
_SYNC = re.compile(rb"\xff(?=[\xe2-\xe7\xf2-\xf7\xfa-\xff][\x00-\xeb])")


class PlainFrame:
    def __init__(self, offset: int, data: bytes) -> None:
        self.offset = offset
        self.end = offset + len(data)
        self.data = data
        self.header: int = word(data, 0)
        # It has sound, all its data is there and keeps to the syntax, and no break follows it.
        self.plays = False
        # The starts and ends in the file of the bytes that make its sound. In Layer III some lie in earlier frames.
        self.places: list[tuple[int, int]] = []


def plain_frames(source: Source, start: int, stop: int) -> Iterator[PlainFrame]:
    """The frames of every chain, in order, from `start` until one starts at or after `stop`."""
    window = Window(source, min(stop - start, 1 << 20) + 2 * _LOOKAHEAD)
    position = start
    while position < stop:
        at = window.cover(position, _SEARCHED_AT_ONCE + _LOOKAHEAD)
        searched = min(_SEARCHED_AT_ONCE, stop - position)
        chain_at, free_length = _first_chain(window.data, at, at + searched)
        position += chain_at - at
        if chain_at == at + searched:
            continue
        for frame in _chain(window, position, stop, free_length):
            yield frame
            # The last frame of a chain may be cut short, with the next chain starting inside it.
            position = frame.offset + 1


def _first_chain(data: bytes, start: int, stop: int) -> tuple[int, int]:
    """Where it starts, or `stop`; and the length of its frames if they are in free format."""
    for sync in _SYNC.finditer(data, start, stop + 2):
        header: int = word(data, sync.start())
        if hdr.is_valid(header):
            free_length = _free_length(data, sync.start(), header) if hdr.is_free_format(header) else 0
            if _starts_chain(data, sync.start(), header, free_length):
                return sync.start(), free_length
    return stop, 0


def _free_length(data: bytes, position: int, header: int) -> int:
    """The distance to the next header like this one, without padding; 0 if there is none."""
    following = position + _SHORTEST_FREE_FRAME
    for _ in range(_HEADERS_OF_A_CHAIN):
        following = data.find(data[position : position + 2], following, position + hdr.MAX_FRAME_LENGTH)
        if following < 0:
            break
        if (word(data, following) ^ header) & ~(hdr.PADDING | hdr.MODE_EXTENSION) == 0:
            return following - position - int(hdr.padding_size(header))
        following += 1
    return 0


def _starts_chain(data: bytes, position: int, header: int, free_length: int) -> bool:
    if hdr.is_free_format(header) and not free_length:
        return False
    for _ in range(_HEADERS_OF_A_CHAIN - 1):
        position += int(hdr.frame_length(word(data, position), free_length))
        if not hdr.continues(header, word(data, position)):
            return False
    return True


def _chain(window: Window, position: int, stop: int, free_length: int) -> Iterator[PlainFrame]:
    reader = _Reader()
    while position < stop:
        at = window.cover(position, hdr.MAX_FRAME_LENGTH + 4)
        length = int(hdr.frame_length(word(window.data, at), free_length))
        frame = PlainFrame(position, window.data[at : at + length])
        is_torn = not hdr.continues(frame.header, word(window.data, at + length))
        frame.plays = not is_torn and reader.plays(frame)
        yield frame
        if is_torn:
            return
        position = frame.end


class _Reader:
    """Takes the frames of one chain in order, and keeps their reservoir."""

    def __init__(self) -> None:
        self._reservoir = b""
        # Where in the file its bytes are, and how many at its end no frame that plays has used.
        self._places: list[tuple[int, int]] = []
        self._unused = 0

    def plays(self, frame: PlainFrame) -> bool:
        data, header = frame.data, frame.header
        if vbr_signature_offset(data, 0, header, len(data)):
            return False
        faults, audio_end = measure(data, 0, header, len(data))
        fails_crc = hdr.has_crc(header) and crc_syndrome(data, 0, header) != 0
        is_sound = not (faults & fault.UNDECODABLE or fails_crc or is_empty(data, 0, header))
        # A frame's header and its CRC word hold no sound, so mending those takes none.
        body = frame.offset + int(hdr.body_offset(header))
        if hdr.layer(header) != 3:
            frame.places = [(body, frame.end)]
            return is_sound

        head = int(side_info.main_data_offset(header))
        borrowed = int(side_info.main_data_begin(data, 0, header))
        start = len(self._reservoir) - borrowed
        main_data = self._reservoir + data[head:]
        places = [*self._places, (frame.offset + head, frame.end)]
        plays = is_sound and borrowed <= self._unused and _decodes(data, header, main_data, start)
        frame.places = [
            (body, frame.offset + head),
            *_part_of(places, start, start + borrowed + audio_end - head),
        ]
        self._reservoir = main_data[-_LARGEST_RESERVOIR:]
        self._places = _part_of(places, len(main_data) - len(self._reservoir), len(main_data))
        self._unused = min(
            len(data) - audio_end if plays else self._unused + len(data) - head, len(self._reservoir)
        )
        return plays


def _decodes(data: bytes, header: int, main_data: bytes, start: int) -> bool:
    """Only ones may follow a granule's codes, since that is the stuffing which the standard prescribes."""
    outcome = check_main_data(data, 0, header, main_data, start)
    return not outcome & (fault.BAD_AUDIO_DATA | fault.INEXACT_END)


def _part_of(places: list[tuple[int, int]], start: int, end: int) -> list[tuple[int, int]]:
    """Where some of the bytes are, if those of all the places are counted in one row."""
    found: list[tuple[int, int]] = []
    for first, last in places:
        if max(0, start) < min(end, last - first):
            found.append((first + max(0, start), min(last, first + end)))
        start -= last - first
        end -= last - first
    return found
