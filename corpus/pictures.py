"""Writes the metadata that decides how a cover looks. Shares no code with mp3fix."""

import struct
import zlib

from corpus.streams import base, insert

# Red, green and blue of Adobe RGB, adapted to D50.
WIDE_PRIMARIES = ((0.6097, 0.3111, 0.0195), (0.2053, 0.6257, 0.0609), (0.1492, 0.0632, 0.7446))


def exif(orientation, order="<", note=b"A camera\0"):
    start = b"II*\0" if order == "<" else b"MM\0*"
    make = struct.pack(order + "HHII", 0x010F, 2, len(note), 38)
    turn = struct.pack(order + "HHIH2x", 0x0112, 3, 1, orientation)
    return start + struct.pack(order + "IH", 8, 2) + make + turn + bytes(4) + note


def _fixed(numbers):
    return b"".join(struct.pack(">i", round(number * 65536)) for number in numbers)


def table_curve(levels):
    """One level is a gamma, in 256ths."""
    return b"curv" + struct.pack(f">4xI{len(levels)}H", len(levels), *levels)


def parametric_curve(function, *numbers):
    return b"para" + struct.pack(">4xH2x", function) + _fixed(numbers)


def profile(curve=None, primaries=WIDE_PRIMARIES, space=b"RGB ", note=b"A profile"):
    curve = curve or table_curve([563])
    white = _fixed((0.9642, 1, 0.8249))
    tags = {b"cprt": b"text\0\0\0\0" + note + b"\0", b"wtpt": b"XYZ \0\0\0\0" + white}
    if space == b"GRAY":
        tags[b"kTRC"] = curve
    else:
        for letter, primary in zip(b"rgb", primaries, strict=True):
            tags |= {b"%cXYZ" % letter: b"XYZ \0\0\0\0" + _fixed(primary), b"%cTRC" % letter: curve}
    start = 132 + 12 * len(tags)
    directory = body = b""
    for name, data in tags.items():
        directory += struct.pack(">4sII", name, start + len(body), len(data))
        body += data + bytes(-len(data) % 4)
    header = struct.pack(
        ">I4xI4s4s4s12x4s28x", start + len(body), 0x02100000, b"mntr", space, b"XYZ ", b"acsp"
    )
    return (header + white).ljust(128, b"\0") + struct.pack(">I", len(tags)) + directory + body


def segment(marker, body):
    return bytes([0xFF, marker]) + struct.pack(">H", len(body) + 2) + body


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def with_appearance():
    """A JPEG and a PNG that are to be turned by a quarter, and have wide colours."""
    segments = segment(0xE1, b"Exif\0\0" + exif(6)) + segment(0xE2, b"ICC_PROFILE\0\1\1" + profile())
    srgb_curve = parametric_curve(3, 2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
    chunks = chunk(b"iCCP", b"Wide\0\0" + zlib.compress(profile(srgb_curve), 0)) + chunk(
        b"eXIf", exif(8, ">")
    )
    return insert(base("cover.jpg"), 20, segments), insert(base("cover.png"), 33, chunks)
