"""Takes streams apart and damages them. Shares no code with mp3fix, so that the two check each other."""

import random
import struct
from functools import cache
from pathlib import Path

from corpus.encode import ENCODINGS, TINY_ENCODINGS

BASES = (*ENCODINGS, "layer1", "layer1-crc")
TINY_BASES = tuple(TINY_ENCODINGS)

_KBITS = {
    (True, 1): [0, *range(32, 449, 32)],
    (True, 2): [0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384],
    (True, 3): [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
    (False, 1): [0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256],
    (False, 2): [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
}
_KBITS[False, 3] = _KBITS[False, 2]


@cache
def base(name):
    if name.startswith("layer1"):
        return layer1(crc=name.endswith("crc"))
    return (Path(__file__).parent / "bases" / (name if "." in name else f"{name}.bin")).read_bytes()


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def frames(data, most=None):
    """Splits an undamaged stream without tags."""
    found, position = [], 0
    while position < len(data) and len(found) != most:
        version, layer = data[position + 1] >> 3 & 3, 4 - (data[position + 1] >> 1 & 3)
        third = data[position + 2]
        rate = (44100, 48000, 32000)[third >> 2 & 3] >> {3: 0, 2: 1, 0: 2}[version]
        bitrate, padding = 1000 * _KBITS[version == 3, layer][third >> 4], third >> 1 & 1
        if bitrate == 0:
            length = data.index(data[:2], 40) - (data[2] >> 1 & 1) + padding
        elif layer == 1:
            length = (12 * bitrate // rate + padding) * 4
        else:
            length = (72 if layer == 3 and version != 3 else 144) * bitrate // rate + padding
        found.append(data[position : position + length])
        position += length
    return found


def offset_of(data, frame):
    return sum(map(len, frames(data)[:frame]))


def put(data, offset, new):
    return data[:offset] + new + data[offset + len(new) :]


def insert(data, offset, new):
    return data[:offset] + new + data[offset:]


def between(data, frame, new):
    return insert(data, offset_of(data, frame), new)


def flip(data, bit):
    return put(data, bit // 8, bytes([data[bit // 8] ^ 0x80 >> bit % 8]))


def get_bits(data, frame, bit, width):
    start = offset_of(data, frame) + bit // 8
    return int.from_bytes(data[start : start + 8], "big") >> 64 - bit % 8 - width & (1 << width) - 1


def set_bits(data, frame, bit, width, value):
    """Sets a field, counted in bits from the start of a frame."""
    return set_bits_at(data, 8 * offset_of(data, frame) + bit, width, value)


def set_bits_at(data, bit, width, value):
    start = bit // 8
    shift = 64 - bit % 8 - width
    word = int.from_bytes(data[start : start + 8], "big") & ~((1 << width) - 1 << shift) | value << shift
    return put(data, start, word.to_bytes(8, "big"))


def with_volume_changed(frame, steps):
    """As MP3Gain changes a Layer III frame: a gain of zero stays, and the others stop at the ends of their range."""
    is_mpeg1, channels, has_crc = frame[1] & 8 != 0, 1 if frame[3] >> 6 == 3 else 2, frame[1] & 1 == 0
    start = 48 if has_crc else 32
    first, step = (start + 16 + 2 * channels, 59) if is_mpeg1 else (start + 8 + channels, 63)
    granules = 2 * channels if is_mpeg1 else channels
    for granule in range(granules):
        at = first + step * granule + 21
        gain = int.from_bytes(frame[:40]) >> (8 * len(frame[:40]) - at - 8) & 255
        frame = set_bits_at(frame, at, 8, gain and min(max(gain + steps, 0), 255))
    if not has_crc:
        return frame
    covered = frame[2:4] + frame[6 : (first + step * granules + 7) // 8]
    return put(frame, 4, crc_of_bits("".join(f"{byte:08b}" for byte in covered)).to_bytes(2))


def crc_of_bits(bits):
    register = 0xFFFF
    for bit in bits:
        register = (register << 1 ^ (0x8005 if register >> 15 != int(bit) else 0)) & 0xFFFF
    return register


def crc_arc(data):
    register = 0
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ (0xA001 if register & 1 else 0)
    return register


def layer1(crc=False, count=40, seed=1):
    """Mono Layer I at 128 kbit/s and 48 kHz, which no common encoder writes."""
    chance = random.Random(seed)
    header = 0xFFFE44C0 if crc else 0xFFFF44C0
    stream = b""
    for _ in range(count):
        widths = [chance.randint(3, 4) for _ in range(15)]
        allocation = "".join(f"{width - 1:04b}" for width in widths) + "0000" * 17
        check = f"{crc_of_bits(f'{header & 0xFFFF:016b}' + allocation):016b}" if crc else ""
        scale_factors = "".join(f"{chance.randint(14, 30):06b}" for _ in widths)
        samples = "".join(
            f"{chance.randrange(2**width - 1):0{width}b}" for _ in range(12) for width in widths
        )
        stream += int(
            (f"{header:032b}" + check + allocation + scale_factors + samples).ljust(1024, "0"), 2
        ).to_bytes(128, "big")
    return stream


def xing_at(data):
    return max(data.find(b"Xing", 0, 48), data.find(b"Info", 0, 48))


def set_xing(data, **fields):
    """Changes fields of a full Xing header, and leaves its tag CRC stale."""
    places = {"signature": 0, "frames": 8, "size": 12, "toc": 16, "music_length": 148}
    start = xing_at(data)
    for name, value in fields.items():
        data = put(
            data, start + places[name], value if isinstance(value, bytes) else value.to_bytes(4, "big")
        )
    return data


def with_tag_crc(data):
    end = xing_at(data) + 154
    return put(data, end, crc_arc(data[:end]).to_bytes(2, "big"))


def remuxed(like, body, count):
    """`body` under a header as `ffmpeg -c copy` writes it, which counts and sums whatever it is given."""
    first = frames(like)[0]
    size, lame = len(first) + len(body), xing_at(first) + 120
    first = set_xing(first, frames=count, size=size, music_length=size)
    first = put(put(first, lame, b"Lavf\0\0\0\0\0\0"), lame + 32, crc_arc(body).to_bytes(2, "big"))
    return with_tag_crc(first) + body


def without_xing(data):
    return b"".join(frames(data)[1:])


def with_vbri(data, step=8):
    """Replaces the Xing frame with a VBRI frame."""
    first, *audio = frames(data)
    table = [sum(map(len, audio[start : start + step])) for start in range(0, len(audio) - step + 1, step)]
    fields = struct.pack(
        f">4sHHHIIHHHH{len(table)}H",
        b"VBRI",
        1,
        576,
        75,
        len(data),
        len(audio),
        len(table),
        1,
        2,
        step,
        *table,
    )
    return (first[:4] + bytes(32) + fields).ljust(len(first), b"\0") + b"".join(audio)


def with_icy(data, interval, titles=(0, 3)):
    """`titles` numbers the blocks that have text."""
    text = b"StreamTitle='Artist - Song';".ljust(32, b"\0")
    pieces = [data[start : start + interval] for start in range(0, len(data), interval)]
    return (
        b"".join(
            piece + (b"\x02" + text if number in titles else b"\0")
            for number, piece in enumerate(pieces[:-1])
        )
        + pieces[-1]
    )


def chunk(name, data):
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


def wave(data, codec=0x55, after=b""):
    layout = struct.pack("<HHIIHHH", codec, 2, 44100, 8000, 1, 0, 12) + bytes(12)
    return chunk(
        b"RIFF", b"WAVE" + chunk(b"fmt ", layout) + chunk(b"fact", bytes(4)) + chunk(b"data", data) + after
    )


def rf64(data, after=b"", signature=b"RF64"):
    layout = chunk(b"fmt ", struct.pack("<HHIIHHH", 0x55, 2, 44100, 8000, 1, 0, 12) + bytes(12))
    rest = layout + b"data\xff\xff\xff\xff" + data + bytes(len(data) % 2) + after
    sizes = chunk(b"ds64", struct.pack("<QQQI", 40 + len(rest), len(data), 0, 0))
    return signature + b"\xff\xff\xff\xffWAVE" + sizes + rest
