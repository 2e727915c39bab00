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
    "mpeg/music_crc",
    "mpeg/side_info",
    "mpeg/lockstep",
    "mpeg/scale_factors",
    "mpeg/granule",
    "mpeg/spectrum",
    "mpeg/passage",
    "mpeg/deviations",
    "mpeg/allocation",
    "mpeg/frame",
    "mpeg/editing",
    "scanning/measures",
    "scanning/signatures",
    "scanning/walker",
    "scanning/free_format",
    "scanning/sync",
    "tags/jpeg/walker",
]
# What a good file passes through once, which is most of the time that a short clip takes.
WARM_MODULES = [
    "model/budget",
    "io/window",
    "mpeg/xing",
    "scanning/layout",
    "scanning/search",
    "scanning/find_id3v2",
    "scanning/scanner",
    "scanning/find_tags",
    "tags/id3v2/model",
    "tags/id3v2/fields",
    "tags/id3v2/framing",
    "tags/id3v2/content",
    "tags/id3v2/form",
    "tags/id3v2/reader",
    "tags/id3v2/frame_checks",
    "diagnose/sound/surroundings",
    "diagnose/tag_issues",
    "diagnose/metadata/vbr_header",
    "rules/findings",
    "repairing/harm/frames",
    "mpeg/coded_frames",
    "workers/channel",
    "workers/plain",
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


def extensions(folder: str) -> list:
    mode = os.environ.get("MP3FIX_BUILD", "auto")
    if mode not in ("auto", "compiled", "interpreted"):
        sys.exit(f"MP3FIX_BUILD must be auto, compiled or interpreted, not {mode!r}")
    only_describes = not {"egg_info", "dist_info", "sdist"}.isdisjoint(sys.argv)
    if only_describes or mode == "interpreted" or (mode == "auto" and not compiler_works()):
        return []
    from mypyc.build import mypycify

    hot, warm = ([f"mp3fix/{name}.py" for name in names] for names in (HOT_MODULES, WARM_MODULES))
    # The project's mypy settings name the whole package, whose other dependencies are absent here.
    options = ["--config-file=", "--follow-imports=silent", "--ignore-missing-imports"]
    # With two groups mypyc builds incrementally, and crashes on the cache of an earlier build.
    options.append(f"--cache-dir={folder}/cache")
    groups = [(hot, "mp3fix.hot"), (warm, "mp3fix.warm")]
    modules = mypycify([*options, *hot, *warm], separate=groups, debug_level="0")
    for module in modules if sys.platform != "win32" else ():
        # Lets the compiler inline the small functions that the hot loops are made of.
        flags = (
            ["-fno-semantic-interposition", "--param=max-inline-insns-auto=120"]
            if sys.platform == "linux"
            else []
        )
        # The warm modules mostly call the interpreter, and would take three times as long to optimise fully.
        module.extra_compile_args = [
            *module.extra_compile_args,
            *flags,
            *([] if "hot" in module.name else ["-O1"]),
        ]
    return modules


# A build folder left by an earlier build would leak its compiled modules into an interpreted one.
with tempfile.TemporaryDirectory() as build_folder:
    setup(
        ext_modules=extensions(build_folder),
        options={"build": {"build_base": build_folder, "parallel": os.cpu_count()}},
    )
