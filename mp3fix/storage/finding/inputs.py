"""Turns paths, folders, URLs and lists of them into a stream of inputs."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import BinaryIO

from mp3fix.io.backup_folder import MANIFEST_NAME
from mp3fix.io.readers import restrict
from mp3fix.rules.policy import DEFAULT_POLICY, Policy
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.links import NOT_REGULAR, found_folder, found_path, open_found
from mp3fix.storage.names import (
    STANDARD_STREAM,
    Input,
    Selection,
    archive_parts,
    describe_error,
    is_archive,
    is_file_url,
    is_playlist,
    is_url,
    is_web,
    names_one_file,
    safe_name,
    without_secrets,
)

# Their endpoints come from the user's settings, and not from the URL.
_OBJECT_STORES = ("s3://", "s3a://", "gs://", "gcs://", "az://", "abfs://", "abfss://", "adl://")
_NOT_ALLOWED = "with the policy's allowed_hosts, a URL must be an HTTP address or name an object store"
_HOLDS_NUL = "the path holds a NUL character"
_NO_FOLDER = "it is a folder, and an entry of a list or playlist must be a file"


class Finder:
    """`outputs` are folders that the search leaves out. Members of archives are copied into `scratch`.

    The search leaves out backup folders too. One that is given by name is searched, unless the files are to change.
    """

    def __init__(
        self,
        selection: Selection,
        scratch: Scratch,
        outputs: Iterable[str] = (),
        follows_playlists: bool = False,
        changes_files: bool = False,
        policy: Policy = DEFAULT_POLICY,
    ) -> None:
        self._policy = policy
        self._changes_files = changes_files
        # Those that were left out, each once.
        self.backup_folders: dict[str, None] = {}
        # The paths led to a file, or to a folder or prefix, which may be empty.
        self.has_file_or_folder = False
        self._follows_playlists = follows_playlists
        self.selection = selection
        self.scratch = scratch
        # Names say where their inputs come from, and so do not depend on what else is given.
        self.names_by_origin = False
        self._outputs = {os.path.realpath(folder) for folder in outputs if not is_url(folder)}

    def given(self, paths: Sequence[str]) -> Iterator[Input]:
        """One folder's files are named from inside it; several paths keep their last part, or more if those clash."""
        if self.names_by_origin:
            yield from self._by_origin(paths)
        elif len(paths) == 1:
            yield from self._given(paths[0], _last_part(paths[0]), "")
        else:
            for path, name in zip(paths, _distinct_names(paths), strict=True):
                yield from self._given(path, name, name + "/")

    def _by_origin(self, paths: Sequence[str]) -> Iterator[Input]:
        """As in a list of files. But a folder that is given alone is mirrored, and a local file keeps its short name."""
        local_files = [path for path in paths if not is_url(path) and names_one_file(path)]
        short_names = dict(zip(local_files, _distinct_names(local_files), strict=True))
        for path in paths:
            last, origin = _last_part(path), _name_below(os.getcwd(), path)
            if path in short_names or is_archive(path):
                yield from self._expand(path, short_names.get(path, last), "")
                continue
            # Patterns to exclude see the folder's own name, and none of the folders above it.
            for item in self._expand(path, last, "" if len(paths) == 1 else last + "/"):
                is_mirrored = len(paths) == 1 and item.path != path
                yield item if is_mirrored else item._replace(name=origin + item.name.removeprefix(last))

    def _given(self, path: str, name: str, prefix: str) -> Iterator[Input]:
        if self._follows_playlists and is_playlist(path):
            return self.playlist(path, prefix)
        return self._expand(path, name, prefix)

    def playlist(self, path: str, prefix: str) -> Iterator[Input]:
        """Its MPEG audio files, named from the folder that holds them all and the playlist."""
        from mp3fix.storage.finding.file_list import playlist_entries

        try:
            with open(path, "rb") as file:
                entries = dict(map(self._located, playlist_entries(file, os.path.dirname(path))))
        except OSError as error:
            yield Input(path, _last_part(path), describe_error(error))
            return
        root = _common_folder([path, *(entry for entry, problem in entries.items() if not problem)])
        for entry, problem in entries.items():
            name = prefix + _name_below(root, entry)
            if problem or is_url(entry):
                # It may be a radio station, which never ends.
                yield Input(entry, name, problem or "an address in a playlist is not fetched")
            elif os.path.isdir(entry):
                yield from self._entry(entry, name)
            elif self.selection.takes(name, entry):
                self.has_file_or_folder = True
                yield Input(entry, name)

    def file_list(self, stream: BinaryIO) -> Iterator[Input]:
        """As `listed`, from the entries of a list."""
        from mp3fix.storage.finding.file_list import read_file_list

        root = os.getcwd()
        for path, problem in map(self._located, read_file_list(stream)):
            name = _name_below(root, path)
            yield from [Input(path, name, problem)] if problem else self._entry(path, name)

    def _located(self, entry: str) -> tuple[str, str | None]:
        """The path or URL that an entry stands for, and why it is not read."""
        from mp3fix.storage.finding.file_list import path_of_file_url

        if is_archive(entry) and not self._is_allowed(archive_parts(entry)[2]):
            return entry, _NOT_ALLOWED
        if is_file_url(entry):
            if not self._is_allowed(entry):
                return entry, _NOT_ALLOWED
            try:
                entry = path_of_file_url(entry)
            except OSError as error:
                return entry, describe_error(error)
        if "\0" in entry:
            return entry.replace("\0", "\\0"), _HOLDS_NUL
        return os.path.join(os.curdir, entry) if entry == STANDARD_STREAM else entry, None

    def _entry(self, path: str, name: str) -> Iterator[Input]:
        """One line must never stand for a whole folder, which might then be rewritten."""
        if is_archive(path) or is_web(path):
            yield from self._expand(path, name, name + "/")
        elif is_url(path):
            first = next(self._expand(path, name, name + "/"), None)
            yield first if first and not first.was_found else Input(path, name, _NO_FOLDER)
        elif not self.selection.excludes(path, path):
            self.has_file_or_folder = True
            yield Input(path, name, _NO_FOLDER if os.path.isdir(path) else None)

    def _is_allowed(self, url: str) -> bool:
        """Any other kind of URL could name a local file, or a host that nothing checks."""
        return self._policy.allowed_hosts is None or is_web(url) or url.startswith(_OBJECT_STORES)

    def listed(self, paths: Iterable[str]) -> Iterator[Input]:
        """For a list too long to hold: each is named by its path from the working folder, or from the root."""
        root = os.getcwd()
        for path in paths:
            if path == STANDARD_STREAM:
                path = os.path.join(os.curdir, path)
            name = _name_below(root, path)
            yield from self._expand(path, name, name + "/")

    def _expand(self, path: str, name: str, prefix: str) -> Iterator[Input]:
        place = archive_parts(path)[2] if is_archive(path) else path
        if "\0" in path:
            yield Input(path, name.replace("\0", "_"), _HOLDS_NUL)
        elif is_url(place) and not self._is_allowed(place):
            yield Input(path, name, _NOT_ALLOWED)
        elif is_archive(path):
            yield from self._members(path, prefix)
        elif is_url(path) and not is_web(path):
            from mp3fix.storage.network.remote import remote_inputs

            self.has_file_or_folder = True
            yield from remote_inputs(path, name, prefix, self.selection, self._policy)
        elif path != STANDARD_STREAM and os.path.isdir(path):
            self.has_file_or_folder = True
            yield from self._walk(path, prefix)
        elif not self.selection.excludes(without_secrets(path), None if is_url(path) else path):
            self.has_file_or_folder = True
            yield Input(path, name)

    def _members(self, url: str, prefix: str) -> Iterator[Input]:
        """Each is as private as its archive. By origin, it has the archive's path and then the whole of its own."""
        from mp3fix.storage.fetch import who_may_read
        from mp3fix.storage.finding.archives import Archives

        archive = archive_parts(url)[2]
        origin, readers = _name_below(os.getcwd(), archive), who_may_read(archive)
        for item in Archives(self.selection, self.scratch, self._policy).inputs(url, prefix):
            if item.copy:
                restrict(item.copy, readers)
            member = item.path.removesuffix(f"::{archive}").partition("://")[2]
            yield item._replace(name=safe_name(f"{origin}/{member}")) if self.names_by_origin else item

    def _walk(self, top: str, prefix: str) -> Iterator[Input]:
        """In sorted order. Links to folders are not followed, so none can lead in a circle or out of the tree."""
        folders = [(top, prefix, 0)]
        # A pattern may start with the folder's own name.
        above = "" if prefix else _last_part(top) + "/"
        while folders:
            folder, prefix, depth = folders.pop()
            try:
                files, special, subfolders = _list_folder(folder, depth)
            except OSError as error:
                yield Input(folder, prefix.rstrip("/") or _last_part(folder), describe_error(error))
                continue
            if MANIFEST_NAME in files and (self._changes_files or folder != top):
                self.backup_folders[folder] = None
                continue
            start = os.path.join(folder, "")
            for name in files:
                if self.selection.takes(above + prefix + name, start + name):
                    path = found_path(start + name, depth + 1)
                    problem = self._problem_with(path) if name in special else None
                    yield Input(path, prefix + name, problem, None, None, True)
            for name in reversed(subfolders):
                if self.selection.excludes(above + prefix + name, start + name):
                    continue
                if not (self._outputs and os.path.realpath(start + name) in self._outputs):
                    folders.append((start + name, f"{prefix}{name}/", depth + 1))
                elif os.path.isfile(os.path.join(start + name, MANIFEST_NAME)):
                    self.backup_folders[start + name] = None

    def _problem_with(self, path: str) -> str | None:
        """Why a link or a special file is not read. Whoever reads it checks again, since it may be replaced."""
        try:
            os.close(open_found(path, self._policy.follows_links_outside_the_gate))
        except FileNotFoundError:
            return NOT_REGULAR
        except OSError as error:
            return describe_error(error)
        return None


