"""A map of a file by playing time, with the lost audio at its full length."""

from typing import Literal, NamedTuple, TypeAlias

from mp3fix.model.report import Finding, Report
from mp3fix.output.conditions import shown_by

# Finer than any screen shows, and a bound on what one file adds to a page.
_STEPS = 1000
# The audio that these report is not among the file's frames, so all that follows it belongs later.
_MISSING = ("stream.missing-audio", "stream.lost-audio", "stream.truncated")

# Unplaced is the whole of a recording that is altered where nothing shows.
Kind: TypeAlias = Literal["audio", "unplaced", "untidy", "altered", "damage"]


class Segment(NamedTuple):
    # A fault that costs no audio is only a mark, however many bytes it takes.
    kind: Kind
    # In thousandths of the whole recording.
    start: int
    end: int


def timeline(report: Report) -> list[Segment]:
    """Each segment is drawn over those before it."""
    if report.audio is None:
        return []
    timed = [(finding.time, finding) for finding in report.findings if finding.time is not None]
    marks: list[tuple[Kind, float]] = []
    losses: list[tuple[float, float]] = []
    missing_so_far = 0.0
    for time, finding in sorted(timed, key=lambda pair: pair[0]):
        start = min(time, report.audio.duration) + missing_so_far
        if finding.lost_seconds:
            losses.append((start, start + finding.lost_seconds))
        elif finding.severity != "info" and (kind := _mark_for(finding)):
            marks.append((kind, start))
        if finding.code in _MISSING:
            missing_so_far += finding.lost_seconds
    whole = report.audio.duration + missing_so_far

    def step(seconds: float) -> int:
        return min(_STEPS, round(_STEPS * seconds / whole)) if whole else 0

    is_unplaced = report.condition == "altered" and not any(kind == "altered" for kind, _ in marks)
    segments = [Segment("unplaced" if is_unplaced else "audio", 0, _STEPS)]
    places = {Segment(kind, step(start), step(start)) for kind, start in marks}
    segments += sorted(places, key=lambda mark: (mark.kind != "untidy", mark.start, mark.kind))
    for start, end in losses:
        last = segments[-1]
        if last.kind == "damage" and last.start <= step(start) <= last.end:
            segments[-1] = last._replace(end=max(last.end, step(end)))
        else:
            segments.append(Segment("damage", step(start), step(end)))
    return segments


def _mark_for(finding: Finding) -> Kind | None:
    """None for what has no place in the playing time: a damaged tag, or a checksum over all the audio."""
    condition = shown_by(finding)
    if condition == "altered":
        return "altered" if finding.time else None
    if condition == "damaged":
        return None if finding.code.startswith(("id3v2.", "ape.")) else "damage"
    return "untidy"
