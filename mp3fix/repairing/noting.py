"""Writes, updates and removes the note of lost audio, which `diagnose.metadata.loss_note` describes."""

from mp3fix.diagnose.loss.frame_ends import borrows
from mp3fix.diagnose.metadata.loss_note import (
    FRAME_NOTE_SIZE,
    TAG_NOTE_NAME,
    frame_note_for,
    note_in_frame,
    seconds_in,
)
from mp3fix.io.patched import Edit
from mp3fix.model.budget import Budget
from mp3fix.model.issue import rounded
from mp3fix.mpeg.xing import FFMPEG_CRC_SPAN, LAME_SIZE
from mp3fix.repairing.plan import Step
from mp3fix.scanning.layout import Layout
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.model import NOTE_IN_PADDING, UNSYNCHRONISED, Frame, Tag
from mp3fix.tags.id3v2.writer import encode_texts

CODE = "stream.earlier-loss"


def frame_has_room(layout: Layout) -> bool:
    vbr = layout.vbr
    if vbr is None or vbr.xing is None:
        return False
    start = vbr.length - FRAME_NOTE_SIZE
    is_past_the_fields = start >= max(vbr.xing.lame_offset + LAME_SIZE, FFMPEG_CRC_SPAN)
    is_free = not any(vbr.data[start:]) or note_in_frame(layout) is not None
    # After a lost start, the first frame takes these bytes for its audio in a decoder that plays the Xing frame.
    is_borrowed = borrows(layout.source.read(layout.runs[0].offset, 8))
    return is_past_the_fields and is_free and not is_borrowed


def frame_step(layout: Layout, seconds: float) -> Step | None:
    """None if the Xing frame says so already."""
    present = note_in_frame(layout)
    if layout.vbr is None or seconds == (present.seconds if present else 0):
        return None
    edit = Edit(layout.vbr.end - FRAME_NOTE_SIZE, FRAME_NOTE_SIZE, frame_note_for(seconds))
    return Step(CODE, layout.vbr.offset, _message(seconds, "the Xing frame"), edits=lambda: [edit])


def with_tag_note(
    tag: Tag, seconds: float, offset: int, budget: Budget, in_padding: bool
) -> tuple[Tag, Step]:
    contents = [content for content in tag.contents if not seconds_in(content)]
    tag = tag._replace(padding=NOTE_IN_PADDING.sub(lambda note: bytes(len(note[0])), tag.padding))
    if seconds and in_padding:
        tag = tag.with_leftovers([frame_note_for(seconds)])
    elif seconds:
        fields = encode_texts([TAG_NOTE_NAME, f"{seconds:.3f}"], tag.major)
        frame = Frame("TXX" if tag.major == 2 else "TXXX", 0, fields)
        # Readers stop at a frame that they cannot read, and the last frame may go on into the padding.
        contents.insert(0, read_content(frame, tag.major, budget))
    step = Step(CODE, offset, _message(seconds, "the ID3v2 tag"), names=frozenset({"TXXX"}))
    # In ID3v2.4 the header's flag says that every frame is unsynchronised, and the note need not be.
    flags = tag.flags & ~UNSYNCHRONISED if tag.major == 4 else tag.flags
    return tag._replace(flags=flags, contents=tuple(contents)), step


def _message(seconds: float, place: str) -> str:
    if seconds:
        return f"noted in {place} that about {rounded(seconds)} of audio are lost"
    return f"removed the note of lost audio from {place}"
