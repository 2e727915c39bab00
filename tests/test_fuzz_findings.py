"""Inputs on which a fuzzer once broke a promise, with the right outcome for each.

They are in fuzz/saved, so `python -m fuzz replay` also holds them to every promise.
"""

import pytest

from fuzz.targets import SAVED, TARGETS
from tests.helpers import codes, repaired

# By file: the frames in the repaired output (None if there is no audio), and what remains wrong with it.
FINDINGS = {}


@pytest.mark.parametrize("name", FINDINGS)
def test_finding(name):
    (path,) = SAVED.glob(f"*/{name}")
    TARGETS[path.parent.name](path.read_bytes())
    result, _ = repaired(path.read_bytes())
    assert (
        result.output_audio and result.output_audio.frames,
        " ".join(sorted(codes(result.remaining))),
    ) == FINDINGS[name]
