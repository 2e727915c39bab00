"""Joins the packets of a transport stream's audio into frames, and counts the frames that are missing.

    packets   | 4 | 5 | 6 |   | 8 | 9 |          the counter skips 7
    frames    ---><-----><-- - --><----          that tears a frame: what is left of it goes, and a hole stays

Three things show a loss: the packets' counter, the length in the header of each PES packet, and its time stamp.

| What is seen                                            | What it means                                     |
|---------------------------------------------------------|---------------------------------------------------|
| A recent packet comes again                             | A repeat, which is dropped                        |
| A PES packet comes again with its time stamp            | A segment fetched twice, which is dropped         |
| The counter skips within a PES packet, or that is short | A hole                                            |
| The counter skips between two, and the clock goes on    | A new segment; nothing is lost                    |
| The clock jumps ahead                                   | A hole, such as a whole segment                   |
| The clock goes back, or the muxer flags the jump        | Another recording or an advert; nothing is lost   |

The first time stamp after a hole says how many frames it stands for. Bytes that are no frames and no part of a torn one
are passed on as they are, for the rest of the diagnosis to judge.
"""

import re
import zlib
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mp3fix.diagnose.recovery import HOLE_SIZE, Missing
from mp3fix.diagnose.transfers.transport_packets import PES_START, PROGRAM_TABLE_PID, Packet
from mp3fix.model.limits import too_many_breaks
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word

_PAYLOAD_SIZE = 184
# A datagram has seven packets, and may come twice.
_MOST_REPEATED = 8
# A live playlist lists the last minute or so. These are the PES packets of some minutes.
_MOST_REMEMBERED = 4096
# A PES packet of unstated length is handed on in pieces.
_LONGEST_STRETCH = 1 << 16
_TICKS_A_SECOND = 90_000
_CLOCK_PERIOD = 1 << 33
# A longer jump is another encoder's clock, and no hole in one recording.
_LONGEST_JUMP = 3600 * _TICKS_A_SECOND
# The stamps of live encoders wander by up to a frame, so with no other sign it takes two.
_FEWEST_FRAMES_OF_A_JUMP = 2
_SYNC = re.compile(rb"\xff(?=[\xe2-\xe7\xf2-\xf7\xfa-\xff][\x10-\xeb].)", re.DOTALL)
# Real frames have a false header in some thousands of bytes, and only those beside a hole are searched.
_FALSE_HEADERS_FOR_A_BREAK = 8
_WITNESS = "the packets of the transport stream"


class Stretch(NamedTuple):
    """Bytes of audio with no packet missing among them."""

    data: bytes
    # Where its last packet ends.
    used: int
    # About how many bytes are surely missing before it.
    lost: int = 0
    # That of the first frame to start in it.
    stamp: int | None = None
    # The counter skipped before it, but between two PES packets.
    skips: bool = False
    starts_segment: bool = False
    is_discontinuous: bool = False


