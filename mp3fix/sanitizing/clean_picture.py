"""Rebuilds a cover from the parts that draw it, after checking its structure to the end."""

import struct
import zlib

from mp3fix.limits import Budget
from mp3fix.tags.picture import PNG_SIGNATURE, START_OF_SCAN, Picture, read_picture

LONGEST_SIDE = 8192
LARGEST_PICTURE = 16 << 20

_JPEG_FRAMES = (0xC0, 0xC1, 0xC2)
_HUFFMAN_TABLES, _QUANTISATION_TABLES, _RESTART_INTERVAL = 0xC4, 0xDB, 0xDD
# JFIF and Adobe segments say how to read the colours. At these lengths they have room for nothing else.
_JPEG_COLOUR_HINTS = {b"\xff\xe0\x00\x10JFIF\0", b"\xff\xee\x00\x0eAdobe"}
_PNG_LONGEST = {
    b"IHDR": 13,
    b"PLTE": 768,
    b"tRNS": 256,
    b"gAMA": 4,
    b"cHRM": 32,
    b"sRGB": 1,
    b"pHYs": 9,
    b"IEND": 0,
}
# By colour type: the number of channels, and the bit depths allowed.
_PNG_COLOURS = {
    0: (1, (1, 2, 4, 8, 16)),
    2: (3, (8, 16)),
    3: (1, (1, 2, 4, 8)),
    4: (2, (8, 16)),
    6: (4, (8, 16)),
}
# Adam7: the first column and row of each pass, and the steps between them.
_PNG_PASSES = (
    (0, 0, 8, 8),
    (4, 0, 8, 8),
    (0, 4, 4, 8),
    (2, 0, 4, 4),
    (0, 2, 2, 4),
    (1, 0, 2, 2),
    (0, 1, 1, 2),
)


class Unfit(Exception):
    """Why something is left out of a sanitized tag."""


def checked_picture(data: bytes, budget: Budget) -> Picture:
    picture = read_picture(data, budget, through_scans=True)
    if picture.format not in ("jpeg", "png"):
        raise Unfit("it is neither JPEG nor PNG")
    if picture.problem or not picture.end:
        raise Unfit(picture.problem or "it has too many parts")
    if (
        not (0 < picture.width <= LONGEST_SIDE and 0 < picture.height <= LONGEST_SIDE)
        or picture.end > LARGEST_PICTURE
    ):
        raise Unfit(f"it has {picture.width} by {picture.height} pixels in {picture.end} bytes")
    return picture


def cleaned_picture(data: bytes, picture: Picture) -> bytes:
    return _clean_jpeg(data, picture) if picture.format == "jpeg" else _clean_png(data, picture)


def _clean_jpeg(data: bytes, picture: Picture) -> bytes:
    kept = []
    markers: list[int] = []
    for kind, start, end in picture.segments:
        marker, segment = kind[0], data[start:end]
        if marker >= 0xE0:
            if segment[:9] in _JPEG_COLOUR_HINTS and marker not in markers:
                kept.append(segment)
                markers.append(marker)
            continue
        if not _is_well_formed(marker, segment[4 : 2 + int.from_bytes(segment[2:4], "big")]):
            raise Unfit(f"its segment {marker:02X} is malformed, or of a kind that few decoders know")
        if marker == START_OF_SCAN and (
            _QUANTISATION_TABLES not in markers or sum(map(markers.count, _JPEG_FRAMES)) != 1
        ):
            raise Unfit("its segments are out of order")
        if len(markers) > 512 or (marker in _JPEG_FRAMES and START_OF_SCAN in markers):
            raise Unfit("it has too many segments")
        kept.append(segment)
        markers.append(marker)
    return b"\xff\xd8" + b"".join(kept) + b"\xff\xd9"


def _is_well_formed(marker: int, body: bytes) -> bool:
    if marker in _JPEG_FRAMES:
        return len(body) > 6 and body[0] == 8 and body[5] in (1, 3, 4) and len(body) == 6 + 3 * body[5]
    if marker == START_OF_SCAN:
        return len(body) > 1 and 1 <= body[0] <= 4 and len(body) == 4 + 2 * body[0]
    if marker == _RESTART_INTERVAL:
        return len(body) == 2
    position = 0
    while position < len(body) and body[position] & 0xEC == 0:
        if marker == _QUANTISATION_TABLES:
            position += 129 if body[position] & 0x10 else 65
        elif marker == _HUFFMAN_TABLES and (codes := sum(body[position + 1 : position + 17])) <= 256:
            position += 17 + codes
        else:
            return False
    return position == len(body) > 0


def _clean_png(data: bytes, picture: Picture) -> bytes:
    kept, pixels = [], []
    kinds: set[bytes] = set()
    for kind, start, end in picture.segments:
        chunk = data[start:end]
        if zlib.crc32(chunk[4:-4]) != int.from_bytes(chunk[-4:], "big"):
            raise Unfit(f"its {kind.decode()} chunk fails its CRC")
        if kind == b"IDAT":
            pixels.append(chunk[8:-4])
        elif kind not in _PNG_LONGEST:
            if kind[:1].isupper():
                raise Unfit(f"it needs the unknown chunk {kind.decode()}")
            continue
        elif kind in kinds or len(chunk) - 12 > _PNG_LONGEST[kind] or (pixels and kind != b"IEND"):
            raise Unfit(f"its {kind.decode()} chunk is repeated, misplaced or too long")
        kinds.add(kind)
        kept.append(chunk)
    depth, colour, compression, filtering, interlace = struct.unpack_from("5B", data, 24)
    channels, depths = _PNG_COLOURS.get(colour, (0, ()))
    if (
        depth not in depths
        or compression
        or filtering
        or interlace > 1
        or (colour == 3 and b"PLTE" not in kinds)
    ):
        raise Unfit("its header has values that PNG does not define")
    _check_inflates_to(b"".join(pixels), _png_data_size(picture, channels * depth, bool(interlace)))
    return PNG_SIGNATURE + b"".join(kept)


def _png_data_size(picture: Picture, bits_per_pixel: int, interlaced: bool) -> int:
    size = 0
    for left, top, across, down in _PNG_PASSES if interlaced else ((0, 0, 1, 1),):
        columns, rows = len(range(left, picture.width, across)), len(range(top, picture.height, down))
        size += rows * (1 + (columns * bits_per_pixel + 7) // 8) if columns else 0
    return size


def _check_inflates_to(data: bytes, size: int) -> None:
    inflater = zlib.decompressobj()
    try:
        # Deflate expands at most a thousandfold, so a small piece bounds the memory.
        for start in range(0, len(data), 4096):
            size -= len(inflater.decompress(data[start : start + 4096]))
            if size < 0 or inflater.unused_data:
                break
    except zlib.error as error:
        raise Unfit("its pixel data does not inflate") from error
    if size or not inflater.eof or inflater.unused_data:
        raise Unfit("its pixel data is not of the size that its header gives")
