"""Counts the files of a run by condition, and lists those of which another copy is needed."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.model.condition import CONDITIONS, Condition
from mp3fix.model.issue import rounded
from mp3fix.model.report import Report
from mp3fix.model.result import Result
from mp3fix.output.escape import printable

NAMES: dict[Condition, str] = {
    "sound": "sound",
    "untidy": "untidy",
    "altered": "altered",
    "damaged": "damaged",
    "not-mpeg-audio": "not MPEG audio",
}
MEANINGS: dict[Condition, str] = {
    "untidy": "all the audio is there",
    "altered": "the audio is not what the encoder wrote",
    "damaged": "audio or a tag is gone",
}
_MOST_LISTED = 10
# What a server sends when it does not send the song, as file.foreign-format names it.
_IN_PLACE_OF_A_DOWNLOAD = ("an HTML page", "XML", "JSON", "text", "a playlist", "a Git LFS pointer")


class Need(NamedTuple):
    """Why another copy of a file is needed. The smallest is the most urgent."""

    has_audio: bool
    negative_seconds: float
    reason: str


def need_of(report: Report) -> Need | None:
    """A song in another format needs no other copy."""
    condition = report.condition
    if condition not in ("damaged", "not-mpeg-audio"):
        return None
    messages = {finding.code: finding.message for finding in report.findings}
    if "file.empty" in messages:
        return Need(False, 0, "empty")
    if "file.foreign-format" in messages:
        answers = [name for name in _IN_PLACE_OF_A_DOWNLOAD if f" {name}," in messages["file.foreign-format"]]
        return Need(False, 0, answers[0]) if answers else None
    if report.audio is None:
        return Need(False, 0, "no audio that can be played")
    if report.lost_seconds:
        return Need(True, -report.lost_seconds, f"{rounded(report.lost_seconds)} lost")
    if "stream.earlier-loss" in messages:
        return Need(True, 0, "lost audio before an earlier repair")
    return Need(True, 0, "a damaged tag" if "id3v2.damaged" in messages else "broken frames")


class Conditions:
    def __init__(self, of_outputs: bool) -> None:
        """With `of_outputs`, a file that was written counts as it is now."""
        self.files = 0
        self.changed_files = 0
        self.counts: Counter[Condition | None] = Counter()
        # Untidy files in which repair would mend something. Others need split, or cannot be mended.
        self.files_to_tidy = 0
        # Joined files whose parts have different titles.
        self.files_of_songs = 0
        self.first_file_of_songs: str | None = None
        self._of_outputs = of_outputs
        self._needs: list[tuple[Need, str]] = []
        self._need_count = 0

    def condition_of(self, report: Report) -> Condition | None:
        if self._of_outputs and isinstance(report, Result):
            return report.output_condition or report.condition
        return report.condition

    def add(self, report: Report) -> None:
        condition = self.condition_of(report)
        self.files += 1
        self.counts[condition] += 1
        self.changed_files += isinstance(report, Result) and report.changed
        if not report.findings:
            return
        if any(finding.code == "stream.several-songs" for finding in report.findings):
            self.files_of_songs += 1
            self.first_file_of_songs = self.first_file_of_songs or report.path
        elif condition == "untidy":
            faults = [finding for finding in report.findings if finding.severity != "info"]
            self.files_to_tidy += any(finding.fixable for finding in faults)
        if condition in ("damaged", "not-mpeg-audio") and (need := need_of(report)):
            self._need_count += 1
            self._needs = sorted([*self._needs, (need, report.path or "-")])[:_MOST_LISTED]

    def table(self) -> Iterator[str]:
        if self.files < 2 or self.counts[None] == self.files:
            return
        width = len(str(self.files))
        for condition in CONDITIONS:
            meaning = f" ({MEANINGS[condition]})" if condition in MEANINGS and self.counts[condition] else ""
            yield f"  {self.counts[condition]:{width}} {NAMES[condition]}{meaning}"

    def wanted_list(self) -> Iterator[str]:
        if self._needs:
            yield "Get another copy of:"
        yield from (f"  {printable(path)} ({need.reason})" for need, path in self._needs)
        if self._need_count > len(self._needs):
            yield f"  and {self._need_count - len(self._needs)} more"
