"""The public functions on one file. The code that writes is imported on first use, to keep start-up short."""

import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, BinaryIO, Literal, TypeAlias, cast

from mp3fix.diagnose.diagnosis import Diagnosis, Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io.source import FileSource, Source, SourceLike, Writable, open_source
from mp3fix.model.limits import Limits
from mp3fix.model.report import Report
from mp3fix.rules.catalogue import adjustable, matching
from mp3fix.rules.findings import report_on
from mp3fix.rules.policy import DEFAULT_POLICY, Policy

if TYPE_CHECKING:
    from mp3fix.model.inspection import Inspection
    from mp3fix.model.result import Result, SplitResult
    from mp3fix.operations.splitting.write import SplitOptions
    from mp3fix.operations.treatment import Destination, InPlace, Treatment
    from mp3fix.repairing.options import Choice, TimeRange

DestinationLike: TypeAlias = str | os.PathLike[str] | Writable | None


def adjusted(
    policy: Policy | None,
    strict: bool = False,
    deep: bool = False,
    ignore: Iterable[str] = (),
    limits: Limits | None = None,
    shallow: bool = False,
) -> Policy:
    """The policy with the caller's other arguments added to it. A depth that is asked for replaces the policy's."""
    policy = policy or DEFAULT_POLICY
    if not isinstance(policy, Policy):
        raise TypeError(f"expected a Policy, not {type(policy).__name__}; load_policy reads one from a file")
    if not (strict or deep or shallow or ignore or limits):
        return policy
    ignored = [code for pattern in listed_texts(ignore) for code in adjustable(pattern)]
    severity = {**policy.severity, **dict.fromkeys(ignored, "ignore")}
    return policy.replace(
        strict=bool(strict or policy.strict),
        deep=bool(deep or (policy.deep and not shallow)),
        shallow=bool(shallow or (policy.shallow and not deep)),
        severity=severity,
        limits=limits or policy.limits,
    )


def listed_texts(texts: Iterable[str]) -> list[str]:
    """One string alone is a list of one, not of its letters."""
    return [texts] if isinstance(texts, str) else list(texts)


def path_of(source: object) -> str | None:
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else None


def name_of(source: object) -> str | None:
    """A path, or the path from which a file object was opened."""
    return path_of(getattr(source, "name", None) if hasattr(source, "read") else source)


def validate(
    source: SourceLike,
    strict: bool = False,
    deep: bool = False,
    *,
    shallow: bool = False,
    ignore: Iterable[str] = (),
    limits: Limits | None = None,
    policy: Policy | None = None,
) -> Report:
    """Checks a path, bytes or a binary file. Bad input gives findings; only I/O errors are raised.

    It reads all the audio data, unless LAME's own music CRC confirms that. `deep` reads it even then, and `shallow`
    checks only headers and tags. `strict` makes warnings fail too. `ignore` takes finding codes.
    """
    return check(source, name_of(source), adjusted(policy, strict, deep, ignore, limits, shallow))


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


def inspect(
    source: SourceLike, *, shallow: bool = False, limits: Limits | None = None, policy: Policy | None = None
) -> "Inspection":
    """Validates a path, bytes or a binary file, and gives its tags, chapters, pictures, encoder and gapless data."""
    return look_into(source, name_of(source), adjusted(policy, limits=limits, shallow=shallow))


def look_into(source: "SourceLike | Source", name: str | None, policy: Policy) -> "Inspection":
    from mp3fix.operations.inspecting import inspection_of

    with closing(open_source(source, policy.limits.file_size)) as opened:
        with _examined(opened, name, policy) as diagnosis:
            inspection = inspection_of(diagnosis, report_on(diagnosis, policy, path_of(source)))
        opened.check_unchanged()
    return inspection


