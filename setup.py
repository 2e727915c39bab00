"""Compiles the hot modules with mypyc. MP3FIX_BUILD is auto (default), compiled or interpreted."""

import os
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.errors import CCompilerError, ExecError, PlatformError

HOT_MODULES = [
    "mpeg/bits",
    "mpeg/faults",
    "mpeg/header",
    "mpeg/crc",
    "mpeg/side_info",
    "mpeg/allocation",
    "mpeg/huffman",
    "mpeg/granule",
    "mpeg/frame",
    "scan/index",
    "scan/fast_check",
    "scan/walker",
    "scan/sync",
]


def compiler_works() -> bool:
    """Try a build that needs both a C compiler and Python's headers."""
    from setuptools import Extension

    with tempfile.TemporaryDirectory() as folder:
        probe = Path(folder, "probe.c")
        probe.write_text("#include <Python.h>\nPyMODINIT_FUNC PyInit_probe(void) { return NULL; }\n")
        command = Distribution({"ext_modules": [Extension("probe", [str(probe)])]}).get_command_obj(
            "build_ext"
        )
        command.build_lib = command.build_temp = folder
        command.ensure_finalized()
        try:
            command.run()
        except (CCompilerError, ExecError, PlatformError, OSError):
            return False
    return True


def extensions() -> list:
    mode = os.environ.get("MP3FIX_BUILD", "auto")
    if mode not in ("auto", "compiled", "interpreted"):
        sys.exit(f"MP3FIX_BUILD must be auto, compiled or interpreted, not {mode!r}")
    if mode == "interpreted" or (mode == "auto" and not compiler_works()):
        return []
    from mypyc.build import mypycify

    paths = [f"mp3fix/{name}.py" for name in HOT_MODULES]
    # The project's mypy settings name the whole package, whose other dependencies are absent here.
    options = ["--config-file=", "--follow-imports=silent", "--ignore-missing-imports"]
    modules = mypycify([*options, *paths], group_name="mp3fix.native", debug_level="0")
    if sys.platform == "linux":
        for module in modules:
            # Lets the compiler inline the small functions that the hot loops are made of.
            module.extra_compile_args = [*module.extra_compile_args, "-fno-semantic-interposition"]
    return modules


# A build folder left by an earlier build would leak its compiled modules into an interpreted one.
with tempfile.TemporaryDirectory() as build_folder:
    setup(ext_modules=extensions(), options={"build": {"build_base": build_folder}})
