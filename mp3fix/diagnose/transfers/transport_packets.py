"""Reads the packets of an MPEG transport stream, and tells what each of its streams holds (ISO/IEC 13818-1 2.4.3, 2.4.4).

    47 | error, start, PID | adaptation, payload, counter | adaptation field | payload

A stream is the packets with one PID. A program map says what it holds. Where none does, as in a short excerpt, the first
bytes of its data do. Packets are found again after bytes that are none. The packet just before such bytes is taken for
damaged, unless they start like something of their own, such as a tag or a server's error page.
"""

import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.io.source import Source
from mp3fix.io.window import Window
from mp3fix.model.limits import too_many_breaks
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scan.packets import HEADER, PACKET_SIZE

MPEG_AUDIO = "MPEG audio"
PES_START = b"\0\0\1"
PROGRAM_TABLE_PID = 0

_STREAM_TYPES = {
    **dict.fromkeys((0x01, 0x02, 0x10, 0x1B, 0x24, 0x33, 0xDB), "video"),
    **dict.fromkeys((0x03, 0x04), MPEG_AUDIO),
    **dict.fromkeys((0x0F, 0x11, 0x1C, 0xCF), "AAC audio"),
    **dict.fromkeys((0x81, 0x87, 0xC1, 0xC2), "AC-3 audio"),
    0x15: "timed ID3 tags",
}
_FIRST_BYTES = (
    (re.compile(rb"\xff[\xf0\xf1\xf8\xf9]|\x56[\xe0-\xff]"), "AAC audio"),
    (re.compile(rb"\x0b\x77"), "AC-3 audio"),
    (re.compile(rb"ID3"), "timed ID3 tags"),
)
_OTHER_DATA = "other data"
_PROGRAM_MAP = 2
_NULL_PID = 0x1FFF
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_SOMETHING_ELSE = re.compile(rb"ID3[\2-\4]|TAG|APETAGEX|\xff[\xe2-\xff]|[\t\r\n -~]{8}|[\r\n]+(?:\x47|\Z)")
# Blu-ray's four extra bytes stand before their packet.
_SPACING_WITH_PREFIX = 192


class Packet(NamedTuple):
    end: int
    pid: int
    # A table or a PES packet, which is a header and some frames, starts in it.
    is_start: bool
    counter: int
    # Empty if the packet has none, or cannot be trusted.
    payload: bytes
    is_damaged: bool
    # The muxer says that the counter and the clock start anew here.
    is_discontinuous: bool


class Packets:
    """Iterate for the packets. Afterwards, `end` is where they end, and `stray_bytes` what stood between them."""

    def __init__(self, source: Source, start: int, spacing: int, most_breaks: int) -> None:
        self.end = start
        self.ends_within_a_packet = False
        self.stray_bytes = 0
        self._window = Window(source)
        self.start = start
        self._spacing = spacing
        self._most_breaks = most_breaks
        # Three packets in a row, or as many as the file still has.
        rest, extra = PACKET_SIZE - 4, spacing - PACKET_SIZE
        third = rb"(?:.{%d}%s|.{0,%d}\Z)" % (spacing - 4, HEADER, spacing)
        second = rb"(?:.{%d}%s%s|.{0,%d}\Z)" % (extra, HEADER, third, extra)
        self._in_step = re.compile(rb"(?s)%s.{%d}%s" % (HEADER, rest, second))

    def __iter__(self) -> Iterator[Packet]:
        window, size, spacing = self._window, self._window.source.size, self._spacing
        position, breaks = self.start, 0
        self.stray_bytes = 0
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
        """Where the next packet starts, and whether the break may lie within this one."""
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
        window, size = self._window, self._window.source.size
        reach = 3 * self._spacing
        while position < size:
            at = window.cover(position, 2 * reach)
            is_last = window.base + len(window.data) == size
            sure_until = len(window.data) if is_last else len(window.data) - reach
            found = self._in_step.search(window.data, at)
            if found and found.start() < sure_until:
                return window.base + found.start()
            position = window.base + sure_until
        return size


def _parsed(data: bytes, end: int, is_torn: bool) -> Packet:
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
    return Packet(end, pid, data[1] & 0x40 != 0, flags & 15, payload, is_damaged, is_discontinuous)


class Kinds:
    """What each stream holds at present. Joined segments may use one PID for different things in turn."""

    def __init__(self, known: dict[int, str]) -> None:
        self.of_pid = dict(known)
        self.first_of_pid: dict[int, str] = {}
        # The end of the packet that first showed each PID to be MPEG audio.
        self.announced: dict[int, int] = {}
        self._maps: dict[int, bytes] = {}

    def note(self, packet: Packet) -> None:
        """Takes every packet in which something starts."""
        payload = packet.payload
        if packet.pid == _NULL_PID or not payload:
            return
        if payload.startswith(PES_START):
            if self.of_pid.get(packet.pid, _OTHER_DATA) == _OTHER_DATA:
                self._set(packet.pid, _kind_by_data(payload), packet.end)
        elif self._maps.get(packet.pid) != payload:
            self._maps[packet.pid] = payload
            for pid, stream_type in _program_map(payload[1 + payload[0] :]):
                self._set(pid, _STREAM_TYPES.get(stream_type, _OTHER_DATA), packet.end)

    def _set(self, pid: int, kind: str, offset: int) -> None:
        self.of_pid[pid] = kind
        if self.first_of_pid.get(pid, _OTHER_DATA) == _OTHER_DATA:
            self.first_of_pid[pid] = kind
        if kind == MPEG_AUDIO:
            self.announced.setdefault(pid, offset)


def _kind_by_data(pes: bytes) -> str:
    if len(pes) < 9:
        return _OTHER_DATA
    stream_id, data = pes[3], pes[9 + pes[8] :]
    if stream_id & 0xF0 == 0xE0:
        return "video"
    for pattern, kind in _FIRST_BYTES:
        if pattern.match(data):
            return kind
    is_audio = stream_id & 0xE0 == 0xC0
    return MPEG_AUDIO if is_audio and hdr.is_valid(word(data, 0)) else _OTHER_DATA


def _program_map(section: bytes) -> Iterator[tuple[int, int]]:
    """The PID and the type of each stream. Nothing if it is another table, is damaged, or goes on in another packet."""
    end = 3 + (int.from_bytes(section[1:3], "big") & 0xFFF)
    if not 16 <= end <= len(section) or section[0] != _PROGRAM_MAP:
        return
    # MPEG's CRC-32 is zlib's with the bits of each byte in the other order.
    if zlib.crc32(section[:end].translate(_REVERSED_BITS)) != 0xFFFFFFFF:
        return
    position = 12 + (int.from_bytes(section[10:12], "big") & 0xFFF)
    while position + 5 <= end - 4:
        yield (section[position + 1] & 0x1F) << 8 | section[position + 2], section[position]
        position += 5 + ((section[position + 3] & 0x0F) << 8 | section[position + 4])
