"""Tells a file on which planning is sure to find nothing.

That spares a good file a second scan and the import of the planner, and a repaired one a fourth scan.
"""

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.metadata.vbr_header import vbr_issues
from mp3fix.diagnose.tag_issues import UNLISTED_CHAPTERS
from mp3fix.model.conversions import NO_CONVERSIONS
from mp3fix.mpeg.deviations import MENDABLE
from mp3fix.repairing.options import RepairOptions


def has_nothing_to_do(diagnosis: Diagnosis, options: RepairOptions) -> bool:
    asks_for_no_change = (options.unsync, options.id3v1, options.charset, options.mute) == (
        "keep",
        "keep",
        None,
        (),
    )
    if options.choice.names(UNLISTED_CHAPTERS):
        return False
    return asks_for_no_change and options.conversions == NO_CONVERSIONS and _is_flawless(diagnosis)


def _is_flawless(diagnosis: Diagnosis) -> bool:
    layout = diagnosis.layout
    if diagnosis.recoveries or diagnosis.restorations or diagnosis.lost_seconds or layout.walker.stretches:
        return False
    if layout.walker.deviations.kinds & MENDABLE:
        return False
    tags = [tag for tag in layout.tags if not tag.inner and not any(issue.fixable for issue in tag.issues)]
    # Anything else is junk, a wrapper, a seam, or a tag too many.
    is_plain = len(layout.spans) == 1 + bool(layout.vbr) + len({tag.kind for tag in tags})
    return is_plain and not any(issue.fixable for issue in (*diagnosis.tag_issues, *vbr_issues(layout)))
