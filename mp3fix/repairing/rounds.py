"""Carries out plans on a view of a file, checking each, until nothing is left to repair."""

from collections.abc import Iterator

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss_note import note_in_tag
from mp3fix.io.compare import Unverified
from mp3fix.io.patched import Edit
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.issue import Issue
from mp3fix.repairing import noting
from mp3fix.repairing.chooser import Chooser
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.harm.check import Output
from mp3fix.repairing.lossless import value_dropping_steps, without
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Views
from mp3fix.repairing.planner import Plan, plan_repair
from mp3fix.repairing.takings import harm_in, harm_of_recoveries, steps_beside
from mp3fix.repairing.verify import compare_audio, compare_tags
from mp3fix.scan.layout import Layout, Run

# Mending one fault can bring another to light, though seldom more than once.
_MOST_ROUNDS = 8
# Leaving a step out changes what the others take. If that goes on, the file is left alone.
_MOST_PLANS = 4


def repair_fully(draft: Draft, options: RepairOptions, may_drop_tags: bool = False) -> None:
    """With `may_drop_tags`, as in sanitizing, the harm check guards only the audio."""
    _repair_in_rounds(draft, options, may_drop_tags)
    if options.notes_loss and draft.steps and options.choice.takes(noting.CODE):
        _note_loss(draft, options)


def _note_loss(draft: Draft, options: RepairOptions) -> None:
    """The note has the loss of earlier repairs, and that of this one which the result no longer shows."""
    diagnosis = draft.diagnosis
    if diagnosis.refusal or diagnosis.recoveries or not diagnosis.has_audio:
        return
    # Other audio that the user had discarded was never a part of this recording.
    given_up = sum(step.lost_seconds for step in draft.steps if step.code != "stream.foreign-audio")
    hidden = min(given_up, draft.lost_seconds - diagnosis.lost_seconds)
    seconds = round(draft.earlier_loss + max(0.0, hidden), 3)
    layout = diagnosis.as_found
    in_tag = note_in_tag(layout)
    goes_in_frame = in_tag is None and noting.frame_has_room(layout)
    if step := noting.frame_step(layout, seconds if goes_in_frame else 0.0):
        draft.record([step])
        draft.advance(draft.views.patch(diagnosis.source, step.edits()))
    if not goes_in_frame and seconds != (in_tag.seconds if in_tag else 0):
        before = draft.diagnosis._replace(shortfalls=(), suspect_frames=())
        plan, chooser = _harmless_plan(before, options, draft, False, seconds)
        if plan:
            _carry_out(plan, before, draft, chooser, is_accounted=True)


def _repair_in_rounds(draft: Draft, options: RepairOptions, may_drop_tags: bool) -> None:
    for number in range(_MOST_ROUNDS):
        # Each round finds anew what has to wait for a step that is withheld.
        draft.left_undone = [issue for issue in draft.left_undone if issue.code != "repair.withheld"]
        before = draft.diagnosis
        if not before.has_audio:
            raise Unverified("the result has no audio that can be examined")
        # Audio that was missing from the input is missing from every draft, and is counted once.
        if number:
            before = before._replace(shortfalls=())
        if before.refusal or withholds_a_recovery(draft):
            return
        plan, chooser = _harmless_plan(before, options, draft, may_drop_tags)
        while plan and options.lossless and (dropping := _still_dropping(plan, before, options)):
            draft.left_undone += (
                issue._replace(offset=draft.to_input(issue.offset)) for issue in dropping.values()
            )
            options = without(frozenset(dropping), options)
            plan, chooser = _harmless_plan(before, options, draft, may_drop_tags)
        is_done = plan is None or not _carry_out(plan, before, draft, chooser, is_accounted=number == 0)
        draft.left_undone += (issue for issue in chooser.left_undone() if issue not in draft.left_undone)
        if is_done:
            return
    raise Unverified(f"the file still changes after {_MOST_ROUNDS} rounds of repair")


def _still_dropping(plan: Plan, diagnosis: Diagnosis, options: RepairOptions) -> dict[str, Issue]:
    dropping = value_dropping_steps(plan, diagnosis)
    if not options.choice.skip.isdisjoint(dropping):
        raise Unverified("the repair cannot be made without dropping a tag value")
    return dropping


def withholds_a_recovery(draft: Draft) -> bool:
    """Every other repair builds on the recoveries, so none can then be made."""
    harms = harm_of_recoveries(draft.diagnosis)
    for harm in harms:
        draft.withhold(harm)
    return bool(harms)


def _harmless_plan(
    diagnosis: Diagnosis,
    options: RepairOptions,
    draft: Draft,
    may_drop_tags: bool,
    noted_loss: float | None = None,
) -> tuple[Plan | None, Chooser]:
    """Plans again without the steps that fail the harm check, until none does."""
    withheld: set[int] = set()
    for _ in range(_MOST_PLANS):
        chooser = Chooser(options.choice, draft.diagnosis, withheld)
        plan = _chosen_plan(diagnosis, options, draft.views, chooser, noted_loss)
        if plan is None:
            return None, chooser
        output = Output(plan.views[-1], plan.written_tags, diagnosis.limits)
        harms = harm_in(plan.stages, output, diagnosis.limits, may_drop_tags)
        if not harms:
            return plan, chooser
        for harm in harms:
            draft.withhold(harm)
        offsets = {harm.taking.offset for harm in harms}
        if offsets <= withheld:
            break
        withheld = withheld | offsets | steps_beside(harms, plan.stages[0].takings)
    return None, chooser


def _carry_out(plan: Plan, before: Diagnosis, draft: Draft, chooser: Chooser, is_accounted: bool) -> bool:
    """Returns False if the plan needs repairs that were not chosen."""
    staying = chooser.misleading_faults()
    codes = {step.code for step in plan.steps}
    result = draft.examined(plan.views[-1])
    try:
        compare_audio(before.layout, result.as_found, plan.changes, plan.rewrites_crcs)
        compare_tags(plan.tags, result.as_found)
    except Unverified:
        # Junk or a broken tag that stays can take in the frames which the chosen repairs move up to it.
        if not staying:
            raise
        chooser.leave_undone(codes, staying)
        return False
    views, planned = plan.views, result.as_found
    if as_found := sorted(_as_found(before, plan, chooser)):
        views = [*views, draft.views.patch(views[-1], as_found)]
        result = draft.examined(views[-1])
    # The next round would strip frames that now pass for junk, and write again what a broken tag has taken in.
    if staying and not (_has_frames_of(planned, result) and chooser.finds_kept_tags(result.layout, codes)):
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


def _as_found(before: Diagnosis, plan: Plan, chooser: Chooser) -> Iterator[Edit]:
    """Puts back the bytes that the plan took as restored, though they are to stay as they were found."""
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


def _chosen_plan(
    diagnosis: Diagnosis, options: RepairOptions, views: Views, chooser: Chooser, noted_loss: float | None
) -> Plan | None:
    plan = plan_repair(diagnosis, options, views, chooser, noted_loss)
    if plan and (obstacles := chooser.obstacles()):
        chooser.leave_undone((step.code for step in plan.steps), obstacles)
        return None
    return plan