def no_input(places: Sequence[str]) -> str:
    where = ", ".join(map(without_secrets, places[:3])) + (" and the rest" if places[3:] else "")
    return (
        f"no input: found no MPEG audio file in {where}" if places else "no input: the list of paths is empty"
    )


def _distinct_names(paths: Sequence[str]) -> list[str]:
    """The last part of each, or its path below their common folder if those clash."""
    names = [_last_part(path) for path in paths]
    if len({name.casefold() for name in names}) == len(set(paths)):
        return names
    root = _common_folder(paths)
    return [_name_below(root, path) for path in paths]


def _common_folder(paths: Sequence[str]) -> str:
    places = (archive_parts(path)[2] if is_archive(path) else path for path in paths)
    local = [
        os.path.dirname(os.path.abspath(path))
        for path in places
        if not is_url(path) and path != STANDARD_STREAM
    ]
    drives = {os.path.splitdrive(path)[0].lower() for path in local}
    return os.path.commonpath(local) if len(drives) == 1 else ""


def _last_part(path: str) -> str:
    return _name_below("", path).rpartition("/")[2]


def _name_below(root: str, path: str) -> str:
    if path == STANDARD_STREAM:
        return "stdin.mp3"
    if is_archive(path):
        return _name_below(root, archive_parts(path)[2])
    if is_web(path):
        from urllib.parse import unquote

        return safe_name(unquote(without_secrets(path).partition("://")[2]).replace("\0", "_"))
    if is_url(path):
        return safe_name(path.partition("://")[2])
    return safe_name(os.path.abspath(path).removeprefix(os.path.join(root, "")))


def _list_folder(folder: str, depth: int) -> tuple[list[str], set[str], list[str]]:
    """All that is no folder, the links and special files among that, and the folders."""
    files, special, subfolders = [], set(), []
    opening = found_folder(found_path(folder, depth)) if depth else nullcontext(folder)
    with opening as opened, os.scandir(opened) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                subfolders.append(entry.name)
            else:
                files.append(entry.name)
                if not entry.is_file(follow_symlinks=False):
                    special.add(entry.name)
    return sorted(files), special, sorted(subfolders)
