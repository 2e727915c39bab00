"""python -m fuzz run [TARGET...] --seconds N | blind | replay | keep | coverage"""

import argparse
import hashlib
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from fuzz import NAMES, SCRIPTED, WHOLE_FILE

ROOT = Path(__file__).parent.parent
WORK = ROOT / "fuzz" / "work"
BRIEF_RUNS = 300
PARSER_FOLDERS = [str(ROOT / "mp3fix" / name / "*") for name in ("mpeg", "tags", "scan", "diagnose")]


def _name_for(data):
    return hashlib.sha1(data).hexdigest()[:16]


def run(name, seconds, brief):
    """Returns whether nothing was found. What is found goes to fuzz/work."""
    from fuzz.seeds import SAVED, seeds

    found, start = (WORK / "brief" if brief else WORK) / name, WORK / f"{name}-seeds"
    for folder in (start, found) if brief else (start,):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in (found, start):
        folder.mkdir(parents=True, exist_ok=True)
    # libFuzzer runs every starting input first, however short its time.
    for seed in sorted((seed for seed in seeds(name) if len(seed) < 20_000), key=len)[
        : 12 if brief else None
    ]:
        (start / _name_for(seed)).write_bytes(seed)
    options = [
        f"-dict={ROOT / 'fuzz' / 'mp3.dict'}",
        f"-artifact_prefix={WORK}/{name}-",
        f"-max_len={9000 if name in (*WHOLE_FILE, 'sync') else 2500}",
        "-timeout=30",
        "-print_final_stats=1",
    ]
    # Whether a commit passes must not depend on luck or on the machine's speed.
    repeatable = ["-seed=1", f"-runs={BRIEF_RUNS}", "-reload=0"]
    options += repeatable if brief else [f"-max_total_time={seconds}", "-entropic_scale_per_exec_time=1"]
    folders = [found, start, *([SAVED / name] if (SAVED / name).is_dir() and not brief else [])]
    command = [sys.executable, "-m", "fuzz.engine", name, *folders, *options]
    with subprocess.Popen(
        command,
        cwd=ROOT,
        env=os.environ | {"PYTHONHASHSEED": "0"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    executions = re.findall(r"number_of_executed_units: (\d+)", said) or [0]
    _log(name, usage.ru_utime + usage.ru_stime, executions[-1], status == 0)
    if status:
        print(said[-4000:], flush=True)
    return status == 0


def blind(name, seconds):
    from fuzz.blind import run as run_blind

    WORK.mkdir(exist_ok=True)
    executions, failures = run_blind(name, seconds, os.urandom(8), WORK)
    _log(f"{name}, blind", seconds, executions, not failures)
    return not failures


def _log(name, seconds, executions, passed):
    line = f"{name}\t{seconds:.0f} CPU s\t{executions} executions\t{'ok' if passed else 'FAILED'}"
    with open(WORK / "log.tsv", "a") as log:
        print(line, file=log)
    print(line, flush=True)


def _inputs(name):
    from fuzz.seeds import kept_inputs

    return kept_inputs(name)


def replay(names):
    """Prints a digest of each result, so that the output of two builds can be compared."""
    from fuzz.targets import TARGETS

    for name in names:
        for data in _inputs(name):
            print(name, _name_for(data), _name_for(ascii(TARGETS[name](data)).encode()))


def coverage(names, least):
    import coverage

    measure = coverage.Coverage(data_file=None, branch=True, include=PARSER_FOLDERS)
    with measure.collect():
        from fuzz.targets import TARGETS

        for name in names:
            for data in _inputs(name):
                TARGETS[name](data)
    measure.report(show_missing=True, skip_covered=True, precision=1)
    counts = [
        count for file in measure.get_data().measured_files() for count in measure.branch_stats(file).values()
    ]
    total, taken = (sum(column) for column in zip(*counts, strict=True))
    print(f"branches taken: {taken} of {total} ({taken / total:.1%})")
    return 100 * taken >= least * total


def keep(names):
    """Saves the smallest inputs from fuzz/work that take a branch which no seed or saved input takes."""
    import coverage

    from fuzz.seeds import SAVED
    from fuzz.targets import TARGETS

    measure = coverage.Coverage(data_file=None, branch=True, include=[str(ROOT / "mp3fix" / "*")])
    known = 0

    def finds_more(name, inputs):
        nonlocal known
        with measure.collect():
            for data in inputs:
                TARGETS[name](data)
        recorded = measure.get_data()
        before, known = known, sum(len(recorded.arcs(file)) for file in recorded.measured_files())
        return known > before

    for name in names:
        finds_more(name, _inputs(name))
    for name in names:
        for data in sorted((path.read_bytes() for path in (WORK / name).glob("*")), key=len):
            if finds_more(name, [data]):
                (SAVED / name).mkdir(exist_ok=True)
                (SAVED / name / _name_for(data)).write_bytes(data)


def main():
    parser = argparse.ArgumentParser(prog="python -m fuzz")
    parser.add_argument("command", choices=("run", "blind", "replay", "keep", "coverage"))
    parser.add_argument("targets", nargs="*", help="default: all")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument(
        "--brief", action="store_true", help="a short, repeatable run from a dozen seeds, as in CI"
    )
    parser.add_argument("--least", type=float, default=95, help="the branch coverage that must be reached")
    arguments = parser.parse_args()
    names = arguments.targets or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no target {unknown.pop()}; the targets are {', '.join(NAMES)}")
    if arguments.command == "run":
        with ThreadPoolExecutor(arguments.jobs) as pool:
            return all(list(pool.map(lambda name: run(name, arguments.seconds, arguments.brief), names)))
    if arguments.command == "blind":
        with ProcessPoolExecutor(arguments.jobs) as pool:
            return all(
                list(
                    pool.map(
                        partial(blind, seconds=arguments.seconds), arguments.targets or WHOLE_FILE + SCRIPTED
                    )
                )
            )
    if arguments.command == "coverage":
        return coverage(names, arguments.least)
    (replay if arguments.command == "replay" else keep)(names)
    return True


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
