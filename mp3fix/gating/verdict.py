"""The gate's decision on one file. This is the part that parses, so it runs in an isolated worker."""

from contextlib import closing
from typing import Any, Literal

from mp3fix import api
from mp3fix.diagnose.examine import Exam
from mp3fix.io.source import open_source
from mp3fix.repairing.verify import audio_chunks
from mp3fix.report import Audio, Finding, Span
from mp3fix.result import Action, Result, refusal
from mp3fix.rules.judge import failure, judge
from mp3fix.rules.policy import Policy
from mp3fix.scan.scanner import scan
from mp3fix.storage.files import chunks_of, sha256_of
from mp3fix.treatment import run_job  # noqa: F401 - loaded with the worker, not during a file's time

Treatment = Literal["none", "repair", "sanitize"]


class GateRecord(Result):
    """`ok` means accepted. A rejected file's `output` is its copy in the reject folder, if one was made."""

    # What made the accepted file from the input; none if it is the input as it was.
    treatment: Treatment = "none"
    input_sha256: str | None = None
    output_sha256: str | None = None
    # Of the audio frames alone: the accepted file's, or else the input's.
    audio_sha256: str | None = None
    # The verdict is an earlier run's.
    resumed: bool = False

    @property
    def verdict(self) -> Literal["accepted", "rejected"]:
        return "accepted" if self.ok else "rejected"

    def to_dict(self) -> dict[str, Any]:
        names = ("verdict", "treatment", "input_sha256", "output_sha256", "audio_sha256", "resumed")
        return super().to_dict() | {name: getattr(self, name) for name in names}


def record_of(result: Result, **more: Any) -> GateRecord:
    return GateRecord(**vars(result), **more)


def record_from_dict(values: dict[str, Any]) -> GateRecord:
    """The reverse of `to_dict`, with the spans added under "spans"."""
    fields = {name: value for name, value in values.items() if name in GateRecord.field_names}
    for name in ("audio", "output_audio"):
        fields[name] = values[name] and Audio(**values[name])
    for name, kind in (("findings", Finding), ("remaining", Finding), ("actions", Action)):
        fields[name] = tuple(kind(**item) for item in values[name])
    fields["spans"] = tuple(Span(*span) for span in values["spans"])
    return GateRecord(**fields)


def decide(path: str, output: str, policy: Policy) -> GateRecord:
    """Writes `output` only if the file is accepted and had to change."""
    with closing(open_source(path, 0)) as source, closing(Exam(source, policy.limits, policy.deep)) as exam:
        report = judge(exam, policy, path)
        audio_sha256 = sha256_of(audio_chunks(exam.layout)) if report.audio else None
    rejected = record_of(refusal(report), audio_sha256=audio_sha256)
    if report.ok and report.audio and policy.action != "sanitize":
        return rejected.replace(ok=True, output_audio=report.audio)
    if policy.action == "none" or report.audio is None:
        return rejected
    result = (api.repair if policy.action == "repair" else api.sanitize)(path, output, policy=policy)
    reasons = result.remaining
    if result.lost_seconds > policy.max_lost_seconds:
        message = f"{result.lost_seconds:.3f} s of audio are lost or damaged; the policy tolerates {policy.max_lost_seconds:g} s"
        reasons = (failure("policy.lost-audio", message), *refusal(result).remaining)
    elif result.ok:
        with closing(open_source(output, 0)) as written:
            audio_sha256 = sha256_of(audio_chunks(scan(written, policy.limits)))
        treatment = policy.action if result.changed or policy.action == "sanitize" else "none"
        return record_of(
            result,
            treatment=treatment,
            output_sha256=sha256_of(chunks_of(output, 1 << 60)),
            audio_sha256=audio_sha256,
        )
    return rejected.replace(findings=result.findings, remaining=reasons)