class Stretches:
    """Takes the audio's packets and those of the program table, which starts each segment."""

    def __init__(self) -> None:
        self.repeats = 0
        self._current = Stretch(b"", 0)
        self._data = bytearray()
        self._used = 0
        self._counter: int | None = None
        self._recent: dict[int, bytes] = {}
        # What the PES packet's header promises that has not come; and how much of that header is still to come.
        self._awaited = 0
        self._header_left = 0
        self._damaged = 0
        self._follows_table = False

    def of(self, packets: Iterable[Packet]) -> Iterator[Stretch]:
        is_discontinuous = False
        for packet in packets:
            if packet.pid == PROGRAM_TABLE_PID:
                self._follows_table = True
            elif packet.is_damaged:
                self._damaged += 1
            elif not packet.payload:
                is_discontinuous |= packet.is_discontinuous
            elif self._is_repeat(packet):
                self.repeats += 1
            else:
                yield from self._take(packet, is_discontinuous or packet.is_discontinuous)
                is_discontinuous = False
        lost = max(self._awaited, self._damaged * _PAYLOAD_SIZE)
        yield self._ended(Stretch(b"", self._used, lost))
        yield self._current

    def _is_repeat(self, packet: Packet) -> bool:
        if self._counter is None or (self._counter - packet.counter) % 16 >= _MOST_REPEATED:
            return False
        return self._recent.get(packet.counter) == packet.payload

    def _take(self, packet: Packet, is_discontinuous: bool) -> Iterator[Stretch]:
        payload = packet.payload
        skipped = self._skipped(packet)
        if packet.is_start and payload.startswith(PES_START) and len(payload) >= 9:
            lost = max(self._awaited, self._damaged * _PAYLOAD_SIZE if self._counter is None else 0)
            following = Stretch(
                b"", 0, lost, _stamp_of(payload), skipped > 0, self._follows_table, is_discontinuous
            )
            yield self._ended(following)
            length = payload[4] << 8 | payload[5]
            self._awaited = length + 6 if length else 0
            self._header_left = 9 + payload[8]
        elif skipped and not (is_discontinuous or self._restarts_count(packet)):
            yield self._ended(Stretch(b"", 0, skipped * _PAYLOAD_SIZE))
            self._awaited -= skipped * _PAYLOAD_SIZE
            self._header_left = 0
        elif len(self._data) >= _LONGEST_STRETCH:
            yield self._ended(Stretch(b"", 0))
        self._data += payload[self._header_left :]
        self._header_left = max(0, self._header_left - len(payload))
        self._awaited -= len(payload)
        self._counter = packet.counter
        self._recent[packet.counter] = payload
        self._used = packet.end
        self._damaged, self._follows_table = 0, False

    def _skipped(self, packet: Packet) -> int:
        """How many packets are missing before this one, as far as four bits can tell."""
        if self._counter is not None:
            return (packet.counter - self._counter - 1) % 16
        # A recording may start anywhere. A segment, which has its table first, starts with a PES packet.
        return self._damaged or int(self._follows_table and not packet.is_start)

    def _restarts_count(self, packet: Packet) -> bool:
        """A segmenter that cuts through PES packets may count each segment's packets from zero."""
        return self._awaited > 0 and self._follows_table and packet.counter == 0

    def _ended(self, following: Stretch) -> Stretch:
        ended = self._current._replace(data=bytes(self._data), used=self._used)
        self._current = following
        self._data.clear()
        return ended


class Repeats:
    """A recording that starts over from its very first bytes is a file joined with itself, and keeps every frame."""

    def __init__(self) -> None:
        self.size = 0

    def dropped_from(self, stretches: Iterable[Stretch]) -> Iterator[Stretch]:
        first = None
        seen: OrderedDict[tuple[int | None, int, int], None] = OrderedDict()
        for stretch in stretches:
            mark = stretch.stamp, len(stretch.data), zlib.crc32(stretch.data)
            if stretch.stamp is not None:
                first = first or mark
                if mark == first or stretch.is_discontinuous:
                    seen.clear()
                if mark in seen and not stretch.lost:
                    self.size += len(stretch.data)
                    continue
                seen[mark] = None
                if len(seen) > _MOST_REMEMBERED:
                    seen.popitem(last=False)
            yield stretch


def _stamp_of(pes: bytes) -> int | None:
    """The presentation time stamp, whose 33 bits stand in three groups with a marker bit after each."""
    if len(pes) < 14 or not pes[7] & 0x80:
        return None
    field = int.from_bytes(pes[9:14], "big")
    return (field >> 33 & 7) << 30 | (field >> 17 & 0x7FFF) << 15 | field >> 1 & 0x7FFF


