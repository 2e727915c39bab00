"""Reads the note that a repair leaves in a file when audio stays lost.

Repair makes a cut song's header true of what is left, and then nothing else shows that it was ever longer. The note
gives the lost time. It stands in the first of these places that changes nothing for a player or a tag reader:

    the last 15 bytes of the Xing frame, which are otherwise zero     mp3fix:00003214   (milliseconds)
    a TXXX frame of the ID3v2 tag                                     MP3FIX_LOST_SECONDS = 3.214
    the padding of the ID3v2 tag                                      mp3fix:00003214
"""

import re
from typing import NamedTuple

from mp3fix.scanning.layout import Layout
from mp3fix.tags.id3v2.model import NOTE_IN_PADDING, Content

FRAME_NOTE_SIZE = 15
TAG_NOTE_NAME = "MP3FIX_LOST_SECONDS"

_FRAME_NOTE_START = b"mp3fix:"
_MOST_MILLISECONDS = 99_999_999


class LossNote(NamedTuple):
    seconds: float
    offset: int
    length: int


def loss_note(layout: Layout) -> LossNote | None:
    return note_in_frame(layout) or note_in_tag(layout)


def noted_seconds(layout: Layout) -> float:
    note = loss_note(layout)
    return note.seconds if note else 0.0


def note_in_frame(layout: Layout) -> LossNote | None:
    vbr = layout.vbr
    if vbr is None or not vbr.data.startswith(_FRAME_NOTE_START, vbr.length - FRAME_NOTE_SIZE):
        return None
    digits = vbr.data[vbr.length - FRAME_NOTE_SIZE + len(_FRAME_NOTE_START) :]
    if not digits.isdigit() or int(digits) == 0:
        return None
    return LossNote(int(digits) / 1000, vbr.end - FRAME_NOTE_SIZE, FRAME_NOTE_SIZE)


def frame_note_for(seconds: float) -> bytes:
    """Zeros if nothing is lost."""
    if not seconds:
        return bytes(FRAME_NOTE_SIZE)
    return _FRAME_NOTE_START + b"%08d" % min(round(seconds * 1000), _MOST_MILLISECONDS)


def note_in_tag(layout: Layout) -> LossNote | None:
    for tag in layout.tags:
        for content in tag.id3v2.contents if tag.id3v2 and tag.frame == 0 else ():
            if seconds := seconds_in(content):
                return LossNote(seconds, content.frame.offset, content.frame.length)
        if (
            tag.id3v2
            and tag.frame == 0
            and (found := NOTE_IN_PADDING.search(tag.id3v2.padding))
            and int(found[1])
        ):
            return LossNote(int(found[1]) / 1000, tag.offset, tag.length)
    return None


def seconds_in(content: Content) -> float:
    """Zero for any frame but a note."""
    if content.kind != "TXXX" or content.values.get("description") != TAG_NOTE_NAME or not content.complete:
        return 0.0
    text = "".join(content.values["text"])
    return float(text) if re.fullmatch(r"[0-9]{1,9}\.[0-9]{3}", text) else 0.0
