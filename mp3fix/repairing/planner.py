"""From a diagnosis to a plan: the frames first, then a VBR frame that is true of them, then the tags around both."""

from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.diagnose.diagnosis import Diagnosis, Restored
from mp3fix.diagnose.headers import restoration_issue
from mp3fix.io.compare import Unverified
from mp3fix.io.patched import Edit, Patched
from mp3fix.io.source import Source
from mp3fix.mpeg import faults as fault
from mp3fix.repairing.id3v2 import Move
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step, Views, edits_of
from mp3fix.repairing.stream import StreamPlan, crc_step, wrapper_steps
from mp3fix.repairing.tags import arrange_tags, lifted_tags
from mp3fix.repairing.vbr import History, vbr_steps
from mp3fix.repairing.verify import Change
from mp3fix.scan.layout import Layout
from mp3fix.scan.scanner import scan
from mp3fix.tags.id3v2.model import Tag

_REMEDIES = {
    Restored.BIT: "corrected the flipped bit",
    Restored.XING_FLAGS: "restored the Xing flags",
    Restored.CRC_WORD: "restored the CRC",
}


class Plan(NamedTuple):
    steps: list[Step]
    # The steps' edits, stage by stage, each view made from the one before. The last is the result.
    views: list[Patched]
    # What verification holds the result to.
    changes: list[Change]
    rewrites_crcs: bool
    tags: list[Tag]


def plan_repair(diagnosis: Diagnosis, options: RepairOptions, views: Views) -> Plan | None:
    """None if there is nothing to do."""
    layout = diagnosis.layout
    steps = list(_undoing_steps(diagnosis))

    # A CRC is never rewritten over damage that stays.
    rewrites_crcs = (
        diagnosis.every_crc_is_wrong and diagnosis.may_mute and (options.conceal or not diagnosis.damage)
    )
    crcs = [crc_step(layout)] if rewrites_crcs else []
    wrappers = wrapper_steps(layout)
    to_mute = diagnosis.damage if options.conceal and diagnosis.may_mute else ()
    stream = StreamPlan(diagnosis, to_mute, options.conceal)
    steps += crcs + wrappers + stream.steps
    with_crcs = views.patch(layout.source, edits_of(crcs))
    frames = views.patch(with_crcs, edits_of(stream.steps, wrappers, also=lifted_tags(layout)))
    frames_layout = scan_edited(frames, diagnosis)

    history = History(
        layout, _was_damaged(diagnosis, rewrites_crcs), stream.end_was_cut, bool(diagnosis.losses)
    )
    header_steps = vbr_steps(frames_layout, history)
    steps += header_steps
    audio = views.patch(frames, edits_of(header_steps))
    audio_layout = scan_edited(audio, diagnosis) if header_steps else frames_layout

    move = Move(layout, audio_layout, lambda offset: audio.from_base(frames.from_base(offset)), bool(steps))
    tags = arrange_tags(diagnosis, move, options)
    if tags is None:
        return None
    result = views.patch(audio, [Edit(0, 0, tags.front), Edit(audio.size, 0, tags.back)])
    return Plan(steps + tags.steps, [frames, audio, result], stream.changes, rewrites_crcs, tags.id3v2)


def scan_edited(source: Source, diagnosis: Diagnosis) -> Layout:
    layout = scan(source, diagnosis.limits, like=diagnosis.layout.runs[0])
    if layout.limit or not layout.runs:
        raise Unverified("the audio cannot be found again once it is edited")
    return layout


def _was_damaged(diagnosis: Diagnosis, rewrites_crcs: bool) -> bool:
    layout = diagnosis.layout
    doubts = 0 if rewrites_crcs else fault.BAD_CRC
    if layout.ends_exactly:
        doubts |= fault.INEXACT_END
    if diagnosis.losses or diagnosis.damage:
        return True
    return any(stretch.faults & doubts for stretch in layout.walker.stretches)


def _undoing_steps(diagnosis: Diagnosis) -> Iterator[Step]:
    """What the diagnosed layout has undone already."""
    layout, recovery = diagnosis.layout, diagnosis.recovery
    proof = "; the music CRC proves the audio exact" if layout.music_crc_holds else ""
    if recovery:
        offset = recovery.edits[0].offset
        time = layout.time_at(offset)
        yield Step(recovery.code, max(0, offset - 1), recovery.remedy + proof, time, len(recovery.edits))
    for item in diagnosis.restorations:
        if item.kind is not Restored.FALSE_FRAME:
            issue = restoration_issue(layout, item)
            remedy = _REMEDIES.get(item.kind, f"restored the header to {item.restored.hex()}")
            yield Step(issue.code, issue.offset, remedy + proof, issue.time)
