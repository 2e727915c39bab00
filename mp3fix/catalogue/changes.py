"""Says what has become of a file: the rules of the change, and the finding that tells of rot."""

import os
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

from mp3fix.catalogue.reading import Seen
from mp3fix.catalogue.store import Entry, State
from mp3fix.io import ledger
from mp3fix.model.issue import clock
from mp3fix.model.library import Change
from mp3fix.model.report import Finding, Report
from mp3fix.operations.fingerprint import AUDIO, Fingerprint, Outline

# FAT keeps times to two seconds, and many other places to one.
_NANOSECONDS = 1_000_000_000
_COARSEST_TIME = 2 * _NANOSECONDS
_MOST_PASSAGES_NAMED = 5


class Repairs:
    """Those that mp3fix has made in place. Each links two states of a file, which undo can go back between."""

    def __init__(self, folder: str) -> None:
        self._folder = folder

    @cached_property
    def _edits(self) -> list[ledger.Edit]:
        return ledger.read_edits(self._folder)

    @cached_property
    def _links(self) -> dict[str, set[str]]:
        links = defaultdict(set)
        for edit in self._edits:
            links[edit.audio_before].add(edit.audio_after)
            links[edit.audio_after].add(edit.audio_before)
        return links

    @cached_property
    def _files(self) -> set[str]:
        return {whole for edit in self._edits for whole in (edit.whole_before, edit.whole_after)}

    def relatives(self, audio: str) -> set[str]:
        """All audio that repairs link with this, itself included."""
        found, waiting = {audio}, [audio]
        while waiting:
            further = self._links.get(waiting.pop(), set()) - found
            found |= further
            waiting += further
        return found

    def explain(self, before: Outline, after: Outline) -> bool:
        """A repair of audio that had rotted starts from other audio than `before`, and so explains nothing."""
        if before.audio == after.audio:
            return after.whole in self._files
        return after.audio in self.relatives(before.audio)


def is_untouched(size: int, modified: int, recorded_size: int, recorded_modified: int) -> bool:
    """Whether size and time are as recorded. A copy to another disk may have rounded the time."""
    is_rounded = modified % _NANOSECONDS == 0 and abs(modified - recorded_modified) <= _COARSEST_TIME
    return size == recorded_size and (modified == recorded_modified or is_rounded)


def looks_same(path: str, size: int, modified: int) -> bool:
    try:
        status = os.stat(path)
    except OSError:
        return False
    return status.st_size == size and status.st_mtime_ns == modified


def has_rotted_tags(entry: Entry, seen: Seen) -> bool:
    """No tagger has been at the file since they were right."""
    was_left_alone = is_untouched(seen.size, seen.modified, entry.size, entry.modified)
    return not seen.has_its_tags and (was_left_alone or entry.state == State.TAGS_ROTTED)


def change_of(entry: Entry, seen: Seen, repairs: Repairs) -> Change:
    """The first rule that fits decides."""
    outline, comparison = seen.fingerprint.outline, seen.comparison
    if outline == entry.outline:
        return "unchanged"
    # Both can be told to keep a file's time.
    has_only_another_volume = comparison is not None and comparison.has_other_volume and comparison.is_whole
    if entry.state != State.TAGS_ROTTED and (
        has_only_another_volume or repairs.explain(entry.outline, outline)
    ):
        return "edited"
    if (
        comparison
        and not comparison.is_same_recording
        and entry.state == State.TAGS_ROTTED
        and _plays(seen.verdict)
    ):
        return "edited"
    if has_rotted_tags(entry, seen) or is_untouched(seen.size, seen.modified, entry.size, entry.modified):
        return "rotted"
    if comparison is None:
        return "retagged"
    # A download that goes on only adds to the audio.
    if comparison.is_whole or entry.verdict.audio is None:
        return "edited"
    is_a_better_copy = not _plays(entry.verdict) and outline.lengths[AUDIO] >= entry.outline.lengths[AUDIO]
    if _plays(seen.verdict) and (is_a_better_copy or not comparison.is_same_recording):
        return "edited"
    return "rotted"


def _plays(verdict: Report) -> bool:
    return verdict.condition in ("sound", "untidy")


def rotted_passages(earlier: Fingerprint, seen: Seen) -> tuple[tuple[float, float], ...]:
    """In the time of the audio as it was."""
    spoilt, seconds = seen.comparison.spoilt if seen.comparison else [], earlier.seconds_a_piece
    rows = (
        [number for _, number in row] for _, row in groupby(enumerate(spoilt), lambda pair: pair[1] - pair[0])
    )
    return tuple((round(row[0] * seconds, 3), round((row[-1] + 1) * seconds, 3)) for row in rows if seconds)


def as_rotted(entry: Entry, seen: Seen, passages: tuple[tuple[float, float], ...]) -> Report:
    return seen.verdict.replace(
        ok=False, findings=(*_rot_findings(entry, seen, passages), *seen.verdict.findings)
    )


def _rot_findings(entry: Entry, seen: Seen, passages: tuple[tuple[float, float], ...]) -> Iterator[Finding]:
    if seen.comparison:
        named = [f"from {clock(start)} to {clock(end)}" for start, end in passages[:_MOST_PASSAGES_NAMED]]
        more = f", and in {len(passages) - len(named)} more places" if len(passages) > len(named) else ""
        message = f"the audio is not as the catalogue has it {', '.join(named)}{more}".rstrip()
        if seen.size == 0:
            message = "the file is now empty"
        elif (
            seen.fingerprint.outline.lengths[AUDIO] < entry.outline.lengths[AUDIO] and seen.size < entry.size
        ):
            message += ", and the file is shorter"
        yield Finding("rot.audio", "error", 0, 0, passages[0][0] if passages else None, 1, False, message)
    if has_rotted_tags(entry, seen) or not seen.comparison:
        message = "a tag or the VBR header has changed, though the file's size and time had not"
        yield Finding("rot.tag", "error", 0, 0, None, 1, False, message)
