"""Takes a draft through a repair: plan, filter, check the result, and move on to it.

That is one round, and nearly every file needs just one. But mending one fault can bring another to light, as when merged
tags turn out to hold a frame twice. So each round that changes something is followed by a fresh plan. Once that finds
nothing to do, what the user has asked for beyond a repair gets its turn.
"""

from collections.abc import Callable, Iterator
from functools import partial

from mp3fix.diagnose.details import Damaged, Doubt, JunkKind
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.io.compare import Unverified
from mp3fix.model.conversions import NO_CONVERSIONS
from mp3fix.model.issue import Issue
from mp3fix.repairing import noting
from mp3fix.repairing.audio import muting
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.filtering import StepFilter
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Plan
from mp3fix.repairing.planner import Planner
from mp3fix.repairing.tags.conversion import unmade_conversions
from mp3fix.repairing.takings import harm_of_recoveries
from mp3fix.repairing.verify import examined_result, verify

_Planning = Callable[[StepFilter], Plan | None]

# A file that still changes after so many is one that repair and the scan read differently.
_MOST_ROUNDS = 12


def repair_fully(draft: Draft, options: RepairOptions, may_drop_tags: bool = False) -> None:
    """With `may_drop_tags`, as in sanitizing, the harm check guards only the audio."""
    size = draft.diagnosis.source.size
    passages = [muting.bytes_at(draft.input_layout, passage) for passage in options.mute]
    doubts = [
        (doubt, draft.in_input_layout(range(doubt.offset, doubt.end))) for doubt in draft.diagnosis.doubts
    ]
    rounds = _Rounds(draft, options, may_drop_tags)
    rounds.run(rounds.all_work(passages))
    _keep_doubts(draft, [(doubt, place) for doubt, place in doubts if not _is_among(place, passages)])
    _note_unmade_conversions(draft, options)
    sizes = f"; the file has {draft.diagnosis.source.size} bytes, where it had {size}"
    for number, step in enumerate(draft.steps):
        if step.code == "stream.cbr":
            draft.steps[number] = step._replace(message=step.message + sizes)


def note_loss(draft: Draft) -> None:
    """For a draft that was changed after its repair, in a way that drops the note of lost audio."""
    rounds = _Rounds(draft, RepairOptions(), may_drop_tags=False)
    rounds.run(rounds.noting_work())


