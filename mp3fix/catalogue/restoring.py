"""Restores the files of a library from backups, whatever the backups are called and however they are tagged.

A rotted file has a fingerprint, which says of every piece whether the file or some copy has it right. Any other file
that is altered or damaged goes through a lossless `repair --with`, which weighs the evidence in the frames.
"""

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import islice
from typing import NamedTuple

from mp3fix.catalogue.changes import is_untouched
from mp3fix.catalogue.holders import Holder, Steps, at_another_volume, gains_of
from mp3fix.catalogue.reading import Job, Readers, Seen, attempt, judged, opened
from mp3fix.catalogue.store import Catalogue
from mp3fix.catalogue.survey import Rot, basis_of, entry_for
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io import interrupts
from mp3fix.io.backup_folder import refuse_backup
from mp3fix.io.compare import same_bytes
from mp3fix.io.in_place import Keeping, replace_in_place
from mp3fix.io.source import FileSource, Source, Spool, open_source
from mp3fix.model.issue import plural, quote, rounded
from mp3fix.model.library import ScanRecord
from mp3fix.model.limits import DEFAULT_LIMITS
from mp3fix.model.report import Report
from mp3fix.model.result import Action, Result, refusal
from mp3fix.operations import one_file
from mp3fix.operations.fingerprint import (
    AUDIO,
    BACK,
    FRONT,
    VBR,
    bounds_of,
    marks_of,
    outline_of,
    outline_of_file,
    quick_layout,
)
from mp3fix.operations.treatment import InPlace, Treatment
from mp3fix.repairing.options import RepairOptions
from mp3fix.rules.findings import failure, report_on
from mp3fix.rules.policy import DEFAULT_POLICY
from mp3fix.scanning.layout import Layout
from mp3fix.storage.failures import failed_report
from mp3fix.storage.names import Input

# A file is known by every 64th frame, and a copy is probed with rows of 64 frames. Any row that they share has one.
_FRAMES_A_ROW = 64
_FRAMES_BETWEEN_ROWS = 1024
# Behind the side information, where no change of volume reaches.
_SAMPLE = slice(38, 54)
_MOST_COPIES = 16
_LONGEST_NAME = 200
_LOSSLESS = Treatment(RepairOptions(lossless=True), DEFAULT_POLICY)
_SPOILT_TAGS = ("id3v2.damaged", "id3v2.damaged-picture", "ape.damaged")
_PART_NAMES = {FRONT: "the tags before the audio", VBR: "the VBR header", BACK: "the tags after the audio"}


class RestoreOptions(NamedTuple):
    # None for FILE.bak.
    backup_dir: str | None = None
    dry_run: bool = False


class _Copy(NamedTuple):
    path: str
    # What gives it the file's volume, if its frames have shown that.
    steps: Steps | None = None


class Need:
    """A file that is to be restored, and the copies of it that have been found."""

    def __init__(self, record: ScanRecord, item: Input, rot: Rot | None) -> None:
        self.record, self.item, self.rot = record, item, rot
        self.copies: list[_Copy] = []
        self.is_met = False
        self.failure = _failed(record, "no copy of it was found") if record.condition else refusal(record)


