"""Repairs a draft in rounds, until nothing is left to repair.

A round makes a plan, holds it to the harm check, carries it out on a view of the file, and verifies the result by a
fresh diagnosis. Mending one fault can bring another to light, as when merged tags turn out to hold a frame twice. So
the next round starts from that diagnosis. Nearly every file needs one round, and a second that finds nothing to do.
"""

from collections.abc import Callable
from functools import partial

from mp3fix.diagnose.details import Doubt, JunkKind
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.metadata.loss_note import note_in_tag
from mp3fix.io.compare import Unverified
from mp3fix.model.issue import Issue
from mp3fix.repairing import noting
from mp3fix.repairing.audio import muting
from mp3fix.repairing.carrying_out import carry_out
from mp3fix.repairing.chooser import Chooser
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.harm.check import Output
from mp3fix.repairing.lossless import value_dropping_steps, without
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.planner import Plan, plan_repair
from mp3fix.repairing.takings import harm_in, harm_of_recoveries, steps_beside

Planner = Callable[[Diagnosis, Chooser], Plan | None]

# A file that still changes after so many is one that repair and the scan read differently.
_MOST_ROUNDS = 8
# Leaving a step out changes what the others take. If that goes on, the file is left alone.
_MOST_PLANS = 4


def repair_fully(draft: Draft, options: RepairOptions, may_drop_tags: bool = False) -> None:
    """With `may_drop_tags`, as in sanitizing, the harm check guards only the audio."""
    rounds = _Rounds(draft, options.replace(mute=()), may_drop_tags)
    size = draft.diagnosis.source.size
    passages = [muting.bytes_at(draft.input_layout, passage) for passage in options.mute]
    doubts = [
        (doubt, draft.in_input_layout(range(doubt.offset, doubt.end))) for doubt in draft.diagnosis.doubts
    ]
    rounds.repair()
    if passages:
        rounds.mute(passages)
    if options.conversions.cbr or options.conversions.xing != "keep":
        rounds.convert()
    if options.notes_loss and draft.steps and options.choice.takes(noting.CODE):
        rounds.note_loss()
    _keep_doubts(draft, [(doubt, place) for doubt, place in doubts if not _is_among(place, passages)])
    sizes = f"; the file has {draft.diagnosis.source.size} bytes, where it had {size}"
    for number, step in enumerate(draft.steps):
        if step.code == "stream.cbr":
            draft.steps[number] = step._replace(message=step.message + sizes)


def note_loss(draft: Draft) -> None:
    """For a draft that was rebuilt after its repair, which leaves no note."""
    _Rounds(draft, RepairOptions(), may_drop_tags=False).note_loss()


def _is_among(place: range, passages: list[range]) -> bool:
    return any(passage.start < place.stop and place.start < passage.stop for passage in passages)


def _keep_doubts(draft: Draft, doubts: list[tuple[Doubt, range]]) -> None:
    """The evidence for them may have gone with the junk, but the frames are still there. Their times are now the result's."""
    if doubts:
        places = ((doubt, draft.frames_from(place)) for doubt, place in doubts)
        where = "in the repaired file, " if draft.steps else ""
        kept = [
            Doubt(doubt.code, place.start, place.stop, where + doubt.description)
            for doubt, place in places
            if place
        ]
        draft.diagnosis = draft.diagnosis._replace(doubts=kept)


def withholds_a_recovery(draft: Draft) -> bool:
    """Every other repair builds on the recoveries, so none can then be made."""
    harms = harm_of_recoveries(draft.diagnosis)
    for harm in harms:
        draft.withhold(harm)
    return bool(harms)