class _Rounds:
    def __init__(self, draft: Draft, options: RepairOptions, may_drop_tags: bool) -> None:
        self._draft = draft
        self._options = options
        self._may_drop_tags = may_drop_tags
        self._is_first = True
        self._notes_loss = options.notes_loss and options.choice.takes(noting.CODE)
        # The first plan notes the loss that it is going to hide, unless later rounds are sure to change the note.
        # A step that replaces an old note is allowed to drop TXXX frames, so it shares a plan with no other step.
        has_more_to_come = options.mute or options.conversions != NO_CONVERSIONS or draft.steps
        self._notes_ahead = self._notes_loss and not (has_more_to_come or draft.earlier_loss)
        # The findings that each round makes anew, since they depend on how the file stands by then.
        self._findings_of_round: list[Issue] = []

    def run(self, work: Iterator[_Planning]) -> None:
        """It takes the next piece of work only when nothing is left to repair."""
        planning = next(work, None)
        for _ in range(_MOST_ROUNDS):
            if planning is None:
                return
            planning = self._plan_repair if self._make_round(planning) else next(work, None)
        raise Unverified(f"the file still changes after {_MOST_ROUNDS} rounds of repair")

    def all_work(self, passages: list[range]) -> Iterator[_Planning]:
        """`passages` are the bytes of the input's layout that the user wants muted."""
        draft, conversions = self._draft, self._options.conversions
        yield self._plan_repair
        # Muting comes after the repair, since silent frames would hide the damage beside a break.
        if asked := muting.frames_to_mute(draft.diagnosis.layout, map(draft.frames_from, passages)):
            yield partial(self._plan_muting, asked)
        if conversions.cbr or conversions.xing != "keep":
            from mp3fix.repairing.converting import ConversionPlanner

            insertions = [step for step in draft.steps if step.code == "xing.missing"]
            converter = ConversionPlanner(self._options, draft.views, had_vbr_frame=not insertions)
            if converter.is_wanted:
                yield lambda step_filter: converter.plan(draft.diagnosis, step_filter)
            # At a constant bitrate, the Xing frame that an earlier round inserted has gone again.
            if draft.diagnosis.layout.vbr is None:
                draft.steps = [step for step in draft.steps if step not in insertions]
            draft.left_undone += converter.left_undone()
        yield from self.noting_work()

    def noting_work(self) -> Iterator[_Planning]:
        draft = self._draft
        if self._notes_loss and draft.steps and not draft.diagnosis.recoveries:
            seconds = noting.hidden_loss(draft, draft.diagnosis)
            if not noting.is_noted(seconds, draft.diagnosis.layout):
                yield partial(self._plan_note, seconds)

    def _make_round(self, planning: _Planning) -> bool:
        """Returns whether it has moved the draft on, or is to be tried again."""
        draft, diagnosis = self._draft, self._draft.diagnosis
        draft.left_undone = [
            issue
            for issue in draft.left_undone
            if issue.code != "repair.withheld" and issue not in self._findings_of_round
        ]
        if not diagnosis.has_audio:
            raise Unverified("the result has no audio that can be examined")
        if diagnosis.refusal or withholds_a_recovery(draft):
            return False
        step_filter = StepFilter(diagnosis, self._options, self._may_drop_tags)
        plan = step_filter.passing_plan(planning)
        result = plan and self._verified_result(plan, step_filter)
        if self._notes_ahead:
            self._notes_ahead = False
            # Only the result shows how much of the loss it hides. If the plan was wrong on that, the note must wait.
            if plan and not noting.was_foreseen(plan, draft, result):
                return True

        for harm in step_filter.harms:
            draft.withhold(harm)
        self._findings_of_round = [
            one._replace(offset=draft.to_input(one.offset)) for one in step_filter.lossy
        ]
        draft.left_undone += self._findings_of_round
        draft.left_undone += (issue for issue in step_filter.unmet_needs() if issue not in draft.left_undone)
        if plan and result:
            draft.steps = noting.without_outdated(draft.steps, plan.steps)
            draft.record(plan.steps, is_accounted=self._is_first)
            draft.note_as_taken(plan.stages[0].takings)
            draft.move_to(result, *plan.views)
        self._is_first = False
        return result is not None

    def _verified_result(self, plan: Plan, step_filter: StepFilter) -> Diagnosis | None:
        """None if the plan would work only with repairs that are left out."""
        result = examined_result(plan, self._draft)
        try:
            verify(plan, self._draft.diagnosis.layout, result)
        except Unverified:
            if not plan.staying.codes:
                raise
            step_filter.leave_undone((step.code for step in plan.steps), plan.staying.codes)
            return None
        return result

    def _plan_repair(self, step_filter: StepFilter) -> Plan | None:
        diagnosis = self._draft.diagnosis
        if diagnosis.is_flawless and not self._options.changes_good_files:
            return None
        planner = Planner(diagnosis, self._draft.views, step_filter)
        plan = planner.plan(self._is_first, noted_loss=0.0 if self._notes_ahead else None)
        return None if plan and self._is_needless(plan) else plan

    def _is_needless(self, plan: Plan) -> bool:
        """Harmless zeros are no reason to change a file. They go if it is to change anyway."""
        code, options = JunkKind.LEADING_ZEROS.value, self._options
        if {step.code for step in plan.steps} != {code}:
            return False
        is_asked_for = code in (options.choice.only or ()) or self._may_drop_tags
        may_add_a_frame = options.conversions.cbr or options.conversions.xing != "keep"
        return not (
            is_asked_for or may_add_a_frame or any(unmade_conversions(self._draft.diagnosis.layout, options))
        )

    def _plan_muting(self, asked: list[Damaged], step_filter: StepFilter) -> Plan | None:
        return Planner(self._draft.diagnosis, self._draft.views, step_filter, asked).plan(is_first=False)

    def _plan_note(self, seconds: float, step_filter: StepFilter) -> Plan | None:
        draft, layout = self._draft, self._draft.diagnosis.layout
        in_frame, in_tag = noting.changes_for(seconds, layout, layout)
        if in_tag is not None and (
            plan := Planner(draft.diagnosis, draft.views, step_filter).plan(False, seconds)
        ):
            return plan
        return None if in_frame is None else noting.frame_plan(in_frame, draft)


def withholds_a_recovery(draft: Draft) -> bool:
    """Every other repair builds on the recoveries, so none can then be made."""
    harms = harm_of_recoveries(draft.diagnosis)
    for harm in harms:
        draft.withhold(harm)
    return bool(harms)


def _note_unmade_conversions(draft: Draft, options: RepairOptions) -> None:
    """A conversion that was asked for and is not made gets a finding, unless one gives the reason already."""
    for code, issue in unmade_conversions(draft.diagnosis.layout, options):
        if not any(one.message.startswith(code) for one in (*draft.left_undone, *draft.withheld.values())):
            draft.left_undone.append(issue)


def _is_among(place: range, passages: list[range]) -> bool:
    return any(passage.start < place.stop and place.start < passage.stop for passage in passages)


def _keep_doubts(draft: Draft, doubts: list[tuple[Doubt, range]]) -> None:
    """Carries the input's doubts over to the result, each with the place that its frames now have.

    Repair leaves such frames as they are, but it may have removed the junk that gave them away.
    """
    if doubts:
        places = ((doubt, draft.frames_from(place)) for doubt, place in doubts)
        where = "in the repaired file, " if draft.steps else ""
        kept = [
            Doubt(doubt.code, place.start, place.stop, where + doubt.description)
            for doubt, place in places
            if place
        ]
        draft.diagnosis = draft.diagnosis._replace(doubts=kept)
