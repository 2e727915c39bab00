"""Writes a date or a number in the form that its frame prescribes, and loses no part of it.

TDRC "29.12.2019"                   TDRC "2019-12-29"
TYER "2012-01-07T10:20"             TYER "2012", TDAT "0701", TIME "1020"
TDRC "2019-12-29T10:20:30+01:00"    TDRC "2019-12-29T10:20:30", and the whole text in TXXX "TDRC (as found)"
"""

import re
from collections.abc import Mapping

from mp3fix.model.budget import Budget
from mp3fix.tags.dates import Date, read_date
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.model import Content, Frame
from mp3fix.tags.id3v2.rewrite import with_fields
from mp3fix.tags.id3v2.table import DECLARED, TIME_STAMP_IDS, V22_IDS, YEAR_IDS
from mp3fix.tags.id3v2.writer import encode_texts

_LONGEST = 64


def with_formal_value(
    content: Content, texts: Mapping[str, str], major: int, budget: Budget
) -> list[Content]:
    """The frame, and the new ones that hold the rest of its value. `texts` are those of the tag's frames, by kind."""
    old = content.values["text"]
    if len(old) != 1 or len(old[0]) > _LONGEST or not old[0].isascii():
        return [content]
    values = _formal_values(content.kind, old[0], texts)
    if values is None:
        return [content]
    (_, own), *others = values
    mended = [with_fields(content, encode_texts(own, major), major, budget)]
    for kind, value in others:
        frame_id = V22_IDS[kind] if major == 2 else kind
        frame = Frame(
            frame_id, 0, encode_texts(value, major), content.frame.offset, None, content.frame.length
        )
        mended.append(read_content(frame, major, budget.for_rereading()))
    return mended


def _formal_values(kind: str, text: str, texts: Mapping[str, str]) -> list[tuple[str, list[str]]] | None:
    """Each frame's kind and strings."""
    if kind in TIME_STAMP_IDS or kind in YEAR_IDS:
        date = read_date(text)
        return _of_date(kind, text, date, texts) if date else None
    trimmed = re.sub(" ?/ ?", "/", text.strip())
    pattern, _ = DECLARED[kind].format or ("", "")
    return [(kind, [trimmed])] if re.fullmatch(pattern, trimmed) else None


def _of_date(kind: str, text: str, date: Date, texts: Mapping[str, str]) -> list[tuple[str, list[str]]]:
    if kind in TIME_STAMP_IDS:
        values, placed = [(kind, [date.time_stamp()])], len(date.parts)
    else:
        values, placed = [(kind, [str(date.parts[0])])], 1
    for other, value in _day_and_time(date) if kind == "TYER" else ():
        if texts.get(other, value) != value:
            break
        if other not in texts:
            values.append((other, [value]))
        placed += 2
    # Seconds of zero say nothing, and nor does UTC, which ID3v2 takes every time to be in.
    if any(date.parts[placed:]) or date.rest not in ("", "Z", "UTC"):
        values.append(("TXXX", [f"{kind} (as found)", text]))
    return values


def _day_and_time(date: Date) -> list[tuple[str, str]]:
    """The frames that complete TYER, as far as the date has both numbers of each."""
    parts, values = date.parts, []
    if len(parts) >= 3:
        values.append(("TDAT", f"{parts[2]:02}{parts[1]:02}"))
    if len(parts) >= 5:
        values.append(("TIME", f"{parts[3]:02}{parts[4]:02}"))
    return values
