"""Checks a cover's structure to the end, and has it rebuilt from the parts that draw it."""

from mp3fix.model.budget import Budget
from mp3fix.sanitizing.clean_jpeg import clean_jpeg
from mp3fix.sanitizing.clean_png import clean_png
from mp3fix.sanitizing.unfit import Unfit
from mp3fix.tags.payloads import recognise_payload
from mp3fix.tags.picture import Picture, read_picture

LONGEST_SIDE = 8192
LARGEST_PICTURE = 16 << 20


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
    cleaned = clean_jpeg(data, picture) if picture.format == "jpeg" else clean_png(data, picture)
    # Tables and palettes that are in use can be chosen to spell something.
    if payload := recognise_payload(cleaned):
        raise Unfit(f"it holds {payload}")
    return cleaned
