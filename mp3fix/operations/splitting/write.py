"""Writes each piece of a joined file as a file of its own."""

import os
from contextlib import closing
from typing import NamedTuple

from mp3fix.diagnose.details import JunkKind
from mp3fix.diagnose.diagnosis import Diagnosis, Terms
from mp3fix.diagnose.examine import examine
from mp3fix.diagnose.loss.witnesses import COUNT_TOLERANCE
from mp3fix.io import atomic
from mp3fix.io.compare import Unverified
from mp3fix.io.source import Source
from mp3fix.io.views import Edit
from mp3fix.model.issue import plural, rounded
from mp3fix.model.limits import LimitExceeded
from mp3fix.model.report import Finding, Report
from mp3fix.model.result import Part, SplitResult, refusal
from mp3fix.mpeg import header as hdr
from mp3fix.operations.splitting.boundaries import Piece, file_behind_tags, is_counted_on, pieces_of
from mp3fix.repairing.audio.playback import announce_playback
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step, Views, actions_of
from mp3fix.repairing.planner import recovery_steps
from mp3fix.repairing.rounds import repair_fully
from mp3fix.repairing.takings import harm_of_recoveries
from mp3fix.rules.findings import failure, findings_of, limit_issue, passes, report_on
from mp3fix.rules.policy import Policy

_MOST_PARTS = 1000
_LONGEST_STEM = 200


class SplitOptions(NamedTuple):
    policy: Policy
    force: bool = False
    dry_run: bool = False


def split_into(diagnosis: Diagnosis, path: str | None, folder: str, options: SplitOptions) -> SplitResult:
    """`diagnosis` must be a deep one, made with `discard_foreign` off."""
    report = report_on(diagnosis, options.policy, path)
    behind_tags = None if diagnosis.has_audio or diagnosis.recoveries else file_behind_tags(diagnosis.layout)
    with Views() as views:
        if diagnosis.layout.foreign_format:
            # MPEG audio may have been joined on after the other format's file.
            diagnosis = examine(diagnosis.source, diagnosis.terms._replace(discard_foreign=True), deep=True)
            views.callback(diagnosis.close)
        if not diagnosis.has_audio:
            return (
                _written([behind_tags], diagnosis, report, folder, options)
                if behind_tags
                else refused(report)
            )
        if reason := _objection_to_unwrapping(diagnosis):
            return refused(report, failure("repair.refused", f"nothing was written, because {reason}"))
        for harm in harm_of_recoveries(diagnosis):
            reason = f"nothing was written, because undoing {harm.taking.code} would destroy {harm.what}"
            return refused(report, failure("repair.refused", reason))
        pieces = pieces_of(diagnosis.layout, _MOST_PARTS)
        if len(pieces) > _MOST_PARTS:
            return refused(
                report,
                failure("repair.refused", f"nothing was written, because it has over {_MOST_PARTS} parts"),
            )
        if all(piece.foreign for piece in pieces) or (diagnosis.container and not pieces[0].foreign):
            reason = "nothing was written, because the MPEG frames are a container's own"
            return refused(report, failure("repair.refused", reason))
        return _written(pieces, diagnosis, report, folder, options)


def _objection_to_unwrapping(diagnosis: Diagnosis) -> str | None:
    for recovery in diagnosis.recoveries:
        if recovery.code == "file.foreign-format":
            return "the MPEG frames are a container's own"
        if recovery.discards:
            return f"no part would hold {recovery.discards}"
        if recovery.doubt and not recovery.can_be_split:
            return recovery.doubt
    return None


def _written(
    pieces: list[Piece], diagnosis: Diagnosis, report: Report, folder: str, options: SplitOptions
) -> SplitResult:
    writer = _Writer(diagnosis, options)
    for piece, target in zip(pieces, _targets(diagnosis, pieces, folder, options), strict=True):
        writer.write(piece, target)
    diagnosis.source.check_unchanged()
    return writer.result(report, None if options.dry_run else folder)


def refused(report: Report, *reasons: Finding) -> SplitResult:
    return SplitResult(**vars(refusal(report, *reasons)), parts=())


def _targets(diagnosis: Diagnosis, pieces: list[Piece], folder: str, options: SplitOptions) -> list[str]:
    """Nothing is written unless every name is free."""
    stem = os.path.splitext(os.path.basename(diagnosis.terms.name or "part"))[0]
    while len(os.fsencode(stem)) > _LONGEST_STEM:
        stem = stem[:-1]
    width = max(2, len(str(len(pieces))))
    targets = []
    for number, piece in enumerate(pieces, 1):
        if piece.foreign:
            suffix = piece.foreign.suffix
        else:
            suffix = f".mp{hdr.layer(diagnosis.layout.runs_between(piece.offset, piece.end)[0].header)}"
        target = os.path.join(folder, f"{stem}-{number:0{width}}{suffix}")
        atomic.check_output(target, diagnosis.source, options.force)
        targets.append(target)
    if not options.dry_run:
        with atomic.writing():
            os.makedirs(folder, exist_ok=True)
    return targets


