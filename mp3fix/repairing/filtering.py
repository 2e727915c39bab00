"""Decides which steps of a plan are made. One filter serves `--only`, `--skip`, `--lossless` and the harm check.

A step is left out if:

1. the user has not chosen its code;
2. it fails the harm check;
3. it drops a tag's value, and the repair is to be lossless;
4. it needs a step that is left out. With `--skip stream.lost-audio`, say, a gap stays. The frames beside it are then
   not muted and the Xing counts are not corrected, since both make sense only once the gap is closed.

The planner asks about 1 and 4 as it goes, since each stage of a plan builds on the steps that the stage before it made.
2 and 3 show only in the finished plan, which is then made again without those steps.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from mp3fix.diagnose.details import Restored
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.io.compare import Unverified
from mp3fix.model.issue import Issue
from mp3fix.repairing import noting
from mp3fix.repairing.harm.check import Output, find_harm
from mp3fix.repairing.harm.grounds import Harm
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Need, Plan, Step
from mp3fix.repairing.takings import harm_in, steps_beside

# Leaving a step out changes what the others take. If that goes on, the file is left alone.
_MOST_PLANS = 8
_SIGNATURES = {Restored.TAG_SIGNATURE: "tag.signature", Restored.VBR_FRAME: "xing.damaged"}


class StepFilter:
    """For the plans that are made from one diagnosis. Offsets count in its layout."""

    def __init__(self, diagnosis: Diagnosis, options: RepairOptions, may_drop_tags: bool) -> None:
        # The codes that a lossless repair rules out are added to those that these skip.
        self.options = options
        self.harms: list[Harm] = []
        # A finding for each code that a lossless repair rules out.
        self.lossy: list[Issue] = []
        self._diagnosis = diagnosis
        self._may_drop_tags = may_drop_tags
        # The offsets of the steps that failed the harm check.
        self._withheld: set[int] = set()
        # Of the present plan: the code and offset of each step that is left out, and by code what those needed.
        self._left_out: set[tuple[str, int]] = set()
        self._unmet: dict[str, set[str]] = {}

    def passing_plan(self, planner: Callable[["StepFilter"], Plan | None]) -> Plan | None:
        for _ in range(_MOST_PLANS):
            self._left_out, self._unmet = set(), {}
            plan = planner(self)
            if plan is None or not self._has_its_footing(plan):
                break
            output = Output(plan.views[-1], plan.written_tags, self._diagnosis.limits)
            harms = harm_in(plan.stages, output, self._diagnosis.limits, self._may_drop_tags)
            self.harms += harms
            offsets = {harm.taking.offset for harm in harms}
            if offsets - self._withheld:
                self._withheld |= offsets | steps_beside(harms, plan.stages[0].takings)
            elif harms:
                break
            elif not (self.options.lossless and self._skips_lossy_steps(plan, output)):
                return plan
        return None

    def allows(self, one: Step | Need) -> bool:
        """By itself, whatever it needs."""
        choice = self.options.choice
        is_chosen = one.code not in choice.skip if one.is_implied or not one.code else choice.takes(one.code)
        return is_chosen and one.offset not in self._withheld and (one.code, one.offset) not in self._left_out

    def admits(self, step: Step) -> bool:
        return self.admits_together([step], [step, *step.needs])

    def admits_together(self, steps: Sequence[Step], needs: Iterable[Step | Need]) -> bool:
        """For steps that are made all or not at all."""
        if self.meets((step.code for step in steps), needs):
            return True
        self._left_out.update((step.code, step.offset) for step in steps)
        return False

    def meets(self, codes: Iterable[str], needs: Iterable[Step | Need]) -> bool:
        """If it does not, the chosen repairs among `codes` are reported as left undone."""
        unmet = {need.code for need in needs if not self.allows(need)}
        self.leave_undone(codes, unmet - {""})
        return not unmet

    def leave_undone(self, codes: Iterable[str], needed: Collection[str]) -> None:
        for code in filter(self.options.choice.takes, codes):
            self.explain(code, needed)

    def explain(self, what: str, needed: Collection[str]) -> None:
        if others := set(needed) - {what}:
            self._unmet.setdefault(what, set()).update(others)

    def codes_left_out(self) -> set[str]:
        return {code for code, _ in self._left_out}

    def unmet_needs(self) -> Iterator[Issue]:
        choice = self.options.choice
        for code, needed in sorted(self._unmet.items()):
            needs = f"{code} needs {', '.join(sorted(needed))} too"
            if all(map(choice.takes, needed)):
                yield Issue("repair.withheld", 0, 0, f"{needs}, which is withheld")
            else:
                yield Issue("repair.skipped", 0, 0, f"{needs}, which {choice.made_by} rules out")

    def _has_its_footing(self, plan: Plan) -> bool:
        """Every step needs the repairs that the diagnosis takes as made: it is of the file that they uncover."""
        diagnosis, wrappers = self._diagnosis, self._diagnosis.layout.wrappers
        needs = [Need(recovery.code) for recovery in diagnosis.recoveries]
        needs += [Need("file.riff-wrapper", wrappers[0].offset)] if wrappers else []
        needs += [Need("file.foreign-format")] if diagnosis.container else []
        signatures = (item for item in diagnosis.restorations if item.kind in _SIGNATURES)
        needs += (Need(_SIGNATURES[item.kind], item.offset) for item in signatures)
        return self.meets((step.code for step in plan.steps if step.code != noting.CODE), needs)

    def _skips_lossy_steps(self, plan: Plan, output: Output) -> bool:
        """Returns whether the plan had any. Their codes are skipped from now on."""
        found: dict[str, Issue] = {}
        for code, offset, reason in self._lossy_steps(plan, output):
            found.setdefault(code, Issue("repair.skipped", offset, 0, f"{code} is left undone, as {reason}"))
        choice = self.options.choice
        if not choice.skip.isdisjoint(found):
            raise Unverified("the repair cannot be made without dropping a tag value")
        if found:
            self.lossy += found.values()
            choice = choice._replace(skip=choice.skip.union(found), made_by="--lossless")
            self.options = self.options.replace(choice=choice)
        return bool(found)

    def _lossy_steps(self, plan: Plan, output: Output) -> Iterator[tuple[str, int, str]]:
        """The code and offset of each, and what it would lose."""
        for step in plan.steps:
            if step.drops_a_value:
                yield step.code, step.offset, f"it is not lossless: repair would have {step.message}"
        # An inner tag often says just what the first one does. The harm check tells, once the tag is no longer named.
        inner_offsets = {tag.offset for tag in self._diagnosis.layout.tags if tag.inner}
        source, takings = plan.stages[0]
        inner = [
            one._replace(names=frozenset()) for one in takings if one.is_tag and one.offset in inner_offsets
        ]
        for harm in find_harm(source, inner, output, self._diagnosis.limits):
            reason = f"merging would drop {harm.what}; mp3fix split keeps every tag"
            yield "stream.joined", harm.taking.offset, reason
