"""Writes anew the metadata that decides how a picture looks: its orientation, and its colour profile.

No byte of the old metadata is copied. A few numbers are read from it and held to the range that makes sense for each.
They then go into an Exif block or an ICC profile whose layout is always the same.

A profile is rebuilt if it is of the kind that screens, phones and cameras use: a tone curve for each channel and, for
RGB, the three primaries (ICC.1:2010, 8.3.3 and 8.3.4). One that has only lookup tables, as for CMYK, is not.
"""

import struct
from collections.abc import Sequence
from math import log2
from typing import NamedTuple

_BYTE_ORDERS = {b"II*\0": "<", b"MM\0*": ">"}
_ORIENTATION_TAG = 0x0112
_SHORT, _LONG = 3, 4
_UPRIGHT, _LAST_ORIENTATION = 1, 8
_EXIF_ENTRY_SIZE = 12

RGB, GREY = b"RGB ", b"GRAY"
_HEADER_SIZE = 128
_TAG_ENTRY = struct.Struct(">4sII")
_MOST_TAGS = 100
_CURVE_TAGS = {RGB: (b"rTRC", b"gTRC", b"bTRC"), GREY: (b"kTRC",)}
_PRIMARY_TAGS = (b"rXYZ", b"gXYZ", b"bXYZ")
# The white to which every profile's numbers are adapted.
_D50 = (0.9642, 1.0, 0.8249)
# Old profiles were adapted to other whites, which lie within this distance.
_WHITE_TOLERANCE = 0.3
_ONE = 1 << 16
_FULL = 0xFFFF


class _Curve(NamedTuple):
    """Light is (a * x + b) ** gamma + e from x = d on, and c * x + f below. The letters are the standard's."""

    gamma: float
    a: float = 1.0
    b: float = 0.0
    c: float = 0.0
    d: float = 0.0
    e: float = 0.0
    f: float = 0.0

    def light(self, x: float) -> float:
        if x < self.d:
            return self.c * x + self.f
        return float(max(0.0, self.a * x + self.b) ** self.gamma) + self.e


# Those of sRGB and Display P3, of BT.709 and BT.2020, and of L*.
_STANDARD_CURVES = (
    _Curve(2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045),
    _Curve(1 / 0.45, 1 / 1.099, 0.099 / 1.099, 1 / 4.5, 0.081),
    _Curve(3.0, 1 / 1.16, 0.16 / 1.16, 1 / 9.033, 0.08),
)
_LOWEST_GAMMA, _HIGHEST_GAMMA = 0.25, 5.0
# By the function type of a parametric curve.
_PARAMETERS = (1, 3, 4, 5, 7)
# A curve is compared, and if need be stored, at these points.
_POINTS = [step / 64 for step in range(65)]
# One step of an 8-bit picture.
_UNSEEN = 1 / 255


class Appearance(NamedTuple):
    """Fresh metadata. Each part is empty if the picture needs none."""

    exif: bytes = b""
    profile: bytes = b""
    # The picture had a profile that could not be rebuilt.
    loses_profile: bool = False


def fresh_appearance(exif: bytes, profile: bytes | None, spaces: Sequence[bytes] = (RGB, GREY)) -> Appearance:
    """`spaces` are the colour spaces that a profile of this picture may have."""
    fresh = _fresh_profile(profile) if profile and profile[16:20] in spaces else b""
    return Appearance(_fresh_exif(_orientation(exif)), fresh, profile is not None and not fresh)


