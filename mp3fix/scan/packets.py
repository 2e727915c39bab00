"""Finds the packets of an MPEG transport stream (ISO/IEC 13818-1 2.4.3.2) near the start of some bytes.

A packet has 188 bytes and starts with 0x47. Blu-ray and camcorders put 4 bytes before each, and DVB receivers may keep
16 after it. A recording can start in the middle of one:

    ... rest of a packet | 47 01 00 1c ... | 47 01 00 1d ... | 47 01 00 1e ...

Silent MPEG frames of 192 bytes repeat in that rhythm too. So two packets of one stream must also count upwards.
"""

import re
from itertools import pairwise

PACKET_SIZE = 188
SPACINGS = (188, 192, 204)
# The sync byte, the stream's number (PID), and a byte that says: not scrambled, not empty, and the counter.
_AFTER_SYNC = rb"..[\x10-\x3f]"
HEADER = rb"\x47" + _AFTER_SYNC

# The shortest segment has three tables and a packet of audio. By chance, four headers stand so in one file of 10^9.
_FEWEST_PACKETS = 4
# Each table is a stream of one packet, and broadcasts mix many streams, so two of the same may be some way apart.
_PACKETS_READ = 32
# Past a damaged sector, or a packet that is cut and a few that are lost.
_SEARCHED = 4096 + 2 * max(SPACINGS)


def first_packet(data: bytes) -> tuple[int, int] | None:
    """Its offset, and the distance from each packet to the next."""
    for found in re.compile(rb"(?s)\x47(?=%s)" % _AFTER_SYNC).finditer(data, 0, _SEARCHED):
        for spacing in SPACINGS:
            if _counts_upwards(data, found.start(), spacing):
                return found.start(), spacing
    return None


def _counts_upwards(data: bytes, start: int, spacing: int) -> bool:
    syncs = data[start : len(data) - 3 : spacing][:_PACKETS_READ]
    count = len(syncs) - len(syncs.lstrip(b"\x47"))
    if count < _FEWEST_PACKETS:
        return False
    counters: dict[int, list[int]] = {}
    for at in range(start, start + count * spacing, spacing):
        pid = (data[at + 1] & 0x1F) << 8 | data[at + 2]
        counters.setdefault(pid, []).append(data[at + 3] & 15)
    steps = [(later - earlier) % 16 for values in counters.values() for earlier, later in pairwise(values)]
    return steps.count(1) > 0 and 2 * steps.count(1) >= len(steps) - steps.count(0)
