"""Tells a backup folder by its manifest. The originals in it may be someone's only ones, so nothing changes them."""

import errno
import os

MANIFEST_NAME = "mp3fix-backups.jsonl"


def backup_folder_around(path: str) -> str | None:
    """The nearest backup folder that is `path` itself, or holds it at any depth."""
    folder = os.path.realpath(path)
    while not os.path.isfile(os.path.join(folder, MANIFEST_NAME)):
        parent = os.path.dirname(folder)
        if parent == folder:
            return None
        folder = parent
    return folder


def refuse_backup(path: str) -> None:
    """Call before a file is replaced."""
    if folder := backup_folder_around(path):
        message = f"the file is in the backup folder {folder}, where mp3fix changes nothing"
        raise PermissionError(errno.EACCES, message, path)


def is_inside(path: str, folder: str) -> bool:
    """Both are absolute, with links resolved."""
    return path.startswith(os.path.join(folder, ""))
