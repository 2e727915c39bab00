"""A map of a file by playing time, with the lost audio at its full length."""

from typing import Literal, NamedTuple

from mp3fix.model.report import Report

# Finer than any screen shows, and a bound on what one file adds to a page.
_STEPS = 1000
# The audio that these report is not among the file's frames, so all that follows it belongs later.
_MISSING = ("stream.missing-audio", "stream.lost-audio", "stream.truncated")


class Segment(NamedTuple):
    # A fault that costs no audio is only a mark, however many bytes it takes.
    kind: Literal["audio", "untidy", "damage"]
    # In thousandths of the whole recording.
    start: int
    end: int


def timeline(report: Report) -> list[Segment]:
    """Each segment is drawn over those before it."""
    if report.audio is None:
        return []
    timed = [(finding.time, finding) for finding in report.findings if finding.time is not None]
    marks: list[float] = []
    losses: list[tuple[float, float]] = []
    missing_so_far = 0.0
    for time, finding in sorted(timed, key=lambda pair: pair[0]):
        start = min(time, report.audio.duration) + missing_so_far
        if finding.lost_seconds:
            losses.append((start, start + finding.lost_seconds))
        elif finding.severity != "info":
            marks.append(start)
        if finding.code in _MISSING:
            missing_so_far += finding.lost_seconds
    whole = report.audio.duration + missing_so_far

    def step(seconds: float) -> int:
        return min(_STEPS, round(_STEPS * seconds / whole)) if whole else 0

    segments = [Segment("audio", 0, _STEPS)]
    segments += (Segment("untidy", place, place) for place in sorted(set(map(step, marks))))
    for start, end in losses:
        last = segments[-1]
        if last.kind == "damage" and step(start) <= last.end:
            segments[-1] = last._replace(end=max(last.end, step(end)))
        else:
            segments.append(Segment("damage", step(start), step(end)))
    return segments
