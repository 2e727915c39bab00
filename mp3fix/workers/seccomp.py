"""Takes from a Linux process every system call but the few that work on its memory and its open descriptors.

The kernel runs a small BPF program before each call. It needs no privilege, and nothing can take it off again.
Any other call fails with EPERM, so the process can open no file or socket, start no process and send no signal.
"""

import errno
import os
import struct
import sys
from collections.abc import Callable
from functools import cache

# By name: the number on x86-64, and on aarch64.
_ALLOWED = {
    "read": (0, 63),
    "write": (1, 64),
    "close": (3, 57),
    "lseek": (8, 62),
    "mmap": (9, 222),
    "munmap": (11, 215),
    "brk": (12, 214),
    "mremap": (25, 216),
    "exit_group": (231, 94),
}
# By machine: the column above, and the AUDIT_ARCH value. A process can call into another architecture's table, where
# the same numbers mean other things.
_MACHINES = {"x86_64": (0, 0xC000003E), "aarch64": (1, 0xC00000B7)}

_LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
# Offsets in struct seccomp_data.
_NUMBER, _ARCHITECTURE = 0, 4
_KILL_PROCESS, _FAIL_WITH, _ALLOW = 0x80000000, 0x00050000, 0x7FFF0000
_INSTRUCTION = struct.Struct("=HBBI")

_PR_SET_PDEATHSIG, _PR_SET_SECCOMP, _PR_SET_NO_NEW_PRIVS = 1, 22, 38
_SECCOMP_MODE_FILTER = 2
_SIGKILL = 9


def program(machine: str) -> bytes:
    """Each instruction is an operation, how far to jump if its test holds and if not, and a number."""
    column, architecture = _MACHINES[machine]
    instructions = [
        (_LOAD_WORD, 0, 0, _ARCHITECTURE),
        (_JUMP_IF_EQUAL, 1, 0, architecture),
        (_RETURN, 0, 0, _KILL_PROCESS),
        (_LOAD_WORD, 0, 0, _NUMBER),
    ]
    for numbers in _ALLOWED.values():
        instructions += [(_JUMP_IF_EQUAL, 0, 1, numbers[column]), (_RETURN, 0, 0, _ALLOW)]
    instructions.append((_RETURN, 0, 0, _FAIL_WITH | errno.EPERM))
    return b"".join(_INSTRUCTION.pack(*instruction) for instruction in instructions)


@cache
def _prctl() -> Callable[[int, int, int], int]:
    """It returns the error number, or 0."""
    import ctypes  # Slow to import, and most commands start no isolated worker.

    function = ctypes.CDLL(None, use_errno=True).prctl
    function.argtypes = [ctypes.c_int, *[ctypes.c_ulong] * 4]
    return lambda option, first, second: ctypes.get_errno() if function(option, first, second, 0, 0) else 0


@cache
def obstacle() -> str | None:
    """Why workers cannot be confined here; None if they can."""
    if sys.platform != "linux":
        return "that takes Linux"
    if os.uname().machine not in _MACHINES or struct.calcsize("P") != 8:
        return "that takes a 64-bit Python on x86-64 or aarch64"
    try:
        prctl = _prctl()
    except (ImportError, OSError, AttributeError):
        return "this Python cannot call the C library"
    # A kernel that has filters complains of the missing program, and changes nothing.
    if prctl(_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER, 0) != errno.EFAULT:
        return "this kernel or container allows no seccomp filter"
    return None


def confine() -> None:
    """The process must have one thread. It is killed when its parent ends."""
    import ctypes

    code = program(os.uname().machine)
    instructions = ctypes.create_string_buffer(code)
    # struct sock_fprog: the number of instructions, and their address.
    description = ctypes.create_string_buffer(
        struct.pack("HP", len(code) // _INSTRUCTION.size, ctypes.addressof(instructions))
    )
    for arguments in (
        (_PR_SET_PDEATHSIG, _SIGKILL, 0),
        (_PR_SET_NO_NEW_PRIVS, 1, 0),
        (_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER, ctypes.addressof(description)),
    ):
        if error := _prctl()(*arguments):
            raise OSError(error, f"the worker cannot be confined: {os.strerror(error)}")
