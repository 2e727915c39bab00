"""One scan of a library: lists it, reads what needs reading, and brings the catalogue up to date.

1. Each file that the catalogue has under its path is hashed. Most are unchanged, and that is all.
2. Those that have changed are judged, and compared with their fingerprints piece by piece.
3. Files under new paths, and those that now hold another recording, are looked for among the entries that have lost
   their files. So a file that was both moved and damaged is still known, and its rot does not pass for a new song.
4. The entries that are left are missing.

A record is given before the catalogue is changed for it. After a kill, a report can come twice but is never lost.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple

from mp3fix.catalogue import changes
from mp3fix.catalogue.reading import Job, Readers, Seen, attempt, judged, time_if_unchanged
from mp3fix.catalogue.store import Catalogue, Entry, Listed, State
from mp3fix.io.source import SourceChanged
from mp3fix.model.library import Change, ScanRecord
from mp3fix.model.report import Finding, Report
from mp3fix.operations.fingerprint import AUDIO, Fingerprint, short_hash
from mp3fix.storage.names import Input
from mp3fix.version import VERSION

# Many clips have one length, and each try reads the file again.
_MOST_TRIES = 8


class Reach(NamedTuple):
    """Which files a scan reads, and whose present state it is to believe."""

    # Only those whose size or time has changed, those that were rotted, and this share of the rest.
    is_quick: bool = False
    oldest: float = 0.0
    # Names below the library, of files or folders.
    accepted: Sequence[str] = ()


class Known(NamedTuple):
    """An entry with its pieces, which outlive its row."""

    entry: Entry
    fingerprint: Fingerprint


class Rot(NamedTuple):
    item: Input
    known: Known
    has_rotted_tags: bool


class Survey:
    """`root` is the library's folder. Only the entries whose names start with `prefix` count.

    Without `keeps`, the catalogue stays as it is.
    """

    def __init__(
        self,
        root: str,
        catalogue: Catalogue,
        readers: Readers,
        reach: Reach,
        prefix: str = "",
        keeps: bool = True,
    ) -> None:
        self.counts: Counter[Change] = Counter()
        self.newly_failing = 0
        # Files that a quick scan has left unread, and the most records that can still come.
        self.unread = 0
        self.total = 0
        self.on_rot: Callable[[Rot], object] = bool
        self._root, self._prefix, self._keeps = root, prefix, keeps
        self._catalogue, self._readers, self._reach = catalogue, readers, reach
        self._basis = basis_of(readers)
        self._repairs = changes.Repairs(root)
        self._orphans = _Orphans(catalogue)

    def records(
        self, items: Iterator[Input], tells_of_unread: bool = True
    ) -> Generator[ScanRecord, None, None]:
        writes, self._catalogue.writes = self._catalogue.writes, self._catalogue.writes and self._keeps
        try:
            for record in self._records(items, tells_of_unread):
                self.counts[record.change] += 1
                self.newly_failing += record.newly_fails and record.change != "rotted"
                self._catalogue.commit(only_if_due=True)
                yield record
        except KeyboardInterrupt:
            self._catalogue.commit()
            raise
        self._catalogue.commit()
        self._catalogue.writes = writes

    def _records(self, items: Iterator[Input], tells_of_unread: bool) -> Iterator[ScanRecord]:
        listing = self._catalogue.listing()
        oldest = set(
            sorted(listing, key=lambda name: listing[name].read_at)[
                : -int(-len(listing) * self._reach.oldest)
            ]
        )
        to_read, unread, new = [], [], []
        for item in items:
            listed = listing.pop(item.name, None)
            if listed is None:
                new.append(item)
            elif self._may_skip(item, listed) and item.name not in oldest:
                self.unread += 1
                if tells_of_unread:
                    unread.append(item)
            else:
                to_read.append(item)
        self.total = len(to_read) + len(unread) + len(new)
        self.counts["unchanged"] += self.unread - len(unread)
        for name in listing:
            if name.startswith(self._prefix) and self._is_gone(name):
                self._orphans.add_missing(name)
        for item in unread:
            yield _record(item, self._catalogue.entry(item.name).verdict, "unchanged")
        changed: list[Input] = []
        yield from self._unchanged(to_read, changed)
        yield from self._changed(changed)
        for job, seen in self._readers.map(judged, map(Job, new)):
            yield from (
                self._unreadable(job.item, seen, None)
                if isinstance(seen, Report)
                else self._arrived(job.item, seen, None)
            )
        yield from self._missing()

    def _may_skip(self, item: Input, listed: Listed) -> bool:
        is_as_recorded = self._reach.is_quick and listed.state == State.AS_RECORDED
        return is_as_recorded and changes.looks_same(item.path, listed.size, listed.modified)

    def _path_of(self, name: str) -> str:
        return os.path.join(self._root, *name.split("/"))

    def _is_gone(self, name: str) -> bool:
        """A file that is excluded, or in a folder that cannot be read, is not missing."""
        try:
            os.lstat(self._path_of(name))
        except OSError as error:
            return isinstance(error, FileNotFoundError | NotADirectoryError)
        return False

    def _unchanged(self, items: list[Input], others: list[Input]) -> Iterator[ScanRecord]:
        entries: dict[str, Entry] = {}

        def jobs() -> Iterator[Job]:
            for item in items:
                entry = self._catalogue.entry(item.name)
                if entry.basis == self._basis:
                    entries[item.name] = entry
                    yield Job(item, entry.outline)
                else:
                    others.append(item)

        for (item, _), modified in self._readers.map(time_if_unchanged, jobs()):
            entry = entries.pop(item.name)
            if isinstance(modified, int):
                yield _record(item, entry.verdict, "new" if entry.state == State.MISSING else "unchanged")
                self._catalogue.confirm(item.name, modified)
            else:
                others.append(item)

    def _changed(self, items: list[Input]) -> Iterator[ScanRecord]:
        replaced = []
        jobs = (Job(item, self._catalogue.fingerprint(self._catalogue.entry(item.name))) for item in items)
        for (item, fingerprint), seen in self._readers.map(judged, jobs):
            known = Known(self._catalogue.entry(item.name), fingerprint)
            if isinstance(seen, Report):
                yield from self._unreadable(item, seen, known)
            elif seen.comparison and not seen.comparison.is_same_recording and seen.verdict.audio:
                # Songs may have changed places, as when an album's tracks are numbered anew.
                replaced.append((item, seen, known))
                self._orphans.add_replaced(known)
            else:
                yield from self._settled(item, seen, known)
        for item, seen, known in replaced:
            yield from self._arrived(item, seen, known)

    def _arrived(self, item: Input, seen: Seen, replaced: Known | None) -> Iterator[ScanRecord]:
        """A file whose audio is not that of the entry under its path, if there is one."""
        for known in self._orphans.like(seen, self._repairs):
            if known.entry.name != item.name and (compared := self._as_successor(item, seen, known)):
                self._orphans.take(known)
                yield from self._settled(item, compared, known)
                return
        if replaced and self._orphans.has(replaced):
            yield from self._settled(item, seen, replaced)
        else:
            yield _record(item, seen.verdict, "new", newly_fails=not seen.verdict.ok)
            self._keep(item, seen)

    def _as_successor(self, item: Input, seen: Seen, known: Known) -> Seen | None:
        """The file compared with that entry, if it is the entry's file."""
        before, now = known.entry.outline, seen.fingerprint.outline
        if before == now:
            return seen._replace(comparison=None, has_its_tags=True)
        compared = attempt(judged, self._readers.policy, Job(item, known.fingerprint))
        if isinstance(compared, Report):
            return None
        if (
            compared.comparison is None
            or compared.comparison.is_same_recording
            or self._repairs.explain(before, now)
        ):
            return compared
        # Nothing is left of the audio, but moving a file keeps its size and time, and often its own name.
        is_untouched = changes.is_untouched(seen.size, seen.modified, known.entry.size, known.entry.modified)
        has_its_name = _last_part(item.name) == _last_part(known.entry.name)
        return compared if seen.verdict.audio is None and (is_untouched or has_its_name) else None

    def _settled(self, item: Input, seen: Seen, known: Known) -> Iterator[ScanRecord]:
        entry = known.entry
        change = changes.change_of(entry, seen, self._repairs)
        previous_path = None if entry.name == item.name else self._path_of(entry.name)
        if change == "rotted" and self._is_accepted(item.name):
            change = "edited"
        elif previous_path and change in ("unchanged", "retagged"):
            change = "moved"
        newly_fails = entry.verdict.ok and not seen.verdict.ok
        if change != "rotted":
            yield _record(item, seen.verdict, change, previous_path=previous_path, newly_fails=newly_fails)
            self._keep(item, seen)
            return
        passages = changes.rotted_passages(known.fingerprint, seen)
        verdict = changes.as_rotted(entry, seen, passages)
        yield _record(item, verdict, change, previous_path=previous_path, rotted_passages=passages)
        has_rotted_tags = changes.has_rotted_tags(entry, seen)
        state = State.TAGS_ROTTED if has_rotted_tags else State.ROTTED
        self._catalogue.put(entry._replace(name=item.name, state=state), known.fingerprint)
        self.on_rot(Rot(item, known, has_rotted_tags))

    def _is_accepted(self, name: str) -> bool:
        return any(not one or name == one or name.startswith(one + "/") for one in self._reach.accepted)

    def _keep(self, item: Input, seen: Seen) -> None:
        self._catalogue.put(entry_for(item.name, seen, self._basis), seen.fingerprint)

    def _unreadable(self, item: Input, report: Report, known: Known | None) -> Iterator[ScanRecord]:
        """A file that is being written, or has just been moved, is left for the next scan."""
        failure = report.findings[0]
        if failure.message == SourceChanged().strerror or not os.path.lexists(item.path):
            return
        has_rotted = known is not None and failure.code == "file.unreadable"
        yield _record(item, report, "rotted" if has_rotted else "unchanged" if known else "new")
        if known and has_rotted and known.entry.state != State.TAGS_ROTTED:
            self._catalogue.mark(item.name, State.ROTTED)

    def _missing(self) -> Iterator[ScanRecord]:
        for name in self._orphans.missing:
            if self._catalogue.entry(name).state != State.MISSING:
                finding = Finding("file.missing", "info", 0, 0, None, 1, False, "the file is gone")
                verdict = Report(None, True, None, (finding,), ())
                yield _record(Input(self._path_of(name), name), verdict, "missing")
                self._catalogue.mark(name, State.MISSING)


