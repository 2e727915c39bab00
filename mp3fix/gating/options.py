"""What a gate is asked to do, and whether that can be done."""

import os
from collections.abc import Iterable
from typing import NamedTuple

from mp3fix.gating.moving import can_be_moved
from mp3fix.io.backup_folder import backup_folder_around
from mp3fix.rules.policy import Policy
from mp3fix.rules.settings import check_obeyed
from mp3fix.storage import files
from mp3fix.storage.names import STANDARD_STREAM, is_url, is_web, without_secrets

_OWN_FOLDER = ".mp3fix"


class GateOptions(NamedTuple):
    accept: str
    reject: str
    policy: Policy
    journal: str | None = None
    settle: float | None = None
    move: bool = False
    replace: bool = False
    watch: bool = False
    # The policy may keep what the accept folder's files were cleared of so far.
    allow_weaker: bool = False

    def check(self, paths: Iterable[str]) -> None:
        check_obeyed(self.policy, "gate")
        if self.settle is not None and not 0 <= self.settle < float("inf"):
            raise ValueError(f"settle must be a number of seconds, not {self.settle}")
        if is_web(self.accept) or is_web(self.reject):
            raise ValueError("the accept and reject folders cannot be HTTP addresses")
        one, other = resolved(self.accept), resolved(self.reject)
        if one.startswith(other) or other.startswith(one):
            raise ValueError(
                "the accept and reject folders must be apart: neither may be, or be inside, the other"
            )
        for path in paths:
            place, shown = resolved(path), without_secrets(path)
            if place.startswith((one, other)):
                raise ValueError(f"the input {shown} is inside the accept or reject folder")
            # Local outputs are skipped when a folder is walked; listings of remote ones cannot promise that.
            if is_url(path) and (one.startswith(place) or other.startswith(place)):
                raise ValueError(f"the accept and reject folders must not be inside the input {shown}")
            if self.move:
                _check_movable(path, shown)
            if self.watch:
                _check_watchable(path, shown)

    @property
    def own_folder(self) -> str | None:
        """Not in the accept folder, which must never show a file that has not passed."""
        return None if is_url(self.reject) else os.path.join(os.path.abspath(self.reject), _OWN_FOLDER)


def resolved(folder: str) -> str:
    if folder.startswith("file://"):
        folder = folder.removeprefix("file://")
    return files.join(folder if is_url(folder) else os.path.normcase(os.path.realpath(folder)), "")


def _check_movable(path: str, shown: str) -> None:
    if not can_be_moved(path):
        raise ValueError(f"the input {shown} cannot be removed, so it cannot be moved")
    if not is_url(path) and backup_folder_around(path):
        raise ValueError(f"the input {shown} is in a backup folder, from which nothing is moved")


def _check_watchable(path: str, shown: str) -> None:
    if path == STANDARD_STREAM or not can_be_moved(path):
        raise ValueError(f"only folders, files and prefixes can be watched, not {shown}")
    if not is_url(path) and not os.path.exists(path):
        raise ValueError(f"there is no {shown} to watch")
