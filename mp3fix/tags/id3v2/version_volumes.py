"""The volume adjustment, which is RVAD in ID3v2.3 and RVA2 in ID3v2.4.

RVA2 counts in decibels. The standard gives RVAD no unit, but iTunes, which wrote nearly all that exist, stores the share
by which the amplitude rises or falls. So RVAD reaches from silence to twice the amplitude, which is 6 dB.
"""

from math import log10
from typing import NamedTuple

from mp3fix.tags.id3v2.model import Content

# That of an RVA2 frame which was made from RVAD, and so can give way to one again.
MADE_FROM_RVAD = "RVAD"

_MASTER, _RIGHT, _LEFT = 1, 2, 3
# RVAD's fields by RVA2's type of channel, in the order of the bits that give their signs.
_CHANNELS = {_RIGHT: "right", _LEFT: "left", 4: "right back", 5: "left back", 6: "centre", 8: "bass"}
# RVAD lists these groups in turn, each with its changes and then its peaks.
_GROUPS = ((_RIGHT, _LEFT), (4, 5), (6,), (8,))
_CHANNEL_TYPES = 9
_STEPS_A_DECIBEL = 512
_LOWEST_STEPS = -(1 << 15)
_WIDTH = 16
_FULL = (1 << _WIDTH) - 1


class Adjustment(NamedTuple):
    # In RVA2's steps.
    steps: int
    # In 16 bits; 0 if it is not known.
    peak: int = 0


# By type of channel.
Volumes = dict[int, Adjustment]


def described(volumes: Volumes) -> str:
    return ", ".join(
        f"{adjustment.steps / _STEPS_A_DECIBEL:+.2f} dB {_CHANNELS.get(channel, '')}".rstrip()
        for channel, adjustment in volumes.items()
    )


def read_rvad(content: Content) -> Volumes:
    """Players read only the master volume of RVA2, so that stands for two equal channels."""
    values, width = content.values, content.values["bit width"]
    volumes = {}
    for bit, (channel, name) in enumerate(_CHANNELS.items()):
        if name in values:
            share = min(1.0, values[name] / ((1 << width) - 1))
            amplitude = 1 + share if values["signs"] >> bit & 1 else 1 - share
            steps = round(20 * log10(amplitude) * _STEPS_A_DECIBEL) if amplitude else _LOWEST_STEPS
            volumes[channel] = Adjustment(
                max(_LOWEST_STEPS, steps), _peak(values.get(f"peak {name}", 0), width)
            )
    right, left, *others = volumes.values()
    if right.steps != left.steps or any(other != Adjustment(0) for other in others):
        return volumes
    master = {_MASTER: Adjustment(right.steps, max(right.peak, left.peak))}
    if right.peak == left.peak:
        return master
    return master | {_RIGHT: Adjustment(0, right.peak), _LEFT: Adjustment(0, left.peak)}


def _peak(peak: int, width: int) -> int:
    return min(_FULL, peak << _WIDTH >> width)


def read_rva2(fields: bytes) -> Volumes:
    """Of a frame that was read to its end. Of two entries for a channel, the first counts."""
    volumes: Volumes = {}
    position = fields.index(0) + 1
    for _ in range(_CHANNEL_TYPES):
        if position + 4 > len(fields):
            break
        channel, width = fields[position], fields[position + 3]
        steps = int.from_bytes(fields[position + 1 : position + 3], signed=True)
        start, position = position + 4, position + 4 + (width + 7) // 8
        volumes.setdefault(channel, Adjustment(steps, _peak(int.from_bytes(fields[start:position]), width)))
    return volumes


def rva2_fields(volumes: Volumes) -> bytes:
    fields = MADE_FROM_RVAD.encode() + b"\0"
    for channel, (steps, peak) in volumes.items():
        fields += bytes([channel]) + steps.to_bytes(2, signed=True) + bytes([_WIDTH]) + peak.to_bytes(2)
    return fields


def rvad_fields(volumes: Volumes) -> bytes | None:
    """None if RVAD has no field for a channel, or does not reach so high."""
    if not volumes or not volumes.keys() <= {_MASTER, *_CHANNELS}:
        return None
    master = volumes.get(_MASTER, Adjustment(0))
    last_group = max(
        (n for n, group in enumerate(_GROUPS) if not volumes.keys().isdisjoint(group)), default=0
    )
    signs, numbers = 0, []
    for group in _GROUPS[: last_group + 1]:
        for channel in group:
            steps = master.steps + volumes.get(channel, Adjustment(0)).steps
            change = round((10 ** (steps / _STEPS_A_DECIBEL / 20) - 1) * _FULL)
            # One step of RVA2 is this much of RVAD's range at its top.
            if change > _FULL + 32:
                return None
            signs |= (change >= 0) << list(_CHANNELS).index(channel)
            numbers.append(min(_FULL, abs(change)))
        numbers += (volumes.get(channel, master).peak for channel in group)
    return bytes([signs, _WIDTH]) + b"".join(number.to_bytes(2) for number in numbers)
