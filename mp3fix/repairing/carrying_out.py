"""Moves a draft on to the result of a plan, once that is verified."""

from collections.abc import Iterator

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.io.compare import Unverified
from mp3fix.io.patched import Edit
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.repairing.chooser import Chooser
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.planner import Plan
from mp3fix.repairing.verify import compare_tags
from mp3fix.scan.layout import Layout, Run
from mp3fix.scan.scanner import scan


def carry_out(plan: Plan, before: Diagnosis, draft: Draft, chooser: Chooser, is_accounted: bool) -> bool:
    """Returns False if the plan needs repairs that were not chosen."""
    views = plan.views
    # A plan is made with every header restored. Those that are not to be restored get their bytes back.
    if edits := sorted(_unrestoring_edits(before, plan, chooser)):
        views = [*views, draft.views.patch(views[-1], edits)]
    result = draft.examined(views[-1], plan.audio)
    planned = scan(plan.views[-1], before.limits) if edits else result.as_found

    # Junk or a broken tag that stays can take in the frames which the chosen repairs move up to it. The next round
    # would then strip those frames as junk, or write again what the tag has taken in.
    staying = chooser.misleading_faults()
    codes = {step.code for step in plan.steps}
    try:
        plan.compare(before.layout, planned)
        compare_tags(plan.tags, planned)
        if staying and not (
            _has_frames_of(planned, result) and chooser.finds_kept_tags(result.layout, codes)
        ):
            raise Unverified("the result would be misread")
    except Unverified:
        if not staying:
            raise
        chooser.leave_undone(codes, staying)
        return False
    draft.record(plan.steps, is_accounted)
    draft.record_takings(plan.stages[0].takings)
    draft.move_to(result, *views)
    return True


def _has_frames_of(planned: Layout, result: Diagnosis) -> bool:
    layout = result.layout
    if layout.index.size < planned.index.size:
        return False
    # A recovery moves the frames.
    return bool(result.recoveries) or all(_is_within(run, layout.run_at(run.offset)) for run in planned.runs)


def _is_within(run: Run, other: Run) -> bool:
    return other.offset <= run.offset and run.end <= other.end and not other.differs_from(run)


def _unrestoring_edits(before: Diagnosis, plan: Plan, chooser: Chooser) -> Iterator[Edit]:
    for place in chooser.to_put_back():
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