def _orientation(exif: bytes) -> int:
    """From the first directory, which describes the picture itself. The next is its thumbnail's."""
    order = _BYTE_ORDERS.get(exif[:4])
    if order is None or len(exif) < 8:
        return _UPRIGHT
    (start,) = struct.unpack_from(order + "I", exif, 4)
    if start + 2 > len(exif):
        return _UPRIGHT
    (count,) = struct.unpack_from(order + "H", exif, start)
    for entry in range(start + 2, len(exif) - _EXIF_ENTRY_SIZE + 1, _EXIF_ENTRY_SIZE)[:count]:
        tag, kind, values = struct.unpack_from(order + "HHI", exif, entry)
        if tag == _ORIENTATION_TAG and kind in (_SHORT, _LONG) and values == 1:
            return int(struct.unpack_from(order + ("H" if kind == _SHORT else "I"), exif, entry + 8)[0])
    return _UPRIGHT


def _fresh_exif(orientation: int) -> bytes:
    """A header, one directory with one entry, and no further directory."""
    if not _UPRIGHT < orientation <= _LAST_ORIENTATION:
        return b""
    return b"MM\0*" + struct.pack(">IHHHIH2xI", 8, 1, _ORIENTATION_TAG, _SHORT, 1, orientation, 0)


def _fresh_profile(profile: bytes) -> bytes:
    """Empty if it is not of the simple kind, or one of its numbers makes no sense."""
    if len(profile) < _HEADER_SIZE + 4 or profile[36:40] != b"acsp" or profile[20:24] != b"XYZ ":
        return b""
    space, old = profile[16:20], _tags_of(profile)
    tags = {name: _fresh_curve(old.get(name, b"")) for name in _CURVE_TAGS[space]}
    if space == RGB:
        primaries = [_numbers(old.get(name, b""), b"XYZ ", 8, 3) for name in _PRIMARY_TAGS]
        if not _are_primaries(primaries):
            return b""
        tags |= {name: _xyz(numbers) for name, numbers in zip(_PRIMARY_TAGS, primaries, strict=True)}
    return _written_profile(space, tags) if all(tags.values()) else b""


def _tags_of(profile: bytes) -> dict[bytes, bytes]:
    count = min(int.from_bytes(profile[_HEADER_SIZE : _HEADER_SIZE + 4]), _MOST_TAGS)
    starts = range(_HEADER_SIZE + 4, len(profile) - _TAG_ENTRY.size + 1, _TAG_ENTRY.size)[:count]
    # Of two tags with one name, readers take the first.
    places = {
        name: (at, size) for name, at, size in (_TAG_ENTRY.unpack_from(profile, s) for s in starts[::-1])
    }
    wanted = (*_PRIMARY_TAGS, *_CURVE_TAGS[RGB], *_CURVE_TAGS[GREY])
    return {name: profile[at : at + size] for name, (at, size) in places.items() if name in wanted}


def _numbers(tag: bytes, kind: bytes, start: int, count: int) -> list[float]:
    """Empty if the tag is of another kind, or too short."""
    if not tag.startswith(kind) or len(tag) < start + 4 * count:
        return []
    return [number / _ONE for number in struct.unpack_from(f">{count}i", tag, start)]


def _are_primaries(primaries: list[list[float]]) -> bool:
    """Together they must give white, and no one of them may be a mixture of the others."""
    if not all(primary and all(-0.5 <= number <= 1.5 for number in primary) for primary in primaries):
        return False
    white = map(sum, zip(*primaries, strict=True))
    red, green, blue = primaries
    volume = sum(red[i] * (green[i - 2] * blue[i - 1] - green[i - 1] * blue[i - 2]) for i in range(3))
    is_white = all(abs(found - meant) <= _WHITE_TOLERANCE for found, meant in zip(white, _D50, strict=True))
    return is_white and abs(volume) > 0.01