def repair(
    source: SourceLike,
    destination: DestinationLike = None,
    *,
    in_place: bool = False,
    backup: bool = True,
    backup_dir: str | os.PathLike[str] | None = None,
    keep_times: bool = False,
    only: Iterable[str] | None = None,
    skip: Iterable[str] = (),
    force: bool = False,
    lossless: bool = False,
    conceal: bool = True,
    mute: Iterable[str | tuple[float, float]] = (),
    unsync: Literal["keep", "apply", "remove"] = "keep",
    id3v1: Literal["keep", "rebuild", "remove"] = "keep",
    charset: str | None = None,
    cbr: bool = False,
    xing: Literal["keep", "rebuild"] = "keep",
    id3v2: Literal["keep", "2.3", "2.4"] = "keep",
    ape: Literal["keep", "move", "remove"] = "keep",
    copies: "Iterable[SourceLike] | SourceLike" = (),
    discard_foreign: bool = False,
    strict: bool = False,
    ignore: Iterable[str] = (),
    limits: Limits | None = None,
    policy: Policy | None = None,
) -> "Result":
    """Writes a repaired copy to a path or a binary file, or repairs a path `in_place`; with neither, a dry run.

    An existing file is overwritten, or a read-only one replaced, only with `force`. A file that
    has no audio or is past a limit is refused, and nothing is written. So is one that holds other
    audio or is a container, unless `discard_foreign` is set. `copies` are other copies of the
    same file, from which gaps and damaged frames are filled. `only` and `skip` choose repairs by
    code or pattern. `lossless` makes only the repairs that mute no audio and drop no tag value,
    and leaves a damaged file as it is. `mute` silences passages, each given as "FROM-TO" or as a
    pair of seconds. `cbr`, `xing`, `id3v2` and `ape` convert a
    file for fussy players, without changing how it sounds.
    """
    from mp3fix.model.conversions import Conversions
    from mp3fix.operations.treatment import InPlace, Treatment
    from mp3fix.repairing.options import RepairOptions

    if in_place and (destination is not None or path_of(source) is None):
        raise ValueError("in_place needs a path as the source, and no destination")
    if backup_dir is not None and not (in_place and backup):
        raise ValueError("backup_dir goes with in_place and backup")
    policy = adjusted(policy, strict, False, ignore, limits)
    conversions = Conversions(cbr, xing, id3v2, ape)
    options = RepairOptions(
        conceal,
        unsync,
        id3v1,
        charset,
        choice_of(only, skip),
        lossless,
        conversions=conversions,
        mute=passages_of(mute),
    )
    treatment = Treatment(options, policy, force, discard_foreign, keep_times).check()
    target = InPlace(backup, path_of(backup_dir)) if in_place else destination
    name = _mirrored_name(source) if backup_dir is not None else name_of(source)
    others = _listed(copies)
    return write(source, name, target, treatment._replace(needs_a_copy=bool(others)), others)


def choice_of(only: Iterable[str] | None, skip: Iterable[str]) -> "Choice":
    from mp3fix.repairing.options import Choice

    def expanded(patterns: Iterable[str]) -> frozenset[str]:
        return frozenset(code for pattern in listed_texts(patterns) for code in matching(pattern))

    return Choice(None if only is None else expanded(only), expanded(skip))


def passages_of(mute: Iterable[str | tuple[float, float]]) -> "tuple[TimeRange, ...]":
    from mp3fix.repairing.options import time_range

    return tuple(map(time_range, [mute] if isinstance(mute, str) else mute))


def _mirrored_name(path: object) -> str:
    """What the command line calls one file that it is given."""
    return os.path.basename(path_of(path) or "")


def undo(
    path: str | os.PathLike[str],
    *,
    backup_dir: str | os.PathLike[str] | None = None,
    dry_run: bool = False,
    force: bool = False,
) -> "Result":
    """Puts back the original that a repair in place kept. A file that was edited since then takes `force`."""
    from mp3fix.operations.undoing.originals import Originals, UndoOptions

    with closing(Originals(UndoOptions(path_of(backup_dir), dry_run, force))) as originals:
        return originals.undo(os.fsdecode(path), _mirrored_name(path))


def drop_backups(
    path: str | os.PathLike[str],
    *,
    backup_dir: str | os.PathLike[str] | None = None,
    dry_run: bool = False,
    force: bool = False,
) -> "Result":
    """Deletes the originals that mp3fix recorded of a file, if that is still as repair left it."""
    from mp3fix.operations.undoing.originals import Originals, UndoOptions

    with closing(Originals(UndoOptions(path_of(backup_dir), dry_run, force))) as originals:
        return originals.drop_backups(os.fsdecode(path), _mirrored_name(path))


