"""The choices that a user has in a repair."""

from typing import Literal, NamedTuple, TypeAlias

from mp3fix.model.conversions import NO_CONVERSIONS, Conversions
from mp3fix.model.record import Record
from mp3fix.model.suggestions import check_choice, listed, suggestion

Unsync: TypeAlias = Literal["keep", "apply", "remove"]
Id3v1Mode: TypeAlias = Literal["keep", "rebuild", "remove"]

_USUAL_CHARSETS = ("utf-8", "cp1251", "cp1252", "gbk", "big5", "shift_jis")


# These are made only when an option asks for them, which chooses them as well.
_ASKED_FOR = ("copy.filled", "tag.charset", "id3v1.rebuild", "id3v1.remove", "unsync.apply", "unsync.remove")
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

    def takes(self, code: str) -> bool:
        is_named = self.only is None or code in self.only or code in _IMPLIED
        return is_named and code not in self.skip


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

    def _check(self) -> None:
        check_choice("unsync", self.unsync, ("keep", "apply", "remove"))
        check_choice("id3v1", self.id3v1, ("keep", "rebuild", "remove"))
        if self.lossless and self.id3v1 != "keep":
            raise ValueError(
                f"a lossless repair cannot {self.id3v1} the ID3v1 block, as that drops its values"
            )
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
