"""Moves a draft on to the result of a plan, once that is verified.

A plan is made on the frames with every damaged header and bit restored, since only then can they be counted and
found. If the user rules a restoration out, its bytes are written as they were found. The result is examined once.
"""

from collections.abc import Iterator

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.io.compare import Unverified
from mp3fix.io.patched import Edit, Patched
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.repairing.chooser import Chooser
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.planner import Plan
from mp3fix.repairing.verify import compare_tags
from mp3fix.scanning.layout import Layout, Run


def carry_out(plan: Plan, before: Diagnosis, draft: Draft, chooser: Chooser, is_accounted: bool) -> bool:
    """Returns False if the plan needs repairs that were not chosen."""
    views = plan.views
    if damage := sorted(_damage_that_stays(before, plan, chooser)):
        views = [*views, draft.views.patch(views[-1], damage)]
    result = draft.examined(views[-1], plan.audio)

    # Junk or a broken tag that stays can take in the frames which the chosen repairs move up to it. The next round
    # would then strip those frames as junk, or write again what the tag has taken in.
    staying = chooser.misleading_faults()
    codes = {step.code for step in plan.steps}
    try:
        # A damaged header that stays hides its frame from a plain scan, so the plan's own scan stands in for that.
        plan.compare(before.layout, plan.audio if damage else result.as_found)
        compare_tags(plan.tags, result.as_found)
        if staying and not (
            _has_planned_frames(plan, result) and chooser.finds_kept_tags(result.layout, codes)
        ):
            raise Unverified("the result would be misread")
    except Unverified:
        if not staying:
            raise
        chooser.leave_undone(codes, staying)
        return False
    draft.record(plan.steps, is_accounted)
    draft.note_as_taken(plan.stages[0].takings)
    draft.move_to(result, *views)
    return True


def _has_planned_frames(plan: Plan, result: Diagnosis) -> bool:
    """Whether the diagnosis of the result finds every frame where the plan put it."""
    layout = result.layout
    if layout.index.size < plan.audio.index.size:
        return False
    # A recovery moves the frames.
    if result.recoveries:
        return True
    return all(_is_found_whole(run, plan.views[-1], layout) for run in plan.audio.runs)


def _is_found_whole(run: Run, with_tags: Patched, result: Layout) -> bool:
    """Every byte of a planned run must be in a run of its format. Only a tag that was put into it may part it."""
    start, end = with_tags.from_base(run.offset), with_tags.from_base(run.end - 1) + 1
    found = result.runs_between(start, end)
    holds_tags = end - start > run.length
    if (len(found) > 1 and not holds_tags) or any(other.differs_from(run) for other in found):
        return False
    return sum(min(end, other.end) - max(start, other.offset) for other in found) >= run.length


def _damage_that_stays(before: Diagnosis, plan: Plan, chooser: Chooser) -> Iterator[Edit]:
    for place in chooser.kept_as_found():
        chunks = before.recovered.chunks(place.start, place.stop)
        for offset, chunk in zip(place[::WINDOW_SIZE], chunks, strict=True):
            if (moved := _place_in_result(offset, plan)) is not None:
                yield Edit(moved, len(chunk), chunk)


def _place_in_result(offset: int, plan: Plan) -> int | None:
    """None if the plan removes that byte, as it does an inner VBR frame."""
    for view in plan.views:
        moved = view.from_base(offset)
        if view.to_base(moved) != offset:
            return None
        offset = moved
    return offset