def _listed(copies: "Iterable[SourceLike] | SourceLike") -> list[SourceLike]:
    is_one = isinstance(copies, str | os.PathLike | bytes | bytearray | memoryview) or hasattr(copies, "read")
    return cast("list[SourceLike]", [copies] if is_one else list(cast("Iterable[SourceLike]", copies)))


def sanitize(
    source: SourceLike,
    destination: DestinationLike = None,
    *,
    tags: bool = True,
    pictures: bool = True,
    discard_foreign: bool = False,
    force: bool = False,
    limits: Limits | None = None,
    policy: Policy | None = None,
) -> "Result":
    """Repairs, then rebuilds from an allowlist. Writes nothing unless the result passes strict, deep validation."""
    from mp3fix.operations.treatment import Treatment
    from mp3fix.sanitizing.options import SanitizeOptions

    policy = adjusted(policy, limits=limits)
    options = SanitizeOptions(tags and policy.keep_tags, pictures and policy.keep_pictures)
    return write(source, name_of(source), destination, Treatment(options, policy, force, discard_foreign))


def split(
    source: SourceLike,
    folder: str | os.PathLike[str],
    *,
    dry_run: bool = False,
    force: bool = False,
    strict: bool = False,
    ignore: Iterable[str] = (),
    limits: Limits | None = None,
    policy: Policy | None = None,
) -> "SplitResult":
    """Writes one file into `folder` for each part of a joined file, and for each change of format.

    A part that passes validation is written as it is, and so is audio in another format. The rest are repaired.
    """
    from mp3fix.operations.splitting.write import SplitOptions

    options = SplitOptions(adjusted(policy, strict, False, ignore, limits), force, dry_run)
    return write_parts(source, name_of(source), os.fsdecode(folder), options)


def write_parts(source: SourceLike, name: str | None, folder: str, options: "SplitOptions") -> "SplitResult":
    from mp3fix.operations.splitting.write import split_into

    limits = options.policy.limits
    with (
        closing(open_source(source, limits.file_size)) as opened,
        closing(examine(opened, Terms(limits, name), deep=True)) as diagnosis,
    ):
        return split_into(diagnosis, path_of(source), folder, options)


def write(
    source: SourceLike,
    name: str | None,
    destination: "DestinationLike | InPlace",
    treatment: "Treatment",
    copies: Sequence[SourceLike] = (),
) -> "Result":
    """`name` is what the input is called, which the path of a copy does not say."""
    from mp3fix.operations.treatment import InPlace, treat

    terms = treatment.terms(name)
    with ExitStack() as resources:
        sources = [source, *copies]
        opened = [
            resources.enter_context(closing(open_source(one, terms.limits.file_size))) for one in sources
        ]
        target: Destination = destination if isinstance(destination, InPlace) else None
        if not isinstance(destination, InPlace):
            for copy, its_source in zip(copies, opened[1:], strict=True):
                checked_destination(copy, its_source, destination, force=True)
            target = checked_destination(
                source, opened[0], destination, treatment.force or treatment.may_resume
            )
        diagnosis = resources.enter_context(closing(examine(opened[0], terms, deep=True)))
        names = (name_of(copy) or f"copy {number}" for number, copy in enumerate(copies, 1))
        # One file under two names is one witness, and the input is no witness for itself.
        identities = [_identity(*pair) for pair in zip(sources, opened, strict=True)]
        others = [
            (name, opened[number])
            for number, name in enumerate(names, 1)
            if identities[number] not in identities[:number]
        ]
        return treat(diagnosis, path_of(source), target, treatment, others)


def _identity(given: SourceLike, opened: Source) -> object:
    """Some file systems number every file 0, and there the path must do."""
    if isinstance(opened, FileSource) and opened.status.st_ino:
        return opened.status.st_dev, opened.status.st_ino
    path = path_of(given)
    return id(given) if path is None else os.path.realpath(path)


def checked_destination(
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
