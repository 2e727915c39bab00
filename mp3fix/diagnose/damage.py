"""Weighs the faults of single frames against the stream's habits: which frames are proven damaged?"""

from mp3fix.diagnose.diagnosis import Damaged, Loss
from mp3fix.diagnose.losses import overwritten_last_frame
from mp3fix.mpeg import faults as fault
from mp3fix.scan.layout import FEWEST_FRAMES_FOR_A_HABIT, Layout
from mp3fix.scan.walker import Stretch


def of_stretch(stretch: Stretch) -> Damaged:
    return Damaged(stretch.offset, stretch.end, stretch.frame, stretch.count, stretch.spare)


def find_damage(layout: Layout, losses: list[Loss], also: list[Damaged]) -> list[Damaged]:
    """In order and without overlap. `also` is damage known from elsewhere."""
    stretches = layout.walker.stretches
    damage = [*also, *(of_stretch(stretch) for stretch in stretches if stretch.faults & fault.UNDECODABLE)]
    after_loss = {loss.after.offset for loss in losses if loss.after}
    for run in layout.runs[1:] + [run for run in layout.runs[:1] if run.offset in after_loss]:
        handover = run.handover
        if handover.borrowers and (layout.reservoir_breaks_at(run) or run.offset in after_loss):
            damage.append(
                Damaged(
                    run.offset, handover.borrowers_end, run.frame, handover.borrowers, run.spare_before, True
                )
            )
    # Layers I and II decode a fill of zeros as a loud burst, and nothing in the frame shows it.
    for last in (loss.before for loss in losses if loss.before and overwritten_last_frame(layout, loss)):
        damage.append(Damaged(last.last_frame, last.end, last.frame + last.frames - 1, 1, 0))
    # These two faults prove nothing alone, but they do next to other damage or under a failed music CRC.
    doubts = fault.LOOSE_END if layout.ends_exactly else 0
    edges = {edge for item in damage for edge in (item.offset, item.end)}
    edges |= {loss.gap.offset for loss in losses}
    # Junk that went into the middle of a frame pushes the frame's tail out behind it.
    junk_starts = {junk.offset for junk in layout.junk if not junk.cut_header}
    crc_fails = layout.music_crc_holds is False
    isolated_crc_failures = layout.walker.crc_failures * 2 < layout.walker.protected_frames
    for stretch in stretches:
        inexact = stretch.faults & doubts
        bad_crc = stretch.faults & fault.BAD_CRC and isolated_crc_failures
        before_junk = inexact & fault.INEXACT_END and stretch.end in junk_starts
        if (
            before_junk
            or (inexact and (crc_fails or bad_crc))
            or ((inexact or bad_crc) and not edges.isdisjoint((stretch.offset, stretch.end)))
        ):
            damage.append(of_stretch(stretch))
    return _merged(damage)


def _merged(damage: list[Damaged]) -> list[Damaged]:
    merged: list[Damaged] = []
    for item in sorted(damage, key=lambda item: (item.offset, not item.orphaned)):
        if not merged or item.offset >= merged[-1].end:
            merged.append(item)
        elif item.end > merged[-1].end:
            merged[-1] = merged[-1]._replace(end=item.end, frames=item.frame + item.frames - merged[-1].frame)
    return merged


def is_mostly_damaged(layout: Layout, damage: list[Damaged]) -> bool:
    """Then the stream is more likely scrambled or unusual than damaged, and muting would destroy it."""
    return (
        layout.index.frames >= FEWEST_FRAMES_FOR_A_HABIT
        and 2 * sum(item.frames for item in damage) > layout.index.frames
    )
