"""Runs one target under atheris: `python -m fuzz.engine TARGET [libFuzzer's arguments]`."""

import gc
import importlib
import pkgutil
import random
import sys

import atheris
from atheris.import_hook import HookManager

from fuzz import INTAKE, PARSERS
from fuzz.compiled import FRAME_MODULES, use_compiled_frame_modules

_NOT_FUZZED = ("__main__", "cli", "gating", "storage", "workers")
# These take most of the time of the targets that merely use them.
_INNERMOST = ("mp3fix.mpeg.bits", "mp3fix.mpeg.lockstep", "mp3fix.mpeg.frame")
_PLUMBING = ("mp3fix.io.source", "mp3fix.io.window", "mp3fix.model.record")


def _left_out(name):
    if name in ("layer3", "spectrum", "allocation"):
        return ()
    return _INNERMOST if name in PARSERS else (*FRAME_MODULES, *_PLUMBING)


def _import_instrumented(name):
    if name not in PARSERS:
        use_compiled_frame_modules()
    # Tracing comparisons helps a parser past its magic numbers. On a whole file it costs more than it finds.
    with HookManager(
        {"mp3fix"}, set(_left_out(name)), enable_loader_override=True, trace_dataflow=name in PARSERS
    ):
        import mp3fix.scanning.sync

        # Much is imported on first use, which would be too late to be instrumented.
        for module in pkgutil.walk_packages(mp3fix.__path__, "mp3fix."):
            if module.name.split(".")[1] not in _NOT_FUZZED and module.name != "mp3fix.io.windows":
                importlib.import_module(module.name)
        if name in INTAKE:
            importlib.import_module("fuzz.intake")
    if not mp3fix.scanning.sync.__file__.endswith(".py"):
        sys.exit(
            f"{mp3fix.scanning.sync.__file__} shadows its source and gives no coverage; remove the compiled modules"
        )


def main():
    name = sys.argv.pop(1)
    _import_instrumented(name)
    from fuzz.failures import passes
    from fuzz.mutator import mutated

    def blind(data, most):
        return atheris.Mutate(data or b"\0", max(most, len(data), 1))

    def test_one_input(data):
        passes(name, data)

    def mutate(data, most, seed):
        return mutated(name, data, most, random.Random(seed), blind)

    gc.freeze()
    atheris.Setup(sys.argv, test_one_input, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
