"""Tells the harm check which bytes a plan takes away, and on what grounds.

The takings are worked out from the edits themselves, so a step cannot take more than it is checked for.
"""

from collections.abc import Iterable, Iterator, Sequence

from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.restore.frames import restoration_issue
from mp3fix.io.source import Source
from mp3fix.model.limits import Limits
from mp3fix.repairing.harm.check import Output, find_harm, find_harm_to_audio
from mp3fix.repairing.harm.grounds import Grounds, Harm, Taking
from mp3fix.repairing.plan import Stage, Step
from mp3fix.scanning.layout import Layout, TagSpan

# Each search for a tag reads all the tags that are written, so only the first few are looked for.
_MOST_TAGS_LOOKED_FOR = 16


def harm_in(
    stages: Iterable[Stage], output: Output, limits: Limits, may_drop_tags: bool = False
) -> list[Harm]:
    found = []
    for source, takings in stages:
        if may_drop_tags:
            found += find_harm_to_audio(source, [taking for taking in takings if not taking.is_tag], output)
        else:
            found += find_harm(source, takings, output, limits)
    return found


def steps_beside(harms: Iterable[Harm], takings: Iterable[Taking]) -> set[int]:
    """The offsets of the steps that take bytes next to those of a harmful one.

    They must wait too. Without those bytes, the next reading would no longer see what is of value there.
    """
    edges = {
        edge for harm in harms if not harm.taking.is_tag for edge in (harm.taking.start, harm.taking.end)
    }
    return {one.offset for one in takings if not one.is_tag and (one.start in edges or one.end in edges)}


def takings_of(steps: Iterable[Step]) -> list[Taking]:
    takings = []
    for step in steps:
        stretches: list[list[int]] = []
        inserted = 0
        for edit in step.edits():
            inserted += len(edit.inserted)
            if stretches and stretches[-1][1] == edit.offset:
                stretches[-1][1] += edit.removed
            elif edit.removed:
                stretches.append([edit.offset, edit.offset + edit.removed])
        for start, end in stretches:
            taking = Taking(start, end, step.code, step.offset, step.grounds, step.names)
            takings.append(taking._replace(replacement=inserted))
    return takings


def with_names(takings: list[Taking], steps: Iterable[Step]) -> list[Taking]:
    """Gives each taking the names in the steps with its code and offset. Those say what became of the remnants in junk."""
    names: dict[tuple[str, int], set[str]] = {}
    for step in steps:
        names.setdefault((step.code, step.offset), set()).update(step.names)
    return [one._replace(names=one.names.union(names.get((one.code, one.offset), ()))) for one in takings]


def takings_of_tags(
    source: Source, lifted: Sequence[TagSpan], steps: Sequence[Step], written: bytes, others: Sequence[Taking]
) -> list[Taking]:
    """The tags are all lifted off the audio, and `written` is put back. `steps` are those that changed them."""
    inner_offsets = {tag.offset for tag in lifted if tag.inner}
    by_offset = {step.offset: step for step in reversed(steps)}
    # Values move between the outer tags when those are merged, so what a step names counts for them all.
    outer_names = frozenset(name for step in steps if step.offset not in inner_offsets for name in step.names)
    edges = {edge for taking in others for edge in (taking.start, taking.end)}
    takings = []
    for number, tag in enumerate(lifted):
        # A tag frame may reach from the tag into the junk beside it, and then both must be read.
        stands_alone = tag.offset not in edges and tag.end not in edges
        if stands_alone and number < _MOST_TAGS_LOOKED_FOR and source.read(tag.offset, tag.length) in written:
            continue
        step = by_offset.get(tag.offset)
        names = step.names if step and tag.inner else outer_names
        code = step.code if step else f"rewriting the {tag.name} tag"
        takings.append(Taking(tag.offset, tag.end, code, tag.offset, names=names, is_tag=True))
    return takings


def takings_of_restorations(layout: Layout, restorations: Iterable[Restoration]) -> list[Taking]:
    """A false frame is left out, as it goes with the junk that it becomes part of."""
    takings = []
    for item in restorations:
        pairs = enumerate(zip(item.found, item.restored, strict=True), item.offset)
        changed = [offset for offset, (old, new) in pairs if old != new]
        if changed and item.kind is not Restored.FALSE_FRAME:
            code = restoration_issue(layout, item).code
            grounds = Grounds.CHECKSUM if item.kind is Restored.AUDIO_BIT else Grounds.NONE
            takings.append(Taking(changed[0], changed[-1] + 1, code, item.offset, grounds))
    return takings


def harm_of_recoveries(diagnosis: Diagnosis) -> list[Harm]:
    found: list[Harm] = []
    base = diagnosis.source
    for recovery in diagnosis.recoveries:
        output = Output(recovery.view, b"", diagnosis.limits)
        found += find_harm(base, list(_takings_of_recovery(recovery, base)), output, diagnosis.limits)
        base = recovery.view
    return found


def _takings_of_recovery(recovery: Recovery, base: Source) -> Iterator[Taking]:
    """They all have the offset 0, since a recovery is made as a whole or not at all."""
    if recovery.discards:
        # Repair gets this far only with --discard-foreign.
        yield Taking(0, base.size, recovery.code, 0, Grounds.ASKED)
        return
    if not (recovery.cuts or recovery.only_moves):
        yield Taking(0, base.size, recovery.code, 0, Grounds.RECODED)
    for index, cut in enumerate(recovery.cuts):
        taking = Taking(cut.offset, cut.offset + cut.removed, recovery.code, 0)
        if recovery.periods:
            taking = taking._replace(grounds=Grounds.REPEAT, period=recovery.periods[index])
        yield taking