def _fresh_curve(tag: bytes) -> bytes:
    """A standard curve or a plain power, if one looks the same. Otherwise a short table, which must rise."""
    levels = [round(min(1.0, max(0.0, light)) * _FULL) for light in _lights(tag)]
    middle = levels[len(levels) // 2] if levels else 0
    if not 0 < middle < _FULL or levels != sorted(levels) or levels[-1] - levels[0] < _FULL // 2:
        return b""
    gamma = min(_HIGHEST_GAMMA, max(_LOWEST_GAMMA, round(-log2(middle / _FULL) * 256) / 256))
    nearest = min((*_STANDARD_CURVES, _Curve(gamma)), key=lambda curve: _distance(curve, levels))
    if _distance(nearest, levels) > _UNSEEN:
        return b"curv" + struct.pack(f">4xI{len(levels)}H", len(levels), *levels)
    function = 3 if nearest.d else 0
    return b"para" + struct.pack(">4xH2x", function) + _fixed(nearest[: _PARAMETERS[function]])


def _distance(curve: _Curve, levels: list[int]) -> float:
    """As the eye sees it, which goes by about the square root of the light."""
    pairs = zip(_POINTS, levels, strict=True)
    return float(max(abs(curve.light(x) ** 0.5 - (level / _FULL) ** 0.5) for x, level in pairs))


def _lights(tag: bytes) -> list[float]:
    """What a curve gives at each of the points. Empty if it is malformed."""
    count = int.from_bytes(tag[8:12])
    if tag.startswith(b"curv") and len(tag) >= 12 + 2 * count:
        if count > 1:
            return [_between_entries(tag, x * (count - 1)) for x in _POINTS]
        curve: _Curve | None = _Curve(int.from_bytes(tag[12:14]) / 256 if count else 1.0)
    else:
        curve = _parametric_curve(tag)
    if curve is None or not _LOWEST_GAMMA <= curve.gamma <= _HIGHEST_GAMMA:
        return []
    return [curve.light(x) for x in _POINTS]


def _between_entries(table: bytes, place: float) -> float:
    start, share = 12 + 2 * int(place), place % 1
    before, after = int.from_bytes(table[start : start + 2]), int.from_bytes(table[start + 2 : start + 4])
    return (before * (1 - share) + after * share) / _FULL


def _parametric_curve(tag: bytes) -> _Curve | None:
    function = int.from_bytes(tag[8:10])
    numbers = _numbers(tag, b"para", 12, _PARAMETERS[function]) if function < len(_PARAMETERS) else []
    if function == 2 and numbers:
        # Its fourth number is added to the power, and is no slope.
        return _Curve(*numbers[:3])._replace(e=numbers[3])
    return _Curve(*numbers) if numbers else None


def _fixed(numbers: Sequence[float]) -> bytes:
    return b"".join(struct.pack(">i", round(number * _ONE)) for number in numbers)


def _xyz(numbers: Sequence[float]) -> bytes:
    return b"XYZ \0\0\0\0" + _fixed(numbers)


def _words(text: str) -> bytes:
    """One record, in English, which starts at byte 28."""
    stored = text.encode("utf-16-be")
    return b"mluc" + struct.pack(">4xII4sII", 1, 12, b"enUS", len(stored), 28) + stored


def _written_profile(space: bytes, tags: dict[bytes, bytes]) -> bytes:
    """A display profile of version 4.3, with the tags that each must have besides its numbers."""
    tags = {b"desc": _words("mp3fix"), b"cprt": _words("None"), b"wtpt": _xyz(_D50)} | tags
    start = _HEADER_SIZE + 4 + _TAG_ENTRY.size * len(tags)
    directory = body = b""
    places: dict[bytes, int] = {}
    for name, data in tags.items():
        if data not in places:
            places[data] = start + len(body)
            body += data + bytes(-len(data) % 4)
        directory += _TAG_ENTRY.pack(name, places[data], len(data))
    # The date is fixed, so that the same picture always gives the same bytes.
    date = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)
    header = struct.pack(">I4xI", start + len(body), 0x04300000) + b"mntr" + space + b"XYZ " + date + b"acsp"
    header = (header.ljust(68, b"\0") + _fixed(_D50)).ljust(_HEADER_SIZE, b"\0")
    return header + len(tags).to_bytes(4) + directory + body
