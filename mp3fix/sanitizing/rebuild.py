"""Rebuilds a repaired file from an allowlist: checked audio, a fresh Xing frame and a fresh tag."""

import re
from itertools import chain, zip_longest

from mp3fix.diagnose.damage import is_mostly_damaged, of_stretch
from mp3fix.diagnose.diagnosis import Endings
from mp3fix.diagnose.vbr_header import gapless_is_possible
from mp3fix.io.compare import Unverified, same_bytes
from mp3fix.io.patched import Edit
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg.xing import Lame
from mp3fix.record import Record
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step, edits_of
from mp3fix.repairing.planner import scan_edited
from mp3fix.repairing.rounds import Draft, repair_fully
from mp3fix.repairing.stream import StreamPlan
from mp3fix.repairing.vbr import fresh_xing_frame
from mp3fix.repairing.verify import compare_audio
from mp3fix.sanitizing.fresh_tag import fresh_tag
from mp3fix.sanitizing.scrub import all_frames, coded_parts, scrubbed
from mp3fix.scan.layout import Layout
from mp3fix.tags.id3v2.model import Tag

_ENCODER_NAME = re.compile(rb"(?:LAME|L3\.9|Lavf|Lavc|GOGO)[ -~]*\0*")
_MOST_PASSES = 4


class SanitizeOptions(Record):
    tags: bool = True
    pictures: bool = True


def sanitize_fully(draft: Draft, options: SanitizeOptions) -> None:
    """Leaves it to the caller to refuse a result that does not pass."""
    repair_fully(draft, RepairOptions())
    repaired = draft.diagnosis.layout
    if repaired.mixed_formats or draft.diagnosis.refusal:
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
    for _ in range(_MOST_PASSES):
        if not _mute_doubtful_frames(draft):
            break
    _rebuild(draft, front)


def _describe_rewrite(tag: Tag) -> str:
    return "wrote the ID3v2 tag anew" + (
        f", without its {len(tag.padding)} bytes of padding" if tag.padding else ""
    )


def _mute_doubtful_frames(draft: Draft) -> bool:
    """Repair gives these the benefit of the doubt; the next decoder should not have to."""
    layout = draft.diagnosis.layout
    doubts = fault.UNDECODABLE | fault.BAD_CRC | fault.RESERVOIR_BEFORE_START | fault.IDLE_MISSING_TABLE
    doubts |= fault.INEXACT_END if draft.diagnosis.endings is Endings.EXACT else 0
    damage = [of_stretch(stretch) for stretch in layout.walker.stretches if stretch.faults & doubts]
    if not damage or is_mostly_damaged(layout, damage):
        return False
    plan = StreamPlan(draft.diagnosis, damage, fill=True)
    draft.record(plan.steps)
    after = draft.advance(draft.views.patch(layout.source, edits_of(plan.steps)))
    compare_audio(layout, after, plan.changes, False)
    return True


def _rebuild(draft: Draft, front: bytes) -> None:
    layout, views = draft.diagnosis.layout, draft.views
    start, end, size = layout.runs[0].offset, layout.runs[-1].end, layout.source.size
    frames = (Edit(start, 0, frame) for frame in scrubbed(all_frames(layout)))
    audio = views.patch(layout.source, chain([Edit(0, start)], frames, [Edit(start, size - start)]))
    clean = scan_edited(audio, draft.diagnosis)
    if not same_bytes(audio, views.patch(layout.source, [Edit(0, start), Edit(end, size - end)])):
        message = "zeroed the ancillary data and the unused bytes of the reservoir"
        draft.record([Step("sanitize.scrubbed", start, message, 0.0)])
    header = fresh_xing_frame(clean, _fresh_lame(layout, clean)) if layout.vbr else b""
    if layout.vbr and header != layout.vbr.data:
        stale = "; the old music CRC did not match the audio" if layout.music_crc_holds is False else ""
        draft.record([Step("sanitize.xing", layout.vbr.offset, f"wrote the Xing frame anew{stale}", 0.0)])
    after = draft.advance(audio, views.patch(audio, [Edit(0, 0, front + header)]))
    if any(
        old != new
        for old, new in zip_longest(coded_parts(all_frames(layout)), coded_parts(all_frames(after)))
    ):
        raise Unverified("the audio bits differ once the unused bytes are zeroed")


def _fresh_lame(layout: Layout, clean: Layout) -> Lame | None:
    """Keeps the encoder's name, by which players decide whether to use the gapless data."""
    lame = layout.vbr.lame if layout.vbr else None
    if lame is None or not gapless_is_possible(layout, lame):
        return None
    name = lame.raw[:9] if _ENCODER_NAME.fullmatch(lame.raw[:9]) else b"mp3fix\0\0\0"
    return lame._replace(raw=name + lame.raw[9:], music_crc=clean.music_crc)
