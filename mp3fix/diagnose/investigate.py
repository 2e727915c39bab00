"""Works out what a damaged file was.

Whatever can be undone is undone in a view of the source, which is then scanned again. So one cause
gives one finding, and repair starts from the view.
"""

from collections.abc import Callable

from mp3fix.diagnose.assess import assess
from mp3fix.diagnose.diagnosis import Diagnosis, Recovery, Restoration, Terms
from mp3fix.diagnose.icy import find_icy
from mp3fix.diagnose.restore import edits_of, restore
from mp3fix.diagnose.restore_frames import restore_vbr_header
from mp3fix.diagnose.second_look import second_look
from mp3fix.diagnose.tags import tag_issues
from mp3fix.diagnose.views import Rescanner
from mp3fix.diagnose.witnesses import HABIT_FRAMES
from mp3fix.mpeg import faults as fault
from mp3fix.scan.layout import Layout

# One for each kind of accident that can be undone exactly.
_RECOVERIES: tuple[Callable[[Layout], Recovery | None], ...] = (find_icy,)


def investigate(as_found: Layout, terms: Terms, window_size: int) -> Diagnosis:
    foreign_format = as_found.foreign_format
    as_found, hints = second_look(as_found, terms)
    container = foreign_format if hints.enter_containers else None
    diagnosis = Diagnosis(as_found.source, terms, as_found, as_found, container=container)
    # Undoing an accident may bring a file back within the limits.
    if as_found.runs:
        diagnosis = _undo(diagnosis, Rescanner(as_found, terms.limits, window_size, hints))
    if diagnosis.layout.limit:
        return diagnosis
    diagnosis = diagnosis._replace(tag_issues=tag_issues(diagnosis.layout))
    return assess(diagnosis) if diagnosis.has_audio else diagnosis


def _undo(diagnosis: Diagnosis, rescanner: Rescanner) -> Diagnosis:
    as_found = diagnosis.as_found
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
    return diagnosis._replace(
        layout=layout, recovery=recovery, restorations=restorations, views=rescanner.views
    )


def _recover(as_found: Layout, rescanner: Rescanner) -> tuple[Recovery | None, Layout]:
    for find in _RECOVERIES:
        if recovery := find(as_found):
            layout = rescanner.scan(as_found.source, recovery.edits)
            # A recovery is chosen on a sample, and may be no help to the whole.
            if layout.limit or layout.index.frames >= as_found.index.frames:
                return recovery, layout
            rescanner.views.pop().close()
    return None, as_found


def _needs_deep_check(layout: Layout) -> bool:
    """The frames beside junk or a fault are suspect until their own data clears them."""
    if layout.is_deep or layout.limit or layout.music_crc_holds:
        return False
    if layout.music_crc_holds is False or len(layout.runs) > 1 or any(junk.frame for junk in layout.junk):
        return True
    if layout.vbr and (layout.vbr.declared_frames or 0) > layout.index.frames + HABIT_FRAMES:
        return True
    if layout.has_surplus_frames:
        return True
    return any(stretch.faults & (fault.UNDECODABLE | fault.BAD_CRC) for stretch in layout.walker.stretches)