class _Orphans:
    """The entries that have lost their files, and the keys by which a file under another path finds them."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.missing: dict[str, None] = {}
        self._catalogue = catalogue
        self._replaced: dict[str, Known] = {}
        self._by_key: dict[object, list[str]] = defaultdict(list)
        self._not_indexed: list[str] = []

    def add_missing(self, name: str) -> None:
        self.missing[name] = None
        self._not_indexed.append(name)

    def add_replaced(self, known: Known) -> None:
        self._replaced[known.entry.name] = known
        self._not_indexed.append(known.entry.name)

    def has(self, known: Known) -> bool:
        return known.entry.name in self._replaced

    def _known(self, name: str) -> Known:
        if name in self._replaced:
            return self._replaced[name]
        entry = self._catalogue.entry(name)
        return Known(entry, self._catalogue.fingerprint(entry))

    def like(self, seen: Seen, repairs: changes.Repairs) -> Iterator[Known]:
        """The likeliest is first."""
        while self._not_indexed:
            entry, fingerprint = self._known(self._not_indexed.pop())
            for key in _keys(fingerprint, entry.size, entry.modified):
                self._by_key[key].append(entry.name)
        if not self._by_key:
            return
        keys = [
            *_keys(seen.fingerprint, seen.size, seen.modified),
            *repairs.relatives(seen.fingerprint.outline.audio),
        ]
        tried: set[str] = set()
        for key in keys:
            names = self._by_key.get(key, [])
            # Those that were taken go from the end, so that a thousand twins cost no more than a thousand songs.
            while names and not (names[-1] in self.missing or names[-1] in self._replaced):
                names.pop()
            for name in reversed(names[-_MOST_TRIES:]):
                if name not in tried and (name in self.missing or name in self._replaced):
                    tried.add(name)
                    yield self._known(name)

    def take(self, known: Known) -> None:
        name = known.entry.name
        if self._replaced.pop(name, None) is None:
            del self.missing[name]
            self._catalogue.remove(name)


def _keys(fingerprint: Fingerprint, size: int, modified: int) -> list[object]:
    """The same bytes, the same audio, a place in it, its length (for another volume), and the file's size and time."""
    outline = fingerprint.outline
    return [
        outline.whole,
        outline.audio,
        *fingerprint.marks,
        ("length", outline.lengths[AUDIO]),
        (size, modified),
    ]


def basis_of(readers: Readers) -> str:
    return f"{short_hash(ascii((VERSION, readers.policy)).encode()):08x}"


def entry_for(name: str, seen: Seen, basis: str) -> Entry:
    return Entry(
        name, seen.size, seen.modified, State.AS_RECORDED, seen.fingerprint.outline, basis, seen.verdict
    )


def _last_part(name: str) -> str:
    return name.rpartition("/")[2]


def _record(item: Input, verdict: Report, change: Change, **more: object) -> ScanRecord:
    return ScanRecord.extending(verdict, {"path": str(item.path), "change": change, **more})
