"""Lyrics3 v1 and v2, which stand between the audio and an ID3v1 block."""

import re
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.model.issue import Issue, quote
from mp3fix.tags import FORM
from mp3fix.tags import LYRICS3_SIGNATURE as SIGNATURE

LONGEST = 999_999 + 15

_V1_END = b"LYRICSEND"
_V2_END = b"LYRICS200"
_V1_LONGEST_TEXT = 5100
_MARKER = re.compile(rb"LYRICS(?:END|200|BEGIN)")
_FIELD_START = re.compile(rb"([A-Z]{3})(\d{5})")
_FIELD_LIMITS = {b"IND": 3, b"EAL": 250, b"EAR": 250, b"ETT": 250, b"AUT": 250}


class Lyrics3(NamedTuple):
    version: int
    fields: list[tuple[str, bytes]]
    issues: list[Issue]
    # The block with its size corrected; None if the size is right.
    mended: bytes | None = None


def _read_fields(data: bytes, end: int, budget: Budget) -> tuple[list[tuple[bytes, int, int]], int]:
    fields: list[tuple[bytes, int, int]] = []
    position = len(SIGNATURE)
    while (field := _FIELD_START.match(data, position, end)) and field.end() + int(field[2]) <= end:
        budget.count_frame(len(fields) + 1)
        position = field.end() + int(field[2])
        fields.append((field[1], field.end(), position))
    return fields, position


def states_its_size(block: bytes) -> bool:
    """Whether it ends as version 2 does, with the number of the bytes before that number."""
    ending = len(b"000000LYRICS200")
    return block.endswith(b"%06dLYRICS200" % (len(block) - ending))


def block_length(data: bytes, budget: Budget) -> int:
    """The length of the block that starts `data`; 0 if it has no end there."""
    # The fields come first, because lyrics may quote a marker.
    _, position = _read_fields(data, len(data), budget)
    if data.startswith(_V2_END, position + 6):
        return position + 15
    marker = _MARKER.search(data, len(SIGNATURE))
    if (
        marker is None
        or marker[0] == SIGNATURE
        or (marker[0] == _V2_END and marker.start() < len(SIGNATURE) + 6)
    ):
        return 0
    return marker.end()


def fields_length(data: bytes, budget: Budget) -> int:
    """The length of a v2 block that has lost its end, as far as its fields are whole; 0 if none is."""
    fields, position = _read_fields(data, len(data), budget)
    return position if fields else 0


def parse_lyrics3(block: bytes, offset: int, budget: Budget) -> Lyrics3:
    if block.endswith(_V1_END):
        return _parse_v1(block, offset)
    is_cut = not block.endswith(_V2_END)
    end = len(block) if is_cut else len(block) - 15
    places, reached = _read_fields(block, end, budget)
    problems = []
    if reached < end:
        problems.append((reached, end, f"has {end - reached} bytes that are no field"))
    for index, (name, start, stop) in enumerate(places):
        if stop - start > _FIELD_LIMITS.get(name, 99_999):
            problems.append(
                (
                    start,
                    stop,
                    f"field {name.decode()} has {stop - start} bytes; at most {_FIELD_LIMITS[name]} fit",
                )
            )
        if name == b"IND" and index:
            problems.append((start, stop, "field IND is not the first"))
    issues = [
        Issue("lyrics3.content", offset + start, stop - start, f"Lyrics3 {text}")
        for start, stop, text in problems
    ]
    fields = [(name.decode(), block[start:stop]) for name, start, stop in places]
    if len({name for name, _ in fields}) < len(fields):
        issues.append(Issue(FORM, offset, len(block), "Lyrics3 block has a field twice"))
    if states_its_size(block):
        return Lyrics3(2, fields, issues)
    size = b"%06d" % end
    issue = Issue(
        "lyrics3.size", offset, len(block), "Lyrics3 block has lost its size and end marker", fixable=True
    )
    if not is_cut:
        issue = Issue(
            "lyrics3.size",
            offset + end,
            6,
            f"Lyrics3 size is {quote(block[end : end + 6])}; the block has {end} bytes",
            fixable=True,
        )
    return Lyrics3(2, fields, [*issues, issue], block[:end] + size + _V2_END)


def _parse_v1(block: bytes, offset: int) -> Lyrics3:
    text = block[len(SIGNATURE) : -len(_V1_END)]
    problems = []
    if len(text) > _V1_LONGEST_TEXT:
        problems.append(f"Lyrics3 v1 text has {len(text)} bytes; readers look for at most {_V1_LONGEST_TEXT}")
    if b"\xff" in text:
        problems.append("Lyrics3 v1 text holds the byte FF, which is forbidden")
    return Lyrics3(
        1, [("LYR", text)], [Issue("lyrics3.content", offset, len(block), text) for text in problems]
    )
