"""Does mp3fix make any file in a folder worse? Outside decoders and tag readers judge, before and after.

It is harm if a decoder stops hearing a stretch that is longer than a break in the stream can spoil, whatever
loss is reported; if it stops hearing more short stretches than there are actions on the audio; or if a tag
reader loses a value that no action names.
"""

import io
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mp3fix
from tests.hearing import DECODERS, lost_tag_values, silenced_stretches

SUFFIXES = (".mp3", ".mp2", ".mp1", ".mpa")
# A break spoils the frame before it, the frames that borrow from before it, and two in the decoder's filters.
# At the lowest bitrates nine frames share one reservoir.
_LONGEST_BREAK = 12 * 1152
_TAG_AREAS = ("id3v1.", "id3v2.", "ape.", "lyrics3.", "tag.", "unsync.")


def _written(function, data):
    output = io.BytesIO()
    result = function(data, output)
    return result, [output.getvalue()] if result.changed and output.getvalue() else []


def _split(data):
    with tempfile.TemporaryDirectory() as folder:
        result = mp3fix.split(data, folder)
        return result, [Path(part.path).read_bytes() for part in result.parts if result.changed]


def _is_on_the_audio(action):
    """A tag's size says where the audio starts."""
    return action.code == "id3v2.tag-size" or not action.code.startswith(_TAG_AREAS)


def _harm_to_audio(heard, result, outputs):
    breaks = sum(action.count for action in result.actions if _is_on_the_audio(action))
    for decoder, before in heard.items():
        gone = silenced_stretches(before, [DECODERS[decoder](output) for output in outputs])
        long = [(start, length) for start, length in gone if length > _LONGEST_BREAK]
        for start, length in long[:3]:
            yield f"{decoder} no longer hears {length} samples from sample {start} on"
        if not long and sum(length for _, length in gone) > breaks * _LONGEST_BREAK:
            yield f"{decoder} no longer hears {len(gone)} stretches, for {breaks} actions on the audio"


def judge(path):
    """The commands that changed the file, and the harm that they did."""
    data = path.read_bytes()
    runs = {
        "repair": _written(mp3fix.repair, data),
        "sanitize": _written(mp3fix.sanitize, data),
        "split": _split(data),
    }
    changed = {command: run for command, run in runs.items() if run[1]}
    heard = {decoder: hear(data) for decoder, hear in DECODERS.items()} if changed else {}
    harm = [f"{command}: {what}" for command, run in changed.items() for what in _harm_to_audio(heard, *run)]
    # Sanitize is asked to drop tags, and split deals them out among the parts.
    if "repair" in changed:
        result, outputs = changed["repair"]
        harm += (
            f"repair: the tag value {key!r} is lost"
            for key in lost_tag_values(data, outputs[0], result.actions)
        )
    return list(changed), harm


def harm(folder):
    """Returns whether there is none."""
    paths = sorted(
        path for path in Path(folder).rglob("*") if path.suffix.lower() in SUFFIXES and path.is_file()
    )
    counts = Counter()
    with ProcessPoolExecutor() as pool:
        for path, (changed, found) in zip(paths, pool.map(judge, paths), strict=True):
            counts.update(changed, harmed=bool(found))
            for what in found:
                print(f"{str(path)!r}: {what}", flush=True)
    changes = ", ".join(f"{command} changed {counts[command]}" for command in ("repair", "sanitize", "split"))
    print(f"{len(paths)} files; {changes}; {counts['harmed']} harmed")
    return bool(paths) and not counts["harmed"]
