"""Runs the whole-file targets on random edits, with no coverage to guide them. It works on the compiled build too."""

import random
import time
import traceback
import zlib
from pathlib import Path

from fuzz import SCRIPTED
from fuzz.mutator import mutated
from fuzz.targets import TARGETS, saved, seeds

SAMPLES = Path(__file__).parent.parent.parent / "shared" / "samples"
_LARGEST = 12_000
_MOST_EDITS = 5


def _starting_inputs(name):
    ours = [data for data in (*seeds(name), *map(Path.read_bytes, saved(name))) if len(data) <= _LARGEST]
    public = [path.read_bytes() for path in sorted(SAMPLES.rglob("*.mp[123]"))]
    # Both ends, since the tags are there.
    return ours, [data if len(data) <= _LARGEST else data[:7000] + data[-1500:] for data in public] or ours


def _plain_edit(data, chance, others):
    start = chance.randrange(len(data) + 1)
    size = chance.choice((1, 1, 2, 4, chance.randrange(40), chance.randrange(2000)))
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


def run(name, seconds, seed, folder):
    """Returns how many inputs were tried, and the files in `folder` of those that broke a promise."""
    chance = random.Random(seed)
    ours, public = _starting_inputs(name)
    executions, failures = 0, []
    end = time.process_time() + seconds

    def plain(data, most):
        return _plain_edit(data, chance, ours)[:most]

    while time.process_time() < end:
        data = (
            chance.randbytes(40) if name in SCRIPTED else chance.choice(chance.choice((ours, ours, public)))
        )
        for _ in range(0 if name in SCRIPTED else chance.randint(1, _MOST_EDITS)):
            data = mutated(name, data, _LARGEST, chance.getrandbits(32), plain)
        executions += 1
        try:
            TARGETS[name](data)
        except Exception as error:  # noqa: BLE001 - whatever a target raises is a finding
            failures.append(folder / f"{name}-blind-{zlib.crc32(data):08x}")
            failures[-1].write_bytes(data)
            place = traceback.extract_tb(error.__traceback__)[-1]
            print(
                f"{failures[-1].name} {len(data)} {Path(place.filename).name}:{place.lineno} {error!r:.230}",
                flush=True,
            )
    return executions, failures
