"""Words the accidents that were undone, and traces all else that is reported back through them to the input."""

from collections.abc import Iterator, Sequence

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.recovery import Recovery
from mp3fix.model.issue import Issue
from mp3fix.model.report import Span


def issues_in_input(issues: list[Issue], diagnosis: Diagnosis) -> list[Issue]:
    size = diagnosis.source.size
    traced = []
    for number, recovery in enumerate(diagnosis.recoveries):
        start, end = 0, size
        if cuts := recovery.cuts:
            start = diagnosis.origin(cuts[0].offset, number)
            end = diagnosis.origin(cuts[-1].offset + cuts[-1].removed, number)
        time = diagnosis.layout.time_at(cuts[0].offset) if cuts and diagnosis.layout.runs else 0.0
        message = recovery.evidence
        if recovery.discards:
            message += f"; it also holds {recovery.discards}"
        if recovery.doubt:
            message += f"; {recovery.doubt}"
        traced.append(Issue(recovery.code, start, end - start, message, True, time, len(cuts) or 1))
        traced += (note._replace(offset=diagnosis.origin(note.offset, number + 1)) for note in recovery.notes)
    for issue in issues:
        offset = diagnosis.origin(issue.offset)
        traced.append(issue._replace(offset=offset, length=min(issue.length, size - offset)))
    return traced


def spans_in_input(spans: Sequence[Span], diagnosis: Diagnosis) -> tuple[Span, ...]:
    sizes = [diagnosis.source.size, *(recovery.view.size for recovery in diagnosis.recoveries[:-1])]
    for recovery, size in zip(reversed(diagnosis.recoveries), reversed(sizes), strict=True):
        spans = list(_with_cuts(spans, recovery) if recovery.cuts else _stretched(spans, recovery, size))
    return tuple(spans)


def _stretched(spans: Sequence[Span], recovery: Recovery, size: int) -> Iterator[Span]:
    """Each span stands for the bytes that it was decoded from."""
    position = 0
    for span in spans:
        end = size if span is spans[-1] else recovery.view.to_base(span.offset + span.length)
        if end > position:
            yield Span(span.kind, position, end - position)
            position = end


def _with_cuts(spans: Sequence[Span], recovery: Recovery) -> Iterator[Span]:
    """What the recovery cuts out is junk."""
    cuts = list(reversed(recovery.cuts))
    position = 0
    for kind, _, left in spans:
        while left:
            if cuts and cuts[-1].offset == position:
                span = Span("junk", position, cuts.pop().removed)
            else:
                span = Span(kind, position, min(left, cuts[-1].offset - position) if cuts else left)
                left -= span.length
            position += span.length
            yield span
    yield from (Span("junk", cut.offset, cut.removed) for cut in reversed(cuts))
