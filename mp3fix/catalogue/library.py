"""scan, restore and duplicates on one folder: what the command line and the public functions share."""

import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from typing import TYPE_CHECKING, Self

from mp3fix.catalogue.reading import Readers
from mp3fix.catalogue.store import DEFAULT_PLACE, Catalogue
from mp3fix.catalogue.survey import Reach, Rot, Survey
from mp3fix.io import interrupts
from mp3fix.io.backup_folder import is_inside
from mp3fix.model.library import CHANGES, Duplicates, ScanRecord, ScanSummary
from mp3fix.model.report import Report
from mp3fix.rules.policy import DEFAULT_POLICY, Policy, adjusted, check_obeyed, listed_texts
from mp3fix.storage.finding.inputs import Finder
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.names import Input, Selection, is_url

if TYPE_CHECKING:
    from mp3fix.model.result import Result

PathLike = str | os.PathLike[str]


class Library:
    """Use as a context manager. Without a `catalogue`, it is in the folder's own .mp3fix."""

    def __init__(
        self,
        folder: str,
        catalogue: str | None,
        exclude: Sequence[str],
        policy: Policy = DEFAULT_POLICY,
        jobs: int = 1,
        may_fork: bool = False,
    ) -> None:
        check_obeyed(policy, "scan")
        if jobs < 1:
            raise ValueError(f"jobs must be at least 1, not {jobs}")
        _check_folder(folder)
        self._folder, self._catalogue_path, self._exclude = folder, catalogue, exclude
        # The folder that the catalogue's names start from, and the way from there to this one.
        self._root, self._prefix = folder, ""
        self._resources = ExitStack()
        self._readers = self._resources.enter_context(closing(Readers(policy, jobs, may_fork)))
        self.finder = self._finder(exclude)
        self.survey: Survey | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._resources.close()

    def _finder(self, exclude: Sequence[str], left_out: Sequence[str] = ()) -> Finder:
        return Finder(Selection(excluded=exclude), Scratch(0), left_out, policy=self._readers.policy)

    def _items(self) -> Iterator[Input]:
        """An empty folder is more often a disk that is not mounted than a library whose every song is gone."""
        items = self.finder.given([self._folder])
        first = next(items, None)
        if first is None:
            message = "found no MPEG audio file, so nothing was done; if that is a disk, is it mounted?"
            raise FileNotFoundError(errno.ENOENT, message, self._folder)
        if first.path == self._folder:
            raise OSError(errno.EIO, first.error, self._folder)
        items = chain([first], items)
        return (item._replace(name=self._prefix + item.name) for item in items) if self._prefix else items

    def _open(self, path: str | None, writes: bool) -> Catalogue:
        return self._resources.enter_context(closing(Catalogue(path, writes)))

    def _existing_catalogue(self) -> str | None:
        """The folder may be one album of a library, whose catalogue is further up."""
        if self._catalogue_path:
            os.stat(self._catalogue_path)
            return self._catalogue_path
        folder = root = os.path.abspath(self._folder)
        while not os.path.lexists(path := os.path.join(root, DEFAULT_PLACE)):
            if root == (root := os.path.dirname(root)):
                return None
        if root != folder:
            self._root, self._prefix = root, os.path.relpath(folder, root).replace(os.sep, "/") + "/"
        return path

    def scan(self, reach: Reach, tells_of_unread: bool = True) -> Iterator[ScanRecord]:
        """`reach.accepted` has paths, as the user gives them."""
        reach = reach._replace(accepted=[self._name_of(path) for path in reach.accepted])
        items = self._items()
        catalogue = self._open(self._catalogue_path or os.path.join(self._folder, DEFAULT_PLACE), writes=True)
        if not reach.is_quick:
            catalogue.check()
        self.survey = Survey(self._folder, catalogue, self._readers, reach)
        return self._resources.enter_context(closing(self.survey.records(items, tells_of_unread)))

    def _name_of(self, path: str) -> str:
        """Of a path from the working folder, or else from the library's."""
        library = os.path.realpath(self._folder)
        for place in (path, os.path.join(self._folder, path)):
            # A link to a song has its own entry.
            folder, name = os.path.split(os.path.abspath(place))
            real = (
                os.path.realpath(place)
                if os.path.isdir(place)
                else os.path.join(os.path.realpath(folder), name)
            )
            if os.path.lexists(real) and is_inside(os.path.join(real, ""), library):
                return real[len(os.path.join(library, "")) :].replace(os.sep, "/")
        raise ValueError(f"there is no {path} in {self._folder} to accept")

    def summary(self) -> ScanSummary:
        counts, newly_failing = (self.survey.counts, self.survey.newly_failing) if self.survey else ({}, 0)
        return ScanSummary(
            **{change: counts.get(change, 0) for change in CHANGES}, newly_failing=newly_failing
        )

    def restore(
        self,
        backups: Sequence[str],
        backup_dir: str | None,
        dry_run: bool,
        on_file: Callable[[], object] = bool,
    ) -> "Iterator[Result]":
        """`on_file` is called for each file of the library or of a backup that has been read."""
        from mp3fix.catalogue.restoring import Need, Restoration, RestoreOptions

        if not backups:
            raise ValueError("restore needs a backup to take copies from; name it with --from")
        for backup in backups:
            if is_url(backup):
                raise ValueError("restore takes local backups only")
            os.stat(backup)
        # A backup inside the library is no part of it.
        self.finder = self._finder(self._exclude, [*backups, *filter(None, [backup_dir])])
        path = self._existing_catalogue()
        items = self._items()
        catalogue = self._open(path, writes=not dry_run)
        # This look leaves the catalogue as it is, or the next scan would not report what is new or missing.
        self.survey = Survey(self._root, catalogue, self._readers, Reach(), self._prefix, keeps=False)
        rots: dict[str, Rot] = {}
        self.survey.on_rot = lambda rot: rots.__setitem__(rot.item.path, rot)
        records = []
        for record in self.survey.records(items):
            if record.change == "rotted" or _needs_a_copy(record):
                records.append(record)
            on_file()
        needs = [Need(record, self._input_of(record), rots.get(record.path or "")) for record in records]
        restoration = Restoration(needs, catalogue, self._readers, RestoreOptions(backup_dir, dry_run))
        copies = (item for backup in backups for item in self._finder(()).given([backup]))
        yield from restoration.results(copies, on_file) if needs else ()

    def _input_of(self, record: ScanRecord) -> Input:
        path = record.path or ""
        return Input(path, os.path.relpath(path, self._root).replace(os.sep, "/"))

    def duplicates(self, on_file: Callable[[Report | None], object]) -> list[Duplicates]:
        from mp3fix.catalogue.duplicates import groups_in

        path = self._existing_catalogue()
        return groups_in(self._items(), self._open(path, writes=False), self._readers, on_file)


