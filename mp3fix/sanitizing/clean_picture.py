"""Checks a cover's structure to the end, and has it rebuilt from the parts that draw it."""

from mp3fix.model.budget import Budget
from mp3fix.sanitizing.appearance import Appearance
from mp3fix.sanitizing.clean_jpeg import clean_jpeg, jpeg_appearance
from mp3fix.sanitizing.clean_png import clean_png, png_appearance
from mp3fix.tags import Unfit
from mp3fix.tags.payloads import recognise_payload
from mp3fix.tags.picture import Picture, read_picture

LONGEST_SIDE = 8192
LARGEST_PICTURE = 16 << 20
# recognise_payload searches one MiB. Each window overlaps the next by more than any signature is long.
_WINDOW, _OVERLAP = 1 << 20, 64
_ZIP_DIRECTORY, _ZIP_END = b"PK\1\2", b"PK\5\6"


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


def appearance_of(data: bytes, picture: Picture) -> Appearance:
    return jpeg_appearance(data, picture) if picture.format == "jpeg" else png_appearance(data, picture)


def describe_cleaning(old: bytes, new: bytes, picture: Picture, label: str) -> str:
    appearance = appearance_of(old, picture)
    dropped = len(old) - len(new)
    what = f"{dropped} bytes of metadata or trailing data" if dropped > 0 else "metadata"
    notes = [f"dropped {what} from the picture in {label}"]
    if appearance.exif:
        notes.append("kept its orientation")
    if appearance.profile:
        notes.append("wrote its colour profile anew")
    if appearance.loses_profile:
        notes.append("its colour profile cannot be rebuilt safely and is dropped, so its colours may change")
    return "; ".join(notes)


def cleaned_picture(data: bytes, picture: Picture) -> bytes:
    clean = clean_jpeg if picture.format == "jpeg" else clean_png
    cleaned = clean(data, picture, appearance_of(data, picture))
    # Pixels, tables and palettes that are in use can be chosen to spell something.
    if payload := _payload_anywhere(cleaned):
        raise Unfit(f"it holds {payload}")
    return cleaned


def _payload_anywhere(data: bytes) -> str | None:
    for start in range(0, len(data), _WINDOW - _OVERLAP):
        if payload := recognise_payload(data[start : start + _WINDOW]):
            return payload
    # ZIP readers start from the directory, and overlook the odd values that hide an entry from the search above.
    if 0 <= data.find(_ZIP_DIRECTORY) < data.rfind(_ZIP_END):
        return "a ZIP archive"
    return None