class _Writer:
    def __init__(self, whole: Diagnosis, options: SplitOptions) -> None:
        self._whole = whole
        self._options = options
        self._parts: list[Part] = []
        self._steps = [step._replace(offset=whole.origin(step.offset)) for step in recovery_steps(whole)]
        self._remaining: list[Finding] = []
        self._lost_seconds = 0.0

    def write(self, piece: Piece, target: str) -> None:
        base, layout = self._whole.recovered, self._whole.layout
        with Views() as views:
            content: Source = views.patch(
                base, [Edit(0, piece.offset), Edit(piece.end, base.size - piece.end)]
            )
            audio, is_repaired = None, False
            if piece.foreign:
                described = piece.foreign.name
            else:
                output, report = self._made_valid(content, piece, os.path.basename(target), views)
                content, audio, is_repaired = output, report.audio, output is not content
                described = (
                    f"{rounded(audio.duration)} of Layer {'I' * audio.layer}" if audio else "MPEG audio"
                )
            if not self._options.dry_run:
                atomic.write_file(content, self._whole.source, target, self._options.force)
        offset, end = self._whole.origin(piece.offset), self._whole.origin(piece.end)
        self._parts.append(Part(target, offset, end - offset, audio, is_repaired))
        manner = "repaired" if is_repaired else f"its {plural(piece.end - piece.offset, 'byte')} as they are"
        message = f"{os.path.basename(target)} is {described}, {manner}"
        if not layout.runs:
            message += ", without the ID3 tags that kept them from playing"
        self._steps.append(
            Step("split.part", offset, message, layout.time_at(piece.offset) if layout.runs else None)
        )

    def _made_valid(self, content: Source, piece: Piece, name: str, views: Views) -> tuple[Source, Report]:
        """A part that passes stays as it is, and so does one that repair must leave alone."""
        policy = self._options.policy
        diagnosis = views.enter_context(closing(examine(content, Terms(policy.limits), deep=True)))
        report = report_on(diagnosis, policy, None)
        elsewhere = self._seconds_in_other_parts(diagnosis, piece)
        lost = diagnosis.lost_seconds
        if not report.ok and diagnosis.has_audio and not diagnosis.refusal:
            draft = Draft(diagnosis, views)
            try:
                repair_fully(draft, RepairOptions())
                announce_playback(draft, diagnosis)
            except LimitExceeded as limit:
                issue = limit_issue(limit, content.size)
                self._remaining.append(
                    failure(issue.code, f"{name} is left as it was, because {issue.message}")
                )
            except Unverified as reason:
                self._remaining.append(
                    failure("repair.unverified", f"{name} is left as it was, because {reason}")
                )
            else:
                content, lost = draft.diagnosis.source, draft.lost_seconds
                report = report_on(draft.diagnosis, policy, None)
                steps = [
                    step for step in draft.steps if not (elsewhere and step.code == "stream.missing-audio")
                ]
                self._steps += [self._in_whole(step, piece, name) for step in steps]
                withheld = [
                    issue._replace(message=f"{name}: {issue.message}") for issue in draft.withheld.values()
                ]
                self._remaining += findings_of(withheld, policy, False)
        self._lost_seconds += lost - elsewhere
        self._remaining += [
            finding.replace(message=f"{name}: {finding.message}")
            for finding in report.findings
            if finding.severity != "info"
        ]
        return content, report

    def _seconds_in_other_parts(self, part: Diagnosis, piece: Piece) -> float:
        """A header that counted more than its own part seems to have lost what the whole file has not."""
        whole = self._whole
        of_part = sum(item.seconds for item in part.shortfalls)
        if is_counted_on(whole.layout, piece.end - 1):
            return of_part
        # The whole file's account may charge the same frames to the junk, or the other audio, that ends the part.
        counted = [gap.junk for gap in whole.gaps if gap.is_counted or gap.expected_seconds]
        has_other_audio = any(one.kind is JunkKind.OTHER_AUDIO for one in whole.junk)
        if has_other_audio or any(junk.offset <= piece.end <= junk.end for junk in counted):
            return 0.0
        of_whole = sum(item.seconds for item in whole.shortfalls if piece.offset <= item.offset <= piece.end)
        # The two accounts may differ by a frame on what a cut one is, and the part's own then counts.
        is_the_same_loss = of_whole > 0 and of_part - of_whole <= COUNT_TOLERANCE * whole.frame_seconds
        return 0.0 if is_the_same_loss else of_part - of_whole

    def _in_whole(self, step: Step, piece: Piece, name: str) -> Step:
        time = None if step.time is None else step.time + self._whole.layout.time_at(piece.offset)
        offset = self._whole.origin(piece.offset + step.offset)
        return step._replace(offset=offset, time=time, message=f"{name}: {step.message}")

    def result(self, report: Report, folder: str | None) -> SplitResult:
        return refused(report).replace(
            ok=passes(self._remaining, self._options.policy.strict),
            output=folder,
            changed=len(self._parts) > 1 or len(self._steps) > 1 or self._parts[0].offset > 0,
            actions=actions_of(self._steps),
            remaining=tuple(self._remaining),
            output_audio=next((part.audio for part in self._parts if part.audio), None),
            lost_seconds=round(max(0.0, self._lost_seconds), 6),
            parts=tuple(self._parts),
        )
