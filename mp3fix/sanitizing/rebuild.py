"""Rebuilds a repaired file from an allowlist: checked audio, a fresh VBR frame and a fresh tag."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from mp3fix.diagnose.details import Damaged
from mp3fix.diagnose.loss.damage import body_fault, is_mostly_damaged, of_frame, of_stretch, with_codes
from mp3fix.diagnose.loss.habits import habits_of, undecodable_faults
from mp3fix.io.compare import Unverified, same_bytes
from mp3fix.io.patched import Edit, Patched
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg.coded_frames import CodedFrame, coded_frames, same_audio, scrubbed
from mp3fix.mpeg.tidying import tidied
from mp3fix.repairing.audio.playback import BLANKED_START
from mp3fix.repairing.audio.stream import StreamPlan
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.harm.check import Output, find_harm_to_audio
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step, edits_of
from mp3fix.repairing.planner import scan_like, with_audio
from mp3fix.repairing.rounds import repair_fully
from mp3fix.repairing.takings import takings_of
from mp3fix.repairing.verify import compare_audio
from mp3fix.sanitizing.fresh_header import fresh_vbr_frame
from mp3fix.sanitizing.fresh_tag import fresh_tag
from mp3fix.sanitizing.options import SanitizeOptions
from mp3fix.scanning.layout import Layout
from mp3fix.tags.id3v2.model import Tag

_TIDYING = {
    "audio.inexact-end": "dropped the bits that granules have after their last code",
    "reservoir.before-start": BLANKED_START,
}


class _Scrubbing(NamedTuple):
    steps: list[Step]
    # Reads the frames as they are meant to be.
    wanted: Callable[[], Iterator[CodedFrame]]
    # The scrubbed frames alone, and their scan.
    audio: Patched
    layout: Layout


def sanitize_fully(draft: Draft, options: SanitizeOptions) -> None:
    """Leaves it to the caller to refuse a result that does not pass, or for which a step was withheld."""
    music_crc_failed = draft.diagnosis.layout.music_crc_holds is False
    repair_fully(draft, RepairOptions(notes_loss=False), may_drop_tags=True)
    repaired = draft.diagnosis.layout
    if not repaired.can_be_joined or draft.diagnosis.refusal or draft.diagnosis.doubts or draft.withheld:
        return
    steps: list[Step] = []
    front = fresh_tag(repaired, options.pictures, draft.diagnosis.limits, steps) if options.tags else b""
    for span in repaired.tags:
        if not (options.tags and span.id3v2 and span.id3v2.opaque is None):
            steps.append(
                Step("sanitize.dropped", span.offset, f"dropped the {span.name} tag ({span.length} bytes)")
            )
        elif front != repaired.source.read(span.offset, span.length):
            steps.append(Step("sanitize.tag", span.offset, _describe_rewrite(span.id3v2)))
    draft.record(steps)
    _mute_doubtful_frames(draft)
    # Where most frames are damaged none is muted, and nothing says which of their bits are audio.
    if any(stretch.faults & fault.UNDECODABLE for stretch in draft.diagnosis.layout.walker.stretches):
        return
    scrubbing = _scrub(draft)
    if lookalikes := list(_frames_that_spell_tags(draft.diagnosis.layout, scrubbing.layout)):
        _mute(draft, lookalikes)
        scrubbing = _scrub(draft)
    _rebuild(draft, scrubbing, front, music_crc_failed)


def _describe_rewrite(tag: Tag) -> str:
    return "wrote the ID3v2 tag anew" + (
        f", without its {len(tag.padding)} bytes of padding" if tag.padding else ""
    )


def _mute_doubtful_frames(draft: Draft) -> None:
    """Repair gives these the benefit of the doubt; the next decoder should not have to."""
    layout = draft.diagnosis.layout
    doubts = undecodable_faults(layout) | fault.BAD_CRC
    doubtful = [of_stretch(stretch) for stretch in layout.walker.stretches if stretch.faults & doubts]
    damage = with_codes(layout, doubtful, (), habits_of(layout, draft.diagnosis.endings, False))
    if damage and not is_mostly_damaged(layout, damage):
        _mute(draft, damage)


def _frames_that_spell_tags(layout: Layout, clean: Layout) -> Iterator[Damaged]:
    """A tag that was written over a frame can hide among other bytes until those are zeroed."""
    for junk in clean.junk:
        offset = layout.runs[0].offset + junk.offset
        number = layout.frame_starting_at(offset)
        if number is not None:
            _, frame = next(layout.frames(offset, offset + 1))
            yield of_frame(layout, offset, offset + len(frame), number)._replace(spells_tag=True)


def _mute(draft: Draft, damage: list[Damaged]) -> None:
    layout = draft.diagnosis.layout
    plan = StreamPlan(draft.diagnosis, damage, fill=True)
    muted = draft.views.patch(layout.source, edits_of(plan.steps))
    takings = takings_of(plan.steps)
    for harm in find_harm_to_audio(layout.source, takings, Output(muted, b"", draft.diagnosis.limits)):
        draft.withhold(harm)
    draft.record(plan.steps)
    draft.note_as_taken(takings)
    after = draft.advance(muted)
    compare_audio(layout, after, plan.changes, False)


def _tidying(draft: Draft) -> tuple[list[Step], Callable[[], Iterator[CodedFrame]]]:
    """How the frames are to be tidied, and what reads them so."""
    diagnosis, layout = draft.diagnosis, draft.diagnosis.layout
    habits = habits_of(layout, diagnosis.endings, diagnosis.every_crc_is_wrong)
    steps: dict[str, Step] = {}
    for stretch in layout.walker.stretches:
        found = body_fault(habits.telling_faults(stretch), is_damaged=False)
        if found and found.code in _TIDYING and found.code not in steps:
            time = layout.time_of(stretch.offset, stretch.frame)
            steps[found.code] = Step(found.code, stretch.offset, _TIDYING[found.code], time)
    if not steps:
        return [], lambda: coded_frames(layout.all_frames())
    return [*steps.values()], lambda: tidied(coded_frames(layout.all_frames()), "audio.inexact-end" in steps)


def _scrub(draft: Draft) -> _Scrubbing:
    layout = draft.diagnosis.layout
    start, size = layout.runs[0].offset, layout.source.size
    steps, wanted = _tidying(draft)
    frames = (Edit(start, 0, piece) for piece in scrubbed(wanted()))
    audio = draft.views.patch(layout.source, chain([Edit(0, start)], frames, [Edit(start, size - start)]))
    return _Scrubbing(steps, wanted, audio, scan_like(audio, draft.diagnosis))


def _rebuild(draft: Draft, scrubbing: _Scrubbing, front: bytes, music_crc_failed: bool) -> None:
    layout, views = draft.diagnosis.layout, draft.views
    start, end, size = layout.runs[0].offset, layout.runs[-1].end, layout.source.size
    steps, wanted, audio, _ = scrubbing
    clean = with_audio(scrubbing.layout)
    draft.record(steps)
    if not same_bytes(audio, views.patch(layout.source, [Edit(0, start), Edit(end, size - end)])):
        message = "zeroed the ancillary data and the unused bytes of the reservoir"
        draft.record([Step("sanitize.scrubbed", start, message, 0.0)])
    header = fresh_vbr_frame(layout.vbr, clean) if layout.vbr else b""
    if layout.vbr and header != layout.vbr.data:
        notes = [f"wrote the {layout.vbr.description} anew"]
        if music_crc_failed:
            notes.append("the old music CRC did not match the audio")
        draft.record([Step("sanitize.xing", layout.vbr.offset, "; ".join(notes), 0.0)])
    after = draft.advance(audio, views.patch(audio, [Edit(0, 0, front + header)]))
    if not same_audio(wanted(), coded_frames(after.all_frames())):
        raise Unverified("the audio bits differ once the unused bytes are zeroed")
