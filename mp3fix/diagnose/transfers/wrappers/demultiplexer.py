"""Takes the bytes of the MPEG audio out of a transport stream's packets (ISO/IEC 13818-1 2.4.3, 2.4.4).

    47 | error, start, PID | adaptation, payload, counter | adaptation field | payload

A stream is the packets with one identifier (PID). Its counter goes up by one with each packet that has a payload, and
wraps at 16. A program map says what a stream holds or, in a short excerpt, the first bytes of its data do. The audio
comes in PES packets, each a header and some frames, which are spread over these packets. A segment is one file of a
broadcast that is served in pieces, and starts with the table of programs.

| What is seen                                                    | What it means                 |
|-----------------------------------------------------------------|-------------------------------|
| A packet has the counter and the payload of the one just before | A duplicate, which is dropped |
| The counter skips where a segment starts, or the muxer flags it | Nothing is lost               |
| The counter skips elsewhere                                     | A loss                        |
| A PES packet is shorter than its header says                    | A loss                        |
"""

import re
import zlib
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from mp3fix.io.source import Source
from mp3fix.io.window import Window
from mp3fix.model.limits import too_many_breaks
from mp3fix.scanning.formats import HEADER, PACKET_SIZE

_TICKS_A_SECOND = 90_000
# The clock wraps around after 26.5 hours.
CLOCK_PERIOD = (1 << 33) / _TICKS_A_SECOND

_MPEG_AUDIO, _OTHER_DATA = "MPEG audio", "other data"
_STREAM_TYPES = {
    **dict.fromkeys((0x01, 0x02, 0x10, 0x1B, 0x24, 0x33, 0xDB), "video"),
    **dict.fromkeys((0x03, 0x04), _MPEG_AUDIO),
    **dict.fromkeys((0x0F, 0x11, 0x1C, 0xCF), "AAC audio"),
    **dict.fromkeys((0x81, 0x87, 0xC1, 0xC2), "AC-3 audio"),
    0x15: "timed ID3 tags",
}
_FIRST_BYTES = (
    (re.compile(rb"\xff[\xf0\xf1\xf8\xf9]|\x56[\xe0-\xff]"), "AAC audio"),
    (re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]"), _MPEG_AUDIO),
    (re.compile(rb"\x0b\x77"), "AC-3 audio"),
    (re.compile(rb"ID3"), "timed ID3 tags"),
)
_PROGRAM_TABLE_PID, _NULL_PID = 0, 0x1FFF
_PROGRAM_MAP = 2
_PAYLOAD_SIZE = 184
# Blu-ray's four extra bytes stand before their packet.
_SPACING_WITH_PREFIX = 192
# A PES packet of unstated length is handed on in pieces.
_LONGEST_PIECE = 1 << 16
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_SOMETHING_ELSE = re.compile(rb"ID3[\2-\4]|TAG|APETAGEX|\xff[\xe2-\xff]|[\t\r\n -~]{8}|[\r\n]+(?:\x47|\Z)")


class _Packet(NamedTuple):
    end: int
    pid: int
    # A table or a PES packet starts in it.
    is_start: bool
    counter: int
    # Empty if the packet has none, or cannot be trusted.
    payload: bytes
    is_damaged: bool
    # The muxer says that the counter and the clock start anew here.
    is_discontinuous: bool

    @property
    def starts_pes(self) -> bool:
        return self.is_start and self.payload.startswith(b"\0\0\1") and len(self.payload) >= 9


