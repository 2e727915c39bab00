"""The commands that fuzz mp3fix, from a checkout in which .ci/test has run.

run       fuzz under atheris
blind     fuzz whole files with random edits; with --compiled, on the installed build
minimise  shrink the inputs in fuzz/work/failed
coverage  measure the branches that the seeds and the saved inputs take
planted   plant bugs in a copy of the source, and see that fuzzing finds each
replay    print a digest of each kept input's result, to compare two builds
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

from fuzz import NAMES, SCRIPTED, WHOLE_FILE, WORK


def _processes(jobs):
    """They are forked, since a fresh process cannot import the functions of a package's __main__."""
    return ProcessPoolExecutor(jobs, get_context("fork"))


def _log(name, seconds, executions, failures):
    line = f"{name}\t{seconds:.0f} CPU s\t{executions} executions\t{failures} failed"
    WORK.mkdir(exist_ok=True)
    with open(WORK / "log.tsv", "a") as log:
        print(line, file=log)
    print(line, flush=True)
    return not failures


def _guided_run(name, arguments):
    from fuzz import guided

    return _log(name, *guided.run(name, arguments.seconds, arguments.brief))


def _blind_run(name, arguments):
    if arguments.compiled:
        from fuzz.compiled import use_installed_build

        use_installed_build()
    from fuzz import blind

    outcome = blind.run(name, arguments.seconds, os.urandom(8), arguments.long)
    return _log(f"{name}, blind{', long' if arguments.long else ''}", arguments.seconds, *outcome)


def run(arguments):
    with ThreadPoolExecutor(arguments.jobs) as pool:
        return all(list(pool.map(partial(_guided_run, arguments=arguments), arguments.targets or NAMES)))


def blind(arguments):
    names = arguments.targets or WHOLE_FILE + SCRIPTED
    with _processes(arguments.jobs) as pool:
        return all(list(pool.map(partial(_blind_run, arguments=arguments), names)))


def minimise(_):
    from fuzz import failures

    for path in sorted(failures.FAILED.glob("*")):
        data = path.read_bytes()
        if shorter := failures.minimise(path.name.partition("-")[0], data):
            path.write_bytes(shorter)
        print(path.name, f"{len(data)} to {len(shorter)} bytes" if shorter else "no longer fails", flush=True)
    return True


def coverage(arguments):
    from fuzz import reach

    return reach.report(arguments.jobs)


def planted(arguments):
    from fuzz.planted import all_are_found

    return all_are_found(arguments.jobs)


def _digest_line(name, data):
    from fuzz.failures import name_for
    from fuzz.targets import TARGETS

    return f"{name} {name_for(data)} {name_for(ascii(TARGETS[name](data)).encode())}"


def replay(arguments):
    from fuzz.seeds import kept_inputs

    work = [(name, data) for name in arguments.targets or NAMES for data in kept_inputs(name)]
    names, inputs = zip(*work[:: arguments.every], strict=True)
    # One job needs no fork, which Windows lacks.
    with _processes(arguments.jobs) if arguments.jobs > 1 else ThreadPoolExecutor(1) as pool:
        print(*pool.map(_digest_line, names, inputs, chunksize=8), sep="\n")
    return True


def main():
    commands = {command.__name__: command for command in (run, blind, minimise, coverage, planted, replay)}
    parser = argparse.ArgumentParser(
        prog="python -m fuzz", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("targets", nargs="*", help="default: all")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument(
        "--brief", action="store_true", help="a short, repeatable run from a dozen seeds, as in CI"
    )
    parser.add_argument("--every", type=int, default=1, help="for replay: take only every so many inputs")
    parser.add_argument("--compiled", action="store_true", help="for blind: use the installed build")
    parser.add_argument(
        "--long", action="store_true", help="for blind: start from files of hundreds of frames"
    )
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.targets) - set(NAMES):
        parser.error(f"no target {unknown.pop()}; the targets are {', '.join(NAMES)}")
    return commands[arguments.command](arguments)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
