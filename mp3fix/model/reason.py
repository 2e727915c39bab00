"""Why a file fails, in one sentence for whoever sent it.

Each is fixed text. So none can show a path or a setting of the server, or repeat what a sender put into the file.
"""

from collections.abc import Iterable
from typing import Protocol

from mp3fix.model.condition import Condition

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
    def message(self) -> str: ...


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
