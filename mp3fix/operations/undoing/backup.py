"""The two things that undo matches with each other: a file of the library, and a backup."""

import os
from collections.abc import Iterator
from contextlib import closing
from functools import cached_property
from typing import NamedTuple

from mp3fix.io.manifest import fingerprint
from mp3fix.io.source import open_source
from mp3fix.operations.fingerprint import outline_of_file


class LibraryFile:
    def __init__(self, path: str, name: str) -> None:
        """`name` is its path below the folder that the command was given."""
        self.path = os.path.realpath(path)
        self.name = name
        self.status = os.stat(path) if os.path.lexists(path) else None

    @cached_property
    def fingerprint(self) -> str:
        """Empty if the file is gone."""
        return fingerprint_at(self.path) if self.status else ""

    @cached_property
    def audio(self) -> str:
        return audio_at(self.path)

    @property
    def library(self) -> str:
        """The folder that the command was given."""
        return self.path.removesuffix(os.sep + self.name.replace("/", os.sep))

    def has_name(self, name: str) -> bool:
        """Whether its path ends so."""
        return self.path.endswith(os.sep + name.replace("/", os.sep))


class Backup(NamedTuple):
    path: str
    # If it is damaged, the one that it should have.
    fingerprint: str
    # What repair is recorded to have made of these bytes.
    results: frozenset[str]
    # mp3fix recorded that it made this very file, for the file at hand. No other is ever deleted.
    is_own: bool
    # It has the file's name or path, and not only an original of its bytes.
    is_named_alike: bool = True
    # The audio that its repair could not bring back; None if no record says.
    lost_seconds: float | None = None
    # It fails its record, so it is never put back. Nor is it deleted, since it may hold someone's edit.
    is_damaged: bool = False

    @property
    def may_be_deleted(self) -> bool:
        return self.is_own and not self.is_damaged


def fingerprint_at(path: str) -> str:
    with closing(open_source(path, 0)) as source:
        try:
            return fingerprint(source)
        except OSError as error:
            # A failed read names no file, so a bad sector in a backup would be blamed on the song.
            raise OSError(error.errno, error.strerror, path) from error


def audio_at(path: str) -> str:
    with closing(open_source(path, 0)) as source:
        return outline_of_file(source).audio


def is_plain_file(path: str) -> bool:
    """mp3fix makes no symbolic links."""
    return os.path.isfile(path) and not os.path.islink(path)


def files_below(folder: str) -> Iterator[str]:
    for parent, folders, names in os.walk(folder):
        folders.sort()
        yield from (os.path.join(parent, name) for name in sorted(names))
