"""Does repair keep every frame and tag value that plain edits leave intact? `fuzz.intact` knows them by construction."""

import random
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import mp3fix
from bench import music
from bench.harm import SUFFIXES
from bench.tools import row
from fuzz.edits import random_edits
from fuzz.intact import check_repair
from fuzz.song import tagged

_LAME = "lame --quiet {} {{wav}} {{out}}"
_FFMPEG = "ffmpeg -v error -y -i {{wav}} {} -id3v2_version 0 -f mp3 {{out}}"
_ENCODERS = (
    _LAME.format("-V 2"),
    _LAME.format("-t -V 5"),
    _LAME.format("-b 192"),
    _LAME.format("-t -b 128"),
    _LAME.format("-t -b 128 --resample 48"),
    _LAME.format("-p -b 160"),
    _LAME.format("-m m --resample 22.05 --abr 32"),
    _FFMPEG.format("-b:a 128k -ar 48000"),
    _FFMPEG.format("-c:a libshine -b:a 128k -write_xing 0"),
    "twolame --quiet -b 192 {wav} {out}",
)
_SECONDS = 10
TRIALS = 20_000
TRIALS_A_FILE = 4
_FEWEST_FRAMES = 100


@cache
def _excerpt(number):
    return music.excerpt(300 + number, 10 + 7 * number, _SECONDS, _ENCODERS[number % len(_ENCODERS)])


def _trial(audio, seed):
    chance = random.Random(seed)
    song = tagged(audio, chance.randint)
    edits = random_edits(song, chance.randint)
    try:
        result, output = check_repair(song, edits)
    except AssertionError as failure:
        print(f"{seed}: {failure}", flush=True)
        return "failed"
    if not output:
        return "refused"
    return (
        "withheld" if any(finding.code == "repair.withheld" for finding in result.remaining) else "repaired"
    )


def _on_music(seed):
    return _trial(_excerpt(seed % (3 * len(_ENCODERS))), seed)


def _on_file(path):
    """Its audio alone, if that is flawless and long enough."""
    data = path.read_bytes()
    spans = [span for span in mp3fix.validate(data).spans if span.kind in ("vbr", "audio")]
    audio = data[spans[0].offset : spans[-1].offset + spans[-1].length] if spans else b""
    result = mp3fix.repair(audio)
    if result.remaining or result.changed or result.audio.frames < _FEWEST_FRAMES or not audio[2] >> 4:
        return []
    return [_trial(audio, f"{path.name} {number}") for number in range(TRIALS_A_FILE)]


def _print(counts):
    row(
        "Edited songs",
        "Repaired, with all that was intact",
        "The same, with a step withheld",
        "Refused as jumbled",
        "Failed",
    )
    row(*["---"] * 5)
    row(counts.total(), counts["repaired"], counts["withheld"], counts["refused"], counts["failed"])
    return not counts["failed"]


def edits():
    for number in range(3 * len(_ENCODERS)):
        _excerpt(number)
    with ProcessPoolExecutor() as pool:
        return _print(Counter(pool.map(_on_music, range(TRIALS), chunksize=50)))


def on_folder(folder):
    paths = sorted(
        path for path in Path(folder).rglob("*") if path.suffix.lower() in SUFFIXES and path.is_file()
    )
    with ProcessPoolExecutor() as pool:
        return _print(Counter(outcome for outcomes in pool.map(_on_file, paths) for outcome in outcomes))
