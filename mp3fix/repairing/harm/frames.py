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
from mp3fix.mpeg.huffman import code_skipper

# Reading starts this far before a place, so that the frames there have their reservoir.
CONTEXT = 6144

# So many headers, each where the frame before it ends, occur by chance less than once in a terabyte.
_HEADERS_OF_A_CHAIN = 3
_LOOKAHEAD = _HEADERS_OF_A_CHAIN * hdr.MAX_FRAME_LENGTH
_SEARCHED_AT_ONCE = 1 << 14
_SHORTEST_FREE_FRAME = 24
_LARGEST_RESERVOIR = 511
_SYNC = re.compile(rb"\xff(?=[\xe2-\xe7\xf2-\xf7\xfa-\xff][\x00-\xeb])")
# Such a frame decodes, but perhaps not to what was encoded.
_DOUBTS = fault.BAD_CRC | fault.INEXACT_END | fault.RESERVOIR_OVERLAP


class PlainFrame:
    def __init__(self, offset: int, data: bytes) -> None:
        self.offset = offset
        self.end = offset + len(data)
        self.data = data
        self.header: int = word(data, 0)
        self.faults = 0
        # It is not silent, and all its audio data is there and decodes.
        self.has_sound = False
        # It borrows bytes from before a break or from a faulty frame, or a break or such a frame follows it.
        self.is_beside_a_break = False

    @property
    def is_doubtful(self) -> bool:
        return self.faults & _DOUBTS != 0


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
    """Each frame is given once the next is read, as that shows whether it stands before a break."""
    decoder = _Decoder()
    frame = decoder.decoded(_frame_at(window, position, free_length))
    while frame.offset < stop:
        if not hdr.continues(frame.header, word(window.read(frame.end, 4), 0)):
            frame.is_beside_a_break = True
            yield frame
            return
        following = decoder.decoded(_frame_at(window, frame.end, free_length))
        frame.is_beside_a_break |= following.faults != 0
        yield frame
        frame = following
    yield frame


def _frame_at(window: Window, position: int, free_length: int) -> PlainFrame:
    at = window.cover(position, hdr.MAX_FRAME_LENGTH + 4)
    length = int(hdr.frame_length(word(window.data, at), free_length))
    frame = PlainFrame(position, window.data[at : at + length])
    if len(frame.data) < length:
        frame.faults = fault.TOO_LONG
    return frame


class _Decoder:
    """Takes the frames of one chain in order, and keeps their reservoir."""

    def __init__(self) -> None:
        self._previous_header = 0
        self._reservoir = b""
        # Of the bytes at the reservoir's end: those that no frame has used, and those after the last fault.
        self._unused = 0
        self._after_fault = 0

    def decoded(self, frame: PlainFrame) -> PlainFrame:
        data, header = frame.data, frame.header
        # A header that differs from the one before it may be damaged, and then the rest is misread.
        changed = (header ^ self._previous_header) & hdr.SETTINGS
        frame.is_beside_a_break = self._previous_header != 0 and changed != 0
        self._previous_header = header
        if frame.faults or vbr_signature_offset(data, 0, header, len(data)):
            self._after_fault = 0
            return frame
        faults, audio_end = measure(data, 0, header, len(data))
        frame.faults = faults & fault.UNDECODABLE
        frame.has_sound = not frame.faults and not is_empty(data, 0, header)
        if hdr.has_crc(header) and crc_syndrome(data, 0, header):
            frame.faults |= fault.BAD_CRC
        if hdr.layer(header) == 3:
            self._decode_main_data(frame, audio_end)
        return frame

    def _decode_main_data(self, frame: PlainFrame, audio_end: int) -> None:
        data, header = frame.data, frame.header
        own = data[side_info.main_data_offset(header) :]
        borrowed = int(side_info.main_data_begin(data, 0, header))
        main_data = self._reservoir + own
        frame.is_beside_a_break |= borrowed > self._after_fault
        if borrowed > len(self._reservoir):
            frame.has_sound = False
        elif frame.has_sound:
            start = len(self._reservoir) - borrowed
            outcome = check_main_data(code_skipper(), data, 0, header, main_data + bytes(8), start)
            # A long run of ones after a granule's codes is the stuffing that the standard prescribes.
            frame.faults |= 0 if outcome == fault.STUFFED_END else outcome
            frame.has_sound = not frame.faults & fault.BAD_AUDIO_DATA
            if borrowed > self._unused:
                frame.faults |= fault.RESERVOIR_OVERLAP
        # The first frames after a break may be torn themselves, and nothing shows that if they cannot be decoded.
        is_unchecked = borrowed > len(self._reservoir)
        self._reservoir = main_data[-_LARGEST_RESERVOIR:]
        self._unused = len(data) - audio_end if frame.has_sound else self._unused + len(own)
        self._after_fault = 0 if frame.faults or is_unchecked else self._after_fault + len(own)
