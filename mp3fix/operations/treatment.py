"""One diagnosed file through repair or sanitize: plan, verify, write."""

import os
from collections.abc import Callable, Sequence
from typing import BinaryIO, Literal, NamedTuple, TypeAlias

from mp3fix.diagnose.diagnosis import Diagnosis, Terms
from mp3fix.diagnose.metadata.loss_note import noted_seconds
from mp3fix.io import atomic
from mp3fix.io.backup_folder import backup_folder_around
from mp3fix.io.compare import Unverified, same_bytes
from mp3fix.io.source import FileSource, Source
from mp3fix.model.condition import condition_of, shows_alteration
from mp3fix.model.conversions import NO_CONVERSIONS
from mp3fix.model.issue import Issue, clock
from mp3fix.model.limits import LimitExceeded
from mp3fix.model.report import Finding, Report
from mp3fix.model.result import Result, refusal
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step, Views, actions_of
from mp3fix.rules.bounds import excess_loss
from mp3fix.rules.findings import failure, findings_of, limit_issue, passes, report_on
from mp3fix.rules.policy import Policy, check_obeyed
from mp3fix.sanitizing.options import SanitizeOptions
from mp3fix.scanning.layout import Layout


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
    # The user expects copies to bring lost audio back, so a damaged file without one is not to be concealed.
    needs_a_copy: bool = False
    # Gets the scan of the result before that is written, which spares the caller a scan of its own.
    on_result: Callable[[Layout], object] | None = None

    def check(self) -> "Treatment":
        if self.discard_foreign and isinstance(self.options, RepairOptions) and self.options.lossless:
            raise ValueError("a lossless repair cannot discard other audio or a container")
        check_obeyed(self.policy, "repair" if isinstance(self.options, RepairOptions) else "sanitize")
        self.repair_options()
        return self

    @property
    def is_isolated(self) -> bool:
        """Sanitizing is for hostile files, and so needs no key to ask for a worker."""
        is_for_hostile_files = isinstance(self.options, SanitizeOptions) and self.policy.sandbox != "off"
        return is_for_hostile_files or self.policy.isolating_key is not None

    def repair_options(self) -> RepairOptions:
        """With the policy's conversions. After sanitizing, those are all that is left to do."""
        options = self.options if isinstance(self.options, RepairOptions) else RepairOptions(notes_loss=False)
        if self.policy.conversions == NO_CONVERSIONS:
            return options
        return options.replace(conversions=options.conversions.or_else(self.policy.conversions))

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
    if is_final and (
        too_lossy := _too_lossy(
            report, diagnosis.lost_seconds, noted_seconds(diagnosis.layout), treatment.policy
        )
    ):
        source.check_unchanged()
        return too_lossy
    with Views() as views:
        try:
            draft = Draft(diagnosis, views)
            of_copies = _merge(draft, copies, treatment) if copies else []
            notes = findings_of(of_copies, treatment.policy, False)
            report = report.replace(findings=(*report.findings, *notes))
            if reason := _reason_to_refuse(draft, treatment, len(copies), of_copies):
                source.check_unchanged()
                return refusal(report, reason)
            return _edit_and_write(draft, diagnosis, report, notes, destination, treatment)
        except Unverified as reason:
            source.check_unchanged()
            return refusal(report, failure("repair.unverified", f"{reason}; nothing was written"))
        except LimitExceeded as limit:
            issue = limit_issue(limit, source.size)
            return refusal(report, failure(issue.code, issue.message))


def _reason_to_refuse(
    draft: Draft, treatment: Treatment, copies: int, notes: Sequence[Issue]
) -> Finding | None:
    """`notes` are those about the copies."""
    if draft.diagnosis.refusal:
        return _refused(draft.diagnosis.refusal)
    end = draft.input_layout.seconds
    for start, _ in treatment.repair_options().mute:
        if start >= end:
            return _refused(f"the audio ends at {clock(end)}, and so has nothing to mute at {clock(start)}")
    has_no_copy = sum(note.code == "copy.unrelated" for note in notes) == copies
    if treatment.needs_a_copy and has_no_copy and _is_damaged(draft):
        message = (
            "the file is damaged, and no copy of it was found; without --with, repair conceals the damage"
        )
        return failure("copy.missing", message)
    return None


def _refused(reason: str) -> Finding:
    return failure("repair.refused", f"nothing was written, because {reason}")


