"""Is a file without a VBR header found damaged once it is cut at a random byte? And how many untouched files are?"""

import random
from collections import Counter
from pathlib import Path

import mp3fix
from bench.harm import SUFFIXES
from bench.tools import row
from corpus.tags import id3v1

_CUTS_A_FILE = 3
_SONG_SECONDS = 60
# Less than so many bytes may hold no whole frame, and are then no MPEG audio at all.
_LEAST_KEPT = 1500
_CODES_OF_CUTS = ("stream.missing-audio", "stream.truncated")


def _cuts_of(data, report, chance):
    """Each with its kind. A file with a VBR header is cut without that, to widen the set."""
    spans = [span for span in report.spans if span.kind == "audio"]
    audio = data[spans[0].offset : spans[-1].offset + spans[-1].length]
    has_header = any(span.kind == "vbr" for span in report.spans)
    before = b"" if has_header else data[: spans[0].offset]
    length = "songs" if report.audio.duration >= _SONG_SECONDS else "clips"
    kind = f"End cut off: {length} {'stripped of their' if has_header else 'without a'} VBR header"
    for _ in range(_CUTS_A_FILE if len(audio) > 2 * _LEAST_KEPT else 0):
        kept = chance.randrange(_LEAST_KEPT, len(audio))
        yield kind, before + audio[:kept]
        if not has_header:
            yield "End cut off, and then an ID3v1 tag added", before + audio[:kept] + id3v1()
            yield "Start cut off", audio[-kept:]


def on_folder(folder):
    tried, found = Counter(), Counter()
    for path in sorted(Path(folder).rglob("*")):
        if path.suffix.lower() not in SUFFIXES or not path.is_file():
            continue
        data = path.read_bytes()
        report = mp3fix.validate(data)
        if report.audio is None:
            continue
        tried["Untouched"] += 1
        signs = [item for item in report.findings if item.code in _CODES_OF_CUTS and item.lost_seconds]
        if signs and not any(span.kind == "vbr" for span in report.spans):
            found["Untouched"] += 1
            print(f"{path}: {signs[0].message}")
        if report.condition in ("sound", "untidy"):
            for kind, cut in _cuts_of(data, report, random.Random(path.name)):
                tried[kind] += 1
                found[kind] += mp3fix.validate(cut).condition == "damaged"
    row("Files", "Tried", "Called cut", "Share")
    row(*["---"] * 4)
    for kind in sorted(tried):
        row(kind, tried[kind], found[kind], f"{found[kind] / tried[kind]:.1%}")
