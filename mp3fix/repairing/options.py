"""The choices that a user has in a repair."""

import re
from math import inf
from typing import Literal, NamedTuple, TypeAlias

from mp3fix.model.conversions import NO_CONVERSIONS, Conversions
from mp3fix.model.record import Record
from mp3fix.model.user_values import check_choice, listed, suggestion

Unsync: TypeAlias = Literal["keep", "apply", "remove"]
Id3v1Mode: TypeAlias = Literal["keep", "merge", "rebuild", "remove"]

_TIME = r"\s*((?:\d+:){0,2}(?:\d+(?:\.\d*)?|\.\d+))\s*"
_USUAL_CHARSETS = ("utf-8", "cp1251", "cp1252", "gbk", "big5", "shift_jis")


# These are made only when an option asks for them, which chooses them as well.
_ASKED_FOR = (
    "copy.filled",
    "tag.charset",
    "id3v1.merge",
    "id3v1.rebuild",
    "id3v1.remove",
    "unsync.apply",
    "unsync.remove",
)
_CONVERSIONS = ("stream.cbr", "xing.rebuild", "id3v2.convert", "ape.move", "ape.remove")
# The note of lost audio goes with whichever repair hides the loss.
_IMPLIED = (*_ASKED_FOR, *_CONVERSIONS, "stream.earlier-loss")


class Choice(NamedTuple):
    """Which repairs to make, by code."""

    only: frozenset[str] | None = None
    skip: frozenset[str] = frozenset()
    # For messages about what is left undone.
    made_by: str = "--only or --skip"

    @property
    def is_everything(self) -> bool:
        return self.only is None and not self.skip

    def names(self, code: str) -> bool:
        """Some changes are made only if --only asks for them."""
        return self.only is not None and code in self.only and code not in self.skip

    def takes(self, code: str) -> bool:
        is_named = self.only is None or code in self.only or code in _IMPLIED
        return is_named and code not in self.skip


class TimeRange(NamedTuple):
    """In seconds, counted as the times of findings are."""

    start: float
    end: float


def time_range(given: str | tuple[float, float]) -> TimeRange:
    if isinstance(given, str):
        times = re.fullmatch(f"{_TIME}[-\N{EN DASH}]{_TIME}", given)
        if times is None:
            raise ValueError(f"--mute takes FROM-TO, such as 1:02.5-1:04 or 62.5-64, not {given!r}")
        start, end = map(_seconds, times.groups())
    elif isinstance(given, tuple | list) and len(given) == 2:
        start, end = given
    else:
        raise ValueError(f"mute takes a list of passages, such as [(62.5, 64)], and {given!r} is no passage")
    if not 0 <= start < end < inf:
        raise ValueError(f"a passage to mute must end after it starts, which {given!r} does not")
    return TimeRange(start, end)


def _seconds(text: str) -> float:
    return float(sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":")))))


class RepairOptions(Record):
    conceal: bool = True
    unsync: Unsync = "keep"
    id3v1: Id3v1Mode = "keep"
    # What the text that is stored as Latin-1 is really in; None leaves it alone.
    charset: str | None = None
    choice: Choice = Choice()
    # Mute no audio, drop no tag value, and leave a damaged file as it is.
    lossless: bool = False
    # Where the repair hides that audio is lost, leave a note of it in the file.
    notes_loss: bool = True
    conversions: Conversions = NO_CONVERSIONS
    # The passages that the user wants silenced.
    mute: tuple[TimeRange, ...] = ()

    @property
    def changes_good_files(self) -> bool:
        asks_for_tags = (self.unsync, self.id3v1, self.charset) != ("keep", "keep", None)
        asks_for_tags |= self.choice.names("id3v2.unlisted-chapters")
        return asks_for_tags or bool(self.mute) or self.conversions != NO_CONVERSIONS

    def _check(self) -> None:
        check_choice("unsync", self.unsync, ("keep", "apply", "remove"))
        check_choice("id3v1", self.id3v1, ("keep", "merge", "rebuild", "remove"))
        if self.lossless and self.id3v1 in ("rebuild", "remove"):
            raise ValueError(
                f"a lossless repair cannot {self.id3v1} the ID3v1 block, as that drops its values"
            )
        if self.lossless and self.mute:
            raise ValueError("a lossless repair cannot mute anything")
        self.conversions.check()
        if self.lossless and self.conversions.ape == "remove":
            raise ValueError("a lossless repair cannot remove the APE tag, as that drops its values")
        if self.charset is not None:
            _check_charset(self.charset)


def _check_charset(name: str) -> None:
    plain = "Track 01 (live)"
    try:
        keeps_ascii = plain.encode().decode(name) == plain
    except (LookupError, ValueError):
        keeps_ascii = False
    if not keeps_ascii:
        hint = suggestion(name, _USUAL_CHARSETS)
        raise ValueError(
            f"charset must be a character set that extends ASCII, such as {listed(_USUAL_CHARSETS)}, not {name!r}{hint}"
        )
