"""The gate's decision on one file. This is the part that parses, so it runs in an isolated worker."""

from contextlib import ExitStack, closing

from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import deepened, examine
from mp3fix.gating.record import GateRecord, record_of
from mp3fix.io.source import open_source
from mp3fix.model.result import Result, refusal
from mp3fix.operations.treatment import treat, treatment_by
from mp3fix.repairing.verify import audio_chunks
from mp3fix.rules.findings import report_on
from mp3fix.rules.policy import Policy
from mp3fix.storage.files import sha256_of


def decide(path: str, output: str, policy: Policy, name: str) -> GateRecord:
    """Writes `output` only if the file has to change. `path` is a copy of the input called `name`."""
    with ExitStack() as resources:
        source = resources.enter_context(closing(open_source(path, 0)))
        deep = policy.deep or policy.action == "sanitize"
        diagnosis = resources.enter_context(
            closing(examine(source, Terms(policy.limits, name, trusts_lame=not deep), deep))
        )
        report = report_on(diagnosis, policy, path)
        audio_sha256 = sha256_of(audio_chunks(diagnosis.layout)) if report.audio else None
        rejected = record_of(refusal(report), audio_sha256=audio_sha256)
        if report.ok and report.audio and policy.action != "sanitize":
            return rejected.replace(ok=True, output_audio=report.audio)
        if policy.action == "none" or report.audio is None:
            return rejected
        diagnosis = resources.enter_context(closing(deepened(diagnosis)))
        # Unlike repair, the gate tolerates no loss unless its policy says so.
        stated = policy.replace(max_lost_seconds=float(policy.max_lost_seconds))
        audio_hashes: list[str] = []
        treatment = treatment_by(stated, policy.action)._replace(
            on_result=lambda layout: audio_hashes.append(sha256_of(audio_chunks(layout)))
        )
        result = treat(diagnosis, path, output, treatment)
    if result.ok:
        return _accepted(result, output, policy, audio_hashes[0])
    return rejected.replace(
        findings=result.findings, remaining=result.remaining, lost_seconds=result.lost_seconds
    )


def _accepted(result: Result, output: str, policy: Policy, audio_sha256: str) -> GateRecord:
    with closing(open_source(output, 0)) as written:
        return record_of(
            result,
            treatment=policy.action if result.changed or policy.action == "sanitize" else "none",
            output_sha256=sha256_of(written.chunks(0, written.size)),
            audio_sha256=audio_sha256,
        )
