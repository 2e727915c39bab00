"""Turns paths, folders, URLs and lists of them into a stream of inputs."""

import os
from collections.abc import Iterable, Iterator, Sequence

from mp3fix.storage.names import (
    STANDARD_STREAM,
    Input,
    describe_error,
    is_audio_name,
    is_url,
    safe_name,
    without_query,
)


def find_inputs(paths: Sequence[str], outputs: Iterable[str] = ()) -> Iterator[Input]:
    """One folder's files are named from inside it; several paths keep their last part, or more if those clash."""
    skipped = {os.path.realpath(folder) for folder in outputs if not is_url(folder)}
    if len(paths) == 1:
        yield from _expand(paths[0], _last_part(paths[0]), "", skipped)
        return
    clash = len({_last_part(path).casefold() for path in paths}) < len(set(paths))
    local = [os.path.abspath(path) for path in paths if not is_url(path) and path != STANDARD_STREAM]
    root = os.path.commonpath([os.path.dirname(path) for path in local]) if clash and local else ""
    for path in paths:
        name = _name_below(root, path) if clash else _last_part(path)
        yield from _expand(path, name, name + "/", skipped)


def listed_inputs(paths: Iterable[str], outputs: Iterable[str] = ()) -> Iterator[Input]:
    """For a list too long to hold: each is named by its path from the working folder, or from the root."""
    skipped = {os.path.realpath(folder) for folder in outputs if not is_url(folder)}
    root = os.getcwd()
    for path in paths:
        if path == STANDARD_STREAM:
            path = os.path.join(os.curdir, path)
        name = _name_below(root, path)
        yield from _expand(path, name, name + "/", skipped)


def _last_part(path: str) -> str:
    if path == STANDARD_STREAM:
        return "stdin.mp3"
    if is_url(path):
        return safe_name(without_query(path)).rpartition("/")[2]
    return safe_name(os.path.abspath(path)).rpartition("/")[2]


def _name_below(root: str, path: str) -> str:
    if path == STANDARD_STREAM:
        return _last_part(path)
    if is_url(path):
        return safe_name(without_query(path).partition("://")[2])
    return safe_name(os.path.abspath(path).removeprefix(os.path.join(root, "")))


def _expand(path: str, name: str, prefix: str, skipped: set[str]) -> Iterator[Input]:
    if is_url(path):
        from mp3fix.storage.remote import remote_inputs

        yield from remote_inputs(path, name, prefix)
    elif path != STANDARD_STREAM and os.path.isdir(path):
        yield from _walk(path, prefix, skipped)
    else:
        yield Input(path, name, "the path holds a NUL character" if "\0" in path else None)


def _walk(top: str, prefix: str, skipped: set[str]) -> Iterator[Input]:
    """In sorted order. Links to folders are not followed, so none can lead in a circle or out of the tree."""
    folders = [(top, prefix)]
    while folders:
        folder, prefix = folders.pop()
        try:
            files, special, subfolders = _list_folder(folder)
        except OSError as error:
            yield Input(folder, prefix.rstrip("/") or _last_part(folder), describe_error(error))
            continue
        start = os.path.join(folder, "")
        for name in files:
            yield Input(
                start + name,
                prefix + name,
                "not a regular file, or a link to none" if name in special else None,
            )
        for name in reversed(subfolders):
            if not skipped or os.path.realpath(start + name) not in skipped:
                folders.append((start + name, f"{prefix}{name}/"))


def _list_folder(folder: str) -> tuple[list[str], set[str], list[str]]:
    files, special, subfolders = [], set(), []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                subfolders.append(entry.name)
            elif is_audio_name(entry.name):
                files.append(entry.name)
                if not (entry.is_file(follow_symlinks=False) or os.path.isfile(entry.path)):
                    special.add(entry.name)
    return sorted(files), special, sorted(subfolders)
