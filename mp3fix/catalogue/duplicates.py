"""Groups the files of a library that have the same audio, whatever their tags."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator

from mp3fix.catalogue import changes
from mp3fix.catalogue.reading import Job, Readers, Seen, judged
from mp3fix.catalogue.store import Catalogue, Entry
from mp3fix.io.source import FileSource
from mp3fix.model.condition import CONDITIONS
from mp3fix.model.library import Duplicates
from mp3fix.model.report import Report
from mp3fix.operations.fingerprint import bounds_of, outline_of, quick_layout
from mp3fix.rules.policy import Policy
from mp3fix.storage.names import Input


def _audio_of(source: FileSource, _: None, __: Policy) -> str | None:
    """None for a file without frames, which is no song's duplicate."""
    layout = quick_layout(source)
    return outline_of(source, bounds_of(layout)).audio if layout.runs else None


def groups_in(
    items: Iterator[Input], catalogue: Catalogue, readers: Readers, on_file: Callable[[Report | None], object]
) -> list[Duplicates]:
    """The group that wastes most is first. `on_file` is called for each file, with a report if it cannot be read."""
    listing = catalogue.listing()
    by_audio: dict[str, list[tuple[Input, Entry | None]]] = defaultdict(list)
    unknown = []
    for item in items:
        listed = listing.get(item.name)
        if listed and changes.looks_same(item.path, listed.size, listed.modified):
            known = catalogue.entry(item.name)
            if known.verdict.audio:
                by_audio[known.outline.audio].append((item, known))
            on_file(None)
        else:
            unknown.append(Job(item))
    for job, audio in readers.map(_audio_of, unknown):
        if isinstance(audio, str):
            by_audio[audio].append((job.item, None))
        on_file(audio if isinstance(audio, Report) else None)

    # Someone may delete all but the file that is named, so each of a group is read now, in case that it has rotted.
    members = [(audio, *member) for audio, group in by_audio.items() if len(group) > 1 for member in group]
    jobs = (Job(item, entry and catalogue.fingerprint(entry)) for _, item, entry in members)
    groups: dict[str, list[tuple[Report, int]]] = defaultdict(list)
    for (audio, item, entry), (job, seen) in zip(members, readers.map(judged, jobs), strict=True):
        if isinstance(seen, Report):
            on_file(seen)
        else:
            groups[audio].append((_verdict(entry, job, seen).replace(path=str(item.path)), seen.size))
    found = (_group(files) for files in groups.values() if len(files) > 1)
    return sorted(found, key=lambda group: (-group.spare_bytes, group.paths))


def _verdict(entry: Entry | None, job: Job, seen: Seen) -> Report:
    if entry is None or entry.outline == seen.fingerprint.outline:
        return seen.verdict
    return changes.as_rotted(entry, seen, changes.rotted_passages(job.known, seen))


def _group(files: list[tuple[Report, int]]) -> Duplicates:
    files.sort(key=_ill_health)
    # By inode, but for file systems that number every file 0.
    sizes: dict[object, int] = {}
    for report, size in files:
        status = os.stat(report.path or "")
        sizes.setdefault((status.st_dev, status.st_ino or report.path), size)
    return Duplicates(tuple(report for report, _ in files), sum(sizes.values()) - files[0][1])


def _ill_health(file: tuple[Report, int]) -> tuple[object, ...]:
    """Of two that are as healthy, the larger has more tags. A link comes last, since it needs its file."""
    report, size = file
    has_rotted = any(finding.code.startswith("rot.") for finding in report.findings)
    condition = (*CONDITIONS, None).index(report.condition)
    is_link = os.path.islink(report.path or "")
    return has_rotted, condition, report.lost_seconds, len(report.findings), -size, is_link, report.path
