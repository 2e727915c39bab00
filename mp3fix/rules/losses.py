"""Words the audio that is missing or in doubt, and charges damaged frames to the issues that report them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from mp3fix.diagnose.details import Damaged, Place, stubs_among
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.damage import seconds_of
from mp3fix.model.issue import Issue, clock, plural, rounded
from mp3fix.mpeg import header as hdr
from mp3fix.scanning.layout import Junk, Layout

# A frame can have these whether or not it is damaged.
_NOT_DAMAGE = (
    "audio.flipped-bit",
    "audio.stuffing",
    "frame.every-crc",
    "frame.relabelled",
    "header.bitrate-mode",
    "header.reserved-emphasis",
    "header.stray-flags",
    "reservoir.before-start",
    "side-info.idle-unused-table",
)


def shortfall_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    stubs = stubs_among(diagnosis.junk, diagnosis.shortfalls)
    for item in diagnosis.shortfalls:
        seconds = item.seconds + (stubs[item.stub].lost_seconds if item.stub in stubs else 0.0)
        amount = f"about {rounded(seconds)} of {rounded(item.expected_seconds)}"
        message = f"{amount} are missing {item.place.value}, by {item.witness}"
        if not item.witness:
            message = f"nothing says how much is missing {item.place.value}"
        if item.stub:
            message = f"{_sign_of_a_cut(item.place, item.stub)}; {message}"
        if item.may_be_intended:
            message += "; the file may have been cut on purpose"
        yield Issue("stream.missing-audio", item.offset, 0, message, False, item.time, 1, seconds)


def _sign_of_a_cut(place: Place, stub: Junk) -> str:
    if place is Place.START:
        return "the audio starts inside a frame"
    if stub.cut_length:
        return f"the audio is cut short, in a frame that has {stub.length} of its {stub.cut_length} bytes"
    return "the audio is cut short, in a frame's header"


def _without_signs_of_cuts(diagnosis: Diagnosis, issues: list[Issue]) -> list[Issue]:
    """The shortfall's own issue stands for them."""
    stubs = stubs_among(diagnosis.junk, diagnosis.shortfalls)
    signs = {(piece.kind.value, stub.offset) for stub, piece in stubs.items()}
    signs |= {("reservoir.before-start", item.offset) for item in diagnosis.shortfalls}
    return [issue for issue in issues if (issue.code, issue.offset) not in signs]


def doubt_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    layout = diagnosis.layout
    for code, offset, end, description in diagnosis.doubts:
        last = max(
            start
            for run in layout.runs_between(end - 1, end)
            for start, _ in layout.frames(max(run.offset, offset), end)
        )
        start, stop = _time_of_frame(layout, offset), _time_of_frame(layout, last)
        stop += hdr.seconds(layout.run_at(last).header)
        message = f"{description}; if you hear that too, mp3fix repair --mute {clock(start)}-{clock(stop)} silences it"
        yield Issue(code, offset, end - offset, message, False, start)


def _time_of_frame(layout: Layout, offset: int) -> float:
    return layout.time_of(offset, layout.frame_starting_at(offset) or 0)


def charge_damage(diagnosis: Diagnosis, of_frames: list[Issue], of_junk: list[Issue]) -> list[Issue]:
    """All the issues, with each damaged stretch's time on the first that overlaps it, or else on the junk beside it."""
    of_frames, of_junk = (_without_signs_of_cuts(diagnosis, issues) for issues in (of_frames, of_junk))
    issues = [*of_junk, *sorted(of_frames, key=lambda issue: issue.offset)]
    beside = {
        edge: index
        for index, issue in enumerate(of_junk)
        for edge in (issue.offset, issue.offset + issue.length)
    }
    unreported = []
    for item in diagnosis.damage:
        start = bisect_left(issues, item.offset, len(of_junk), key=lambda issue: issue.offset)
        end = bisect_right(issues, item.end - 1, len(of_junk), key=lambda issue: issue.offset)
        if start > len(of_junk) and issues[start - 1].offset + issues[start - 1].length > item.offset:
            start -= 1
        owners = [index for index in range(start, end) if issues[index].code not in _NOT_DAMAGE]
        owners = owners or [beside[edge] for edge in (item.offset, item.end) if edge in beside][:1]
        seconds = seconds_of(diagnosis.layout, item)
        if not owners:
            unreported.append(_plain_damage(diagnosis, item, seconds))
        for index in owners:
            issues[index] = issues[index]._replace(
                fixable=False, lost_seconds=issues[index].lost_seconds + seconds
            )
            seconds = 0.0
    return issues + unreported


def _plain_damage(diagnosis: Diagnosis, item: Damaged, seconds: float) -> Issue:
    message = f"{plural(item.frames, 'frame')} here cannot be decoded as encoded"
    time = diagnosis.layout.time_of(item.offset, item.frame)
    return Issue(
        "audio.damaged", item.offset, item.end - item.offset, message, False, time, item.frames, seconds
    )
