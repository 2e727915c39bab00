"""The commands that a summary suggests. Each is given only if it would help some of the files."""

import os
from collections.abc import Iterator, Sequence

from mp3fix.cli.options import Inputs, Judging
from mp3fix.model.issue import plural, printable
from mp3fix.output.conditions import NAMES, Conditions, Files
from mp3fix.storage.names import STANDARD_STREAM, is_url, without_secrets

# A shell's pattern may have given thousands of paths.
_LONGEST_REPEATED = 200
_DEFAULT_JUDGING = Judging()


def after_validate(
    conditions: Conditions,
    inputs: Inputs,
    judging: Judging = _DEFAULT_JUDGING,
    *,
    deep: bool = False,
    shallow: bool = False,
    all_files: bool = False,
) -> Iterator[str]:
    """The options are those of the run, which a second one needs to come to the same conditions."""
    limits = _repeated("--limit", judging.limit)
    options = [*limits, *_repeated("--ignore", judging.ignore)]
    options += ["--policy", judging.policy] if judging.policy else []
    options += ["--deep"] * deep + ["--shallow"] * shallow + ["--all-files"] * all_files
    # An address is printed without its secrets, and would not work like that.
    if any(without_secrets(path) != path for path in inputs.paths):
        yield from conditions.wanted_list()
        return
    yield from _about_copies(conditions, inputs, options)
    yield from _about_splitting(conditions.remedies.to_split, limits)
    # Repair has no --all-files, and standard input has been read.
    whole = None if all_files or STANDARD_STREAM in (*inputs.paths, inputs.files_from) else inputs
    to_tidy, to_repair = conditions.remedies.to_tidy, conditions.remedies.to_repair
    if to_tidy.count:
        named = whole or _named(to_tidy)
        in_place = named.are_local and any(map(_may_be_replaced, to_tidy.paths))
        yield f"To tidy up without loss, and keep the originals{'' if whole else _which(named, to_tidy)}:"
        yield command_line(
            "repair", named, *limits, "--lossless", *(["--in-place"] if in_place else ["-o", "fixed/"])
        )
    elif to_repair.count:
        purpose = (
            f"Tidying {plural(to_repair.count, 'file')} may drop a tag's value. To see what repair would do"
        )
        yield from _dry_run(purpose, to_repair, whole, limits)


def after_repair(
    conditions: Conditions,
    inputs: Inputs,
    backup_options: list[str] | None,
    is_dry_run: bool,
    is_lossless: bool,
) -> Iterator[str]:
    """`backup_options` are those that undo needs; None if no original is kept."""
    if conditions.counts.total() < 2:
        return
    remedies = conditions.remedies
    if is_dry_run and conditions.changed_files:
        where = "-o DIR" if any(map(is_url, inputs.paths)) else "--in-place or -o DIR"
        yield f"Nothing was written. Run it again with {where} in place of --dry-run."
    yield from _about_copies(conditions, inputs, [])
    if is_dry_run or is_lossless or not remedies.files_of_songs:
        yield from _about_splitting(remedies.to_split, [])
    else:
        files = plural(remedies.files_of_songs, "file")
        yield f"Different songs were joined in {files}. mp3fix split on the originals keeps each song's tags."
    if is_lossless and remedies.to_repair.count:
        whole = None if STANDARD_STREAM in (*inputs.paths, inputs.files_from) else inputs
        yield from _dry_run("To see what a full repair would do with the rest", remedies.to_repair, whole, [])
    if backup_options is not None and conditions.changed_files:
        yield "To go back, or to delete the originals once you are satisfied:"
        yield command_line("undo", inputs, *backup_options)
        yield command_line("drop-backups", inputs, *backup_options)


def _about_copies(conditions: Conditions, inputs: Inputs, options: list[str]) -> Iterator[str]:
    yield from conditions.wanted_list()
    for condition in sorted(conditions.unlisted()):
        yield f"To list all that are {NAMES[condition]}:"
        yield command_line("validate", inputs, *options, "--list", condition)


def _about_splitting(files: Files, options: list[str]) -> Iterator[str]:
    """Split writes every input anew, so it is given only the files that need it."""
    if files.count:
        named = _named(files)
        joined = f"Different songs or formats are joined in {plural(files.count, 'file')}"
        yield f"{joined}. To write each as a file, with its own tags{_which(named, files)}:"
        yield command_line("split", named, *options, "-o", "songs")


def _dry_run(purpose: str, files: Files, whole: Inputs | None, options: list[str]) -> Iterator[str]:
    """Of just these files if they are few, or else of the `whole` of the run's inputs."""
    named = _named(files)
    if whole and _which(named, files):
        yield f"{purpose}:"
        named = whole
    else:
        yield f"{purpose}{_which(named, files)}:"
    yield command_line("repair", named, *options, "--dry-run")


def _named(files: Files) -> Inputs:
    """As many as a command line has room for, and at least one."""
    paths = files.paths[:]
    while len(paths) > 1 and len(_as_arguments(paths)) > _LONGEST_REPEATED:
        paths.pop()
    return Inputs(tuple(paths))


def _may_be_replaced(path: str) -> bool:
    """Not so a URL, a read-only file, or an original in a backup folder."""
    from mp3fix.io.backup_folder import backup_folder_around

    return os.access(path, os.W_OK) and not backup_folder_around(path)


def _which(named: Inputs, files: Files) -> str:
    return f" ({len(named.paths)} of the {files.count} files)" if len(named.paths) < files.count else ""


def _repeated(flag: str, values: tuple[str, ...]) -> list[str]:
    return [word for value in values for word in (flag, value)]


def command_line(command: str, inputs: Inputs, *options: str) -> str:
    """Indented, and quoted so that it can be pasted into a shell."""
    paths = _as_arguments(inputs.paths)
    words = [command, paths if len(paths) <= _LONGEST_REPEATED or len(inputs.paths) == 1 else "PATH..."]
    if inputs.files_from:
        words += ["--files-from", quoted(inputs.files_from)]
    for pattern in inputs.exclude:
        words += ["--exclude", quoted(pattern)]
    return "  mp3fix " + " ".join([*filter(None, words), *map(quoted, options)])


def _as_arguments(paths: Sequence[str]) -> str:
    return " ".join(
        quoted(os.path.join(os.curdir, path) if _is_like_an_option(path) else path) for path in paths
    )


def _is_like_an_option(path: str) -> bool:
    return path.startswith("-") and path != STANDARD_STREAM


def quoted(word: str) -> str:
    import shlex  # Only a run that finds faults needs it.

    text = printable(without_secrets(word))
    if os.name == "nt":
        return text if shlex.quote(text.replace("\\", "/")) == text.replace("\\", "/") else f'"{text}"'
    return shlex.quote(text)
