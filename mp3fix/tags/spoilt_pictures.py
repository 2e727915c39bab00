"""Tells whether a picture can still be drawn as it was made, and names one that cannot."""

import re

from mp3fix.model.budget import Budget
from mp3fix.model.issue import plural
from mp3fix.tags import Spoilt, Unfit
from mp3fix.tags.picture import Picture, picture_format, read_picture

# In the order of ID3v2's picture types.
_TYPES = (
    "picture, file icon, other file icon, front cover, back cover, leaflet page, picture of the medium, "
    "picture of the lead artist, picture of the artist, picture of the conductor, picture of the band, "
    "picture of the composer, picture of the lyricist, picture of the recording location, "
    "picture of the recording, picture of the performance, video capture, picture of a fish, illustration, "
    "band's logo, publisher's logo"
)
_PNG_END = b"\0\0\0\0IEND\xaeB`\x82"
_JPEG_END = b"\xff\xd9"
# These end as a JPEG does.
_JPEG_2000 = (b"\0\0\0\x0cjP", b"\xff\x4f\xff\x51")
_PICTURE_START = rb"\xff\xd8\xff[\xc0-\xfe]|\x89PNG\r\n"
_LONGEST_DESCRIPTION = 512
_SHORTEST_PICTURE = 64


def picture_name(picture_type: int) -> str:
    names = _TYPES.split(", ")
    return names[picture_type if picture_type < len(names) else 0]


def picture_damage(data: bytes, picture_type: int, budget: Budget) -> str | None:
    """Such as "a spoilt front cover (JPEG, 600 by 600 pixels, 51234 bytes): ..."; None unless damage is sure."""
    if not budget.reads_pictures:
        return None
    # Some taggers leave a stray description before the picture.
    if not picture_format(data) and (start := re.search(_PICTURE_START, data[:_LONGEST_DESCRIPTION])):
        data = data[start.start() :]
    picture = read_picture(data, budget)
    try:
        _check(data, picture, budget)
    except Spoilt as reason:
        facts = [name.upper()] if (name := picture.format or format_by_end(data)) else []
        if picture.width and picture.height:
            facts.append(f"{picture.width} by {picture.height} pixels")
        facts.append(plural(len(data), "byte"))
        return f"a spoilt {picture_name(picture_type)} ({', '.join(facts)}): {reason}"
    except Unfit:
        return None
    return None


def _check(data: bytes, picture: Picture, budget: Budget) -> None:
    if picture.format == "jpeg":
        # Imported here, since its tables are of no use to other pictures.
        from mp3fix.tags.jpeg.check import check_jpeg

        check_jpeg(data, budget)
    elif picture.format == "png":
        _check_png(data, picture)
    elif picture.format is None and _has_lost_its_start(data):
        raise Spoilt("its start is overwritten")


def _check_png(data: bytes, picture: Picture) -> None:
    """Decoders pass over a faulty chunk whose name starts in lower case, and most of them need no IEND."""
    import zlib  # Most covers are JPEGs.

    view = memoryview(data)
    for kind, start, end in picture.segments:
        crc = int.from_bytes(data[end - 4 : end], "big")
        if kind in (b"IHDR", b"PLTE", b"IDAT") and zlib.crc32(view[start + 4 : end - 4]) != crc:
            raise Spoilt(f"its {kind.decode()} chunk fails its CRC")
    kinds = [segment.kind for segment in picture.segments]
    if picture.end and b"IDAT" not in kinds:
        raise Spoilt("it has no image data")
    if picture.problem and b"IDAT" not in kinds:
        raise Spoilt(picture.problem)
    # The chunks of pixels stand together, so all are there once a chunk of another kind has followed.
    if (
        picture.problem
        and kinds[-1] == b"IDAT"
        and not _PNG_END.startswith(data[picture.segments[-1].end :][:8])
    ):
        raise Spoilt(picture.problem)


def format_by_end(data: bytes) -> str | None:
    if data.endswith(_JPEG_END) and not data.startswith(_JPEG_2000):
        return "jpeg"
    return "png" if data.endswith(_PNG_END) else None


def _has_lost_its_start(data: bytes) -> bool:
    """It ends as a picture, or is all fill."""
    return len(data) >= _SHORTEST_PICTURE and (format_by_end(data) is not None or not data.strip(data[:1]))
