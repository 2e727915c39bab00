"""Turns a diagnosis into a report: gathers issues, folds them, and applies the policy."""

from collections import Counter
from collections.abc import Iterable, Iterator

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.metadata.loss_note import loss_note
from mp3fix.model.issue import Issue
from mp3fix.model.limits import LimitExceeded
from mp3fix.model.report import Audio, Finding, Report, Span
from mp3fix.mpeg import header as hdr
from mp3fix.rules.bounds import policy_issues
from mp3fix.rules.codes import SEVERITIES, severities
from mp3fix.rules.policy import DEFAULT_POLICY, Policy
from mp3fix.rules.stream import stream_issues
from mp3fix.scanning.layout import Layout

# After this many findings with one code, the rest share one.
MOST_OF_A_CODE = 100
_MOST_OF_A_TAG_CODE = 10
# Runs of these are one fault repeated. Tag issues that touch are about different frames.
_FOLDED_AREAS = ("header.", "frame.", "side-info.", "reservoir.", "audio.")


def report_on(diagnosis: Diagnosis, policy: Policy, path: str | None) -> Report:
    layout = diagnosis.layout
    audio = audio_of(layout) if diagnosis.has_audio else None
    issues = _issues_of(diagnosis)
    if audio and policy is not DEFAULT_POLICY:
        issues += policy_issues(layout, audio, diagnosis.source.size, policy)
    findings = (
        findings_of(issues, policy, can_write=audio is not None and not diagnosis.refusal) if issues else ()
    )
    return Report(
        path,
        passes(findings, policy.strict),
        audio,
        findings,
        _spans(diagnosis),
        lost_seconds=round(diagnosis.lost_seconds, 6),
    )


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


def _issues_of(diagnosis: Diagnosis) -> list[Issue]:
    """With offsets in the input."""
    layout = diagnosis.layout
    if diagnosis.mangling:
        return [diagnosis.mangling]
    if layout.limit:
        return [limit_issue(layout.limit, diagnosis.source.size)]
    issues = [*_audio_issues(diagnosis), *_vbr_issues(diagnosis), *diagnosis.tag_issues]
    if diagnosis.recoveries:
        from mp3fix.rules.recoveries import issues_in_input

        return issues_in_input(issues, diagnosis)
    return issues


def _vbr_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    """A music CRC fails wherever audio is lost. It is news only where nothing shows what is gone."""
    for issue in diagnosis.vbr_issues:
        if issue.code != "lame.music-crc" or diagnosis.layout.inner_vbr_frames:
            yield issue
        elif loss_note(diagnosis.layout):
            yield issue._replace(severity="warning")
        elif not diagnosis.lost_seconds:
            yield issue


def _audio_issues(diagnosis: Diagnosis) -> list[Issue]:
    """The rules that good files do not need are imported on first use."""
    layout = diagnosis.layout
    if not layout.runs:
        from mp3fix.rules.junk import no_audio_issues

        return no_audio_issues(layout, diagnosis.advice)
    issues = list(stream_issues(layout))
    walker = layout.walker
    has_odd_frames = diagnosis.restorations or walker.stretches or walker.relabelled_frames
    if diagnosis.junk or diagnosis.lost_seconds or diagnosis.doubts or has_odd_frames:
        from mp3fix.rules.damage import (
            charge_damage,
            doubt_issues,
            frame_issues,
            shortfall_issues,
            with_bursts_joined,
        )
        from mp3fix.rules.junk import junk_issues

        charged = charge_damage(diagnosis, list(frame_issues(diagnosis)), list(junk_issues(diagnosis)))
        issues += with_bursts_joined(layout, charged)
        issues += (*shortfall_issues(diagnosis), *doubt_issues(diagnosis))
    if walker.deviations.kinds:
        from mp3fix.rules.deviations import deviation_issues

        issues += deviation_issues(diagnosis)
    return [*_file_issues(diagnosis), *issues]


def _file_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    size = diagnosis.layout.source.size
    if diagnosis.container:
        message = f"the file is {diagnosis.container} with MPEG frames in it, not MPEG audio"
        yield Issue("file.foreign-format", 0, size, message, fixable=diagnosis.terms.discard_foreign)
    if diagnosis.is_backup:
        yield Issue("file.backup", 0, size, "the file is named like a backup, which repair leaves alone")


def limit_issue(limit: LimitExceeded, size: int) -> Issue:
    return Issue(
        "limit." + limit.name.replace("_", "-"), 0, size, f"{limit.message} (the limit {limit.name})"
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
            fixable = issue.fixable and last.fixable
            length = max(last.length, issue.offset + issue.length - last.offset)
            folded[latest[issue.code]] = last._replace(
                length=length,
                fixable=fixable,
                repeats=last.repeats + issue.repeats,
                lost_seconds=last.lost_seconds + issue.lost_seconds,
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


def findings_of(issues: list[Issue], policy: Policy, can_write: bool) -> tuple[Finding, ...]:
    findings = []
    for issue in fold(issues):
        chosen = policy.severity.get(issue.code, issue.severity or severities()[issue.code])
        for severity in SEVERITIES:
            if severity == chosen:
                # Repair puts a damaged tag in order, but what it has lost stays lost.
                fixable = can_write and issue.fixable and issue.code != "id3v2.damaged"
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
                        round(issue.lost_seconds, 6),
                    )
                )
    limit = policy.limits.findings
    if len(findings) > limit:
        message = f"the file has {len(findings)} findings, more than {limit} (the limit findings)"
        findings[limit:] = [failure("limit.findings", message)]
    return tuple(findings)


def _spans(diagnosis: Diagnosis) -> tuple[Span, ...]:
    layout = diagnosis.layout
    spans = tuple([Span(span.label, span.offset, span.end - span.offset) for span in layout.spans])
    if diagnosis.recoveries:
        from mp3fix.rules.recoveries import spans_in_input

        return spans_in_input(spans, diagnosis)
    return spans
