"""The gate's decision on one file. This is the part that parses, so it runs in an isolated worker."""

from contextlib import ExitStack, closing

from mp3fix.diagnose.diagnosis import Diagnosis, Terms
from mp3fix.diagnose.examine import examine
from mp3fix.gating.record import GateRecord, record_of
from mp3fix.io.source import SourceLike, open_source
from mp3fix.model.conversions import NO_CONVERSIONS
from mp3fix.model.report import Report
from mp3fix.model.result import refusal
from mp3fix.operations.treatment import Destination, treat, treatment_by
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.verify import audio_chunks
from mp3fix.rules.findings import report_on
from mp3fix.rules.policy import Policy
from mp3fix.storage.files import sha256_of


def decide(copy: SourceLike, output: Destination, policy: Policy, name: str) -> GateRecord:
    """`copy` is that of the input called `name`. `output` counts only if the record has a treatment."""
    # Unlike repair, the gate tolerates no loss unless its policy says so.
    policy = policy.replace(max_lost_seconds=float(policy.max_lost_seconds))
    with ExitStack() as resources:
        source = resources.enter_context(closing(open_source(copy, 0)))
        # No music CRC is trusted, since whoever sends a file can forge one.
        diagnosis = resources.enter_context(closing(examine(source, Terms(policy.limits, name), deep=True)))
        report = report_on(diagnosis, policy, None)
        audio_sha256 = sha256_of(audio_chunks(diagnosis.layout)) if report.audio else None
        as_it_is = record_of(refusal(report), audio_sha256=audio_sha256)
        if report.ok and report.audio and policy.action != "sanitize":
            as_it_is = as_it_is.replace(ok=True, output_audio=report.audio)
        is_to_be_converted = policy.conversions != NO_CONVERSIONS
        is_ready = as_it_is.ok and not (is_to_be_converted or _is_to_be_tidied(report, policy))
        if report.audio is None or policy.action == "none" or is_ready:
            return as_it_is
        treated = _treated(diagnosis, output, policy, is_lossless=as_it_is.ok and not is_to_be_converted)
    if treated.ok:
        return treated
    # A file that passes gets in even if its warnings cannot be mended, unless mending them has shown a loss.
    if as_it_is.ok and not (is_to_be_converted or treated.lost_seconds):
        return as_it_is
    return as_it_is.replace(
        ok=False,
        output_audio=None,
        findings=treated.findings,
        remaining=treated.remaining,
        lost_seconds=treated.lost_seconds,
    )


def _is_to_be_tidied(report: Report, policy: Policy) -> bool:
    return policy.mend_warnings and any(
        finding.fixable and finding.severity == "warning" for finding in report.findings
    )


def _treated(diagnosis: Diagnosis, output: Destination, policy: Policy, is_lossless: bool) -> GateRecord:
    audio_hashes: list[str] = []
    treatment = treatment_by(policy, policy.action)._replace(
        on_result=lambda layout: audio_hashes.append(sha256_of(audio_chunks(layout)))
    )
    if is_lossless:
        treatment = treatment._replace(options=RepairOptions(lossless=True))
    result = treat(diagnosis, None, output, treatment)
    if not result.ok:
        return record_of(result)
    is_treated = result.changed or policy.action == "sanitize"
    return record_of(result, treatment=policy.action if is_treated else "none", audio_sha256=audio_hashes[0])
