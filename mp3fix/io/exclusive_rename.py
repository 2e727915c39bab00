"""Renames a file, unless the new name is taken, with the one system call that does both."""

import errno
import os
import sys
from collections.abc import Callable
from functools import cache

# Linux
_AT_FDCWD = -100
_RENAME_NOREPLACE = 1
# macOS
_RENAME_EXCL = 4


def rename_exclusively(old: str, new: str) -> None:
    """Raises FileExistsError if `new` is taken, and ENOSYS, EINVAL or ENOTSUP where there is no such call."""
    if os.name == "nt":
        os.rename(old, new)  # It never replaces a file there.
        return
    call = _system_call()
    if number := call(os.fsencode(old), os.fsencode(new)) if call else errno.ENOSYS:
        raise OSError(number, os.strerror(number), old, None, new)


@cache
def _system_call() -> Callable[[bytes, bytes], int] | None:
    """The function returns the number of the error, or 0."""
    try:
        import ctypes  # Slow to import, and not needed where there are hard links.
    except ImportError:
        return None
    library = ctypes.CDLL(None, use_errno=True)
    if sys.platform == "darwin":
        return lambda old, new: ctypes.get_errno() if library.renamex_np(old, new, _RENAME_EXCL) else 0
    if not hasattr(library, "renameat2"):
        return None
    return lambda old, new: (
        ctypes.get_errno() if library.renameat2(_AT_FDCWD, old, _AT_FDCWD, new, _RENAME_NOREPLACE) else 0
    )
