"""Prints the tables of docs/benchmarks.md. Needs an installed, compiled mp3fix and the peers on PATH."""

import argparse
import subprocess
import sys
import sysconfig

# The installed package must come before the checkout's source, which is not compiled.
sys.path.insert(0, sysconfig.get_path("platlib"))

from bench import cuts, damage, edits, flips, guarding, harm, hostile, interfaces, scoreboard, speed, verdicts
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
        guarding.many_files,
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
# Those that can find a fault return False if they do.
ON_A_FOLDER = {
    "speed": speed.on_folder,
    "interfaces": interfaces.on_folder,
    "gaps": interfaces.gaps,
    "scan": guarding.on_folder,
    "harm": harm.harm,
    "verdicts": verdicts.on_folder,
    "cuts": cuts.on_folder,
    "edited": edits.on_folder,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parts = f"any of {', '.join(PARTS)}; default: all. Or, on your own files, one of {', '.join(ON_A_FOLDER)} and a FOLDER"
    parser.add_argument("parts", nargs="*", help=parts)
    names = parser.parse_args().parts or list(PARTS)
    if names[0] in ON_A_FOLDER:
        if len(names) != 2:
            parser.error(f"{names[0]} takes one folder")
        sys.exit(1 if ON_A_FOLDER[names[0]](names[1]) is False else 0)
    if unknown := set(names) - set(PARTS):
        parser.error(f"no part {unknown.pop()}")
    subprocess.run([MP3FIX, "--version"], cwd=ELSEWHERE, check=True)
    for name in names:
        print(f"\n{name}\n")
        PARTS[name]()
