"""The changes that make a valid file suit a fussy player. None is made unless it is asked for."""

from typing import Literal, NamedTuple, TypeAlias

from mp3fix.model.user_values import check_choice

XingMode: TypeAlias = Literal["keep", "rebuild"]
Id3v2Version: TypeAlias = Literal["keep", "2.3", "2.4"]
ApeMode: TypeAlias = Literal["keep", "move", "remove"]


class Conversions(NamedTuple):
    cbr: bool = False
    xing: XingMode = "keep"
    id3v2: Id3v2Version = "keep"
    ape: ApeMode = "keep"

    @property
    def id3v2_major(self) -> int | None:
        return {"2.3": 3, "2.4": 4}.get(self.id3v2)

    def check(self) -> None:
        if not isinstance(self.cbr, bool):
            raise ValueError(f"cbr must be true or false, not {self.cbr!r}")
        check_choice("xing", self.xing, ("keep", "rebuild"))
        check_choice("id3v2", self.id3v2, ("keep", "2.3", "2.4"))
        check_choice("ape", self.ape, ("keep", "move", "remove"))

    def or_else(self, others: "Conversions") -> "Conversions":
        """With those of `others` wherever these ask for nothing."""
        return others._replace(
            **{name: value for name, value in self._asdict().items() if value not in (False, "keep")}
        )


NO_CONVERSIONS = Conversions()
