"""The state of a file in one plain word, and why it fails in one sentence. Both are worked out from its findings.

Each sentence is fixed text, for whoever sent the file. So none can show a path or a setting of the server, or repeat
what a sender put into the file.
"""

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

# The reasons.
_NOT_CHECKED = "The file could not be processed. Please try again later."
_TOO_LARGE = "The file is too large."
_NOT_AUDIO = "The file is not MP3 audio."

# By the start of a code. The first that fits is given, so what no repair could change comes before damage.
_BY_CODE: tuple[tuple[tuple[str, ...], str], ...] = (
    (("file.unreadable", "file.unwritable", "file.internal-error"), _NOT_CHECKED),
    (("file.empty",), "The file is empty."),
    (("limit.file-size",), _TOO_LARGE),
    (
        ("limit.tags", "limit.tag-", "limit.inflated-size", "limit.chapter-depth"),
        "The file's tags or pictures are too large.",
    ),
    (("limit.breaks", "limit.findings"), "The file is too badly damaged."),
    (("limit.",), "The file is too large or too complex to be checked."),
    (("transfer.mangled", "transfer.jumbled"), "The file was damaged when it was copied or downloaded."),
    (("file.no-audio", "file.foreign-format"), _NOT_AUDIO),
    (("stream.foreign-audio",), "The file also holds audio in another format."),
    (("policy.format",), "The audio's format, sample rate or number of channels is not accepted."),
)
# For a value below its bounds, and for one above them.
_BY_BOUND = {
    "policy.size": ("The file is too small.", _TOO_LARGE),
    "policy.duration": ("The recording is too short.", "The recording is too long."),
    "policy.bitrate": ("The audio's bitrate is too low.", "The audio's bitrate is too high."),
}
_BY_DAMAGE = (
    (("stream.missing-audio", "stream.truncated"), "The file is incomplete: a part of the audio is missing."),
    (
        ("policy.lost-audio", "stream.lost-audio", "stream.earlier-loss", "stream.foreign-frames"),
        "A part of the audio is missing or damaged.",
    ),
    (("audio.damaged", "audio.crack", "audio.inexact-end", "lame.music-crc"), "The audio is damaged."),
    (("id3v2.damaged", "id3v2.compression", "ape.damaged"), "The file's tags or pictures are damaged."),
    (("stream.format-change", "stream.joined"), "The file is made of several recordings."),
    (("repair.refused", "tag.payload"), "The file holds other data besides one MP3 recording."),
)


class _Finding(Protocol):
    @property
    def code(self) -> str: ...
    @property
    def severity(self) -> str: ...
    @property
    def fixable(self) -> bool: ...
    @property
    def lost_seconds(self) -> float: ...
    @property
    def message(self) -> str: ...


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


def reason_for(findings: Iterable[_Finding], condition: Condition | None) -> str:
    """`findings` are those of a file that fails. Its warnings are to blame only if it has no errors."""
    faults = [finding for finding in findings if finding.severity != "info"]
    faults = [finding for finding in faults if finding.severity == "error"] or faults
    for starts, reason in _BY_CODE:
        if any(finding.code.startswith(starts) for finding in faults):
            return reason
    for finding in faults:
        if finding.code in _BY_BOUND:
            too_little, too_much = _BY_BOUND[finding.code]
            return too_little if "at least" in finding.message else too_much
    for starts, reason in _BY_DAMAGE:
        if any(finding.code.startswith(starts) for finding in faults):
            return reason
    if condition is None:
        return _NOT_CHECKED
    if condition == "not-mpeg-audio":
        return _NOT_AUDIO
    return (
        "The file is damaged."
        if condition in ("altered", "damaged")
        else "The file is not a well-formed MP3."
    )
