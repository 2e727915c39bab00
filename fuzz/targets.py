"""All targets, with their seeds from the corpus and the inputs saved from earlier runs."""

from pathlib import Path

from corpus import accidents, streams, tags
from corpus.recipes import RECIPES
from corpus.recipes.tagging import AUDIO
from fuzz import PARSERS, WHOLE_FILE, parsers, promises, truth

SAVED = Path(__file__).parent / "saved"

TARGETS = {name: getattr(parsers, name) for name in PARSERS}
TARGETS |= {name: getattr(promises, name) for name in WHOLE_FILE} | {"truth": truth.truth}

_SHORT_AUDIO = b"".join(streams.frames(streams.base("cbr-bare"))[:2])


def _from(signature, files, size):
    return [data[data.index(signature) :][:size] for data in files if signature in data]


def _rare_shapes():
    """What lies beyond the size of the fuzzer's own inputs."""
    smallest = b"\xff\xf3\x14\xc4" + bytes(20)
    huge_size = tags.id3v2(tags.text(b"TIT2", "Title"), size=5 << 20) + _SHORT_AUDIO + bytes(5 << 20)
    return [streams.frames(streams.base("mpeg2-mono"))[0] + smallest * 4200, huge_size]


def seeds(name):
    if name == "truth":
        return [bytes([number % len(truth.STORIES), 0]) + streams.noise(38, number) for number in range(45)]
    # The audio in the tag recipes only slows the fuzzer down.
    files = [recipe.data.replace(AUDIO, _SHORT_AUDIO) for recipe in RECIPES if len(recipe.data) < 20_000]
    frames = [frame for base in streams.BASES for frame in streams.frames(streams.base(base))[:8]]
    if name in (*WHOLE_FILE, "sync"):
        found = files + [b"".join(streams.frames(streams.base(base))[:7]) for base in streams.BASES]
        found += _rare_shapes() if name == "validate" else []
    elif name in ("layer3", "allocation"):
        found = [frame for frame in frames if (frame[1] & 6 == 2) == (name == "layer3")]
        # No encoder at hand writes intensity stereo.
        found += [streams.put(frame, 3, b"\x54") for frame in found if frame[1] == 0xE3]
    elif name == "vbr":
        found = [
            data[:420] for data in files if any(word in data[:48] for word in (b"Xing", b"Info", b"VBRI"))
        ]
    elif name == "id3v2":
        found = [
            data.replace(_SHORT_AUDIO, b"")
            for data in files
            if data.startswith(b"ID3") and _SHORT_AUDIO in data
        ]
    elif name == "transfer":
        short = tags.id3v2(tags.text(b"TIT2", "Two\nlines")) + b"".join(
            streams.frames(streams.base("cbr-bare"))[:7]
        )
        found = [accident(short) for _, accident in accidents.ENCODINGS.values()]
    elif name == "picture":
        found = [streams.base("cover.jpg"), streams.base("cover.png"), b"GIF89a", b"RIFF\0\0\0\0WEBP"]
    elif name == "ape":
        found = [*_from(b"APETAGEX", files, 400), tags.ape(header=False)]
    else:
        found = _from(
            {"id3v1": b"TAG", "lyrics3": b"LYRICSBEGIN", "riff": b"RIFF"}[name],
            files,
            9000 if name == "riff" else 230,
        )
    return list(dict.fromkeys(found))


def saved(name):
    return sorted((SAVED / name).glob("*"))
