"""Lets several gates move files out of one folder, each file by just one of them.

A claim is a lock on one byte of a file beside the journal, at an offset that the input's hash gives. So any number of
claims take one descriptor, and the system ends them when their gate dies.
"""

import errno
import hashlib
import os
import struct
import sys

# Two inputs that share an offset merely wait for each other.
_OFFSET_BYTES = 7


class Claims:
    """Close it when done."""

    def __init__(self, path: str) -> None:
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        self._held: set[bytes] = set()

    def take(self, key: bytes) -> bool:
        """False if another gate has the input, or this one has it in work already."""
        if key in self._held:
            return False
        try:
            _set_lock(self._descriptor, _offset_of(key), True)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            raise
        self._held.add(key)
        return True

    def release(self, key: bytes) -> None:
        self._held.remove(key)
        _set_lock(self._descriptor, _offset_of(key), False)

    def release_all(self) -> None:
        for key in list(self._held):
            self.release(key)

    def close(self) -> None:
        self.release_all()
        os.close(self._descriptor)


def _offset_of(key: bytes) -> int:
    return int.from_bytes(hashlib.sha256(key).digest()[:_OFFSET_BYTES], "big")


def _set_lock(descriptor: int, offset: int, is_locked: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, offset & 0x7FFFFFFF, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if is_locked else msvcrt.LK_UNLCK, 1)
        return
    import fcntl

    if sys.platform == "linux":
        # These belong to the open file and not to the process, so they also keep two gates in one process apart.
        kind = fcntl.F_WRLCK if is_locked else fcntl.F_UNLCK
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, os.SEEK_SET, offset, 1, 0))
    else:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if is_locked else fcntl.LOCK_UN, 1, offset)
