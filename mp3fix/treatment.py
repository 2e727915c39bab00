"""One diagnosed file through repair or sanitize: plan, verify, write."""

import os
from collections.abc import Sequence
from typing import BinaryIO, Literal, TypeAlias

from mp3fix.diagnose.diagnosis import Diagnosis, Terms
from mp3fix.io import atomic
from mp3fix.io.compare import Unverified, same_bytes
from mp3fix.io.source import FileSource, Source
from mp3fix.limits import LimitExceeded
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.flawless import has_nothing_to_do
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step, Views, actions_of
from mp3fix.report import Finding, Report
from mp3fix.result import Result, refusal
from mp3fix.rules.findings import failure, findings_of, limit_issue, passes, report_on
from mp3fix.rules.policy import Policy
from mp3fix.sanitizing.options import SanitizeOptions
from mp3fix.tuples import NamedTuple


class InPlace(NamedTuple):
    backup: bool
    # The folder that mirrors the originals; None for FILE.bak.
    backup_dir: str | None = None


# None is a dry run.
Destination: TypeAlias = str | BinaryIO | InPlace | None
# Other copies of the input, each with its name.
Copies: TypeAlias = Sequence[tuple[str, Source]]


class Treatment(NamedTuple):
    options: RepairOptions | SanitizeOptions
    policy: Policy
    force: bool = False
    discard_foreign: bool = False
    keep_times: bool = False
    # An output that is there already, with the very bytes that it should have, counts as written.
    may_resume: bool = False

    def terms(self, name: str | None) -> Terms:
        """Sanitize trusts no checksum, since a forger can make one."""
        trusts_lame = isinstance(self.options, RepairOptions) and not self.policy.deep
        return Terms(self.policy.limits, name, self.discard_foreign, trusts_lame)


def treatment_by(policy: Policy, action: Literal["none", "repair", "sanitize"]) -> Treatment:
    """Repair or sanitize, with no choices but the policy's."""
    if action == "sanitize":
        return Treatment(SanitizeOptions(policy.keep_tags, policy.keep_pictures), policy)
    return Treatment(RepairOptions(), policy)


def treat(
    diagnosis: Diagnosis,
    path: str | None,
    destination: Destination,
    treatment: Treatment,
    copies: Copies = (),
) -> Result:
    """`diagnosis` must be a deep one."""
    source = diagnosis.source
    report = report_on(diagnosis, treatment.policy, path)
    if report.audio is None or any(finding.code.startswith("limit.") for finding in report.findings):
        source.check_unchanged()
        return refusal(report)
    # What the account already shows to be too lossy is not worth repairing.
    is_final = not (copies or diagnosis.refusal)
    if is_final and (too_lossy := _too_lossy(report, diagnosis.lost_seconds, treatment.policy)):
        source.check_unchanged()
        return too_lossy
    with Views() as views:
        try:
            draft = Draft(diagnosis, views)
            notes = _merge(draft, copies, treatment) if copies else ()
            report = report.replace(findings=(*report.findings, *notes))
            if reason := draft.diagnosis.refusal:
                source.check_unchanged()
                return refusal(report, _refused(reason))
            return _edit_and_write(draft, source, report, notes, destination, treatment)
        except Unverified as reason:
            source.check_unchanged()
            return refusal(report, failure("repair.unverified", f"{reason}; nothing was written"))
        except LimitExceeded as limit:
            issue = limit_issue(limit, source.size)
            return refusal(report, failure(issue.code, issue.message))


def _refused(reason: str) -> Finding:
    return failure("repair.refused", f"nothing was written, because {reason}")


def _too_lossy(report: Report, lost_seconds: float, policy: Policy) -> Result | None:
    lost_seconds = round(lost_seconds, 6)
    if policy.tolerated_loss is None or lost_seconds <= policy.tolerated_loss:
        return None
    message = (
        f"{lost_seconds:.3f} s of audio are lost or damaged; the policy tolerates {policy.tolerated_loss:g} s"
    )
    return refusal(report, failure("policy.lost-audio", message)).replace(lost_seconds=lost_seconds)