class _Rounds:
    def __init__(self, draft: Draft, options: RepairOptions, may_drop_tags: bool) -> None:
        self._draft = draft
        self._given_options = options
        # The same, less the steps that a lossless repair has ruled out in this round; and the notes on those.
        self._options = options
        self._ruled_out: list[Issue] = []
        self._may_drop_tags = may_drop_tags
        self._rounds_made = 0

    def repair(self) -> None:
        while self._make_round():
            if self._rounds_made >= _MOST_ROUNDS:
                raise Unverified(f"the file still changes after {_MOST_ROUNDS} rounds of repair")

    def mute(self, passages: list[range]) -> None:
        """Once the file is repaired, since silent frames would hide what the frames beside a break show of it."""
        draft = self._draft
        asked = muting.frames_to_mute(draft.diagnosis.layout, map(draft.frames_from, passages))

        def plan(diagnosis: Diagnosis, chooser: Chooser) -> Plan | None:
            return plan_repair(diagnosis, self._options, draft.views, chooser, asked=asked)

        if asked and self._make_round(planner=plan):
            self.repair()

    def convert(self) -> None:
        """Once the file is repaired, so that no conversion has to reckon with faults."""
        from mp3fix.repairing.converting.planner import ConversionPlanner

        draft = self._draft
        insertions = [step for step in draft.steps if step.code == "xing.missing"]
        converter = ConversionPlanner(self._options, draft.views, had_vbr_frame=not insertions)
        if converter.is_wanted and self._make_round(planner=converter.plan):
            self.repair()
            if draft.diagnosis.layout.vbr is None:
                draft.steps = [step for step in draft.steps if step not in insertions]
        draft.left_undone += converter.left_undone()

    def note_loss(self) -> None:
        """The note has the loss of earlier repairs, and that of this one which the result no longer shows."""
        draft, diagnosis = self._draft, self._draft.diagnosis
        if diagnosis.refusal or diagnosis.recoveries:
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
            view = draft.views.patch(diagnosis.source, step.edits())
            if goes_in_frame:
                # No reader looks at these bytes, and nothing more is planned, so the diagnosis holds without a scan.
                draft.move_to(diagnosis._replace(source=view, has_new_loss_note=seconds > 0), view)
                return
            draft.advance(view)
        seconds_in_tag = in_tag.seconds if in_tag else 0.0
        if not goes_in_frame and seconds != seconds_in_tag and self._make_round(noted_loss=seconds):
            self.repair()

    def _make_round(self, noted_loss: float | None = None, planner: Planner | None = None) -> bool:
        """Returns whether it changed anything. Without a `planner`, it plans a repair."""
        draft = self._draft
        # Each round finds anew what has to wait for a step that is withheld.
        draft.left_undone = [issue for issue in draft.left_undone if issue.code != "repair.withheld"]
        # And what would drop a value, which depends on the values that the tags have by now.
        draft.left_undone = [issue for issue in draft.left_undone if issue not in self._ruled_out]
        self._options, self._ruled_out = self._given_options, []
        diagnosis = draft.diagnosis
        if not diagnosis.has_audio:
            raise Unverified("the result has no audio that can be examined")
        if diagnosis.refusal or withholds_a_recovery(draft):
            return False
        is_first = self._rounds_made == 0
        if not is_first:
            # Audio that was missing from the input is missing from every draft, and is counted once.
            diagnosis = diagnosis._replace(shortfalls=())
        self._rounds_made += 1

        planner = planner or partial(self._plan_repair, noted_loss)
        plan, chooser = self._harmless_plan(diagnosis, planner)
        while plan and self._options.lossless and self._rules_out_dropping_steps(plan, diagnosis):
            plan, chooser = self._harmless_plan(diagnosis, planner)
        has_changed = plan is not None and carry_out(plan, diagnosis, draft, chooser, is_accounted=is_first)
        draft.left_undone += (issue for issue in chooser.left_undone() if issue not in draft.left_undone)
        return has_changed

    def _plan_repair(self, noted_loss: float | None, diagnosis: Diagnosis, chooser: Chooser) -> Plan | None:
        plan = plan_repair(diagnosis, self._options, self._draft.views, chooser, noted_loss)
        return None if plan and self._is_needless(plan) else plan

    def _is_needless(self, plan: Plan) -> bool:
        """Harmless zeros are no reason to change a file. They go if it changes anyway, or is to get a VBR frame."""
        code, options = JunkKind.LEADING_ZEROS.value, self._options
        is_asked_for = code in (options.choice.only or ()) or self._may_drop_tags
        may_add_a_frame = options.conversions.cbr or options.conversions.xing != "keep"
        return {step.code for step in plan.steps} == {code} and not (is_asked_for or may_add_a_frame)

    def _harmless_plan(self, diagnosis: Diagnosis, planner: Planner) -> tuple[Plan | None, Chooser]:
        """Plans again without the steps that fail the harm check, until none does."""
        withheld: set[int] = set()
        for _ in range(_MOST_PLANS):
            chooser = Chooser(self._options.choice, self._draft.diagnosis, withheld)
            plan = planner(diagnosis, chooser)
            if plan is None:
                break
            if obstacles := chooser.obstacles():
                chooser.leave_undone((step.code for step in plan.steps), obstacles)
                break
            output = Output(plan.views[-1], plan.written_tags, diagnosis.limits)
            harms = harm_in(plan.stages, output, diagnosis.limits, self._may_drop_tags)
            if not harms:
                return plan, chooser
            for harm in harms:
                self._draft.withhold(harm)
            offsets = {harm.taking.offset for harm in harms}
            if offsets <= withheld:
                break
            withheld = withheld | offsets | steps_beside(harms, plan.stages[0].takings)
        return None, chooser

    def _rules_out_dropping_steps(self, plan: Plan, diagnosis: Diagnosis) -> bool:
        """Returns whether the plan had any. Their codes are skipped from now on."""
        dropping = value_dropping_steps(plan, diagnosis)
        if not self._options.choice.skip.isdisjoint(dropping):
            raise Unverified("the repair cannot be made without dropping a tag value")
        for issue in dropping.values():
            self._ruled_out.append(issue._replace(offset=self._draft.to_input(issue.offset)))
            self._draft.left_undone.append(self._ruled_out[-1])
        if dropping:
            self._options = without(frozenset(dropping), self._options)
        return bool(dropping)
