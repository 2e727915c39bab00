"""What repair, sanitize and split did to a file."""

from typing import Any

from mp3fix.model.condition import Condition, condition_of, reason_for
from mp3fix.model.record import Record
from mp3fix.model.report import Audio, Finding, Report


class Action(Record):
    """`code` is that of the finding which was dealt with, or names a change that was asked for."""

    code: str
    offset: int
    time: float | None
    count: int
    lost_seconds: float
    message: str

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


class Result(Report):
    """`path`, `audio`, `findings` and `spans` are the input's. `ok` and the fields below are the output's.

    `lost_seconds` adds what the work itself muted or discarded.
    """

    # The path that was written; None if nothing was, or if the destination was a file object.
    output: str | None
    changed: bool
    actions: tuple[Action, ...]
    # The errors and warnings that the output still has.
    remaining: tuple[Finding, ...]
    # None if the file was refused.
    output_audio: Audio | None

    @property
    def reason(self) -> str | None:
        """Faults that were mended are no reason."""
        return None if self.ok else reason_for(self.remaining, self.condition)

    @property
    def output_condition(self) -> Condition | None:
        """None if the file was refused."""
        if self.output_audio is None:
            return None
        had_note = any(finding.code == "stream.earlier-loss" for finding in self.findings)
        was_made_whole = any(action.code == "copy.completed" for action in self.actions)
        # Other audio that the user had discarded was never a part of this recording.
        discarded = sum(
            action.lost_seconds for action in self.actions if action.code == "stream.foreign-audio"
        )
        has_new_loss = round(self.lost_seconds - discarded, 3) > 0
        has_lost_tag_values = any(action.code == "id3v2.damaged" for action in self.actions)
        return condition_of(
            self.remaining, True, has_new_loss or has_lost_tag_values or (had_note and not was_made_whole)
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "output": self.output,
            "changed": self.changed,
            "actions": [action.to_dict() for action in self.actions],
            "remaining": [finding.to_dict() for finding in self.remaining],
            "output_audio": self.output_audio.to_dict() if self.output_audio else None,
            "output_condition": self.output_condition,
        }


class Part(Record):
    """One of the files that split makes. `offset` and `length` say which bytes of the input it comes from."""

    path: str
    offset: int
    length: int
    # None for audio in another format.
    audio: Audio | None
    # Otherwise it holds those bytes as they are.
    repaired: bool

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"audio": self.audio.to_dict() if self.audio else None}


class SplitResult(Result):
    """`output` is the folder, and `output_audio` that of the first part with MPEG audio."""

    parts: tuple[Part, ...]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"parts": [part.to_dict() for part in self.parts]}


def refusal(report: Report, *reasons: Finding) -> Result:
    remaining = (*reasons, *(finding for finding in report.findings if finding.severity != "info"))
    return Result(
        report.path,
        False,
        report.audio,
        report.findings,
        report.spans,
        None,
        False,
        (),
        remaining,
        None,
        lost_seconds=report.lost_seconds,
    )
