"""Runs one target under atheris: `python -m fuzz.engine TARGET [libFuzzer's arguments]`."""

import importlib
import pkgutil
import random
import sys

import atheris

# These take most of a whole file's time, and have targets of their own.
_INNERMOST = ["mp3fix.mpeg.bits", "mp3fix.mpeg.huffman", "mp3fix.mpeg.crc"]
_NOT_FUZZED = ("__main__", "cli", "gating", "storage", "workers")


def main():
    name = sys.argv.pop(1)
    with atheris.instrument_imports(
        include=["mp3fix"], exclude=[] if name in ("layer3", "allocation") else _INNERMOST
    ):
        import mp3fix.mpeg.header

        # Much is imported on first use, which would be too late to be instrumented.
        for module in pkgutil.walk_packages(mp3fix.__path__, "mp3fix."):
            if module.name.split(".")[1] not in _NOT_FUZZED:
                importlib.import_module(module.name)
        from fuzz.targets import TARGETS
    from fuzz.mutator import mutated

    if not mp3fix.mpeg.header.__file__.endswith(".py"):
        sys.exit(
            f"{mp3fix.mpeg.header.__file__} shadows its source and gives no coverage; remove the compiled modules"
        )

    def blind(data, most):
        return atheris.Mutate(data or b"\0", max(most, len(data), 1))

    def test_one_input(data):
        TARGETS[name](data)

    atheris.Setup(
        sys.argv,
        test_one_input,
        custom_mutator=lambda data, most, seed: mutated(name, data, most, random.Random(seed), blind),
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
