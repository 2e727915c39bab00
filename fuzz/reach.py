"""Measures which branches the kept inputs take."""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import coverage

from fuzz import NAMES, PARSERS, ROOT
from fuzz.compiled import use_compiled_frame_modules

# By group: its packages, and the share of their branches that must be taken.
GROUPS = {
    "parsers": (("mpeg", "tags", "scanning"), 0.95),
    "diagnosis": (("diagnose",), 0.90),
    "repair": (("repairing", "operations/splitting"), 0.90),
    "sanitize": (("sanitizing",), 0.90),
}
# To save minutes, the other targets run the loops over frames compiled, and so get no credit for those.
_INTERPRETED = (*PARSERS, "validate", "sanitize")


def _files(packages):
    return [str(path) for package in packages for path in sorted((ROOT / "mp3fix" / package).rglob("*.py"))]


_MEASURED = [file for packages, _ in GROUPS.values() for file in _files(packages)]
_PATTERNS = [str(ROOT / "mp3fix" / package / "*") for packages, _ in GROUPS.values() for package in packages]


def _measure():
    return coverage.Coverage(data_file=None, branch=True, include=_PATTERNS, config_file=False)


def _reached(name):
    """The jumps from line to line that a target's kept inputs make, each with its file."""
    if name not in _INTERPRETED:
        use_compiled_frame_modules()
    measure = _measure()
    with measure.collect():
        # Imported here, so that the imports are measured too.
        from fuzz.failures import passes
        from fuzz.seeds import kept_inputs

        for data in kept_inputs(name):
            passes(name, data)
    recorded = measure.get_data()
    return {(file, arc) for file in recorded.measured_files() for arc in recorded.arcs(file)}


def _reached_by_all(jobs):
    """Fresh processes, so that each imports the code anew, and in its own way."""
    with ProcessPoolExecutor(jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        return set().union(*pool.map(_reached, NAMES))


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
