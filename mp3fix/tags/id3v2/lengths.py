"""What the frames of a tag say about the length of the audio."""

import re
from typing import NamedTuple

from mp3fix.tags.id3v2.model import Content

NO_OFFSET = 0xFFFFFFFF

_LONGEST_LOOKUP_TABLE = 1 << 16
_ITUNES_NUMBER = "[0-9A-Fa-f]{8}"
_ITUNES_GAPLESS = f" ?{_ITUNES_NUMBER} ({_ITUNES_NUMBER}) ({_ITUNES_NUMBER}) ((?:{_ITUNES_NUMBER}){{2}})"
_ITUNES_END_OFFSET = f"{_ITUNES_GAPLESS} {_ITUNES_NUMBER} (?P<offset>{_ITUNES_NUMBER})"


class ItunesGapless(NamedTuple):
    """The iTunSMPB comment, in samples. The three add up to what the frames hold."""

    delay: int
    padding: int
    samples: int

    def to_text(self, size: int) -> str:
        """Without the offsets near the end that iTunes may add. `size` is the audio's, in bytes."""
        counts = f" 00000000 {self.delay:08X} {self.padding:08X} {self.samples:016X} 00000000"
        return f"{counts} {min(size, 0xFFFFFFFF):08X}" + " 00000000" * 6


def itunes_gapless(content: Content) -> ItunesGapless | None:
    values = content.values
    if (
        values.get("description") != "iTunSMPB"
        or not content.complete
        or content.kind not in ("COMM", "TXXX")
    ):
        return None
    match = re.match(_ITUNES_GAPLESS, values["prose"] if content.kind == "COMM" else values["text"][0])
    return ItunesGapless(*(int(number, 16) for number in match.groups())) if match else None


def itunes_end_offset(content: Content) -> re.Match[str] | None:
    """Of an iTunSMPB comment. Its last group is how far the eighth frame from the end is from the first, or the VBR frame."""
    values = content.values
    return re.match(_ITUNES_END_OFFSET, values["prose"] if content.kind == "COMM" else values["text"][0])


def declared_seconds(content: Content) -> float | None:
    """What a TLEN frame says; None for any other frame, or a TLEN that says nothing."""
    if content.kind != "TLEN" or not content.complete:
        return None
    whole = content.values["text"][0].partition(".")[0]
    if not (whole.isascii() and whole.isdigit() and len(whole) < 16):
        return None
    return int(whole) / 1000 or None


def chapter_end(content: Content) -> float | None:
    """The latest time that a chapter names, in seconds; None for any other frame."""
    if content.kind != "CHAP" or not content.complete:
        return None
    times = (content.values["start time"], content.values["end time"])
    return max((time / 1000 for time in times if time != NO_OFFSET), default=None)


def last_lookup_point(table: Content) -> tuple[int, int]:
    """How many frames and bytes lie before the last point of an MLLT frame."""
    values = table.values
    width, data = values["bits for bytes"], values["data"][:_LONGEST_LOOKUP_TABLE]
    step = width + values["bits for milliseconds"]
    if not (step and data):
        return 0, 0
    bits = f"{int.from_bytes(data, 'big'):0{8 * len(data)}b}"
    starts = range(0, len(bits) - step + 1, step)
    deviations = sum(int(bits[start : start + width] or "0", 2) for start in starts)
    return len(starts) * values["frames"], len(starts) * values["bytes"] + deviations
