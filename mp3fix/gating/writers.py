"""Asks the system whether any program has a file open for writing.

Linux grants a read lease only on a file without writers, and only to the file's owner or a process with CAP_LEASE.
Windows refuses to open a file that has writers if writing is not shared. Other systems cannot tell.
"""

import os
import stat
import sys
from enum import Enum, auto
from functools import cache
from typing import Any


class Writers(Enum):
    NONE = auto()
    SOME = auto()
    UNKNOWN = auto()


def writers_of(path: str) -> Writers:
    # Merely opening a pipe or a device can disturb it.
    if not stat.S_ISREG(os.stat(path).st_mode):
        return Writers.NONE
    return _ask(path)


if sys.platform == "linux":
    # By the numbers of statfs(2). On a share or under FUSE, a lease knows nothing of other machines' writers.
    _LOCAL_FILE_SYSTEMS = {
        0xEF53: "ext2, ext3, ext4",
        0x58465342: "XFS",
        0x9123683E: "Btrfs",
        0x2FC12FC1: "ZFS",
        0xF2F52010: "F2FS",
        0xCA451A4E: "bcachefs",
        0x01021994: "tmpfs",
        0x794C7630: "overlay",
        0x4D44: "FAT",
        0x2011BAB0: "exFAT",
        0x7366746E: "ntfs3",
    }

    def _ask(path: str) -> Writers:
        import fcntl
        import signal

        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            if _file_system_of(descriptor) not in _LOCAL_FILE_SYSTEMS:
                return Writers.UNKNOWN
            # A writer that comes during the lease sends its holder SIGIO, which kills. SIGURG is ignored by default,
            # so no handler is needed, which only the main thread could set.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            # Closing would not end it if another thread had forked meanwhile.
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        except BlockingIOError:
            return Writers.SOME
        except OSError:
            return Writers.UNKNOWN
        finally:
            os.close(descriptor)
        return Writers.NONE

    def _file_system_of(descriptor: int) -> int | None:
        import ctypes

        # The type is the first field of struct statfs, which is less than half this size.
        fields = (ctypes.c_ulong * 64)()
        return None if _system_library().fstatfs(descriptor, fields) else int(fields[0])

    @cache
    def _system_library() -> Any:
        import ctypes

        return ctypes.CDLL(None)

elif sys.platform == "win32":
    _GENERIC_READ = 0x80000000
    _SHARE_READ_AND_DELETE = 5
    _OPEN_EXISTING = 3
    _SHARING_VIOLATION = 32

    def _ask(path: str) -> Writers:
        import ctypes
        from ctypes.wintypes import DWORD, HANDLE

        kernel = _system_library()
        access = DWORD(_GENERIC_READ), _SHARE_READ_AND_DELETE
        handle = kernel.CreateFileW(str(path), *access, None, _OPEN_EXISTING, 0, None)
        if handle == HANDLE(-1).value:
            return Writers.SOME if ctypes.get_last_error() == _SHARING_VIOLATION else Writers.UNKNOWN
        kernel.CloseHandle(HANDLE(handle))
        return Writers.NONE

    @cache
    def _system_library() -> Any:
        import ctypes

        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateFileW.restype = ctypes.c_void_p
        return kernel

else:

    def _ask(path: str) -> Writers:
        return Writers.UNKNOWN
