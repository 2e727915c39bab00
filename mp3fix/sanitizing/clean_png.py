"""Rebuilds a PNG picture from the chunks that draw it."""

import struct
import zlib

from mp3fix.sanitizing.appearance import GREY, RGB, Appearance, fresh_appearance
from mp3fix.tags import Unfit
from mp3fix.tags.picture import PNG_SIGNATURE, Picture

_INDEXED = 3
_HAS_COLOUR = 2
# Far more than curves and primaries take. A tag may have thousands of pictures that each inflate so far.
_LARGEST_PROFILE = 1 << 18
# By chunk that says how to read the colours: the layout of its numbers, and the range of each.
_COLOUR_CHUNKS: dict[bytes, tuple[str, list[range]]] = {
    # Primaries and a transfer function by their numbers in H.273, no matrix, and whether the range is full.
    b"cICP": (">4B", [range(1, 23), range(1, 19), range(1), range(2)]),
    b"sRGB": (">B", [range(4)]),
    # These two count in hundred-thousandths.
    b"gAMA": (">I", [range(10_000, 400_001)]),
    b"cHRM": (">8I", [range(100_001)] * 8),
}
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


def _first_chunk(data: bytes, picture: Picture, wanted: bytes) -> bytes | None:
    """Decoders pass over a chunk about colour that comes after the palette or the pixels."""
    for kind, start, end in picture.segments:
        if kind == wanted:
            return data[start + 8 : end - 4]
        if kind in (b"PLTE", b"IDAT") and wanted != b"eXIf":
            break
    return None


def png_appearance(data: bytes, picture: Picture) -> Appearance:
    # Some writers start the chunk as they would a JPEG's segment.
    exif = (_first_chunk(data, picture, b"eXIf") or b"").removeprefix(b"Exif\0\0")
    profile = _first_chunk(data, picture, b"iCCP")
    if profile is not None:
        # After its name come a zero, and another for the method of compression.
        try:
            profile = zlib.decompressobj().decompress(profile.partition(b"\0\0")[2], _LARGEST_PROFILE)
        except zlib.error:
            profile = b""
    return fresh_appearance(exif, profile, [RGB if data[25] & _HAS_COLOUR else GREY])


def _appearance_chunks(data: bytes, picture: Picture, appearance: Appearance) -> list[tuple[bytes, bytes]]:
    chunks = [(b"iCCP", b"ICC\0\0" + zlib.compress(appearance.profile))] if appearance.profile else []
    for kind, (layout, ranges) in _COLOUR_CHUNKS.items():
        body = _first_chunk(data, picture, kind) or b""
        # A picture may have a profile or sRGB, and not both.
        if len(body) == struct.calcsize(layout) and not (kind == b"sRGB" and appearance.profile):
            numbers = struct.unpack(layout, body)
            if all(number in allowed for number, allowed in zip(numbers, ranges, strict=True)):
                chunks.append((kind, struct.pack(layout, *numbers)))
    return [*chunks, (b"eXIf", appearance.exif)] if appearance.exif else chunks


def clean_png(data: bytes, picture: Picture, appearance: Appearance) -> bytes:
    depth, colour, compression, filtering, interlace = struct.unpack_from("5B", data, 24)
    channels, depths = _PNG_COLOURS.get(colour, (0, ()))
    if depth not in depths or compression or filtering or interlace > 1:
        raise Unfit("its header has values that PNG does not define")
    chunks, pixels = _checked_chunks(data, picture)
    _check_inflates_to(b"".join(pixels), _png_data_size(picture, channels * depth, bool(interlace)))
    kept = [(b"IHDR", chunks[b"IHDR"]), *_appearance_chunks(data, picture, appearance)]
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
