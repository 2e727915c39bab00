"""Writes, updates and removes the note of lost audio, which `diagnose.metadata.loss_note` describes.

The note has the loss of earlier repairs, and that of this one which the result no longer shows.
"""

from collections.abc import Iterable

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.frame_ends import borrows
from mp3fix.diagnose.metadata.loss_note import (
    FRAME_NOTE_SIZE,
    TAG_NOTE_NAME,
    frame_note_for,
    note_in_frame,
    note_in_tag,
    seconds_in,
)
from mp3fix.io.views import Edit, Patched
from mp3fix.model.budget import Budget
from mp3fix.model.issue import rounded
from mp3fix.mpeg.xing import FFMPEG_CRC_SPAN, LAME_SIZE
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.plan import Plan, Stage, Step
from mp3fix.repairing.verify import compare_audio
from mp3fix.scanning.layout import Layout
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.model import NOTE_IN_PADDING, UNSYNCHRONISED, Frame, Tag
from mp3fix.tags.id3v2.writer import encode_texts

CODE = "stream.earlier-loss"
_NOTED = "noted in"


def cost_of(steps: Iterable[Step]) -> float:
    """Other audio that the user had discarded was never a part of this recording."""
    return sum(step.lost_seconds for step in steps if step.code != "stream.foreign-audio")


def hidden_loss(draft: Draft, result: Diagnosis, further_steps: Iterable[Step] = ()) -> float:
    """What the note in `result` is to say. `further_steps` lead there from the draft, which has their cost already."""
    hidden = min(cost_of([*draft.steps, *further_steps]), draft.lost_seconds - result.lost_seconds)
    return round(draft.earlier_loss + max(0.0, hidden), 3)


def changes_for(seconds: float, tagged: Layout, audio: Layout) -> tuple[float | None, float | None]:
    """What the notes in the Xing frame of `audio` and in the tag of `tagged` must say anew. None is no change.

    A note stays in the tag once it is there. Zero seconds remove a note.
    """
    in_frame, in_tag = note_in_frame(audio), note_in_tag(tagged)
    for_frame, for_tag = (seconds, 0.0) if in_tag is None and _frame_has_room(audio) else (0.0, seconds)
    return (
        None if for_frame == (in_frame.seconds if in_frame else 0.0) else for_frame,
        None if for_tag == (in_tag.seconds if in_tag else 0.0) else for_tag,
    )


def is_noted(seconds: float, layout: Layout) -> bool:
    return changes_for(seconds, layout, layout) == (None, None)


def was_foreseen(plan: Plan, draft: Draft, result: Diagnosis | None) -> bool:
    """Whether the note that a first plan writes, if it writes one, is true of its result."""
    if not any(step.code == CODE for step in plan.steps):
        return True
    return result is not None and is_noted(hidden_loss(draft, result, plan.steps), result.layout)


def without_outdated(steps: list[Step], later: list[Step]) -> list[Step]:
    """Only the last note that a repair writes is reported."""
    if not any(step.code == CODE for step in later):
        return steps
    return [step for step in steps if not (step.code == CODE and step.message.startswith(_NOTED))]


def _frame_has_room(layout: Layout) -> bool:
    vbr = layout.vbr
    if vbr is None or vbr.xing is None:
        return False
    start = vbr.length - FRAME_NOTE_SIZE
    is_past_the_fields = start >= max(vbr.xing.lame_offset + LAME_SIZE, FFMPEG_CRC_SPAN)
    is_free = not any(vbr.data[start:]) or note_in_frame(layout) is not None
    # After a lost start, the first frame takes these bytes for its audio in a decoder that plays the Xing frame.
    is_borrowed = borrows(layout.source.read(layout.runs[0].offset, 8))
    return is_past_the_fields and is_free and not is_borrowed


def frame_step(seconds: float, offset: int) -> Step:
    return Step(CODE, offset, _message(seconds, "the Xing frame"))


def frame_edit(seconds: float, audio: Layout, view: Patched | None = None) -> Edit:
    """With `view`, which is made from the source of `audio`, the edit is one of that view."""
    offset = audio.vbr_frames[0].end - FRAME_NOTE_SIZE
    return Edit(view.from_base(offset) if view else offset, FRAME_NOTE_SIZE, frame_note_for(seconds))


def frame_plan(seconds: float, draft: Draft) -> Plan:
    """It changes the note in the Xing frame and no other byte. So it can be made whatever faults stay."""
    source, layout = draft.diagnosis.source, draft.diagnosis.as_found
    view = draft.views.patch(source, [frame_edit(seconds, draft.diagnosis.layout)])
    return Plan(
        steps=[frame_step(seconds, draft.diagnosis.layout.vbr_frames[0].offset)],
        views=[view],
        audio=layout,
        with_tags=view,
        compare=lambda _, after: compare_audio(layout, after, [], False),
        tags=[],
        stages=[Stage(source, [])],
        written_tags=b"",
    )


def with_tag_note(
    tag: Tag, seconds: float, offset: int, budget: Budget, in_padding: bool
) -> tuple[Tag, Step]:
    contents = [content for content in tag.contents if not seconds_in(content)]
    had_a_note = len(contents) < len(tag.contents) or NOTE_IN_PADDING.search(tag.padding)
    tag = tag._replace(padding=NOTE_IN_PADDING.sub(lambda note: bytes(len(note[0])), tag.padding))
    if seconds and in_padding:
        tag = tag.with_leftovers([frame_note_for(seconds)])
    elif seconds:
        fields = encode_texts([TAG_NOTE_NAME, f"{seconds:.3f}"], tag.major)
        frame = Frame("TXX" if tag.major == 2 else "TXXX", 0, fields)
        # Readers stop at a frame that they cannot read, and the last frame may go on into the padding.
        contents.insert(0, read_content(frame, tag.major, budget))
    step = Step(
        CODE, offset, _message(seconds, "the ID3v2 tag"), names=frozenset({"TXXX"} if had_a_note else ())
    )
    # In ID3v2.4 the header's flag says that every frame is unsynchronised, and the note need not be.
    flags = tag.flags & ~UNSYNCHRONISED if tag.major == 4 else tag.flags
    return tag._replace(flags=flags, contents=tuple(contents)), step


def _message(seconds: float, place: str) -> str:
    if seconds:
        return f"{_NOTED} {place} that about {rounded(seconds)} of audio are lost"
    return f"removed the note of lost audio from {place}"
