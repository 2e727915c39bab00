"""How often a plain check notices overwritten bytes in real files, and how often it accuses untouched ones."""

import random
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mp3fix
from bench.damage import PEERS, complains
from bench.tools import files_of, row
from corpus.streams import put

OVERWRITTEN = 64
KINDS = {True: "With a music CRC", False: "Without one"}


def _trial(path):
    """The file's own condition; and if it is sound, whether it has a music CRC and which tools notice the damage."""
    data = Path(path).read_bytes()
    inspection = mp3fix.inspect(data)
    audio = [span for span in inspection.spans if span.kind == "audio"]
    if inspection.condition != "sound" or audio[0].length <= OVERWRITTEN:
        return inspection.condition, None, []
    chance = random.Random(Path(path).name)
    place = audio[0].offset + chance.randrange(audio[0].length - OVERWRITTEN)
    with tempfile.NamedTemporaryFile(suffix=".mp3") as file:
        file.write(put(data, place, chance.randbytes(OVERWRITTEN)))
        file.flush()
        # A tool that also faults the untouched file has noticed nothing.
        tools = [
            peer
            for peer, command in PEERS.items()
            if complains(command, file.name) and not complains(command, path)
        ]
        tools += ["mp3fix"] * (mp3fix.validate(file.name).condition != "sound")
    header = inspection.vbr_header
    return inspection.condition, bool(header and header.music_crc == "matches"), tools


def on_folder(folder):
    conditions, found, files = Counter(), Counter(), files_of(Path(folder))
    with ProcessPoolExecutor() as pool:
        for path, (condition, has_crc, tools) in zip(
            files, pool.map(_trial, files, chunksize=8), strict=True
        ):
            conditions[condition] += 1
            found.update((has_crc, tool) for tool in ["all", *tools])
            if condition in ("altered", "damaged"):
                print(f"{condition}: {path}")
    print(f"\nUntouched: {', '.join(f'{count:,} {name}' for name, count in conditions.most_common())}\n")
    row(f"{OVERWRITTEN} bytes overwritten", "Files", "mp3fix", *PEERS)
    row(*["---"] * (3 + len(PEERS)))
    for has_crc, kind in KINDS.items():
        if total := found[has_crc, "all"]:
            row(kind, f"{total:,}", *(f"{found[has_crc, tool] / total:.1%}" for tool in ("mp3fix", *PEERS)))