class Restoration:
    def __init__(
        self, needs: list[Need], catalogue: Catalogue, readers: Readers, options: RestoreOptions
    ) -> None:
        self._needs = needs
        self._catalogue, self._readers, self._options = catalogue, readers, options
        self._by_key: dict[object, list[tuple[Need, list[int]]]] = defaultdict(list)
        self._has_samples = any(need.rot is None for need in needs)

    def results(self, backups: Iterable[Input], on_file: Callable[[], object]) -> Iterator[Result]:
        """Backups are read only until every need is met. Those with the name of a file in need come first."""
        for need in self._needs:
            self._index(need)
        names = {os.path.basename(need.item.path) for need in self._needs}
        waiting = len(self._needs)
        for backup in sorted(backups, key=lambda item: os.path.basename(item.path) not in names):
            for need, steps in interrupts.abandonable(self._needs_that_it_may_meet, backup).items():
                need.copies = [*need.copies[-_MOST_COPIES:], _Copy(str(backup.path), steps)]
                result = interrupts.abandonable(self._tried, need)
                if result.ok:
                    need.is_met, waiting = True, waiting - 1
                    yield result
                else:
                    need.failure = result
            on_file()
            if not waiting:
                break
        yield from (need.failure for need in self._needs if not need.is_met)

    def _index(self, need: Need) -> None:
        if need.rot:
            fingerprint = need.rot.known.fingerprint
            for key in _keys(fingerprint.marks, fingerprint.outline.lengths[AUDIO], need.item):
                self._by_key[key].append((need, []))
            return
        try:
            with (
                opened(need.item, DEFAULT_POLICY) as source,
                closing(examine(source, Terms(DEFAULT_LIMITS))) as diagnosis,
            ):
                layout = diagnosis.layout
                # Of a clip, few frames may be whole.
                step = min(_FRAMES_A_ROW, 1 + int(layout.index.frames) // _FRAMES_A_ROW)
                for sample, gains in _samples(islice(layout.all_frames(), 0, None, step)):
                    self._by_key[sample].append((need, gains))
        except OSError as error:
            need.failure = refusal(failed_report(need.item, error))

    def _needs_that_it_may_meet(self, backup: Input) -> dict[Need, Steps | None]:
        """A backup that cannot be read is no copy."""
        found: dict[Need, Steps | None] = {}
        try:
            with opened(backup, DEFAULT_POLICY) as source:
                layout = quick_layout(source)
                start, end = bounds_of(layout)[AUDIO : AUDIO + 2]
                for key in _keys(marks_of(layout), end - start, backup):
                    found |= {need: None for need, _ in self._by_key.get(key, ())}
                for sample, gains in _samples(_rows_of(layout)) if self._has_samples else ():
                    for need, own_gains in self._by_key.get(sample, ()):
                        found[need] = found.get(need) or _steps_between(gains, own_gains)
                return {
                    need: steps
                    for need, steps in found.items()
                    if not (need.is_met or os.path.samefile(need.item.path, backup.path))
                    and (
                        need.rot is None
                        or Holder(layout, need.rot.known.fingerprint).compared().is_same_recording
                    )
                }
        except OSError:
            return {}

    def _tried(self, need: Need) -> Result:
        try:
            with ExitStack() as resources:
                source = resources.enter_context(opened(need.item, DEFAULT_POLICY))
                copies = [resources.enter_context(closing(open_source(copy.path, 0))) for copy in need.copies]
                if need.rot:
                    return self._by_fingerprint(need, need.rot, source, copies, resources)
                return self._by_evidence(need, source, copies, resources)
        except OSError as error:
            return refusal(failed_report(need.item, error))

    def _by_evidence(
        self, need: Need, source: FileSource, copies: list[Source], resources: ExitStack
    ) -> Result:
        named = []
        for copy, its_source in zip(need.copies, copies, strict=True):
            if copy.steps:
                its_source = resources.enter_context(
                    closing(at_another_volume(quick_layout(its_source), copy.steps))
                )
            named.append((copy.path, its_source))
        where = None if self._options.dry_run else InPlace(True, self._options.backup_dir)
        files = one_file.Files(source, str(need.item.path), need.item.name, where, named)
        # A lossless repair leaves a file as it is unless the copies make it whole.
        result = one_file.write(files, _LOSSLESS)
        if result.changed:
            return result.replace(ok=True)
        return _failed(need.record, f"{_named(need.copies)} cannot make it whole")

    def _by_fingerprint(
        self, need: Need, rot: Rot, source: FileSource, copies: list[Source], resources: ExitStack
    ) -> Result:
        named = list(zip((copy.path for copy in need.copies), copies, strict=True))
        # A backup may be from before a repair of the library. The same repair then gives the frames that it lacks.
        named += [(path, mended) for path, copy in named if (mended := _repaired(copy, resources))]
        rebuilt = _Rebuilding(rot, source, named)
        content = resources.enter_context(closing(rebuilt.content))
        if lack := rebuilt.lack():
            return _failed(need.record, f"{_named(need.copies)} {lack}")
        output: Source = content
        if rebuilt.steps:
            # The volume was changed since the last scan, and the tags say so.
            output = resources.enter_context(
                closing(at_another_volume(quick_layout(content), rebuilt.steps.undone()))
            )
        actions = [Action("copy.filled", 0, time, 1, 0.0, message) for time, message in rebuilt.takings]
        path = str(need.item.path)
        with closing(examine(output, Terms(DEFAULT_LIMITS), deep=True)) as diagnosis:
            after = report_on(diagnosis, DEFAULT_POLICY, None)
        result = refusal(need.record).replace(
            ok=True,
            changed=not same_bytes(output, source),
            actions=tuple(actions),
            remaining=tuple(finding for finding in after.findings if finding.severity != "info"),
            output_audio=after.audio,
            lost_seconds=after.lost_seconds,
        )
        if self._options.dry_run:
            return result
        refuse_backup(path)
        # Rot had left the time as it was. With it kept, the next scan would know the rot again after an undo.
        keeping = Keeping(self._options.backup_dir, need.item.name, 0.0, outline_of_file(output).audio)
        backup = replace_in_place(
            output, source, path, keeping, force=False, keep_times=rebuilt.was_left_alone
        )
        self._record_anew(need.item)
        kept = Action("file.backup", 0, None, 1, 0.0, f"kept the rotted file as {backup}")
        return result.replace(output=path, actions=(*actions, kept))

    def _record_anew(self, item: Input) -> None:
        seen = attempt(judged, self._readers.policy, Job(item))
        if isinstance(seen, Seen):
            self._catalogue.put(entry_for(item.name, seen, basis_of(self._readers)), seen.fingerprint)
            self._catalogue.commit()


class _Rebuilding:
    """Puts a rotted file together again, part by part. No piece is taken unless the fingerprint vouches for it."""

    def __init__(self, rot: Rot, source: FileSource, copies: list[tuple[str, Source]]) -> None:
        entry, self._fingerprint = rot.known
        self.content = Spool()
        # The time and the message of each action.
        self.takings: list[tuple[float | None, str]] = []
        self.was_left_alone = is_untouched(source.size, source.status.st_mtime_ns, entry.size, entry.modified)
        self._has_rotted_tags = rot.has_rotted_tags
        self._own = Holder(quick_layout(source), self._fingerprint)
        self._copies = [
            (quote(path, _LONGEST_NAME), Holder(quick_layout(copy), self._fingerprint))
            for path, copy in copies
        ]
        self.steps = self._own.steps

    def lack(self) -> str | None:
        """Builds the content. Says what the copies lack, if that cannot be done."""
        for part in (FRONT, VBR, AUDIO, BACK):
            if part == AUDIO and not self._add_as_recorded(AUDIO):
                return "lacks some of the same audio, or has rotted there too"
            if part != AUDIO and not self._add_tags(part):
                return f"does not have {_PART_NAMES[part]} as the catalogue has them; --accept in scan keeps the file's"
        return None

    def _add_as_recorded(self, part: int, from_copies: bool = True) -> bool:
        """Adds nothing unless every piece is found, and their digest holds."""
        taken: dict[str, list[int]] = defaultdict(list)
        with closing(Spool()) as whole:
            for number, piece in enumerate(self._fingerprint.pieces(part)):
                holders = [("", self._own), *(self._copies if from_copies else ())]
                found = ((name, holder.piece(part, piece)) for name, holder in holders)
                name, data = next((pair for pair in found if pair[1] is not None), ("", None))
                if data is None:
                    return False
                whole.append(data)
                taken[name].append(number)
            if (
                outline_of(whole, [0, *[whole.size] * 4]).digests[FRONT]
                != self._fingerprint.outline.digests[part]
            ):
                return False
            self._add(whole, range(whole.size))
        seconds = self._fingerprint.seconds_a_piece
        for name, numbers in taken.items():
            if name and part == AUDIO:
                amount = f"{plural(len(numbers), 'piece')} of audio ({rounded(len(numbers) * seconds)})"
                self.takings.append(
                    (numbers[0] * seconds, f"took {amount} from {name}, as the catalogue has them")
                )
            elif name:
                self.takings.append(
                    (None, f"took {_PART_NAMES[part]} from {name}, as the catalogue has them")
                )
        return True

    def _add_tags(self, part: int) -> bool:
        """The file's present ones, unless they have rotted or are lost. Then those that it had, or else a copy's."""
        # A VBR header counts and sums the audio that it was written for, so the recorded audio needs the recorded one.
        if part == VBR and self._add_as_recorded(VBR):
            return True
        present = _tags_in(self._own, part)
        if present is not None and not (self._has_rotted_tags or self.was_left_alone):
            self._add(self._own.layout.source, present)
            return True
        if self._add_as_recorded(part):
            return True
        if present is not None:
            return False
        for name, holder in self._copies:
            if (theirs := _tags_in(holder, part)) is not None:
                self._add(holder.layout.source, theirs)
                self.takings.append(
                    (None, f"took {_PART_NAMES[part]} as {name} has them, since no copy has the file's own")
                )
                return True
        return False

    def _add(self, source: Source, extent: range) -> None:
        for chunk in source.chunks(extent.start, extent.stop):
            self.content.append(chunk)


def _repaired(copy: Source, resources: ExitStack) -> Source | None:
    """None if a lossless repair leaves it as it is."""
    output = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 - `resources` closes it
    result = one_file.write(one_file.Files(copy, None, None, output), _LOSSLESS)
    output.seek(0)
    return open_source(output, 0) if result.changed else None


def _tags_in(holder: Holder, part: int) -> range | None:
    """The bytes of a part other than the audio; None if damage has spoilt them or taken them away."""
    layout, (start, end) = holder.layout, holder.bounds[part : part + 2]
    pieces = list(holder.fingerprint.pieces(AUDIO))
    # Beside audio that is right, all is as a tagger left it, and even no tag at all is meant.
    is_beside_good_audio = bool(pieces) and holder.piece(AUDIO, pieces[-1 if part == BACK else 0]) is not None
    if part == VBR and layout.vbr:
        return range(start, end) if layout.vbr.tag_crc_holds else None
    if part == VBR:
        return range(0) if holder.fingerprint.outline.lengths[VBR] == 0 else None
    tags = [span for span in layout.tags if not span.inner]
    # Without frames, the tags that are left can only be told apart by the half of the file that they are in.
    middle = (start if part == BACK else end) if layout.runs else max(1, layout.source.size // 2)
    tags = [span for span in tags if (span.offset >= middle) == (part == BACK)]
    if tags and _is_spoilt(layout, range(tags[0].offset, tags[-1].end)):
        return None
    if is_beside_good_audio and layout.runs:
        return range(start, end) if tags or start == end else None
    return range(tags[0].offset, tags[-1].end) if tags else None


def _is_spoilt(layout: Layout, extent: range) -> bool:
    with closing(examine(layout.source, Terms(DEFAULT_LIMITS), deep=True)) as diagnosis:
        findings = report_on(diagnosis, DEFAULT_POLICY, None).findings
    return any(finding.code in _SPOILT_TAGS and finding.offset in extent for finding in findings)


def _keys(marks: tuple[int, ...], length: int, item: Input) -> list[object]:
    """A copy at another volume has none of the marks. These only say which files are worth comparing."""
    return [*marks, ("length", length), os.path.basename(item.path)]


def _samples(frames: Iterable[bytes]) -> Iterator[tuple[bytes, list[int]]]:
    """A few bytes and the gains of each frame. Silence and filling are the same in all songs, and so are left out."""
    for frame in frames:
        sample = frame[_SAMPLE]
        if 2 * len(set(sample)) > _SAMPLE.stop - _SAMPLE.start:
            yield sample, gains_of(frame)


def _rows_of(layout: Layout) -> Iterator[bytes]:
    for first in range(0, int(layout.index.frames) if not layout.limit else 0, _FRAMES_BETWEEN_ROWS):
        frames = layout.frames(layout.offset_of(first), layout.source.size)
        yield from (frame for _, frame in islice(frames, _FRAMES_A_ROW))


def _steps_between(gains: list[int], wanted: list[int]) -> Steps | None:
    """Of one frame in two copies. None unless its granules show one change of volume."""
    steps = [new - old for old, new in zip(gains, wanted, strict=False)]
    is_uniform = bool(steps) and (len(steps) < 4 or steps[:2] == steps[2:])
    return Steps(steps[0], steps[-1]) if is_uniform and any(steps) else None


def _named(copies: list[_Copy]) -> str:
    more = f", with {plural(len(copies) - 1, 'other')}," if len(copies) > 1 else ""
    return f"the copy {quote(copies[0].path, _LONGEST_NAME)}{more}"


def _failed(report: Report, reason: str) -> Result:
    return refusal(report, failure("copy.missing", f"the file was not restored: {reason}"))
