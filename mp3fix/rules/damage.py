"""Words the faults of single frames and the audio that is missing or in doubt, and charges each loss to one issue."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from mp3fix.diagnose.details import Damaged, Place, Restored, stubs_among
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.damage import body_fault, damage_at, seconds_of
from mp3fix.diagnose.loss.habits import habits_of, suspect_stretches
from mp3fix.diagnose.restore.frames import restoration_issue
from mp3fix.model.issue import Issue, clock, plural, rounded
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.editing import allowed_header, can_be_relabelled
from mp3fix.scanning.layout import Junk, Layout
from mp3fix.scanning.walker import Stretch

# The graver comes first.
_SIGNS_OF_NOISE = ("audio.damaged", "audio.inexact-end")
# In bytes: about a quarter of a second at the commonest bitrate.
_WIDEST_GAP_IN_A_BURST = 4096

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


def frame_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    layout = diagnosis.layout
    for item in diagnosis.restorations:
        if item.kind is not Restored.FALSE_FRAME:
            yield restoration_issue(layout, item)
    if layout.walker.relabelled_frames:
        first = layout.runs[0]
        message = "the frame CRCs hold for the bitrate index that the frames had before they were marked as free format"
        yield Issue(
            "frame.relabelled",
            first.offset,
            first.length,
            message,
            False,
            0.0,
            layout.walker.relabelled_frames,
        )
    if not layout.walker.stretches and not diagnosis.damage:
        return
    habits = habits_of(layout, diagnosis.endings, diagnosis.every_crc_is_wrong)
    if diagnosis.every_crc_is_wrong:
        first, count = layout.runs[0], layout.walker.crc_failures
        message = f"the CRC is wrong in {count} of {layout.walker.protected_frames} frames, which is the encoder's doing"
        yield Issue(
            "frame.every-crc",
            first.offset,
            layout.runs[-1].end - first.offset,
            message,
            diagnosis.may_mute,
            0.0,
            count,
        )
    yield from _orphan_issues(diagnosis)
    for stretch in suspect_stretches(layout):
        faults = habits.telling_faults(stretch)
        yield from _header_issues(diagnosis, stretch, faults)
        damage = damage_at(diagnosis.damage, stretch.offset)
        if not (damage and damage.orphaned):
            yield from _body_issues(diagnosis, stretch, faults, damage is not None)


def with_bursts_joined(layout: Layout, issues: list[Issue]) -> list[Issue]:
    """Noise over a passage breaks one frame in this way, the next in that, and spares a third. It is one finding."""
    bursts: list[list[Issue]] = []
    end = 0
    for issue in sorted((one for one in issues if one.code in _SIGNS_OF_NOISE), key=lambda one: one.offset):
        if not bursts or issue.offset - end > _WIDEST_GAP_IN_A_BURST:
            bursts.append([])
        bursts[-1].append(issue)
        end = issue.offset + issue.length
    others = [issue for issue in issues if issue.code not in _SIGNS_OF_NOISE]
    return others + [burst[0] if len(burst) == 1 else _as_one(layout, burst) for burst in bursts]


def _as_one(layout: Layout, burst: list[Issue]) -> Issue:
    first, end = burst[0], burst[-1].offset + burst[-1].length
    gravest = min(burst, key=lambda issue: _SIGNS_OF_NOISE.index(issue.code))
    return gravest._replace(
        offset=first.offset,
        length=end - first.offset,
        message=f"in frames from here to {clock(layout.time_at(end))}, {gravest.message}",
        time=first.time,
        repeats=sum(issue.repeats for issue in burst),
        lost_seconds=sum(issue.lost_seconds for issue in burst),
    )


def _issue(diagnosis: Diagnosis, stretch: Stretch, code: str, message: str, fixable: bool = False) -> Issue:
    time = diagnosis.layout.time_of(stretch.offset, stretch.frame)
    return Issue(code, stretch.offset, stretch.end - stretch.offset, message, fixable, time, stretch.count)


def _orphan_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    """After a gap that is reported as lost audio they are part of that finding."""
    gap_ends = {gap.junk.end for gap in diagnosis.gaps}
    for item in diagnosis.damage:
        if item.orphaned and item.offset not in gap_ends:
            message = f"the reservoir that {plural(item.frames, 'frame')} here borrowed from is gone"
            time = diagnosis.layout.time_of(item.offset, item.frame)
            yield Issue(
                "reservoir.overlap",
                item.offset,
                item.end - item.offset,
                message,
                False,
                time,
                item.frames,
            )


def _header_issues(diagnosis: Diagnosis, stretch: Stretch, faults: int) -> Iterator[Issue]:
    header = stretch.header
    if stretch.faults & fault.RESERVED_EMPHASIS:
        message = f"header {header:08x} has the reserved emphasis value 2, and the other frames do not show what was meant"
        yield _issue(diagnosis, stretch, "header.reserved-emphasis", message)
    if stretch.faults & fault.BITRATE_MODE:
        message = (
            f"MPEG-1 Layer II does not allow {hdr.kbits(header)} kbit/s in {hdr.MODE_NAMES[hdr.mode(header)]}"
        )
        if can_be_relabelled(header):
            message += f"; the same audio fits {hdr.kbits(allowed_header(header))} kbit/s"
        else:
            message += "; no allowed bitrate has room for the frames, so they must be encoded again"
        fixable = can_be_relabelled(header) and not faults & fault.UNTRUSTED
        yield _issue(diagnosis, stretch, "header.bitrate-mode", message, fixable)


def _body_issues(diagnosis: Diagnosis, stretch: Stretch, faults: int, is_damaged: bool) -> Iterator[Issue]:
    if found := body_fault(faults, is_damaged):
        message = found.message
        if found.flag == fault.BAD_CRC and not is_damaged:
            message += ", yet the frame decodes: the damage may be in the frame or in the CRC, so both stay"
        if found.flag == fault.RESERVOIR_BEFORE_START and _follows_another_format(diagnosis.layout, stretch):
            message = "main_data_begin points into the frames before the change of format"
        if is_damaged and not diagnosis.may_mute:
            message += "; most frames fail, so none is muted"
        yield _issue(diagnosis, stretch, found.code, message)
    if faults & fault.IDLE_MISSING_TABLE and not (is_damaged or faults & fault.UNTRUSTED):
        message = "an empty region names Huffman table 4 or 14, which do not exist"
        yield _issue(diagnosis, stretch, "side-info.idle-unused-table", message, fixable=True)


def _follows_another_format(layout: Layout, stretch: Stretch) -> bool:
    return layout.mixed_formats and layout.run_at(stretch.offset) is not layout.runs[0]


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
