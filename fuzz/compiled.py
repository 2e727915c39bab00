"""Lets a checkout use the compiled build that is installed, if that was made from the very same source.

Call these functions before mp3fix is imported.
"""

import sys
from importlib.machinery import PathFinder
from pathlib import Path

from fuzz import ROOT

# They take three quarters of a whole file's time, and have targets of their own.
FRAME_MODULES = (
    "mp3fix.mpeg.allocation",
    "mp3fix.mpeg.bits",
    "mp3fix.mpeg.frame",
    "mp3fix.mpeg.deviations",
    "mp3fix.mpeg.editing",
    "mp3fix.mpeg.faults",
    "mp3fix.mpeg.frame",
    "mp3fix.mpeg.music_crc",
    "mp3fix.mpeg.granule",
    "mp3fix.mpeg.header",
    "mp3fix.mpeg.lockstep",
    "mp3fix.mpeg.granule",
    "mp3fix.mpeg.frame",
    "mp3fix.mpeg.lockstep",
    "mp3fix.mpeg.music_crc",
    "mp3fix.mpeg.passage",
    "mp3fix.mpeg.passage",
    "mp3fix.mpeg.scale_factors",
    "mp3fix.mpeg.side_info",
    "mp3fix.mpeg.spectrum",
    "mp3fix.scanning.measures",
    "mp3fix.scanning.signatures",
    "mp3fix.scanning.walker",
)
_LIBRARY = "mp3fix.hot__mypyc"


class _Finder:
    def __init__(self, site, names):
        self._site = site
        self._names = names

    def find_spec(self, name, path=None, target=None):
        if name not in self._names:
            return None
        return PathFinder.find_spec(name, [str(self._site.joinpath(*name.split(".")[:-1]))])


def _site_with(sources):
    """The folder that has a compiled build of these files, as they are in the checkout."""
    for site in map(Path, sys.path):
        if any(site.glob("mp3fix/hot__mypyc.*")) and all(
            _is_same(site / name, ROOT / name) for name in sources
        ):
            return site
    return None


def _is_same(path, other):
    return path.is_file() and path.read_bytes() == other.read_bytes()


def use_compiled_frame_modules():
    """The rest runs from its source, and so can be instrumented. Without such a build, everything does."""
    if site := _site_with([name.replace(".", "/") + ".py" for name in FRAME_MODULES]):
        sys.meta_path.insert(0, _Finder(site, (*FRAME_MODULES, _LIBRARY)))


def use_installed_build():
    site = _site_with([path.relative_to(ROOT) for path in (ROOT / "mp3fix").rglob("*.py")])
    if site is None:
        sys.exit("no compiled build of this source is installed; .ci/test installs one in .venv-test")
    sys.meta_path.insert(0, _Finder(site, ("mp3fix",)))