def _too_lossy(report: Report, lost_seconds: float, noted_seconds: float, policy: Policy) -> Result | None:
    """`noted_seconds` are those that earlier repairs have lost."""
    issue = excess_loss(lost_seconds, noted_seconds, policy)
    if issue is None:
        return None
    # The input's own report may say so already.
    others = tuple(finding for finding in report.findings if finding.code != issue.code)
    result = refusal(report.replace(findings=others), failure(issue.code, issue.message))
    return result.replace(findings=report.findings, lost_seconds=round(lost_seconds, 6))


def _merge(draft: Draft, copies: Copies, treatment: Treatment) -> list[Issue]:
    from mp3fix.repairing.copies.merge import may_merge, merge_copies

    options = treatment.options
    needed = ["copy.filled", *(recovery.code for recovery in draft.diagnosis.recoveries)]
    if not may_merge(draft.diagnosis) or (
        isinstance(options, RepairOptions) and not all(map(options.choice.takes, needed))
    ):
        return []
    return merge_copies(draft, copies)


def _edit_and_write(
    draft: Draft,
    original: Diagnosis,
    report: Report,
    notes: tuple[Finding, ...],
    destination: Destination,
    treatment: Treatment,
) -> Result:
    """`notes` are the findings about the copies, which `report` has too."""
    if isinstance(treatment.options, RepairOptions):
        draft = _repaired(draft, original, treatment.repair_options())
    elif reason := _sanitize(draft, treatment.options, treatment.repair_options(), treatment.policy):
        return refusal(report, failure("sanitize.refused", reason))
    elif _hides_an_alteration(draft, report, treatment.policy):
        message = "the audio is not what its encoder wrote, and a rebuilt file would no longer show that"
        return refusal(report, failure("sanitize.refused", message))
    if draft.steps:
        from mp3fix.repairing.audio.playback import announce_playback

        announce_playback(draft, original)
    notes += findings_of([*draft.withheld.values(), *draft.left_undone], treatment.policy, False)
    if too_lossy := _too_lossy(report, draft.lost_seconds, draft.earlier_loss, treatment.policy):
        return too_lossy

    source, content = original.source, draft.diagnosis.source
    changed = content is not source and not same_bytes(content, source)
    after = report if content is source else report_on(draft.diagnosis, treatment.policy, None)
    findings = (*after.findings, *(note for note in notes if note not in after.findings))
    is_ok = passes(findings, treatment.policy.strict)
    if not is_ok and isinstance(treatment.options, SanitizeOptions):
        # Whoever asks for a sanitized file is about to publish whatever is written.
        remaining = tuple(finding for finding in findings if finding.severity != "info")
        return refusal(report).replace(remaining=remaining, lost_seconds=round(draft.lost_seconds, 6))
    result = refusal(report).replace(
        ok=is_ok,
        changed=changed,
        actions=actions_of(draft.steps if changed else []),
        remaining=tuple(finding for finding in findings if finding.severity != "info"),
        output_audio=after.audio,
        lost_seconds=round(draft.lost_seconds, 6),
    )
    if treatment.on_result:
        treatment.on_result(draft.diagnosis.as_found)
    return deliver(content, source, result, draft.name, destination, treatment)


def deliver(
    content: Source,
    source: Source,
    result: Result,
    name: str | None,
    destination: Destination,
    treatment: Treatment,
) -> Result:
    """Stores what was made of `source`, and adds to the result where."""
    if isinstance(destination, InPlace):
        return _replace(content, source, result, name, destination, treatment)
    _write(content, source, destination, treatment)
    return result.replace(output=destination) if isinstance(destination, str) else result


def _write(content: Source, source: Source, destination: str | BinaryIO | None, treatment: Treatment) -> None:
    if destination is None:
        source.check_unchanged()
    elif not isinstance(destination, str):
        atomic.write_stream(content, source, destination)
    elif treatment.force or not (treatment.may_resume and os.path.lexists(destination)):
        atomic.write_file(content, source, destination, treatment.force, treatment.keep_times)
    elif not atomic.is_written(content, destination):
        raise atomic.output_exists(destination)


