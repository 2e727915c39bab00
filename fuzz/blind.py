"""Runs the whole-file targets on random edits, with no coverage to guide them. It works on the compiled build too."""

import gc
import random
import time

from corpus.recipes import RECIPES
from fuzz import ROOT, SCRIPTED
from fuzz.failures import passes
from fuzz.mutator import mutated
from fuzz.seeds import SCRIPT_SIZE, kept_inputs, long_files, tiny_streams

SAMPLES = ROOT.parent / "shared" / "samples"
_SMALL = 2500
_LARGEST = 12_000
_LARGEST_OF_LONG = 150_000
_MOST_EDITS = 5
# How often a run starts from a tiny stream, another small input of ours, a larger one, and a public file.
_SHARES = (45, 40, 5, 10)
# In a run on long files: a bare stream, one with tags, a recipe of the corpus, and a public file.
_SHARES_OF_LONG = (40, 30, 15, 15)


def _public_clips():
    files = [path.read_bytes() for path in sorted(SAMPLES.rglob("*.mp[123]"))]
    # Both ends, since the tags are there.
    return [data if len(data) <= 2 * _SMALL else data[: _SMALL + 1000] + data[-700:] for data in files]


def _pools(name):
    ours = kept_inputs(name)
    small = [data for data in ours if len(data) <= _SMALL]
    larger = [data for data in ours if _SMALL < len(data) <= _LARGEST] or small
    return tiny_streams(), small, larger, _public_clips() or larger


def _long_pools():
    def of_real_length(files):
        return [data for data in files if _LARGEST < len(data) <= _LARGEST_OF_LONG]

    recipes = of_real_length(recipe.data for recipe in RECIPES)
    public = of_real_length(path.read_bytes() for path in sorted(SAMPLES.rglob("*.mp[123]")))
    return *long_files(), recipes, public or recipes


def _plain_edit(data, chance, others):
    """Flips, overwrites, fills, deletes, repeats, splices, cuts or joins."""
    start = chance.randrange(len(data) + 1)
    size = chance.choice((1, 1, 2, 4, chance.randrange(40), chance.randrange(1 + len(data) // 3)))
    piece, other = data[start : start + size], chance.choice(others)
    at = chance.randrange(len(other) + 1)
    flipped = bytes([piece[0] ^ 1 << chance.randrange(8)]) + piece[1:] if piece else b""
    fill = bytes([chance.choice((0, 0, 0xFF, 0x55))]) * size
    spliced = other[at : at + size]
    new = chance.choice(
        (flipped, chance.randbytes(size), fill, b"", piece * 2, spliced, spliced + piece, None)
    )
    if new is None:
        return chance.choice((data[:start], data[start:], data + other, data[:start] + other[at:]))
    return data[:start] + new + data[start + size :]


def inputs_for(name, chance, long=False):
    while name in SCRIPTED:
        yield chance.randbytes(SCRIPT_SIZE)
    pools = _long_pools() if long else _pools(name)
    shares, largest = (_SHARES_OF_LONG, _LARGEST_OF_LONG) if long else (_SHARES, _LARGEST)

    def plain(data, most):
        return _plain_edit(data, chance, pools[chance.getrandbits(1)])[:most]

    while True:
        data = chance.choice(chance.choices(pools, shares)[0])
        for _ in range(chance.randint(1, _MOST_EDITS)):
            data = mutated(name, data, largest, chance, plain)
        yield data


def run(name, seconds, seed, long):
    """Returns how many inputs were tried, and how many of them failed."""
    executions = failures = 0
    inputs = inputs_for(name, random.Random(seed), long)
    next(inputs)
    # The collector would otherwise go through all the starting inputs again and again.
    gc.freeze()
    end = time.process_time() + seconds
    while time.process_time() < end:
        executions += 1
        failures += not passes(name, next(inputs))
    return executions, failures