def _needs_a_copy(record: ScanRecord) -> bool:
    """Or could not be read, which must not pass in silence."""
    return record.condition in ("altered", "damaged") or (record.condition is None and not record.ok)


def _check_folder(folder: str) -> None:
    if is_url(folder) or not stat.S_ISDIR(os.stat(folder).st_mode):
        raise ValueError(f"{folder} is not a local folder; validate checks single files and URLs")


def share_of(oldest: float | str) -> float:
    """From 0.1, or from text such as "10%"."""
    try:
        share = float(oldest.strip().removesuffix("%")) / 100 if isinstance(oldest, str) else oldest
    except ValueError:
        share = -1
    if not 0 <= share <= 1 or (isinstance(oldest, str) and "%" not in oldest):
        raise ValueError(f"oldest takes a share of the library, such as 10%, not {oldest!r}")
    return share


def _paths(paths: PathLike | Iterable[PathLike]) -> list[str]:
    return [os.fsdecode(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _library(
    folder: PathLike, catalogue: PathLike | None, exclude: Iterable[str], policy: Policy | None, jobs: int
) -> Library:
    path = None if catalogue is None else os.fsdecode(catalogue)
    return Library(os.fsdecode(folder), path, listed_texts(exclude), adjusted(policy), jobs)


def scan(
    folder: PathLike,
    catalogue: PathLike | None = None,
    *,
    quick: bool = False,
    oldest: float | str | None = None,
    accept: PathLike | Iterable[PathLike] = (),
    exclude: Iterable[str] = (),
    policy: Policy | None = None,
    jobs: int = 1,
    on_record: Callable[[ScanRecord], object] | None = None,
) -> ScanSummary:
    """Tells what has changed in a folder since its last scan, and updates its catalogue. `on_record` gets each file."""
    reach = Reach(quick or oldest is not None, share_of(oldest or 0), _paths(accept))
    with interrupts.deferred(), _library(folder, catalogue, exclude, policy, jobs) as library:
        for record in library.scan(reach, tells_of_unread=on_record is not None):
            if on_record:
                on_record(record)
        return library.summary()


def restore(
    folder: PathLike,
    backups: PathLike | Iterable[PathLike],
    catalogue: PathLike | None = None,
    *,
    backup_dir: PathLike | None = None,
    dry_run: bool = False,
    exclude: Iterable[str] = (),
    jobs: int = 1,
) -> "list[Result]":
    """Restores the rotted, altered and damaged files of a folder from copies in `backups`. Gives a result for each."""
    originals = None if backup_dir is None else os.fsdecode(backup_dir)
    with interrupts.deferred(), _library(folder, catalogue, exclude, None, jobs) as library:
        return list(library.restore(_paths(backups), originals, dry_run))


def duplicates(
    folder: PathLike, catalogue: PathLike | None = None, *, exclude: Iterable[str] = (), jobs: int = 1
) -> list[Duplicates]:
    """The groups of files with the same audio. A file that cannot be read is in none."""
    with _library(folder, catalogue, exclude, None, jobs) as library:
        return library.duplicates(bool)
