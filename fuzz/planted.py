"""Plants bugs in a copy of the source, one at a time, to show that fuzzing would find their like."""

import random
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from fuzz import ROOT

_MOST_EXECUTIONS = 3000
_SEARCH = f"import sys, fuzz.planted as p; print(p.first_failure(sys.argv[1], {_MOST_EXECUTIONS}))"


class Bug(NamedTuple):
    what: str
    file: str
    right: str
    wrong: str
    target: str = "truth"

    def source(self):
        text = (Path(find_spec("mp3fix").origin).parent / self.file).read_text()
        if text.count(self.right) != 1:
            raise ValueError(f"{self.file} no longer has one place for the bug: {self.what}")
        return text.replace(self.right, self.wrong)


BUGS = (
    Bug(
        "a cut frame is counted twice",
        "diagnose/account.py",
        "missing = claim.missing - len(self.cut_frames)",
        "missing = claim.missing",
    ),
    Bug(
        "a shortfall of a frame or two is overlooked",
        "diagnose/account.py",
        "        if missing > 0:\n",
        "        if missing > HABIT_FRAMES:\n",
    ),
    Bug(
        "a music CRC that cannot be checked passes for one that holds",
        "diagnose/witnesses.py",
        "if vbr.music_crc_holds:",
        "if vbr.music_crc_holds is not False:",
    ),
    Bug(
        "TLEN is read as half its length",
        "diagnose/witnesses.py",
        'yield "TLEN", seconds',
        'yield "TLEN", seconds / 2',
    ),
    Bug(
        "frames whose reservoir is gone are not counted",
        "diagnose/assess.py",
        "for item in damage)",
        "for item in damage if not item.orphaned)",
    ),
    Bug(
        "the frames in a gap are rounded down",
        "diagnose/gaps.py",
        "frames = round(size / mean)",
        "frames = int(size / mean)",
    ),
    Bug(
        "an ICY block with text keeps its last byte",
        "diagnose/transfers/icy.py",
        "return 1 + 16 * start[0] if",
        "return 16 * start[0] if",
    ),
    Bug(
        "the trailers of a chunked body stay",
        "diagnose/transfers/chunked.py",
        "cuts[-1].removed + length)",
        "cuts[-1].removed)",
    ),
    Bug(
        "stray bytes are cut out one place too late",
        "diagnose/transfers/stray.py",
        "Edit(site.start + place, surplus)",
        "Edit(site.start + place + 1, surplus)",
    ),
    Bug(
        "a copy never supplies the end of a file",
        "repairing/copies/choose.py",
        "> vbr.declared_frames + file.noted_frames + HABIT_FRAMES",
        ">= vbr.declared_frames",
    ),
    Bug(
        "a file's second run is taken for junk",
        "diagnose/investigate.py",
        "stray_free_frames(layout, diagnosis.limits)",
        "[(run.offset, run.end) for run in layout.runs[1:2]]",
        "repair",
    ),
)


def first_failure(target, most):
    """The number of the first random input that fails; 0 if none does. Runs in the folder with the bug."""
    from fuzz.compiled import use_compiled_frame_modules

    use_compiled_frame_modules()
    from fuzz.blind import inputs_for
    from fuzz.failures import failure_of

    inputs = inputs_for(target, random.Random(0))
    return next((number for number in range(1, most + 1) if failure_of(target, next(inputs))), 0)


def _executions_to_find(bug, target):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("mp3fix", "fuzz", "corpus"):
            shutil.copytree(ROOT / name, Path(folder, name), ignore=shutil.ignore_patterns("work", "files"))
        if bug:
            Path(folder, "mp3fix", bug.file).write_text(bug.source())
        search = subprocess.run(
            [sys.executable, "-c", _SEARCH, target], cwd=folder, stdout=subprocess.PIPE, check=True
        )
    return int(search.stdout)


def all_are_found(jobs):
    targets = sorted({bug.target for bug in BUGS})
    with ThreadPoolExecutor(jobs) as pool:
        without_a_bug = list(pool.map(_executions_to_find, [None] * len(targets), targets))
        counts = list(pool.map(_executions_to_find, BUGS, [bug.target for bug in BUGS]))
    for target, count in zip(targets, without_a_bug, strict=True):
        print(f"{target} with no bug: " + (f"input {count} fails" if count else "nothing fails"))
    for bug, count in zip(BUGS, counts, strict=True):
        print(f"{bug.what}: " + (f"found by input {count}" if count else "NOT FOUND"))
    return not any(without_a_bug) and all(counts)
