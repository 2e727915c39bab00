"""Opens one file and takes it through a command, in this process. The code that writes is imported on first use."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, TypeAlias, cast

from mp3fix.diagnose.diagnosis import Diagnosis, Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io.source import FileSource, Source, SourceLike, Writable, open_source
from mp3fix.model.report import Report
from mp3fix.rules.findings import report_on
from mp3fix.rules.policy import Policy

if TYPE_CHECKING:
    from mp3fix.model.inspection import Inspection
    from mp3fix.model.result import Result, SplitResult
    from mp3fix.operations.splitting.write import SplitOptions
    from mp3fix.operations.treatment import Copies, Destination, InPlace, Treatment

DestinationLike: TypeAlias = str | os.PathLike[str] | Writable | None


class Files(NamedTuple):
    """Those of one repair, open and with the destination checked."""

    source: Source
    # None if the source is no path. `name` is what it is called, which the path of a copy does not say.
    path: str | None
    name: str | None
    destination: "Destination"
    copies: "Copies" = ()


def path_of(source: object) -> str | None:
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else None


def name_of(source: object) -> str | None:
    """A path, or the path from which a file object was opened."""
    return path_of(getattr(source, "name", None) if hasattr(source, "read") else source)


def _examined(source: Source, name: str | None, policy: Policy) -> "closing[Diagnosis]":
    return closing(
        examine(source, Terms(policy.limits, name, trusts_lame=not policy.deep), not policy.shallow)
    )


def check(source: "SourceLike | Source", name: str | None, policy: Policy) -> Report:
    """`name` is what the input is called, which the path of a copy does not say."""
    with closing(open_source(source, policy.limits.file_size)) as opened:
        with _examined(opened, name, policy) as diagnosis:
            report = report_on(diagnosis, policy, path_of(source))
        opened.check_unchanged()
    return report


def look_into(source: "SourceLike | Source", name: str | None, policy: Policy) -> "Inspection":
    from mp3fix.operations.inspecting import inspection_of

    with closing(open_source(source, policy.limits.file_size)) as opened:
        with _examined(opened, name, policy) as diagnosis:
            inspection = inspection_of(diagnosis, report_on(diagnosis, policy, path_of(source)))
        opened.check_unchanged()
    return inspection


def write_parts(source: SourceLike, name: str | None, folder: str, options: "SplitOptions") -> "SplitResult":
    from mp3fix.operations.splitting.write import split_into

    limits = options.policy.limits
    with (
        closing(open_source(source, limits.file_size)) as opened,
        closing(examine(opened, Terms(limits, name), deep=True)) as diagnosis,
    ):
        return split_into(diagnosis, path_of(source), folder, options)


@contextmanager
def opened_for_writing(
    source: SourceLike,
    name: str | None,
    destination: "DestinationLike | InPlace",
    treatment: "Treatment",
    copies: Sequence[SourceLike] = (),
) -> Iterator[Files]:
    from mp3fix.operations.treatment import InPlace

    with ExitStack() as resources:
        sources, most = [source, *copies], treatment.policy.limits.file_size
        opened = [resources.enter_context(closing(open_source(one, most))) for one in sources]
        target: Destination = destination if isinstance(destination, InPlace) else None
        if not isinstance(destination, InPlace):
            for copy, its_source in zip(copies, opened[1:], strict=True):
                _checked_destination(copy, its_source, destination, force=True)
            target = _checked_destination(
                source, opened[0], destination, treatment.force or treatment.may_resume
            )
        names = (name_of(copy) or f"copy {number}" for number, copy in enumerate(copies, 1))
        # One file under two names is one witness, and the input is no witness for itself.
        identities = [_identity(*pair) for pair in zip(sources, opened, strict=True)]
        others = [
            (name, opened[number])
            for number, name in enumerate(names, 1)
            if identities[number] not in identities[:number]
        ]
        yield Files(opened[0], path_of(source), name, target, others)


def write(files: Files, treatment: "Treatment") -> "Result":
    from mp3fix.operations.treatment import treat

    with closing(examine(files.source, treatment.terms(files.name), deep=True)) as diagnosis:
        return treat(diagnosis, files.path, files.destination, treatment, files.copies)


def _identity(given: SourceLike, opened: Source) -> object:
    """Some file systems number every file 0, and there the path must do."""
    if isinstance(opened, FileSource) and opened.status.st_ino:
        return opened.status.st_dev, opened.status.st_ino
    path = path_of(given)
    return id(given) if path is None else os.path.realpath(path)


def _checked_destination(
    source: SourceLike, opened: Source, destination: DestinationLike, force: bool
) -> str | BinaryIO | None:
    from mp3fix.io.atomic import check_output

    if destination is None:
        return None
    if not isinstance(destination, str | os.PathLike):
        if not hasattr(destination, "write"):
            raise TypeError(
                f"expected a path or a binary file as the destination, not {type(destination).__name__}"
            )
        if id(destination) == id(source):
            raise ValueError("the source and the destination are the same file object")
        return cast(BinaryIO, destination)
    path = os.fsdecode(destination)
    check_output(path, opened, force)
    return path
