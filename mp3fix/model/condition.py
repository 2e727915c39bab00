"""One plain word for the state of a file, worked out from its findings."""

from collections.abc import Iterable
from typing import Literal, Protocol, TypeAlias

Condition: TypeAlias = Literal["sound", "untidy", "altered", "damaged", "not-mpeg-audio"]
CONDITIONS: tuple[Condition, ...] = ("sound", "untidy", "altered", "damaged", "not-mpeg-audio")

# The file was not, or not wholly, examined.
_NOT_EXAMINED = ("limit.", "file.missing", "file.unreadable", "file.unwritable", "file.internal-error")
# These show that audio is gone, though they put no time to it.
_LOSS_OF_UNKNOWN_LENGTH = ("transfer.mangled", "transfer.jumbled", "stream.earlier-loss")
# These show that something is gone or spoilt which costs no seconds.
_SPOILT = (
    "rot.tag",
    "id3v2.damaged",
    "id3v2.damaged-picture",
    "id3v2.compression",
    "ape.damaged",
    "stream.foreign-frames",
    "audio.crack",
)
# These show that the audio is not what the encoder wrote, but not what is gone.
_ALTERED = ("lame.music-crc", "audio.inexact-end", "rot.audio")
# An error of these kinds that repair cannot mend is in the sound itself.
_IN_THE_FRAMES = ("header.", "frame.", "side-info.", "reservoir.", "audio.")
# Except these. The encoder wrote such headers throughout, so no other copy is better.
_ENCODERS_CHOICES = ("header.bitrate-mode", "header.reserved-emphasis")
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
    if has_lost_audio or _shows_damage(findings):
        return "damaged"
    if shows_alteration(findings):
        return "altered"
    return "untidy" if any(map(_needs_attention, findings)) else "sound"


def shows_alteration(findings: Iterable[_Finding]) -> bool:
    return any(finding.code in _ALTERED and finding.severity == "error" for finding in findings)


def _shows_damage(findings: list[_Finding]) -> bool:
    if any(finding.lost_seconds or finding.code in _SPOILT for finding in findings):
        return True
    if any(finding.code in _REFUSED_AS_A_WHOLE for finding in findings):
        return False
    of_frames = [finding for finding in findings if finding.code.startswith(_IN_THE_FRAMES)]
    return any(
        finding.severity == "error"
        and not finding.fixable
        and finding.code not in _ALTERED + _ENCODERS_CHOICES
        for finding in of_frames
    )


def _needs_attention(finding: _Finding) -> bool:
    """A warning that repair would leave as it is gives the user nothing to do."""
    return finding.severity == "error" or (finding.severity == "warning" and finding.fixable)
