"""One plain word for the state of a file, worked out from its findings."""

from collections.abc import Iterable
from typing import Literal, Protocol, TypeAlias

Condition: TypeAlias = Literal["sound", "untidy", "damaged", "not-mpeg-audio"]
CONDITIONS: tuple[Condition, ...] = ("sound", "untidy", "damaged", "not-mpeg-audio")

# The file was not, or not wholly, examined.
_NOT_EXAMINED = ("limit.", "file.unreadable", "file.internal-error")
# These show that audio is gone, though they put no time to it.
_LOSS_OF_UNKNOWN_LENGTH = ("transfer.mangled", "stream.earlier-loss")
# An error of these kinds that repair cannot mend is in the sound itself.
_IN_THE_FRAMES = ("header.", "frame.", "side-info.", "reservoir.", "audio.")
# Repair refuses such a file, so none of its findings is fixable, however slight.
_REFUSED_AS_A_WHOLE = ("file.backup", "stream.foreign-audio")
# These judge the file by the user's rules, or speak of a command's work.
_NOT_ABOUT_THE_FILE = ("policy.", "copy.", "repair.", "sanitize.", "undo.")


class _Finding(Protocol):
    @property
    def code(self) -> str: ...
    @property
    def severity(self) -> str: ...
    @property
    def fixable(self) -> bool: ...
    @property
    def lost_seconds(self) -> float: ...


def condition_of(all_findings: Iterable[_Finding], has_audio: bool, has_lost_audio: bool) -> Condition | None:
    """None if the file could not be examined."""
    findings = [finding for finding in all_findings if not finding.code.startswith(_NOT_ABOUT_THE_FILE)]
    codes = {finding.code for finding in findings}
    if any(code.startswith(_NOT_EXAMINED) for code in codes):
        return None
    if not codes.isdisjoint(_LOSS_OF_UNKNOWN_LENGTH):
        return "damaged"
    if not has_audio or "file.foreign-format" in codes:
        return "not-mpeg-audio"
    if has_lost_audio or any(finding.lost_seconds for finding in findings):
        return "damaged"
    errors = [finding for finding in findings if finding.severity == "error"]
    has_broken_frames = any(error.code.startswith(_IN_THE_FRAMES) and not error.fixable for error in errors)
    if has_broken_frames and codes.isdisjoint(_REFUSED_AS_A_WHOLE):
        return "damaged"
    has_fixable_warning = any(finding.severity == "warning" and finding.fixable for finding in findings)
    return "untidy" if errors or has_fixable_warning else "sound"
