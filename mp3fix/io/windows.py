"""What Windows knows of a file, and Python does not tell. It can be imported only there."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes.wintypes import DWORD, HANDLE

assert sys.platform == "win32"

_GENERIC_READ, _READ_ATTRIBUTES = 0x80000000, 0x80
_SHARE_READ, _SHARE_WRITE, _SHARE_DELETE = 1, 2, 4
_OPEN_EXISTING = 3
_SHARING_VIOLATION = 32
# FILE_BASIC_INFO has the times of creation, access, writing and change, and then the attributes.
_BASIC_INFO, _CHANGE_TIME = 0, 3
# Its times count from 1601.
_NANOSECONDS_A_TICK = 100
_TICKS_BEFORE_1970 = 11_644_473_600 * 10**7

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateFileW.restype = HANDLE


@contextmanager
def _opened(path: str, access: int, sharing: int) -> Iterator[HANDLE]:
    handle = _kernel.CreateFileW(str(path), DWORD(access), sharing, None, _OPEN_EXISTING, 0, None)
    if handle == HANDLE(-1).value:
        raise ctypes.WinError(ctypes.get_last_error())
    try:
        yield HANDLE(handle)
    finally:
        _kernel.CloseHandle(HANDLE(handle))


def has_writers(path: str) -> bool | None:
    """None if the file cannot be opened for another reason."""
    try:
        with _opened(path, _GENERIC_READ, _SHARE_READ | _SHARE_DELETE):
            return False
    except OSError as error:
        return True if error.winerror == _SHARING_VIOLATION else None


def change_time(path: str) -> int | None:
    """In nanoseconds since 1970. None if the file is gone, or its file system keeps no such time, as FAT does not."""
    fields = (ctypes.c_int64 * 5)()
    try:
        # A handle for the attributes alone is in no other program's way.
        with _opened(path, _READ_ATTRIBUTES, _SHARE_READ | _SHARE_WRITE | _SHARE_DELETE) as handle:
            _kernel.GetFileInformationByHandleEx(handle, _BASIC_INFO, fields, ctypes.sizeof(fields))
    except OSError:
        return None
    ticks: int = fields[_CHANGE_TIME]
    return (ticks - _TICKS_BEFORE_1970) * _NANOSECONDS_A_TICK if ticks else None
