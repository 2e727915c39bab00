"""Puts many new files safely on disk, at the cost of one flush where the system allows that."""

import os
import re
import sys
from collections.abc import Callable
from functools import cache

# With fewer, waiting for other programs' writes to the same disk may cost more than it saves.
_FEWEST_TOGETHER = 8
# On these, syncfs is as good as fsync of every file. On network and FUSE file systems it may do nothing.
_LOCAL_FILE_SYSTEMS = ("ext4", "xfs", "btrfs", "f2fs")
# Before this release of Linux, syncfs does not report failed writes.
_FIRST_KERNEL = (5, 8)


class Syncer:
    """Make it before the files in `folder` are written, since only failures after that are reported. Close it."""

    def __init__(self, folder: str) -> None:
        self._syncfs = _syncfs_for(os.stat(folder).st_dev) if sys.platform == "linux" else None
        self._descriptor = os.open(folder, os.O_RDONLY) if self._syncfs else -1

    def sync(self, paths: list[str]) -> None:
        if self._syncfs and len(paths) >= _FEWEST_TOGETHER and self._syncfs(self._descriptor) == 0:
            # Without a journal, syncfs writes the last of the metadata after its flush. This adds another.
            paths = paths[-1:]
        for path in paths:
            # Windows syncs only what is open for writing.
            descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)


@cache
def _syncfs_for(device: int) -> Callable[[int], int] | None:
    if tuple(map(int, re.findall("[0-9]+", os.uname().release)[:2])) < _FIRST_KERNEL:
        return None
    try:
        import ctypes

        with open("/proc/self/mountinfo", errors="replace") as file:
            mounts = [line.split() for line in file]
    except (ImportError, OSError):
        return None
    number = f"{os.major(device)}:{os.minor(device)}"
    kinds = {fields[fields.index("-") + 1] for fields in mounts if fields[2] == number}
    return getattr(ctypes.CDLL(None), "syncfs", None) if kinds.intersection(_LOCAL_FILE_SYSTEMS) else None
