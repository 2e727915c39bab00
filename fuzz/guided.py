"""Starts atheris on a target, in a process of its own."""

import os
import re
import shutil
import subprocess
import sys

from fuzz import ROOT, WORK
from fuzz.failures import REPORT_START, name_for
from fuzz.seeds import kept_inputs

_LARGEST = 2500
_BRIEF_SEEDS = 12
_BRIEF_RUNS = 1000


def _starting_folder(name, brief):
    folder = WORK / f"{name}-seeds"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    inputs = [data for data in kept_inputs(name) if len(data) <= _LARGEST]
    # libFuzzer runs every starting input first, however short its time.
    for data in inputs[:_BRIEF_SEEDS] if brief else inputs:
        (folder / name_for(data)).write_bytes(data)
    return folder


def _options(name, seconds, brief):
    options = [
        f"-dict={ROOT / 'fuzz' / 'mp3.dict'}",
        f"-artifact_prefix={WORK}/{name}-",
        f"-max_len={_LARGEST}",
        "-timeout=30",
        "-reload=0",
        "-print_final_stats=1",
    ]
    if brief:
        # Whether a commit passes must not depend on luck or on the machine's speed.
        return [*options, "-seed=1", f"-runs={_BRIEF_RUNS}"]
    return [*options, f"-max_total_time={seconds}", "-entropic_scale_per_exec_time=1"]


def run(name, seconds, brief):
    """Returns the CPU seconds, the executions and the failures. Inputs that reach new code go to fuzz/work/NAME."""
    reached = (WORK / "brief" if brief else WORK) / name
    if brief:
        shutil.rmtree(reached, ignore_errors=True)
    reached.mkdir(parents=True, exist_ok=True)
    folders = [reached, _starting_folder(name, brief)]
    with subprocess.Popen(
        [sys.executable, "-m", "fuzz.engine", name, *folders, *_options(name, seconds, brief)],
        cwd=ROOT,
        env=os.environ | {"PYTHONHASHSEED": "0"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    reports = [line for line in said.splitlines() if line.startswith(REPORT_START)]
    # The process itself fails on a time-out, or when it runs out of memory.
    reports += [said[-4000:]] if status else []
    for report in reports:
        print(report, flush=True)
    executions = re.findall(r"number_of_executed_units: (\d+)", said) or [0]
    return usage.ru_utime + usage.ru_stime, int(executions[-1]), len(reports)
