"""Finds the steps of a plan that a lossless repair must leave out."""

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.model.issue import Issue
from mp3fix.repairing.harm.check import Output, find_harm
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.planner import Plan


def value_dropping_steps(plan: Plan, diagnosis: Diagnosis) -> dict[str, Issue]:
    """By code, a finding that says why the steps with that code are left undone."""
    found: dict[str, Issue] = {}
    for step in plan.steps:
        if step.drops_a_value:
            message = f"{step.code} is left undone, as it is not lossless: repair would have {step.message}"
            found.setdefault(step.code, Issue("repair.skipped", step.offset, 0, message))
    # An inner tag often says just what the first one does. The harm check tells, once the tag is no longer named.
    inner_offsets = {tag.offset for tag in diagnosis.layout.tags if tag.inner}
    stage = plan.stages[0]
    inner = [
        one._replace(names=frozenset()) for one in stage.takings if one.is_tag and one.offset in inner_offsets
    ]
    output = Output(plan.views[-1], plan.written_tags, diagnosis.limits)
    for harm in find_harm(stage.source, inner, output, diagnosis.limits):
        message = (
            f"stream.joined is left undone, as merging would drop {harm.what}; mp3fix split keeps every tag"
        )
        found.setdefault("stream.joined", Issue("repair.skipped", harm.taking.offset, 0, message))
    return found


def without(codes: frozenset[str], options: RepairOptions) -> RepairOptions:
    choice = options.choice
    return options.replace(choice=choice._replace(skip=choice.skip | codes, made_by="--lossless"))