def _merge(draft: Draft, copies: Copies, treatment: Treatment) -> tuple[Finding, ...]:
    from mp3fix.repairing.copies.merge import may_merge, merge_copies

    options = treatment.options
    needed = ["copy.filled", *(recovery.code for recovery in draft.diagnosis.recoveries)]
    if not may_merge(draft.diagnosis) or (
        isinstance(options, RepairOptions) and not all(map(options.choice.takes, needed))
    ):
        return ()
    return findings_of(merge_copies(draft, copies), treatment.policy, False)


def _edit_and_write(
    draft: Draft,
    source: Source,
    report: Report,
    notes: tuple[Finding, ...],
    destination: Destination,
    treatment: Treatment,
) -> Result:
    """`notes` are the findings about the copies, which `report` has too."""
    if isinstance(treatment.options, RepairOptions):
        _repair(draft, treatment.options)
        notes += findings_of([*draft.withheld.values(), *draft.left_undone], treatment.policy, False)
    else:
        from mp3fix.sanitizing.rebuild import sanitize_fully

        sanitize_fully(draft, treatment.options)
        if draft.withheld:
            return refusal(report, failure("sanitize.refused", min(draft.withheld.values()).message))
        if fault := _remaining_fault(draft.diagnosis):
            message = f"the result would still have {fault.code}: {fault.message}"
            return refusal(report, failure("sanitize.refused", message))
    if too_lossy := _too_lossy(report, draft.lost_seconds, treatment.policy):
        return too_lossy
    content = draft.diagnosis.source
    changed = content is not source and not same_bytes(content, source)
    after = report if content is source else report_on(draft.diagnosis, treatment.policy, None)
    findings = (*after.findings, *(note for note in notes if note not in after.findings))
    steps = draft.steps if changed else []
    output = None
    if isinstance(destination, InPlace):
        if changed and isinstance(source, FileSource) and report.path:
            output = report.path
            steps += _replace(content, source, output, draft.name, destination, treatment)
    elif isinstance(destination, str):
        output = destination
        is_there = treatment.may_resume and not treatment.force and os.path.lexists(output)
        if is_there and not atomic.is_written(content, output):
            raise atomic.output_exists(output)
        if not is_there:
            atomic.write_file(content, source, output, treatment.force, treatment.keep_times)
    elif destination is not None:
        atomic.write_stream(content, source, destination)
    else:
        source.check_unchanged()
    return refusal(report).replace(
        ok=passes(findings, treatment.policy.strict),
        output=output,
        changed=changed,
        actions=actions_of(steps),
        remaining=tuple(finding for finding in findings if finding.severity != "info"),
        output_audio=after.audio,
        lost_seconds=round(draft.lost_seconds, 6),
    )


def _repair(draft: Draft, options: RepairOptions) -> None:
    if not has_nothing_to_do(draft.diagnosis, options):
        # Imported here, so that good files do not wait for the planner and the harm check.
        from mp3fix.repairing.rounds import repair_fully

        repair_fully(draft, options)


def _remaining_fault(sanitized: Diagnosis) -> Finding | None:
    """By the catalogue's own severities: no override may let a fault through to the next decoder."""
    findings = report_on(sanitized, Policy(limits=sanitized.limits), None).findings
    return next((finding for finding in findings if finding.severity != "info"), None)


def _replace(
    content: Source, source: FileSource, path: str, name: str | None, where: InPlace, treatment: Treatment
) -> list[Step]:
    from mp3fix.io.in_place import mirror_of, replace_in_place

    steps = []
    mirror = mirror_of(name or path, where.backup_dir)
    if backup := replace_in_place(
        content, source, path, where.backup, mirror, treatment.force, treatment.keep_times
    ):
        steps.append(
            Step(
                "file.backup",
                source.size,
                f"kept the original as {backup if mirror else os.path.basename(backup)}",
            )
        )
    if source.status.st_nlink > 1:
        message = "the file's other hard links still lead to the original bytes"
        steps.append(Step("file.hard-links", source.size, message))
    return steps
