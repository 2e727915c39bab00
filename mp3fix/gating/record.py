"""The gate's record of one file."""

from typing import Any, Literal, NamedTuple

from mp3fix.model.report import Audio, Finding, Span
from mp3fix.model.result import Action, Result
from mp3fix.storage.labels import ANY_BYTES, AUDIO, Labels


class Withdrawn(NamedTuple):
    """An accepted output that a new policy or release took away."""

    output: str
    # Where its bytes are now.
    kept: str


class GateRecord(Result):
    """`ok` means accepted. A rejected file's `output` is its copy in the reject folder, if one was made."""

    # What made the accepted file from the input; none if it is the input as it was.
    treatment: Literal["none", "repair", "sanitize"] = "none"
    input_sha256: str | None = None
    output_sha256: str | None = None
    # Of the audio frames alone: the accepted file's, or else the input's.
    audio_sha256: str | None = None
    # The verdict is an earlier run's.
    resumed: bool = False
    # The output could not have the input's own name.
    renamed: bool = False
    # The input was removed.
    moved: bool = False
    # This input's earlier outputs that were removed or overwritten.
    superseded: tuple[str, ...] = ()
    # When the verdict was reached, in UTC, as in 2026-01-31T12:00:00.000+00:00. None in a record of an earlier release.
    time: str | None = None
    # The codes of the actions that left something of the input out of the output, unasked.
    dropped: tuple[str, ...] = ()
    # Where the input still is, if it was to be moved and was kept.
    original: str | None = None
    # The hidden name under which a moved input waits for a day, in case that it is still being written.
    held: str | None = None
    # The input's, if it is in an object store.
    labels: Labels = Labels()
    withdrawn: tuple[Withdrawn, ...] = ()

    @property
    def output_labels(self) -> Labels:
        default_type = AUDIO if self.ok else ANY_BYTES
        return self.labels.inherited(default_type, self.treatment != "none", self.treatment == "sanitize")

    @property
    def verdict(self) -> Literal["accepted", "rejected"]:
        return "accepted" if self.ok else "rejected"

    def to_dict(self) -> dict[str, Any]:
        names = ("verdict", "treatment", "input_sha256", "output_sha256", "audio_sha256", "resumed")
        values = {name: getattr(self, name) for name in (*names, "renamed", "moved", "time")}
        values |= {"dropped": list(self.dropped), "original": self.original, "held": self.held}
        values["labels"] = {"headers": dict(self.labels.headers), "metadata": dict(self.labels.metadata)}
        values["withdrawn"] = [one._asdict() for one in self.withdrawn]
        return super().to_dict() | values | {"superseded": list(self.superseded)}


def record_of(result: Result, **more: Any) -> GateRecord:
    return GateRecord.extending(result, more)


def record_from_dict(values: dict[str, Any]) -> GateRecord:
    """The reverse of `to_dict`, with the spans added under "spans"."""
    fields = {name: value for name, value in values.items() if name in GateRecord.field_names}
    for name in ("audio", "output_audio"):
        fields[name] = values[name] and Audio(**values[name])
    for name, kind in (("findings", Finding), ("remaining", Finding), ("actions", Action)):
        fields[name] = tuple(kind(**item) for item in values[name])
    fields["superseded"] = tuple(values.get("superseded", ()))
    fields["dropped"] = tuple(values.get("dropped", ()))
    fields["labels"] = Labels(
        **{name: tuple(pairs.items()) for name, pairs in values.get("labels", {}).items()}
    )
    fields["withdrawn"] = tuple(Withdrawn(**one) for one in values.get("withdrawn", ()))
    fields["spans"] = tuple(Span(*span) for span in values["spans"])
    return GateRecord(**fields)