class Demultiplexer:
    """Making one reads the packets to see what streams there are. `audio` reads them again."""

    def __init__(self, source: Source, start: int, spacing: int, most_breaks: int) -> None:
        self.start = self.end = start
        self.ends_within_a_packet = False
        self.stray_bytes = self.duplicates = 0
        # By offsets in the audio: about how many bytes are lost there, and the time stamps in seconds.
        self.losses: Counter[int] = Counter()
        self.stamp_offsets, self.stamps = array("q"), array("d")
        self._window, self._spacing, self._most_breaks = Window(source), spacing, most_breaks
        # What each PID holds at first, and the offset at which it is first known to hold MPEG audio.
        self._first_kinds: dict[int, str] = {}
        self._announced: dict[int, int] = {}
        counts: Counter[tuple[int, str]] = Counter()
        ends: dict[int, int] = {}
        for packet, kind in self._with_kinds({}):
            if packet.payload and kind:
                counts[packet.pid, kind] += 1
                if kind == _MPEG_AUDIO:
                    ends[packet.pid] = packet.end
        pids = sorted(ends, key=self._announced.__getitem__)
        # A flipped bit in a PID makes a stream of one packet.
        self.audio_pids = [pid for pid in pids if counts[pid, _MPEG_AUDIO] > 1] or pids
        # A stream that is announced only after another has ended goes on with it, as when segments change their PIDs.
        self.runs_side_by_side = any(
            self._announced[later] < ends[earlier] for earlier, later in pairwise(self.audio_pids)
        )
        self.others = [f"{kind} (PID {pid})" for pid, kind in counts if kind != _MPEG_AUDIO]

    def audio(self) -> Iterator[tuple[int, bytes]]:
        """Each piece with the offset of its last packet's end. Afterwards, the losses and the stamps are complete."""
        piece, size, used = bytearray(), 0, 0
        # What the PES packet's header promises that has not come, and how much of that header is still to come.
        awaited = header_left = 0
        for packet, missing in self._audio_packets():
            is_between_pes = packet.starts_pes or not packet.payload
            if is_between_pes or missing or len(piece) >= _LONGEST_PIECE:
                yield used, bytes(piece)
                size += len(piece)
                piece.clear()
            if is_between_pes:
                # The PES packet that ends here has lost exactly what is still awaited, which took `own` packets.
                # Any other missing packets belonged to later PES packets, and count as full.
                awaited = max(0, awaited)
                own = -(-awaited // _PAYLOAD_SIZE)
                self._lose(size, awaited + max(0, missing - own) * _PAYLOAD_SIZE)
            elif missing:
                self._lose(size, missing * _PAYLOAD_SIZE)
                awaited, header_left = awaited - missing * _PAYLOAD_SIZE, 0
            payload, used = packet.payload, packet.end
            if packet.starts_pes:
                length = payload[4] << 8 | payload[5]
                awaited, header_left = length + 6 if length else 0, 9 + payload[8]
                self._note_stamp(payload, size)
            piece += payload[header_left:]
            awaited, header_left = awaited - len(payload), max(0, header_left - len(payload))

    def _audio_packets(self) -> Iterator[tuple[_Packet, int]]:
        """Each with the number of packets that are missing before it. The last is an empty one, for the end.

        That number is what the counter skipped. Where the counter may start anew, only damaged packets count.
        """
        last: _Packet | None = None
        damaged, follows_table, is_discontinuous = 0, False, False
        for packet, kind in self._with_kinds(dict(self._first_kinds)):
            follows_table |= packet.pid == _PROGRAM_TABLE_PID
            if kind != _MPEG_AUDIO or packet.pid not in self.audio_pids:
                continue
            if last and packet.payload and (packet.counter, packet.payload) == (last.counter, last.payload):
                self.duplicates += 1
                continue
            damaged += packet.is_damaged
            is_discontinuous |= packet.is_discontinuous and not packet.is_damaged
            if not packet.payload:
                continue
            if last is None:
                # A recording may start anywhere. A segment, which has its table first, starts with a PES packet.
                yield packet, damaged or int(follows_table and not packet.is_start)
            else:
                skipped = (packet.counter - last.counter - 1) % 16
                # A segmenter that cuts through PES packets may count each segment's packets from zero.
                starts_segment = follows_table and (packet.starts_pes or packet.counter == 0)
                yield packet, min(skipped, damaged) if starts_segment or is_discontinuous else skipped
            last, damaged, follows_table, is_discontinuous = packet, 0, False, False
        if last:
            yield last._replace(payload=b""), damaged

    def _lose(self, offset: int, size: int) -> None:
        if size:
            self.losses[offset] += size
        if len(self.losses) > self._most_breaks:
            raise too_many_breaks(self._most_breaks)

    def _note_stamp(self, pes: bytes, offset: int) -> None:
        """The presentation time stamp has 33 bits in three groups, with a marker bit after each."""
        if len(pes) >= 14 and pes[7] & 0x80:
            field = int.from_bytes(pes[9:14], "big")
            ticks = (field >> 33 & 7) << 30 | (field >> 17 & 0x7FFF) << 15 | field >> 1 & 0x7FFF
            self.stamp_offsets.append(offset)
            self.stamps.append(ticks / _TICKS_A_SECOND)

    def _with_kinds(self, kinds: dict[int, str]) -> Iterator[tuple[_Packet, str | None]]:
        """Each packet with what its stream holds at that point. Joined segments may use one PID for several things in turn."""
        for packet in self._packets():
            found: list[tuple[int, str]] = []
            if packet.starts_pes:
                if packet.pid != _NULL_PID and kinds.get(packet.pid, _OTHER_DATA) == _OTHER_DATA:
                    found = [(packet.pid, _kind_by_data(packet.payload))]
            elif packet.is_start and packet.payload:
                found = list(_program_map(packet.payload[1 + packet.payload[0] :]))
            for pid, kind in found:
                kinds[pid] = kind
                if self._first_kinds.get(pid, _OTHER_DATA) == _OTHER_DATA:
                    self._first_kinds[pid] = kind
                if kind == _MPEG_AUDIO:
                    self._announced.setdefault(pid, packet.end)
            yield packet, kinds.get(packet.pid)

    def _packets(self) -> Iterator[_Packet]:
        window, size, spacing = self._window, self._window.source.size, self._spacing
        position, breaks, self.stray_bytes = self.start, 0, 0
        while position < size:
            at = window.cover(position, spacing + 1)
            data = window.data[at : at + PACKET_SIZE]
            following, is_torn = position + spacing, False
            self.end = min(following, size)
            if following < size and window.data[at + spacing] != 0x47:
                breaks += 1
                if breaks > self._most_breaks:
                    raise too_many_breaks(self._most_breaks)
                following, is_torn = self._after_break(position, data)
            self.ends_within_a_packet = len(data) < PACKET_SIZE
            if len(data) >= 4:
                yield _parsed(data, position + len(data), is_torn)
            position = following

    def _after_break(self, position: int, data: bytes) -> tuple[int, bool]:
        """For a packet that no other follows in step: where the next starts, and whether this one is torn.

        It is torn if the next starts inside it. Otherwise it is whole only if what follows plainly starts at its end:
        a tag, a frame, text, or a fill of zeros.
        """
        if self._spacing == _SPACING_WITH_PREFIX:
            self.end = position + PACKET_SIZE
        following = self._next_packet(position + 1)
        if following < self.end:
            return following, True
        if following < self._window.source.size:
            self.stray_bytes += following - self.end
        after = self._window.read(self.end, 16)
        fill_starts_after_it = not any(after) and data[-1] != 0
        return following, not (fill_starts_after_it or _SOMETHING_ELSE.match(after))

    def _next_packet(self, position: int) -> int:
        """The start of three packets in a row, or of as many as the file still has."""
        window, size, spacing = self._window, self._window.source.size, self._spacing
        third = rb"(?:.{%d}%s|.{0,%d}\Z)" % (spacing - 4, HEADER, spacing)
        second = rb"(?:.{%d}%s%s|.{0,%d}\Z)" % (spacing - PACKET_SIZE, HEADER, third, spacing - PACKET_SIZE)
        in_step, reach = re.compile(rb"(?s)%s.{%d}%s" % (HEADER, PACKET_SIZE - 4, second)), 3 * spacing
        while position < size:
            at = window.cover(position, 2 * reach)
            is_last = window.base + len(window.data) == size
            sure_until = len(window.data) if is_last else len(window.data) - reach
            found = in_step.search(window.data, at)
            if found and found.start() < sure_until:
                return window.base + found.start()
            position = window.base + sure_until
        return size


def _parsed(data: bytes, end: int, is_torn: bool) -> _Packet:
    flags = data[3]
    is_scrambled = flags & 0xC0 != 0
    is_damaged = is_torn or is_scrambled or data[1] & 0x80 != 0
    start, is_discontinuous = 4, False
    if flags & 0x20 and len(data) > 5:
        start = 5 + data[4]
        is_discontinuous = data[4] > 0 and data[5] & 0x80 != 0
    elif flags & 0x20:
        start = len(data)
    payload = data[start:] if flags & 0x10 and not is_damaged else b""
    pid = (data[1] & 0x1F) << 8 | data[2]
    return _Packet(end, pid, data[1] & 0x40 != 0, flags & 15, payload, is_damaged, is_discontinuous)


def _kind_by_data(pes: bytes) -> str:
    if pes[3] & 0xF0 == 0xE0:
        return "video"
    return next((kind for start, kind in _FIRST_BYTES if start.match(pes, 9 + pes[8])), _OTHER_DATA)


def _program_map(section: bytes) -> Iterator[tuple[int, str]]:
    """The PID and the kind of each stream. Nothing if it is another table, is damaged, or goes on in another packet."""
    end = 3 + (int.from_bytes(section[1:3], "big") & 0xFFF)
    if not 16 <= end <= len(section) or section[0] != _PROGRAM_MAP:
        return
    # MPEG's CRC-32 is zlib's with the bits of each byte in the other order.
    if zlib.crc32(section[:end].translate(_REVERSED_BITS)) != 0xFFFFFFFF:
        return
    position = 12 + (int.from_bytes(section[10:12], "big") & 0xFFF)
    while position + 5 <= end - 4:
        pid = (section[position + 1] & 0x1F) << 8 | section[position + 2]
        yield pid, _STREAM_TYPES.get(section[position], _OTHER_DATA)
        position += 5 + ((section[position + 3] & 0x0F) << 8 | section[position + 4])