def _repaired(draft: Draft, original: Diagnosis, options: RepairOptions) -> Draft:
    """A lossless repair of a file that is damaged, or turns out to be, gives back the input as it is."""
    if options.lossless and _is_damaged(draft):
        return Draft(original, draft.views)
    _repair(draft, options)
    if options.lossless and draft.lost_seconds:
        untouched = Draft(original, draft.views)
        # The file is no less damaged for being left alone.
        untouched.lost_seconds = draft.lost_seconds
        return untouched
    return draft


def _is_damaged(draft: Draft) -> bool:
    """Or altered. By the codes' own severities, and with what the copies have brought."""
    diagnosis = draft.diagnosis
    findings = report_on(diagnosis, Policy(limits=diagnosis.limits), None).findings
    of_frames = [finding for finding in findings if finding.code != "stream.earlier-loss"]
    return condition_of(of_frames, True, draft.lost_seconds + draft.earlier_loss > 0) in (
        "damaged",
        "altered",
    )


def _sanitize(
    draft: Draft, options: SanitizeOptions, afterwards: RepairOptions, policy: Policy
) -> str | None:
    """Returns the reason if the result must be refused."""
    from mp3fix.repairing.rounds import note_loss
    from mp3fix.sanitizing.rebuild import sanitize_fully

    may_renew_crcs = policy.severity.get("frame.crc", "error") != "error"
    if reason := sanitize_fully(draft, options, may_renew_crcs):
        return reason
    if afterwards.conversions != NO_CONVERSIONS and not draft.withheld:
        _repair(draft, afterwards)
    if draft.lost_seconds or draft.earlier_loss:
        note_loss(draft)
    if draft.withheld:
        return min(draft.withheld.values()).message
    if fault := _remaining_fault(draft.diagnosis):
        return f"the result would still have {fault.code}: {fault.message}"
    return None


def _hides_an_alteration(sanitized: Draft, report: Report, policy: Policy) -> bool:
    """Sanitizing writes a new music CRC, and trims each granule to its codes. A policy may say that neither sign matters."""
    trims = any(step.code == "audio.inexact-end" for step in sanitized.steps)
    # Another fault, such as a spoilt cover, can give the file another condition. It does not explain these signs.
    is_unexplained = shows_alteration(report.findings) and not (
        sanitized.lost_seconds or sanitized.earlier_loss
    )
    return is_unexplained or (trims and policy.severity.get("audio.inexact-end", "error") == "error")


def _repair(draft: Draft, options: RepairOptions) -> None:
    # What a copy has brought may still call for another note of lost audio.
    if draft.steps or options.changes_good_files or not draft.diagnosis.is_flawless:
        # Imported here, so that good files do not wait for the planner and the harm check.
        from mp3fix.repairing.rounds import repair_fully

        repair_fully(draft, options)


def _remaining_fault(sanitized: Diagnosis) -> Finding | None:
    """By the codes' own severities: no override may let a fault through to the next decoder."""
    findings = report_on(sanitized, Policy(limits=sanitized.limits), None).findings
    return next((finding for finding in findings if finding.severity != "info"), None)


def _replace(
    content: Source, source: Source, result: Result, name: str | None, where: InPlace, treatment: Treatment
) -> Result:
    path = result.path
    if not (result.changed and isinstance(source, FileSource) and path):
        return result
    from mp3fix.io import ledger
    from mp3fix.io.in_place import Keeping, replace_in_place
    from mp3fix.operations.fingerprint import outline_of_file

    if folder := backup_folder_around(path):
        return refusal(result, _refused(f"the file is in the backup folder {folder}"))
    # Under isolation, this process parses nothing.
    outlines = [] if treatment.is_isolated else [outline_of_file(source), outline_of_file(content)]
    audio = outlines[1].audio if outlines else ""
    keeping = Keeping(where.backup_dir, name or path, result.lost_seconds, audio) if where.backup else None
    backup = replace_in_place(content, source, path, keeping, treatment.force, treatment.keep_times)
    if outlines:
        ledger.add_edit(path, ledger.Edit(outlines[0].whole, outlines[0].audio, outlines[1].whole, audio))
    # These are about the file as a whole, so they have no offset, and come last.
    steps = []
    if backup:
        shown = backup if where.backup_dir else os.path.basename(backup)
        steps.append(Step("file.backup", 0, f"kept the original as {shown}"))
    if source.status.st_nlink > 1:
        steps.append(
            Step("file.hard-links", 0, "the file's other hard links still lead to the original bytes")
        )
    return result.replace(output=path, actions=(*result.actions, *actions_of(steps)))
