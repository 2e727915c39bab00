"""Prints the tables of docs/benchmarks.md. Needs an installed, compiled mp3fix and the peers on PATH."""

import argparse
import subprocess
import sys
import sysconfig

# The installed package must come before the checkout's source, which is not compiled.
sys.path.insert(0, sysconfig.get_path("platlib"))

from bench import cuts, damage, edits, flips, harm, hostile, scoreboard, speed
from bench.tools import ELSEWHERE, MP3FIX

PARTS = {
    part.__name__: part
    for part in (
        speed.validating,
        speed.writing,
        speed.converting,
        speed.gating,
        speed.memory,
        speed.scale,
        hostile.hostile,
        damage.detection,
        damage.miscorrection,
        damage.restoration,
        damage.sectors,
        edits.edits,
        flips.flips,
        flips.false_flips,
        scoreboard.scoreboard,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parts = f"any of {', '.join(PARTS)}; default: all. Or, on your own files, speed FOLDER, harm FOLDER, cuts FOLDER or edited FOLDER"
    parser.add_argument("parts", nargs="*", help=parts)
    names = parser.parse_args().parts or list(PARTS)
    if names[0] in ("speed", "harm", "cuts", "edited") and len(names) != 2:
        parser.error(f"{names[0]} takes one folder")
    if names[0] == "speed":
        sys.exit(speed.on_folder(names[1]))
    if names[0] == "harm":
        sys.exit(0 if harm.harm(names[1]) else 1)
    if names[0] == "cuts":
        sys.exit(cuts.on_folder(names[1]))
    if names[0] == "edited":
        sys.exit(0 if edits.on_folder(names[1]) else 1)
    if unknown := set(names) - set(PARTS):
        parser.error(f"no part {unknown.pop()}")
    subprocess.run([MP3FIX, "--version"], cwd=ELSEWHERE, check=True)
    for name in names:
        print(f"\n{name}\n")
        PARTS[name]()
