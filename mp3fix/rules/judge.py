"""Turns an examined file into a report: gathers issues, folds them, and applies the policy."""

from collections import Counter
from collections.abc import Iterable

from mp3fix.diagnose.examine import Exam
from mp3fix.issue import Issue, plural
from mp3fix.limits import LimitExceeded
from mp3fix.mpeg import header as hdr
from mp3fix.report import Audio, Finding, Report, Span
from mp3fix.rules.bounds import policy_issues
from mp3fix.rules.catalogue import SEVERITIES, catalogue, is_fixable
from mp3fix.rules.policy import DEFAULT_POLICY, Policy
from mp3fix.rules.tags import tag_issues
from mp3fix.rules.vbr import vbr_issues
from mp3fix.scan.layout import Layout, TagSpan

# After this many findings with one code, the rest share one.
MOST_OF_A_CODE = 100
_MOST_OF_A_TAG_CODE = 10
# Runs of these are one fault repeated. Tag issues that touch are about different frames.
_FOLDED_AREAS = ("header.", "frame.", "side-info.", "reservoir.", "audio.")


def judge(exam: Exam, policy: Policy, path: str | None) -> Report:
    layout = exam.layout
    audio = audio_of(layout) if layout.runs and not layout.limit else None
    issues = issues_of(exam)
    if audio and policy is not DEFAULT_POLICY:
        issues += policy_issues(layout, audio, exam.original.size, policy)
    findings = _findings(issues, policy, can_write=audio is not None) if issues else ()
    return Report(path, passes(findings, policy.strict), audio, findings, _spans(exam))


def passes(findings: Iterable[Finding], strict: bool) -> bool:
    failing = SEVERITIES[: 1 + strict]
    return not any(finding.severity in failing for finding in findings)


def failure(code: str, message: str) -> Finding:
    """An error about a file as a whole."""
    return Finding(code, "error", 0, 0, None, 1, False, message)


def audio_of(layout: Layout) -> Audio:
    header = layout.runs[0].header
    bitrate = round(int(layout.index.size) / layout.seconds / 125, 1)
    return Audio(
        hdr.version_name(header),
        hdr.layer(header),
        hdr.sample_rate(header),
        hdr.channels(header),
        layout.index.frames,
        round(layout.duration, 6),
        bitrate,
        layout.is_vbr,
    )


def issues_of(exam: Exam) -> list[Issue]:
    """With offsets in the input."""
    layout = exam.layout
    if layout.limit:
        return [limit_issue(layout.limit, exam.original.size)]
    issues = _issues_of_odd_audio(exam) if _is_odd(exam) else []
    if layout.runs:
        issues += vbr_issues(layout, sum(loss.frames for loss in exam.losses))
    if layout.tags:
        issues += tag_issues(layout)
    if exam.icy is None:
        return issues
    issues = [issue._replace(offset=exam.origin(issue.offset)) for issue in issues]
    return [*issues, icy_issue(exam)]


def _is_odd(exam: Exam) -> bool:
    """False for one run of faultless frames in an ordinary format, as most files are."""
    layout = exam.layout
    walker = layout.walker
    if (
        len(layout.runs) != 1
        or layout.junk
        or layout.wrappers
        or layout.inner_vbr_frames
        or walker.stretches
        or exam.restorations
    ):
        return True
    run = layout.runs[0]
    return walker.channel_counts == 3 or run.free_length != 0 or (layout.is_vbr and hdr.layer(run.header) < 3)


def _issues_of_odd_audio(exam: Exam) -> list[Issue]:
    # Imported here, so that good files do not wait for them.
    from mp3fix.rules.frames import frame_issues
    from mp3fix.rules.stream import no_audio_issues, stream_issues

    return [*stream_issues(exam), *frame_issues(exam)] if exam.layout.runs else no_audio_issues(exam.layout)


def limit_issue(limit: LimitExceeded, size: int) -> Issue:
    return Issue(
        "limit." + limit.name.replace("_", "-"), 0, size, f"{limit.message} (the limit {limit.name})"
    )


def icy_issue(exam: Exam) -> Issue:
    interval, blocks = exam.icy or (0, [])
    first, last = blocks[0], blocks[-1]
    message = f"{plural(len(blocks), 'ICY metadata block')} inside the audio" + (
        f", one every {interval} bytes" if len(blocks) > 1 else ""
    )
    time = exam.layout.time_at(first.offset)
    return Issue(
        "stream.icy-metadata",
        first.offset,
        last.offset + last.removed - first.offset,
        message,
        None,
        time,
        len(blocks),
    )


def fold(issues: list[Issue]) -> list[Issue]:
    folded: list[Issue] = []
    latest: dict[str, int] = {}
    counts: Counter[str] = Counter()
    for issue in sorted(issues, key=lambda issue: issue.offset):
        last = folded[latest[issue.code]] if issue.code in latest else None
        most = _MOST_OF_A_TAG_CODE if issue.time is None else MOST_OF_A_CODE
        overflows = counts[issue.code] > most
        if last and (overflows or _continues(last, issue)):
            fixable = False if issue.fixable is False else last.fixable
            length = max(last.length, issue.offset + issue.length - last.offset)
            folded[latest[issue.code]] = last._replace(
                length=length, fixable=fixable, repeats=last.repeats + issue.repeats
            )
        else:
            counts[issue.code] += 1
            if counts[issue.code] > most:
                issue = issue._replace(
                    message=f"{issue.message} (this finding stands for all further ones like it)"
                )
            latest[issue.code] = len(folded)
            folded.append(issue)
    return folded


def _continues(last: Issue, issue: Issue) -> bool:
    touches = last.offset + last.length == issue.offset and last.fixable == issue.fixable
    return touches and (issue.code.startswith(_FOLDED_AREAS) or issue.message == last.message)


def _findings(issues: list[Issue], policy: Policy, can_write: bool) -> tuple[Finding, ...]:
    findings = []
    for issue in fold(issues):
        rule = catalogue()[issue.code]
        chosen = policy.severity.get(issue.code, rule.severity)
        for severity in SEVERITIES:
            if severity == chosen:
                fixable = can_write and is_fixable(issue)
                time = None if issue.time is None else round(issue.time, 6)
                findings.append(
                    Finding(
                        issue.code,
                        severity,
                        issue.offset,
                        issue.length,
                        time,
                        issue.repeats,
                        fixable,
                        issue.message,
                    )
                )
    limit = policy.limits.findings
    if len(findings) > limit:
        message = f"the file has {len(findings)} findings, more than {limit} (the limit findings)"
        findings[limit:] = [failure("limit.findings", message)]
    return tuple(findings)


def _spans(exam: Exam) -> tuple[Span, ...]:
    spans = [
        Span("tag" if isinstance(span, TagSpan) else span.kind, span.offset, span.end - span.offset)
        for span in exam.layout.spans
    ]
    return tuple(_with_icy_blocks(exam, spans) if exam.icy else spans)


def _with_icy_blocks(exam: Exam, spans: list[Span]) -> Iterable[Span]:
    blocks = list(reversed(exam.icy.blocks)) if exam.icy else []
    position = 0
    for kind, _, left in spans:
        while left:
            if blocks and blocks[-1].offset == position:
                span = Span("junk", position, blocks.pop().removed)
            else:
                span = Span(kind, position, min(left, blocks[-1].offset - position) if blocks else left)
                left -= span.length
            position += span.length
            yield span
    yield from (Span("junk", block.offset, block.removed) for block in reversed(blocks))
