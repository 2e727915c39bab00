"""Sorts the files of a run by the command that would help them."""

from mp3fix.model.condition import Condition
from mp3fix.model.report import Finding, Report
from mp3fix.model.result import Result
from mp3fix.storage.names import STANDARD_STREAM

_MOST_NAMED = 20
# Whether these can be mended without dropping a tag's value shows only once the repair is planned.
_MAY_DROP_A_VALUE = ("stream.joined", "file.riff-wrapper", "id3v1.duplicate", "id3v2.unreadable-bytes")
# Repair leaves these, or refuses the file for them.
_ONLY_SPLIT_MENDS = ("stream.format-change", "stream.foreign-audio", "stream.joined")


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
