"""The commands that a summary suggests."""

import os
from collections.abc import Iterator

from mp3fix.cli.options import Inputs
from mp3fix.model.issue import plural
from mp3fix.output.conditions import Conditions
from mp3fix.output.escape import printable
from mp3fix.storage.names import STANDARD_STREAM, without_secrets

# A shell's pattern may have given thousands of paths.
_LONGEST_REPEATED = 200


def after_validate(conditions: Conditions, inputs: Inputs) -> Iterator[str]:
    if conditions.files < 2:
        return
    yield from _about_losses(conditions, inputs)
    yield from _about_songs(conditions)
    if conditions.files_to_tidy:
        destination = ["--in-place"] if inputs.are_local else ["-o", "fixed"]
        yield "To tidy up without loss, and keep the originals:"
        yield command_line("repair", inputs, "--lossless", *destination)


def after_repair(
    conditions: Conditions,
    inputs: Inputs,
    backup_options: list[str] | None,
    is_dry_run: bool,
    is_lossless: bool,
) -> Iterator[str]:
    """`backup_options` are those that undo needs; None if no original is kept."""
    if conditions.files < 2:
        return
    yield from _about_losses(conditions, inputs)
    if is_dry_run or is_lossless:
        yield from _about_songs(conditions)
    elif conditions.files_of_songs:
        files = plural(conditions.files_of_songs, "file")
        yield f"Different songs were joined in {files}. mp3fix split on the originals keeps each song's tags."
    if is_lossless and (conditions.counts["untidy"] or conditions.counts["damaged"]):
        yield "To see what a full repair would do with the rest:"
        yield command_line("repair", inputs, "--dry-run")
    if is_dry_run and conditions.changed_files:
        yield "Nothing was written. Run it again with --in-place or -o DIR in place of --dry-run."
    elif backup_options is not None and conditions.changed_files:
        yield "To go back, or to delete the originals once you are satisfied:"
        yield command_line("undo", inputs, *backup_options)
        yield command_line("drop-backups", inputs, *backup_options)


def _about_losses(conditions: Conditions, inputs: Inputs) -> Iterator[str]:
    yield from conditions.wanted_list()
    if conditions.counts["damaged"]:
        yield "To list the damaged files:"
        yield command_line("validate", inputs, "--list", "damaged")


def _about_songs(conditions: Conditions) -> Iterator[str]:
    if conditions.first_file_of_songs:
        yield f"Different songs are joined in {plural(conditions.files_of_songs, 'file')}. To keep each song's tags and cover:"
        yield command_line("split", Inputs((conditions.first_file_of_songs,)), "-o", "songs")


def command_line(command: str, inputs: Inputs, *options: str) -> str:
    """Indented, and quoted so that it can be pasted into a shell."""
    paths = " ".join(
        quoted(os.path.join(os.curdir, path) if _is_like_an_option(path) else path) for path in inputs.paths
    )
    words = [command, paths if len(paths) <= _LONGEST_REPEATED else "PATH..."]
    if inputs.files_from:
        words += ["--files-from", quoted(inputs.files_from)]
    for pattern in inputs.exclude:
        words += ["--exclude", quoted(pattern)]
    return "  mp3fix " + " ".join([*filter(None, words), *map(quoted, options)])


def _is_like_an_option(path: str) -> bool:
    return path.startswith("-") and path != STANDARD_STREAM


def quoted(word: str) -> str:
    import shlex  # Only a run that finds faults needs it.

    text = printable(without_secrets(word))
    if os.name == "nt":
        return text if shlex.quote(text.replace("\\", "/")) == text.replace("\\", "/") else f'"{text}"'
    return shlex.quote(text)
