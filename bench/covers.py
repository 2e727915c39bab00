"""How many spoilt covers are found, whether a whole one is accused, and what the check costs.

    python -m bench.covers FOLDER

Takes the distinct covers of the MP3s in the folder. Damage counts if Pillow then fails, or draws other pixels.
"""

import io
import random
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

from mutagen import MutagenError
from mutagen.id3 import ID3
from PIL import Image

from mp3fix.model.budget import Budget
from mp3fix.model.limits import DEFAULT_LIMITS
from mp3fix.tags.spoilt_pictures import picture_damage

SECTOR = 512
TRIALS = 4


def covers_in(folder):
    found = {}
    for path in sorted(Path(folder).rglob("*.mp3")):
        try:
            found |= {frame.data: path for frame in ID3(path).getall("APIC")}
        except MutagenError:
            continue
    return found


def pixels(data):
    try:
        return Image.open(io.BytesIO(data)).convert("RGBA").tobytes()
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        return None


def is_accused(data):
    return picture_damage(data, 3, Budget(DEFAULT_LIMITS, len(data))) is not None


def kind_of(data):
    image = Image.open(io.BytesIO(data))
    return image.format + " progressive" * bool(image.info.get("progressive"))


def accidents(data, other, chance):
    fills = {
        "zeros": bytes(SECTOR),
        "4 KB of zeros": bytes(8 * SECTOR),
        "FF": b"\xff" * SECTOR,
        "noise": chance.randbytes(SECTOR),
        "text": (b"a line of some log file\n" * 22)[:SECTOR],
        "another picture": other[len(other) // 2 :][:SECTOR],
    }
    for name, fill in fills.items():
        at = chance.randrange(len(data))
        yield name, (data[:at] + fill + data[at + len(fill) :])[: len(data)]
    yield "cut short", data[: chance.randrange(64, len(data))]


def main(folder):
    warnings.simplefilter("ignore")
    chance = random.Random(1)
    covers = covers_in(folder)
    for data, path in covers.items():
        if is_accused(data):
            print("accused:", path, "(Pillow reads it)" if pixels(data) else "(Pillow fails)")
    whole = [
        data
        for data in covers
        if data[:2] in (b"\xff\xd8", b"\x89P") and pixels(data) and not is_accused(data)
    ]
    counts, sizes, seconds, spoilt, found = (Counter() for _ in range(5))
    for data in whole:
        kind, drawn = kind_of(data), pixels(data)
        start = time.process_time()
        is_accused(data)
        seconds[kind] += time.process_time() - start
        sizes[kind] += len(data)
        counts[kind] += 1
        for _ in range(TRIALS):
            for name, damaged in accidents(data, chance.choice(whole), chance):
                if pixels(damaged) != drawn:
                    spoilt[kind, name] += 1
                    found[kind, name] += is_accused(damaged)
    print(len(covers), "covers")
    for kind, size in sizes.items():
        print(f"{kind}: {counts[kind]} covers, {seconds[kind] / size * 1e9:.1f} ns a byte")
        for (of_kind, name), count in spoilt.items():
            if of_kind == kind:
                print(f"  {name}: {found[kind, name]} of {count}")


if __name__ == "__main__":
    main(sys.argv[1])