class Frames:
    """Iterate once for the bytes, each piece with the offset of its last packet's end. `missing` is then complete."""

    def __init__(self, stretches: Iterable[Stretch], offset: int, most_breaks: int) -> None:
        """`offset` is where in the view the first byte will stand."""
        self.missing: list[Missing] = []
        self._stretches = stretches
        self._most_breaks = most_breaks
        self._false_headers = 0
        self._size = offset
        self._output = bytearray()
        # The start of a frame, or bytes in which one is still to be found.
        self._pending = b""
        self._is_in_step = False
        self._header = 0
        # The time of the frame that `_pending` starts with, leaving out the holes that no stamp has sized yet.
        self._clock: float | None = None
        # Those holes: the index of the first, and about how many frames they all stand for.
        self._first_unsized = 0
        self._unsized_frames = 0
        # A stamp whose frame has not been met yet, and where in `_pending` its PES packet starts.
        self._stamp: int | None = None
        self._stamp_at = 0
        # The hole that the next frame ends, and how many bytes before that frame may still be a torn one's.
        self._hole: Missing | None = None
        self._torn_bytes_left = 0

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        used = 0
        for stretch in self._stretches:
            self._prepare_for(stretch)
            self._pending += stretch.data
            self._take_frames()
            used = max(used, stretch.used)
            yield used, bytes(self._output)
            self._size += len(self._output)
            self._output.clear()
        if self._hole:
            self.missing.append(
                self._hole._replace(offset=self._size, size=self._hole.size + len(self._pending))
            )
        else:
            yield used, self._pending

    def _prepare_for(self, stretch: Stretch) -> None:
        if stretch.is_discontinuous:
            self._clock = None
        jump = self._jump_to(stretch.stamp)
        skips_packets = stretch.skips and not (stretch.starts_segment or stretch.is_discontinuous)
        if stretch.lost:
            self._tear(stretch.lost)
        elif skips_packets and (jump is None or jump > 0):
            self._tear(_PAYLOAD_SIZE)
        elif jump is not None and self._is_a_hole_of_its_own(jump, stretch):
            self._tear(0)
        if stretch.stamp is not None:
            self._stamp, self._stamp_at = stretch.stamp, len(self._pending)

    def _jump_to(self, stamp: int | None) -> int | None:
        """By how many frames a PES packet starts later than the bytes so far explain; None if the clock is another."""
        frames = self._frames_until(stamp)
        if frames is None:
            return None
        return frames - (self._is_in_step and bool(self._pending))

    def _frames_until(self, stamp: int | None) -> int | None:
        if stamp is None or self._clock is None:
            return None
        ticks = (stamp - self._clock + _CLOCK_PERIOD / 2) % _CLOCK_PERIOD - _CLOCK_PERIOD / 2
        return round(ticks / _ticks(self._header)) if abs(ticks) <= _LONGEST_JUMP else None

    def _is_a_hole_of_its_own(self, jump: int, stretch: Stretch) -> bool:
        """A hole since the last stamp explains any jump, unless the counter skips again and the hole is far too small."""
        if self._unsized_frames:
            return stretch.skips and jump > 2 * self._unsized_frames + _FEWEST_FRAMES_OF_A_JUMP
        return jump >= (1 if stretch.skips else _FEWEST_FRAMES_OF_A_JUMP)

    def _estimate(self, hole: Missing) -> int:
        return max(1, round(hole.size / int(hdr.frame_length(self._header, 0))))

    def _tear(self, lost: int) -> None:
        """With nothing `lost`, only the clock has jumped."""
        hole = self._hole or Missing(0, _WITNESS, may_be_intended=not (lost or self._pending))
        self._hole = hole._replace(size=hole.size + lost + len(self._pending))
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
                self._set_clock(self._stamp)
            if position + length > len(data):
                break
            self._output += data[position : position + length]
            position += length
            if self._clock is not None:
                self._clock += _ticks(header)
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
        if self._hole and len(data) <= self._torn_bytes_left:
            self._torn_bytes_left -= len(data)
            self._hole = self._hole._replace(size=self._hole.size + len(data))
        elif data:
            self._end_hole()
            self._output += data
            if self._clock is not None:
                self._clock += _ticks(self._header) * len(data) / int(hdr.frame_length(self._header, 0))

    def _end_hole(self) -> None:
        if self._hole is None:
            return
        if len(self.missing) == self._most_breaks:
            raise too_many_breaks(self._most_breaks)
        hole = self._hole._replace(offset=self._size + len(self._output))
        if self._header:
            hole = hole._replace(hole="a hole in the transport stream")
            self._output += bytes(HOLE_SIZE)
            self._unsized_frames += self._estimate(hole)
        self.missing.append(hole)
        self._hole = None

    def _set_clock(self, stamp: int) -> None:
        """Shares the frames that the stamp shows to be missing among the holes. The last one gets the remainder."""
        frames = self._frames_until(stamp) or 0
        unsized = range(self._first_unsized, len(self.missing))
        for index in unsized if frames >= len(unsized) else ():
            later_holes = unsized[-1] - index
            share = min(self._estimate(self.missing[index]), frames - later_holes) if later_holes else frames
            self.missing[index] = self.missing[index]._replace(frames=share)
            frames -= share
        self._first_unsized, self._unsized_frames = len(self.missing), 0
        self._clock, self._stamp = stamp, None


def _ticks(header: int) -> float:
    return hdr.seconds(header) * _TICKS_A_SECOND
