"""The public functions on one file. The code that writes is imported on first use, to keep start-up short."""

import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Literal, cast

from mp3fix.io.source import Source, SourceLike
from mp3fix.model.limits import Limits
from mp3fix.model.report import Report
from mp3fix.operations import one_file
from mp3fix.operations.one_file import DestinationLike, look_into, name_of, path_of, write_parts
from mp3fix.rules.codes import matching
from mp3fix.rules.policy import Policy, adjusted, check_obeyed, listed_texts

if TYPE_CHECKING:
    from mp3fix.model.inspection import Inspection
    from mp3fix.model.result import Result, SplitResult
    from mp3fix.operations.treatment import InPlace, Treatment
    from mp3fix.repairing.options import Choice, TimeRange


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


def inspect(
    source: SourceLike, *, shallow: bool = False, limits: Limits | None = None, policy: Policy | None = None
) -> "Inspection":
    """Validates a path, bytes or a binary file, and gives its tags, chapters, pictures, encoder and gapless data."""
    policy = adjusted(policy, limits=limits, shallow=shallow)
    check_obeyed(policy, "inspect")
    return look_into(source, name_of(source), policy)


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
    id3v1: Literal["keep", "merge", "rebuild", "remove"] = "keep",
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
    if keep_times and hasattr(destination, "write"):
        raise ValueError("keep_times needs a path as the destination, or in_place")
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
    """Repairs, then rebuilds from an allowlist, in the sandbox.

    Writes nothing unless the result passes strict, deep validation and the policy.
    """
    from mp3fix.operations.treatment import Treatment
    from mp3fix.sanitizing.options import SanitizeOptions

    policy = adjusted(policy, limits=limits)
    options = SanitizeOptions(tags and policy.keep_tags, pictures and policy.keep_pictures)
    return write(
        source, name_of(source), destination, Treatment(options, policy, force, discard_foreign).check()
    )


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
    check_obeyed(options.policy, "split")
    return write_parts(source, name_of(source), os.fsdecode(folder), options)


def check(source: "SourceLike | Source", name: str | None, policy: Policy) -> Report:
    """In this process, or in an isolated worker if the policy calls for one."""
    if policy.isolating_key is None:
        return one_file.check(source, name, policy)
    from mp3fix.isolated import check_in_worker, shared_workers

    return check_in_worker(shared_workers(policy), source, name, policy)


def write(
    source: SourceLike,
    name: str | None,
    destination: "DestinationLike | InPlace",
    treatment: "Treatment",
    copies: Sequence[SourceLike] = (),
) -> "Result":
    """In this process, or in an isolated worker if the treatment calls for one."""
    with one_file.opened_for_writing(source, name, destination, treatment, copies) as files:
        if not treatment.is_isolated:
            return one_file.write(files, treatment)
        from mp3fix.isolated import shared_workers, write_in_worker

        return write_in_worker(
            shared_workers(treatment.policy, treatment.repair_options().charset), files, treatment
        )
