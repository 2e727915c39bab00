"""Works out what a damaged file was.

Whatever can be undone is undone in a view of the source, which is then scanned again. So one cause
gives one finding, and repair starts from the view.
"""

from collections.abc import Callable

from mp3fix.diagnose.damage import find_damage, is_mostly_damaged
from mp3fix.diagnose.diagnosis import Diagnosis, Recovery, Restoration
from mp3fix.diagnose.icy import find_icy
from mp3fix.diagnose.junk import classify_junk
from mp3fix.diagnose.losses import find_losses
from mp3fix.diagnose.restore import edits_of, guessed_frames, restore
from mp3fix.diagnose.restore_frames import every_crc_is_wrong, restore_vbr_header
from mp3fix.diagnose.tags import tag_issues
from mp3fix.diagnose.vbr_header import vbr_issues
from mp3fix.diagnose.views import Rescanner
from mp3fix.limits import Limits
from mp3fix.mpeg import faults as fault
from mp3fix.scan.layout import Layout

# One for each kind of accident that can be undone exactly.
_RECOVERIES: tuple[Callable[[Layout], Recovery | None], ...] = (find_icy,)


def investigate(as_found: Layout, limits: Limits, window_size: int) -> Diagnosis:
    rescanner = Rescanner(as_found, limits, window_size)
    recovery, layout = _recover(as_found, rescanner)
    restorations: list[Restoration] = []
    if recovery is None:
        if vbr_header := restore_vbr_header(as_found):
            restorations.append(vbr_header)
        if restorations or _needs_deep_check(as_found):
            layout = rescanner.scan(as_found.source, edits_of(restorations))
    # Audio that matches its checksum needs no restoring, whatever lies between its frames.
    if layout.runs and not (layout.limit or layout.music_crc_holds or layout.was_costly):
        layout, restored = restore(layout, rescanner)
        restorations += restored
    diagnosis = Diagnosis(as_found.source, limits, as_found, layout, recovery=recovery, views=rescanner.views)
    if layout.limit:
        return diagnosis
    diagnosis = diagnosis._replace(restorations=restorations, tag_issues=tag_issues(layout))
    return _assess(diagnosis) if layout.runs else diagnosis


def _recover(as_found: Layout, rescanner: Rescanner) -> tuple[Recovery | None, Layout]:
    for find in _RECOVERIES:
        if recovery := find(as_found):
            layout = rescanner.scan(as_found.source, recovery.edits)
            # A recovery is chosen on a sample, and may be no help to the whole.
            if layout.runs:
                return recovery, layout
            rescanner.views.pop().close()
    return None, as_found


def _needs_deep_check(layout: Layout) -> bool:
    if layout.is_deep or layout.limit:
        return False
    if layout.music_crc_holds is not None:
        return not layout.music_crc_holds
    if len(layout.runs) > 1 or layout.has_surplus_frames:
        return True
    return any(stretch.faults & (fault.UNDECODABLE | fault.BAD_CRC) for stretch in layout.walker.stretches)


def _assess(diagnosis: Diagnosis) -> Diagnosis:
    """Adds what is wrong with the audio once nothing more can be undone."""
    layout = diagnosis.layout
    losses = find_losses(layout)
    damage = find_damage(layout, losses, guessed_frames(layout, diagnosis.restorations))
    return diagnosis._replace(
        vbr_issues=vbr_issues(layout, sum(loss.frames for loss in losses)),
        junk=classify_junk(layout, losses),
        losses=losses,
        damage=damage,
        may_mute=not is_mostly_damaged(layout, damage),
        every_crc_is_wrong=every_crc_is_wrong(layout),
    )
