"""The choices that a user has in a repair."""

from typing import Literal, TypeAlias

from mp3fix.choices import check_choice
from mp3fix.record import Record

Unsync: TypeAlias = Literal["keep", "apply", "remove"]
Id3v1Mode: TypeAlias = Literal["keep", "rebuild", "remove"]


class RepairOptions(Record):
    conceal: bool = True
    unsync: Unsync = "keep"
    id3v1: Id3v1Mode = "keep"

    def _check(self) -> None:
        check_choice("unsync", self.unsync, ("keep", "apply", "remove"))
        check_choice("id3v1", self.id3v1, ("keep", "rebuild", "remove"))
