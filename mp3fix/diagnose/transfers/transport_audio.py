"""Joins the packets of a transport stream's audio into frames, in the order given (ISO/IEC 13818-1 2.4.3.3, 2.4.3.7).

    packets   | 4 | 5 | 6 |   | 8 | 9 |          the counter skips 7
    frames    ---><-----><-- - --><----          that tears a frame: what is left of it goes, and a hole stays

| What is seen                                                     | What it means                  |
|------------------------------------------------------------------|--------------------------------|
| A packet has the counter and the payload of the one just before  | A duplicate, which is dropped  |
| The counter skips where a segment starts, or the muxer flags it  | Nothing is lost                |
| The counter skips elsewhere                                      | A hole                         |
| A PES packet is shorter than its header says                     | A hole                         |
| A time stamp does not follow from the frames before it           | A jump, which is only reported |

Time stamps decide nothing, because adverts, restarted encoders and segmenters make them jump and repeat in whole
recordings. Bytes that are no frames and no part of a torn one are passed on, for the rest of the diagnosis to judge.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mp3fix.diagnose.recovery import HOLE_SIZE, Missing
from mp3fix.diagnose.transfers.transport_packets import PES_START, PROGRAM_TABLE_PID, Packet
from mp3fix.model.limits import too_many_breaks
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word

_PAYLOAD_SIZE = 184
# A PES packet of unstated length is handed on in pieces.
_LONGEST_STRETCH = 1 << 16
_TICKS_A_SECOND = 90_000
_CLOCK_PERIOD = (1 << 33) / _TICKS_A_SECOND
# The stamps of live encoders wander by up to a frame.
_FRAMES_OF_JITTER = 1.5
# To bound the memory, further jumps are only counted.
_MOST_JUMPS_KEPT = 1000
_SYNC = re.compile(rb"\xff(?=[\xe2-\xe7\xf2-\xf7\xfa-\xff][\x10-\xeb].)", re.DOTALL)
# Real frames have a false header in some thousands of bytes, and only those beside a hole are searched.
_FALSE_HEADERS_FOR_A_BREAK = 8
_WITNESS = "the packets of the transport stream"


class Stretch(NamedTuple):
    """Bytes of audio with no packet missing among them."""

    data: bytes = b""
    # Where its last packet ends.
    used: int = 0
    # About how many bytes are missing before it.
    lost: int = 0
    # In seconds, that of the first frame to start in it.
    stamp: float | None = None


class Stretches:
    """Takes the audio's packets and those of the program table, which starts each segment."""

    def __init__(self) -> None:
        self.duplicates = 0
        self._current = Stretch()
        self._data = bytearray()
        self._last: Packet | None = None
        # What the PES packet's header promises that has not come; and how much of that header is still to come.
        self._awaited = 0
        self._header_left = 0
        # What has come since the last packet of audio.
        self._damaged = 0
        self._follows_table = False
        self._is_discontinuous = False

    def of(self, packets: Iterable[Packet]) -> Iterator[Stretch]:
        for packet in packets:
            last = self._last
            if packet.pid == PROGRAM_TABLE_PID:
                self._follows_table = True
            elif packet.is_damaged:
                self._damaged += 1
            elif last and (packet.counter, packet.payload) == (last.counter, last.payload):
                self.duplicates += 1
            else:
                self._is_discontinuous |= packet.is_discontinuous
                if packet.payload:
                    yield from self._take(packet)
        yield self._ended(Stretch(lost=self._lost_at_end_of_pes(self._damaged)))
        yield self._current

    def _take(self, packet: Packet) -> Iterator[Stretch]:
        payload = packet.payload
        starts_pes = packet.is_start and payload.startswith(PES_START) and len(payload) >= 9
        missing = self._missing_before(packet, starts_pes)
        if starts_pes:
            yield self._ended(Stretch(lost=self._lost_at_end_of_pes(missing), stamp=_stamp_of(payload)))
            length = payload[4] << 8 | payload[5]
            self._awaited = length + 6 if length else 0
            self._header_left = 9 + payload[8]
        elif missing:
            yield self._ended(Stretch(lost=missing * _PAYLOAD_SIZE))
            self._awaited -= missing * _PAYLOAD_SIZE
            self._header_left = 0
        elif len(self._data) >= _LONGEST_STRETCH:
            yield self._ended(Stretch())
        self._data += payload[self._header_left :]
        self._header_left = max(0, self._header_left - len(payload))
        self._awaited -= len(payload)
        self._last = packet
        self._damaged, self._follows_table, self._is_discontinuous = 0, False, False

    def _missing_before(self, packet: Packet, starts_pes: bool) -> int:
        """How many packets, as far as the counter's four bits can tell."""
        if self._last is None:
            # A recording may start anywhere. A segment, which has its table first, starts with a PES packet.
            return self._damaged or int(self._follows_table and not packet.is_start)
        skipped = (packet.counter - self._last.counter - 1) % 16
        # A segmenter that cuts through PES packets may count each segment's packets from zero.
        starts_segment = self._follows_table and (starts_pes or (self._awaited > 0 and packet.counter == 0))
        return min(skipped, self._damaged) if starts_segment or self._is_discontinuous else skipped

    def _lost_at_end_of_pes(self, missing_packets: int) -> int:
        """In bytes. The length of the PES packet is exact for the packets that were its own."""
        awaited = max(0, self._awaited)
        own_packets = -(-awaited // _PAYLOAD_SIZE)
        return awaited + max(0, missing_packets - own_packets) * _PAYLOAD_SIZE

    def _ended(self, following: Stretch) -> Stretch:
        ended = self._current._replace(data=bytes(self._data), used=self._last.end if self._last else 0)
        self._current = following
        self._data.clear()
        return ended


def _stamp_of(pes: bytes) -> float | None:
    """The presentation time stamp, whose 33 bits stand in three groups with a marker bit after each."""
    if len(pes) < 14 or not pes[7] & 0x80:
        return None
    field = int.from_bytes(pes[9:14], "big")
    return ((field >> 33 & 7) << 30 | (field >> 17 & 0x7FFF) << 15 | field >> 1 & 0x7FFF) / _TICKS_A_SECOND


class Jump(NamedTuple):
    # The place of the first frame after it, in the view and in playing time.
    offset: int
    time: float
    # Negative if it goes back.
    seconds: float


class Clock:
    """Holds each time stamp against the one before it and the frames since."""

    def __init__(self) -> None:
        self.jumps: list[Jump] = []
        self.jump_count = 0
        self._time = 0.0
        # By how much the last stamp was ahead of the playing time.
        self._lead: float | None = None

    def play(self, header: int) -> None:
        self._time += hdr.seconds(header)

    def compare(self, stamp: float, header: int, offset: int) -> None:
        lead = stamp - self._time
        if self._lead is not None:
            # The clock wraps around after 26.5 hours.
            seconds = math.remainder(lead - self._lead, _CLOCK_PERIOD)
            if abs(seconds) > _FRAMES_OF_JITTER * hdr.seconds(header):
                self.jump_count += 1
                if self.jump_count <= _MOST_JUMPS_KEPT:
                    self.jumps.append(Jump(offset, self._time, seconds))
        self._lead = lead


class Frames:
    """Iterate once for the bytes, each piece with the offset of its last packet's end.

    `missing` and `clock` are then complete.
    """

    def __init__(self, stretches: Iterable[Stretch], offset: int, most_breaks: int) -> None:
        """`offset` is where in the view the first byte will stand."""
        self.missing: list[Missing] = []
        self.clock = Clock()
        self._stretches = stretches
        self._most_breaks = most_breaks
        self._false_headers = 0
        self._size = offset
        self._output = bytearray()
        # The start of a frame, or bytes in which one is still to be found.
        self._pending = b""
        self._is_in_step = False
        self._header = 0
        # A stamp whose frame has not been met yet, and where in `_pending` its PES packet starts.
        self._stamp: float | None = None
        self._stamp_at = 0
        # The size of the hole that the next frame ends, and how many bytes before that may still be a torn frame's.
        self._lost = 0
        self._torn_bytes_left = 0

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        used = 0
        for stretch in self._stretches:
            if stretch.lost:
                self._tear(stretch.lost)
            if stretch.stamp is not None:
                self._stamp, self._stamp_at = stretch.stamp, len(self._pending)
            self._pending += stretch.data
            self._take_frames()
            used = max(used, stretch.used)
            yield used, bytes(self._output)
            self._size += len(self._output)
            self._output.clear()
        if self._lost:
            self.missing.append(Missing(self._size, _WITNESS, self._lost + len(self._pending)))
        else:
            yield used, self._pending

    def _tear(self, lost: int) -> None:
        self._lost += lost + len(self._pending)
        self._torn_bytes_left = hdr.MAX_FRAME_LENGTH
        self._pending, self._is_in_step, self._stamp = b"", False, None

    def _take_frames(self) -> None:
        data, position = self._pending, 0
        while position + 4 <= len(data):
            header = word(data, position)
            length = hdr.frame_length(header, 0)
            if not (self._is_in_step and hdr.continues(self._header, header)):
                start, self._is_in_step = self._next_frame(data, position)
                self._pass_over(data[position:start])
                position = start
                if not self._is_in_step:
                    break
                self._end_hole()
                self._header = word(data, position)
                continue
            self._header = header
            if self._stamp is not None and position >= self._stamp_at:
                self.clock.compare(self._stamp, header, self._size + len(self._output))
                self._stamp = None
            if position + length > len(data):
                break
            self._output += data[position : position + length]
            position += length
            self.clock.play(header)
        self._pending = data[position:]
        self._stamp_at -= position

    def _next_frame(self, data: bytes, position: int) -> tuple[int, bool]:
        """Where it starts, and True; or from where to search again when more bytes have come, and False."""
        for sync in _SYNC.finditer(data, position):
            start = sync.start()
            header = word(data, start)
            following = start + hdr.frame_length(header, 0) if hdr.is_valid(header) else start
            if start < following <= len(data) - 4:
                if hdr.continues(header, word(data, following)):
                    return start, True
            elif following > start:
                # No header after it can confirm it, but its place or the frames before it may.
                is_first_of_pes = self._stamp is not None and start == self._stamp_at
                if is_first_of_pes or (header ^ self._header) & (hdr.FORMAT | hdr.SETTINGS) == 0:
                    return start, True
                if not self._header:
                    return start, False
            self._false_headers += 1
            if self._false_headers > _FALSE_HEADERS_FOR_A_BREAK * self._most_breaks:
                raise too_many_breaks(self._most_breaks)
        return max(position, len(data) - 3), False

    def _pass_over(self, data: bytes) -> None:
        if self._lost and len(data) <= self._torn_bytes_left:
            self._torn_bytes_left -= len(data)
            self._lost += len(data)
        elif data:
            self._end_hole()
            self._output += data

    def _end_hole(self) -> None:
        if not self._lost:
            return
        if len(self.missing) == self._most_breaks:
            raise too_many_breaks(self._most_breaks)
        loss = Missing(self._size + len(self._output), _WITNESS, self._lost)
        if self._header:
            loss = loss._replace(hole="a hole in the transport stream")
            self._output += bytes(HOLE_SIZE)
        self.missing.append(loss)
        self._lost = 0
