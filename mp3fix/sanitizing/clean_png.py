"""Rebuilds a PNG picture from the chunks that draw it."""

import struct
import zlib

from mp3fix.tags.picture import PNG_SIGNATURE, Picture
from mp3fix.tags.unfit import Unfit

_INDEXED = 3
_LONGEST = {b"IHDR": 13, b"PLTE": 768, b"tRNS": 256, b"IEND": 0}
# By colour type: the size of the one colour that may be named transparent.
_TRANSPARENT_COLOUR = {0: 2, 2: 6}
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


def clean_png(data: bytes, picture: Picture) -> bytes:
    depth, colour, compression, filtering, interlace = struct.unpack_from("5B", data, 24)
    channels, depths = _PNG_COLOURS.get(colour, (0, ()))
    if depth not in depths or compression or filtering or interlace > 1:
        raise Unfit("its header has values that PNG does not define")
    chunks, pixels = _checked_chunks(data, picture)
    _check_inflates_to(b"".join(pixels), _png_data_size(picture, channels * depth, bool(interlace)))
    kept = [(b"IHDR", chunks[b"IHDR"])]
    transparency = chunks.get(b"tRNS", b"")
    if colour == _INDEXED:
        palette = chunks.get(b"PLTE", b"")[: 3 << depth]
        if not palette or len(palette) % 3:
            raise Unfit("its palette is missing or malformed")
        kept.append((b"PLTE", palette))
        transparency = transparency[: len(palette) // 3]
    if transparency and (colour == _INDEXED or len(transparency) == _TRANSPARENT_COLOUR.get(colour)):
        kept.append((b"tRNS", transparency))
    kept += [*((b"IDAT", piece) for piece in pixels), (b"IEND", b"")]
    return PNG_SIGNATURE + b"".join(_chunk(kind, body) for kind, body in kept)


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4, "big") + kind + body + zlib.crc32(kind + body).to_bytes(4, "big")


def _checked_chunks(data: bytes, picture: Picture) -> tuple[dict[bytes, bytes], list[bytes]]:
    """The contents of the chunks that may be needed, and those of the pixel data."""
    chunks: dict[bytes, bytes] = {}
    pixels = []
    for kind, start, end in picture.segments:
        body = data[start + 8 : end - 4]
        if _chunk(kind, body) != data[start:end]:
            raise Unfit(f"its {kind.decode()} chunk fails its CRC")
        if kind == b"IDAT":
            pixels.append(body)
        elif kind in _LONGEST:
            if kind in chunks or len(body) > _LONGEST[kind] or (pixels and kind != b"IEND"):
                raise Unfit(f"its {kind.decode()} chunk is repeated, misplaced or too long")
            chunks[kind] = body
        elif kind[:1].isupper():
            raise Unfit(f"it needs the unknown chunk {kind.decode()}")
    return chunks, pixels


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
