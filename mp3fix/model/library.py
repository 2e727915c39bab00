"""What scan and duplicates say of a library."""

from typing import Any, Literal, TypeAlias

from mp3fix.model.record import Record
from mp3fix.model.report import SCHEMA, Report

Change: TypeAlias = Literal["unchanged", "retagged", "edited", "moved", "new", "missing", "rotted"]
CHANGES: tuple[Change, ...] = ("unchanged", "retagged", "edited", "moved", "new", "missing", "rotted")


class ScanRecord(Report):
    """The file's verdict, without its spans and without info, and what has become of it since the last scan."""

    change: Change
    # Where it was, if that is not `path`.
    previous_path: str | None = None
    # The passages that have rotted, each from and to a time in seconds.
    rotted_passages: tuple[tuple[float, float], ...] = ()
    # It fails, and either is new or passed before.
    newly_fails: bool = False

    @property
    def needs_attention(self) -> bool:
        return self.change == "rotted" or self.newly_fails

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "change": self.change,
            "previous_path": self.previous_path,
            "rotted_passages": [list(passage) for passage in self.rotted_passages],
            "newly_fails": self.newly_fails,
        }


class ScanSummary(Record):
    unchanged: int
    retagged: int
    edited: int
    moved: int
    new: int
    missing: int
    rotted: int
    # Of the files that are not rotted.
    newly_failing: int

    @property
    def ok(self) -> bool:
        return not (self.rotted or self.newly_failing)


class Duplicates(Record):
    """Files with the same audio. The healthiest is first."""

    files: tuple[Report, ...]
    # What all but the first take. Links to one file take its space once.
    spare_bytes: int

    @property
    def healthiest(self) -> str:
        return self.files[0].path or ""

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(file.path or "" for file in self.files)

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "paths": list(self.paths),
            "conditions": [file.condition for file in self.files],
            "healthiest": self.healthiest,
            "spare_bytes": self.spare_bytes,
        }
