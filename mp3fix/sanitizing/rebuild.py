"""Rebuilds a repaired file from an allowlist: checked audio, a fresh VBR frame and a fresh tag.

Only repair mutes frames. One that repair keeps, but that must not reach the next decoder, gets the file refused.
"""

from collections.abc import Iterator
from itertools import chain
from math import ceil

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.damage import body_fault
from mp3fix.diagnose.loss.habits import habits_of
from mp3fix.io.compare import Unverified, same_bytes
from mp3fix.io.views import Edit, Patched
from mp3fix.model.issue import clock, plural
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.coded_frames import CodedFrame, coded_frames, same_audio, scrubbed, tidied
from mp3fix.mpeg.frame import with_crc
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step
from mp3fix.repairing.planner import scan_like, with_audio
from mp3fix.repairing.rounds import repair_fully
from mp3fix.sanitizing.fresh_header import dropped_from, fresh_vbr_frame
from mp3fix.sanitizing.fresh_tag import fresh_tag
from mp3fix.sanitizing.old_values import (
    steps_for_removed_values,
    steps_for_tag,
    values_that_repair_may_remove,
)
from mp3fix.sanitizing.options import SanitizeOptions
from mp3fix.scanning.layout import Layout

_BAD_CRC, _INEXACT_END, _BEFORE_START = "frame.crc", "audio.inexact-end", "reservoir.before-start"
# A granule's sound overlaps the 576 samples of the next, and then rings on in a filter bank of 512.
_ECHO = 576 + 512


def sanitize_fully(draft: Draft, options: SanitizeOptions, may_renew_crcs: bool) -> str | None:
    """Returns a reason to refuse the file, if the result would not show it.

    The caller must also refuse a result that does not pass, or for which a step was withheld.
    """
    music_crc_failed = draft.diagnosis.layout.music_crc_holds is False
    at_risk = [
        value._replace(offset=draft.to_input(value.offset))
        for value in values_that_repair_may_remove(draft.diagnosis.layout, draft.diagnosis.limits)
    ]
    repair_fully(draft, RepairOptions(notes_loss=False), may_drop_tags=True)
    layout = draft.diagnosis.layout
    if not layout.can_be_joined or draft.diagnosis.refusal or draft.diagnosis.doubts or draft.withheld:
        return None
    # Where most frames are damaged repair mutes none, and nothing says which of their bits are audio.
    if any(stretch.faults & fault.UNDECODABLE for stretch in layout.walker.stretches):
        return None
    tidying = _tidying(draft.diagnosis)
    if _BAD_CRC in tidying and not may_renew_crcs:
        time = clock(tidying[_BAD_CRC].time or 0.0)
        return f"the frame at {time} fails its CRC, yet plays; listen, and silence it with repair --mute"

    front = _fresh_front(draft, options)
    draft.steps += steps_for_removed_values(at_risk, layout)
    audio = _scrubbed_audio(draft, tidying)
    clean = scan_like(audio, draft.diagnosis)
    # A tag that was written over a frame can hide among other bytes until those are zeroed.
    if lookalike := next(iter((*clean.junk, *clean.tags)), None):
        return f"the bytes of the frame at {clock(lookalike.time)} would be read as a tag"
    header = _fresh_header(draft, with_audio(clean), music_crc_failed)
    after = draft.advance(audio, draft.views.patch(audio, [Edit(0, 0, front + header)]))
    if not same_audio(_wanted_frames(layout, tidying), coded_frames(after.all_frames())):
        raise Unverified("the audio bits differ once the unused bytes are zeroed")
    return None


def _fresh_front(draft: Draft, options: SanitizeOptions) -> bytes:
    layout, limits = draft.diagnosis.layout, draft.diagnosis.limits
    steps: list[Step] = []
    front = fresh_tag(layout, options.pictures, limits, steps) if options.tags else b""
    for span in layout.tags:
        steps += steps_for_tag(span, layout, front, options.tags, limits)
    draft.record(steps)
    return front


def _tidying(diagnosis: Diagnosis) -> dict[str, Step]:
    """By code, a step for each kind of fault that repair leaves in frames that play."""
    layout = diagnosis.layout
    habits = habits_of(layout, diagnosis.endings, diagnosis.every_crc_is_wrong)
    messages = {
        _BAD_CRC: "gave a new CRC to each frame that failed its own",
        _INEXACT_END: "dropped the bits that granules have after their last code",
        _BEFORE_START: _describe_blanked_start(layout),
    }
    steps: dict[str, Step] = {}
    for stretch in layout.walker.stretches:
        found = body_fault(habits.telling_faults(stretch), is_damaged=False)
        if found and found.code in messages and found.code not in steps:
            time = layout.time_of(stretch.offset, stretch.frame)
            steps[found.code] = Step(found.code, stretch.offset, messages[found.code], time)
    return steps


def _describe_blanked_start(layout: Layout) -> str:
    """FFmpeg plays such granules as silence. mpg123 silences their whole frame, and loses its place in the reservoir."""
    cut = (one for one in layout.walker.stretches if one.faults & fault.RESERVOIR_BEFORE_START)
    frames = max((stretch.frame + stretch.count for stretch in cut), default=0)
    header = layout.runs[0].header
    milliseconds = ceil(1000 * (frames * int(hdr.samples(header)) + _ECHO) / int(hdr.sample_rate(header)))
    return (
        f"blanked the granules that start before the file does, in the first {plural(frames, 'frame')}; FFmpeg "
        f"gives the same samples as before, but mpg123 may give others in the first {milliseconds} ms"
    )


def _wanted_frames(
    layout: Layout, tidying: dict[str, Step], with_misread_bits: bool = False
) -> Iterator[CodedFrame]:
    whole = map(with_crc, layout.all_frames()) if _BAD_CRC in tidying else layout.all_frames()
    frames = coded_frames(whole, with_misread_bits)
    if _INEXACT_END in tidying or _BEFORE_START in tidying:
        return tidied(frames, trims=_INEXACT_END in tidying)
    return frames


def _scrubbed_audio(draft: Draft, tidying: dict[str, Step]) -> Patched:
    """The frames alone, with zeros for every bit that no decoder plays."""
    layout, views = draft.diagnosis.layout, draft.views
    start, end, size = layout.runs[0].offset, layout.runs[-1].end, layout.source.size
    pieces = scrubbed(_wanted_frames(layout, tidying, with_misread_bits=True))
    frames = (Edit(start, 0, piece) for piece in pieces)
    audio = views.patch(layout.source, chain([Edit(0, start)], frames, [Edit(start, size - start)]))
    draft.record(tidying.values())
    if not same_bytes(audio, views.patch(layout.source, [Edit(0, start), Edit(end, size - end)])):
        message = "zeroed the ancillary data and the unused bytes of the reservoir"
        draft.record([Step("sanitize.scrubbed", start, message, 0.0)])
    return audio


def _fresh_header(draft: Draft, clean: Layout, music_crc_failed: bool) -> bytes:
    old = draft.diagnosis.layout.vbr
    if old is None:
        return b""
    header = fresh_vbr_frame(old, clean)
    if header != old.data:
        notes = [f"wrote the {old.description} anew", *dropped_from(old, header)]
        if music_crc_failed:
            notes.append("the old music CRC did not match the audio")
        draft.record([Step("sanitize.xing", old.offset, "; ".join(notes), 0.0)])
    return header
