"""Writes frames field by field, for values that no encoder gives. Shares no code with mp3fix."""

import random
from typing import NamedTuple

from corpus.streams import crc_of_bits, frames

# MPEG-1 Layer III at 64 kbit/s and 44.1 kHz, and MPEG-2.5 at 32 kbit/s and 8 kHz.
STEREO, MID_SIDE, INTENSITY, MONO, MONO_AT_8_KHZ = 0xFFFB5000, 0xFFFB5060, 0xFFFB5050, 0xFFFB50C0, 0xFFE348C0
START, SHORT, STOP = 1, 2, 3
_SLEN = [(0, 0), (0, 1), (0, 2), (0, 3), (3, 0), (1, 1), (1, 2), (1, 3)]
_SLEN += [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2), (3, 3), (4, 2), (4, 3)]


class Granule(NamedTuple):
    """One channel's part of a granule. Its sound is a few quadruples of ones, with random signs."""

    quadruples: int = 12
    global_gain: int = 180
    block_type: int = 0
    mixed: bool = False
    scalefac_compress: int = 0
    # The value of every scale factor of the low bands.
    scale_factor: int = 0
    big_values: int = 0
    table: int = 0
    region_counts: tuple = (7, 7)
    stuffing: str = ""


EMPTY = Granule(quadruples=0)


def _main_data(granule, reused, chance):
    if not granule.quadruples:
        return ""
    low, high = _SLEN[granule.scalefac_compress]
    counts = (17 if granule.mixed else 18, 18)
    if granule.block_type != SHORT:
        counts = (6 * (not reused & 8) + 5 * (not reused & 4), 5 * (not reused & 2) + 5 * (not reused & 1))
    scale_factors = f"{granule.scale_factor:04b}"[4 - low :] * counts[0] + "0" * high * counts[1]
    codes = "".join(f"0000{chance.getrandbits(4):04b}" for _ in range(granule.quadruples))
    return scale_factors + codes + granule.stuffing


def _fields(granule, length, is_mpeg1):
    fields = f"{length:012b}{granule.big_values:09b}{granule.global_gain:08b}"
    fields += f"{granule.scalefac_compress:0{4 if is_mpeg1 else 9}b}"
    if granule.block_type:
        fields += f"1{granule.block_type:02b}{granule.mixed:d}" + f"{granule.table:05b}" * 2 + "0" * 9
    else:
        fields += "0" + f"{granule.table:05b}" * 3 + "{:04b}{:03b}".format(*granule.region_counts)
    # No preflag and no scalefac_scale, and the quadruples' table of four bits.
    return fields + ("001" if is_mpeg1 else "01")


def layer3(header, *granules, scfsi=(0, 0), seed=0):
    """A frame that borrows nothing. The granules are in the order of the side information; the rest are plain."""
    chance = random.Random(seed)
    is_mpeg1, channels = header >> 19 & 1, 1 if header >> 6 & 3 == 3 else 2
    granules = [*granules, *[Granule()] * 4][: channels << is_mpeg1]
    data = [
        _main_data(granule, scfsi[number - channels] if number >= channels else 0, chance)
        for number, granule in enumerate(granules)
    ]
    side_info = "0" * (8 + channels)
    if is_mpeg1:
        side_info = "0" * (14 if channels == 1 else 12) + "".join(
            f"{flags:04b}" for flags in scfsi[:channels]
        )
    side_info += "".join(
        _fields(granule, len(own), is_mpeg1) for granule, own in zip(granules, data, strict=True)
    )
    check = "" if header & 0x10000 else f"{crc_of_bits(f'{header & 0xFFFF:016b}' + side_info):016b}"
    return _filled(f"{header:032b}" + check + side_info + "".join(data))


def _filled(bits):
    length = len(frames(int(bits[:32], 2).to_bytes(4, "big") + bytes(2000), most=1)[0])
    assert len(bits) <= 8 * length
    return int(bits.ljust(8 * length, "0"), 2).to_bytes(length, "big")


def among_plain(header, odd, count=40):
    """A stream of plain frames, with the odd ones in its middle."""
    plain = [layer3(header, seed=seed) for seed in range(count)]
    return b"".join(plain[: count // 2]) + odd + b"".join(plain[count // 2 :])


def layer2(header, seed=0, scale_factor=20, sample=None):
    """Sound in the lowest subband alone, in samples of four bits. The bitrate must be at most 48 kbit/s a channel."""
    chance = random.Random(seed)
    channels = 1 if header >> 6 & 3 == 3 else 2
    upper_subbands = 10 if header >> 10 & 3 == 2 else 6
    allocation = "0100" * channels + "0000" * channels + "000" * channels * upper_subbands
    protected = allocation + "10" * channels
    check = "" if header & 0x10000 else f"{crc_of_bits(f'{header & 0xFFFF:016b}' + protected):016b}"
    samples = "".join(f"{sample or chance.randrange(15):04b}" for _ in range(36 * channels))
    return _filled(f"{header:032b}" + check + protected + f"{scale_factor:06b}" * channels + samples)


def layer2_stream(header, count=40):
    return b"".join(layer2(header, seed) for seed in range(count))
