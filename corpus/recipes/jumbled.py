"""Downloads whose pieces are mixed up, and bytes that only look like a stream."""

import math
import struct

from corpus import tags
from corpus.recipe import refused, restored
from corpus.streams import base, noise, without_xing


def chunks(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


def appended_by_two(first, second, turns):
    """`turns` says who writes next, as "a" or "b", over and over until neither has a chunk left."""
    left, written = {"a": list(first), "b": list(second)}, []
    while left["a"] or left["b"]:
        written += (left[turn].pop(0) for turn in turns if left[turn])
    return b"".join(written)


def with_segments_swapped(data, size, one, other):
    segments = chunks(data, size)
    segments[one], segments[other] = segments[other], segments[one]
    return b"".join(segments)


def tone(amplitude=30, hertz=220, rate=48000, count=24000, sample="<h", channels=1):
    """Raw PCM."""
    levels = (round(amplitude * math.sin(2 * math.pi * hertz * n / rate)) for n in range(count))
    return b"".join(struct.pack(sample, level) * channels for level in levels)


def recipes():
    audio, bare = base("vbr"), without_xing(base("vbr"))
    tagged = tags.id3v2(tags.usual_frames()) + audio + tags.id3v1()
    mixed = appended_by_two(chunks(tagged, 1024), chunks(tagged, 1024), "aaababb")
    yield restored("two-writers", mixed, "transfer.repeat", tagged)
    mixed = appended_by_two(chunks(bare, 2048), chunks(bare, 2048), "aababb")
    yield refused("two-writers-without-crc", mixed, "transfer.jumbled")
    for name, other in (("adjacent", 2), ("distant", 3)):
        swapped = with_segments_swapped(audio, 3072, 1, other)
        yield restored(f"segments-{name}", swapped, "transfer.out-of-order", audio)
    yield refused("segments-without-crc", with_segments_swapped(bare, 3072, 1, 2), "transfer.jumbled")
    yield refused("raw-pcm", tone(amplitude=3, hertz=250, rate=24000), "file.no-audio")
    cluster = b"\x1f\x43\xb6\x75\x42\x00\xe7\x81\x00"
    beheaded = (
        tags.id3v2(tags.text(b"TIT2", "Title")) + b"\xff\xec\x97\xee" + noise(900) + cluster + noise(500)
    )
    yield refused("webm-beheaded", beheaded, "file.foreign-format")
