"""Counts the files of a run by condition, and sorts them by what would help: a command, or another copy."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.model.condition import CONDITIONS, Condition, condition_of
from mp3fix.model.issue import clock, printable, rounded
from mp3fix.model.report import Finding, Report
from mp3fix.model.result import Result
from mp3fix.storage.names import STANDARD_STREAM

_MOST_NAMED = 20
# Whether these can be mended without dropping a tag's value shows only once the repair is planned.
_MAY_DROP_A_VALUE = (
    "transfer.json",
    "transfer.form-data",
    "stream.joined",
    "file.riff-wrapper",
    "id3v1.duplicate",
    "id3v2.unreadable-bytes",
)
# Repair leaves these, or refuses the file for them.
_ONLY_SPLIT_MENDS = ("stream.format-change", "stream.foreign-audio", "stream.joined")

NAMES: dict[Condition | None, str] = {
    **{condition: condition for condition in CONDITIONS},
    "not-mpeg-audio": "not MPEG audio",
    None: "not checked",
}
_MEANINGS: dict[Condition | None, str] = {
    "untidy": "faults, but no sign of a loss",
    "altered": "the audio is not what the encoder wrote",
    "damaged": "audio, a tag or a picture is gone or spoilt",
    None: "unreadable, or past a limit",
}
_SHALLOW_MEANINGS = _MEANINGS | {
    "sound": "as far as headers and tags show",
    "untidy": "faults, but headers and tags show no loss",
}
_BEYOND_REPAIR: tuple[Condition, ...] = ("altered", "damaged", "not-mpeg-audio")
_MOST_LISTED = 10
# What a server sends when it does not send the song, as file.foreign-format names it.
_IN_PLACE_OF_A_DOWNLOAD = ("an HTML page", "XML", "JSON", "text", "a playlist", "a Git LFS pointer")
# How stream.missing-audio words a cut in a file that states no length.
_UNKNOWN_LENGTH = "nothing says how much is missing"
# For the findings that show damage but put no seconds to it.
_WHAT_IS_GONE = {
    **dict.fromkeys(("id3v2.damaged", "id3v2.compression", "ape.damaged"), "a damaged tag"),
    "rot.tag": "a rotted tag",
    "id3v2.damaged-picture": "a spoilt picture",
    "stream.earlier-loss": "lost audio before an earlier repair",
    "stream.foreign-frames": "a piece of another recording",
    "transfer.jumbled": "pieces out of order",
}


class Files:
    """A count, and the first few paths."""

    def __init__(self) -> None:
        self.count = 0
        self.paths: list[str] = []

    def add(self, report: Report) -> None:
        """No second command can read what came from standard input."""
        if report.path and report.path != STANDARD_STREAM:
            self.count += 1
            if self.count <= _MOST_NAMED:
                self.paths.append(report.path)


class Remedies:
    """A file is counted once at most. An altered or damaged one needs another copy, and is never one to tidy."""

    def __init__(self) -> None:
        self.to_split = Files()
        # A lossless repair changes each of these.
        self.to_tidy = Files()
        # A full repair changes each of these, and a lossless one may not.
        self.to_repair = Files()
        # Joined files whose parts have different titles, which a full repair merges.
        self.files_of_songs = 0

    def add(self, report: Report, condition: Condition | None) -> None:
        has_songs = any(finding.code == "stream.several-songs" for finding in report.findings)
        self.files_of_songs += has_songs
        findings = report.remaining if isinstance(report, Result) else report.findings
        faults = [finding for finding in findings if finding.severity != "info"]
        is_mixed = any(fault.code in _ONLY_SPLIT_MENDS and not fault.fixable for fault in faults)
        if has_songs or (is_mixed and condition == "untidy"):
            self.to_split.add(report)
        elif isinstance(report, Result):
            if report.output_audio and any(map(_is_mended_or_concealed, faults)):
                self.to_repair.add(report)
        elif condition == "untidy" and any(fault.fixable for fault in faults):
            (self.to_repair if any(map(_may_drop_a_value, faults)) else self.to_tidy).add(report)


def _is_mended_or_concealed(fault: Finding) -> bool:
    """Where most frames fail, the finding says that repair mutes none."""
    return fault.fixable or (fault.lost_seconds > 0 and "none is muted" not in fault.message)


def _may_drop_a_value(fault: Finding) -> bool:
    """The finding about junk goes on to name the pieces of tags that lie in it."""
    return fault.code in _MAY_DROP_A_VALUE or (fault.code == "stream.junk" and ", with " in fault.message)


class Need(NamedTuple):
    """Why another copy of a file is needed. The smallest is the most urgent."""

    has_audio: bool
    negative_seconds: float
    reason: str


def shown_by(finding: Finding) -> Condition | None:
    """The condition of a file that has no other finding."""
    return condition_of([finding], True, False)


def need_of(report: Report) -> Need | None:
    """A song in another format needs no other copy."""
    if report.condition not in _BEYOND_REPAIR:
        return None
    messages = {finding.code: finding.message for finding in report.findings}
    if "file.empty" in messages:
        return Need(False, 0, "empty")
    if "file.foreign-format" in messages:
        answers = [name for name in _IN_PLACE_OF_A_DOWNLOAD if f" {name}," in messages["file.foreign-format"]]
        return Need(False, 0, answers[0]) if answers else None
    if report.audio is None:
        return Need(False, 0, "no audio that can be played")
    causes = [finding for finding in report.findings if shown_by(finding) == report.condition]
    if report.condition == "altered":
        # A checksum over all the audio has no time but that of its header, which is 0.
        times = sorted(finding.time for finding in causes if finding.time)
        place = f" at {clock(times[0])}{' and later' if len(times) > 1 else ''}" if times else ""
        return Need(True, 0, f"altered{place}")
    gone = [_WHAT_IS_GONE[one.code] for one in causes if one.code in _WHAT_IS_GONE and not one.lost_seconds]
    lost = [f"{rounded(report.lost_seconds)} lost"] if report.lost_seconds else []
    # The seconds of such a file are those of the torn frame alone, and would make the loss seem slight.
    if any(_UNKNOWN_LENGTH in finding.message for finding in causes):
        lost = [f"cut short, with at least {amount}" for amount in lost] or ["cut short"]
    return Need(True, -report.lost_seconds, ", ".join(dict.fromkeys(lost + gone)) or "broken frames")


class Conditions:
    def __init__(self, of_outputs: bool) -> None:
        """With `of_outputs`, a file that was written counts as it is now."""
        self.counts: Counter[Condition | None] = Counter()
        self.changed_files = 0
        self.remedies = Remedies()
        self._of_outputs = of_outputs
        self._most_needed: list[tuple[Need, str, Condition]] = []
        self._needed: Counter[Condition] = Counter()

    def condition_of(self, report: Report) -> Condition | None:
        if self._of_outputs and isinstance(report, Result):
            return report.output_condition or report.condition
        return report.condition

    def add(self, report: Report) -> Condition | None:
        """Returns the condition in which it was counted."""
        condition = self.condition_of(report)
        self.counts[condition] += 1
        self.changed_files += isinstance(report, Result) and report.changed
        if report.findings:
            self.remedies.add(report, condition)
        if condition in _BEYOND_REPAIR and (need := need_of(report)):
            self._needed[condition] += 1
            entry = (need, report.path or "-", condition)
            self._most_needed = sorted([*self._most_needed, entry])[:_MOST_LISTED]
        return condition

    def totals(self, is_shallow: bool) -> list[tuple[int, str]]:
        """The count and the words for each condition that some file is in."""
        totals = []
        for condition in (*CONDITIONS, None):
            if count := self.counts[condition]:
                name, meaning = described(condition, is_shallow)
                totals.append((count, f"{name} ({meaning})" if meaning else name))
        return totals

    def wanted_list(self) -> Iterator[str]:
        if self._most_needed:
            yield "Get another copy of:"
        yield from (f"  {printable(path)} ({need.reason})" for need, path, _ in self._most_needed)
        if more := self.unlisted().total():
            yield f"  and {more} more"

    def unlisted(self) -> Counter[Condition]:
        """The files that need another copy, but have no room in the list."""
        return self._needed - Counter(condition for _, _, condition in self._most_needed)


def described(condition: Condition | None, is_shallow: bool) -> tuple[str, str]:
    """Its name for people, and what it means if the name does not say."""
    meanings = _SHALLOW_MEANINGS if is_shallow else _MEANINGS
    return NAMES[condition], meanings.get(condition, "")
