"""Measures which branches the kept inputs take, and keeps the inputs from fuzz/work that take more."""

import random
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice
from multiprocessing import get_context

import coverage

from fuzz import NAMES, PARSERS, ROOT, WORK
from fuzz.compiled import use_compiled_frame_modules

# By group: its packages, and the share of their branches that must be taken.
GROUPS = {
    "parsers": (("mpeg", "tags", "scan"), 0.95),
    "diagnosis": (("diagnose",), 0.90),
    "repair": (("repairing", "splitting"), 0.90),
    "sanitize": (("sanitizing",), 0.90),
}
# To save minutes, the other targets run the loops over frames compiled, and so get no credit for those.
_INTERPRETED = (*PARSERS, "validate", "sanitize")
# Reading what was measured takes longer than a run, so inputs are tried in batches.
_BATCH = 16
_BLIND_INPUTS = 1500


def _files(packages):
    return [str(path) for package in packages for path in sorted((ROOT / "mp3fix" / package).rglob("*.py"))]


_MEASURED = [file for packages, _ in GROUPS.values() for file in _files(packages)]
_PATTERNS = [str(ROOT / "mp3fix" / package / "*") for packages, _ in GROUPS.values() for package in packages]


def _measure():
    return coverage.Coverage(data_file=None, branch=True, include=_PATTERNS, config_file=False)


def _arcs_of(action):
    """The jumps from line to line that an action makes, each with its file."""
    measure = _measure()
    with measure.collect():
        action()
    recorded = measure.get_data()
    return {(file, arc) for file in recorded.measured_files() for arc in recorded.arcs(file)}


def _run(name, inputs=None):
    """Imports what it needs, so that the imports are measured too."""
    from fuzz.failures import passes
    from fuzz.seeds import kept_inputs

    for data in kept_inputs(name) if inputs is None else inputs:
        passes(name, data)


def _reached(name):
    if name not in _INTERPRETED:
        use_compiled_frame_modules()
    return _arcs_of(partial(_run, name))


def _additions(name, inputs, known):
    """The inputs that add to `known`, which grows by what they add."""
    reached = _arcs_of(partial(_run, name, inputs))
    if reached <= known:
        return []
    if len(inputs) == 1:
        known |= reached
        return [(inputs[0], reached)]
    half = len(inputs) // 2
    return _additions(name, inputs[:half], known) + _additions(name, inputs[half:], known)


def _candidates(name, known):
    if name not in PARSERS:
        use_compiled_frame_modules()
    from fuzz.blind import inputs_for

    inputs = [path.read_bytes() for path in (WORK / name).glob("*")]
    # atheris stays with small inputs, which some branches are beyond.
    inputs += (
        [] if name in PARSERS else islice(inputs_for(name, random.Random(), public=False), _BLIND_INPUTS)
    )
    inputs.sort(key=len)
    batches = (inputs[start : start + _BATCH] for start in range(0, len(inputs), _BATCH))
    return [addition for batch in batches for addition in _additions(name, batch, known)]


def _each_in_a_process(function, names, jobs):
    """Fresh processes, so that each imports the code anew, and in its own way."""
    with ProcessPoolExecutor(jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        return list(pool.map(function, names))


def _reached_by_all(jobs):
    return set().union(*_each_in_a_process(_reached, NAMES, jobs))


def report(jobs):
    """Prints the branches that no kept input takes. Returns whether every group has its share."""
    by_file = defaultdict(set, {file: set() for file in _MEASURED})
    for file, arc in _reached_by_all(jobs):
        by_file[file].add(arc)
    measure = _measure()
    measure.get_data().add_arcs(by_file)
    measure.report(_MEASURED, show_missing=True, skip_covered=True, precision=1)
    is_enough = True
    for group, (packages, least) in GROUPS.items():
        counts = [count for file in _files(packages) for count in measure.branch_stats(file).values()]
        total, taken = map(sum, zip(*counts, strict=True))
        print(
            f"{group}: {taken} of {total} branches taken ({taken / total:.1%}); at least {least:.0%} must be"
        )
        is_enough &= taken >= least * total
    return is_enough


def keep(names, jobs):
    """Saves the smallest inputs from fuzz/work, and of a blind run, that take a branch which no kept input takes."""
    from fuzz.failures import name_for
    from fuzz.seeds import SAVED

    known = _reached_by_all(jobs)
    for name, found in zip(
        names, _each_in_a_process(partial(_candidates, known=known), names, jobs), strict=True
    ):
        for data, reached in found:
            if not reached <= known:
                known |= reached
                (SAVED / name).mkdir(exist_ok=True)
                (SAVED / name / name_for(data)).write_bytes(data)
