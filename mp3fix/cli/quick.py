"""Runs a plain `mp3fix validate` without importing Typer, which takes longer than validating 300 MB.

Anything that is not understood here, mistakes and --help included, goes to Typer.
"""

from mp3fix.cli.run import Batch, run_validate
from mp3fix.rules.policy import DEFAULT_POLICY, Policy

_SWITCHES = {
    "--strict": "strict",
    "--deep": "deep",
    "--quiet": "quiet",
    "-q": "quiet",
    "--verbose": "verbose",
    "-v": "verbose",
}


def parse(arguments: list[str]) -> tuple[Batch, Policy] | None:
    if arguments[:1] != ["validate"]:
        return None
    paths, switches = [], set()
    output_format, jobs = "text", None
    rest = iter(arguments[1:])
    for argument in rest:
        name, equals, value = argument.partition("=")
        if argument == "-" or not argument.startswith("-"):
            paths.append(argument)
        elif argument in _SWITCHES:
            switches.add(_SWITCHES[argument])
        elif name == "--format":
            output_format = value if equals else next(rest, "")
        elif name == "--jobs" or argument == "-j":
            value = value if equals else next(rest, "")
            jobs = int(value) if value.isascii() and value.isdigit() and len(value) < 5 else 0
        else:
            return None
        if output_format not in ("text", "jsonl", "html") or jobs == 0:
            return None
    if not paths or paths.count("-") > 1:
        return None
    strict, deep = "strict" in switches, "deep" in switches
    policy = Policy(strict=strict, deep=deep) if strict or deep else DEFAULT_POLICY
    return Batch(paths, None, output_format, jobs, "quiet" in switches, "verbose" in switches), policy


def quick_validate(arguments: list[str]) -> int | None:
    """The exit status; None if the arguments are Typer's to handle."""
    parsed = parse(arguments)
    return None if parsed is None else run_validate(*parsed)
