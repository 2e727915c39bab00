"""The results that the library returns."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from mp3fix.model.condition import Condition, condition_of, reason_for
from mp3fix.model.record import Record

if TYPE_CHECKING:
    from dataclasses import KW_ONLY

SCHEMA = 1

Severity: TypeAlias = Literal["error", "warning", "info"]
SpanKind: TypeAlias = Literal["tag", "vbr", "audio", "wrapper", "junk"]


class Finding(Record):
    code: str
    severity: Severity
    offset: int
    length: int
    time: float | None
    count: int
    fixable: bool
    message: str
    # The audio that is missing or damaged here. A finding with some is never `fixable`.
    lost_seconds: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


class Audio(Record):
    """`frames` leaves out the VBR frame; `duration`, in seconds, leaves out gapless delay and padding."""

    version: str
    layer: int
    sample_rate: int
    channels: int
    frames: int
    duration: float
    # The mean, in kbit/s.
    bitrate: float
    vbr: bool

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


class Span(NamedTuple):
    kind: SpanKind
    offset: int
    length: int


class Report(Record):
    # None if the source was not a path.
    path: str | None
    ok: bool
    audio: Audio | None
    findings: tuple[Finding, ...]
    # In order; they cover the input exactly.
    spans: tuple[Span, ...]
    _: "KW_ONLY"
    # All audio found missing or damaged, whatever findings a policy ignores.
    lost_seconds: float = 0.0

    @property
    def condition(self) -> Condition | None:
        """The input's: sound, untidy, altered, damaged or not-mpeg-audio. None if it was not examined."""
        if not self.findings and self.audio:
            return "damaged" if self.lost_seconds else "sound"
        # undo and drop-backups do not look into a file.
        if not self.spans and all(finding.code.startswith("undo.") for finding in self.findings):
            return None
        return condition_of(self.findings, self.audio is not None, self.lost_seconds > 0)

    @property
    def reason(self) -> str | None:
        """Why it is not `ok`, fit to show to whoever sent the file. None if it is."""
        return None if self.ok else reason_for(self.findings, self.condition)

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "path": self.path,
            "ok": self.ok,
            "audio": self.audio.to_dict() if self.audio else None,
            "findings": [finding.to_dict() for finding in self.findings],
            "lost_seconds": self.lost_seconds,
            "condition": self.condition,
            "reason": self.reason,
        }
