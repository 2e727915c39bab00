"""Accidents on a file's way."""

from corpus import accidents, tags
from corpus.recipe import mended, refused, restored
from corpus.streams import base, insert, offset_of, put


def recipes():
    audio = base("cbr")
    tag = tags.id3v2(tags.usual_frames())
    tagged = tag + audio + tags.id3v1()
    for name, (code, accident) in accidents.ENCODINGS.items():
        yield restored(f"transfer-{name}", accident(tagged), code, tagged)
    both = accidents.chunked(accidents.ENCODINGS["gzip"][1](tagged))
    yield restored("transfer-gzip-in-chunks", both, "transfer.chunked transfer.gzip", tagged)
    yield restored("transfer-mid-chunk", accidents.chunked(audio)[5:-7], "transfer.chunked", audio)
    for name, stopped, again in (("range", 6000, 3952), ("from-start", 5000, 0), ("in-tag", 500, 200)):
        yield restored(f"repeat-{name}", accidents.resumed(tagged, stopped, again), "transfer.repeat", tagged)
    inside = insert(audio, offset_of(audio, 20) + 60, b"\x01\x02\x03")
    yield restored("stray-bytes-in-frame", inside, "transfer.stray-bytes", audio)
    protected = base("layer2-crc")
    inside = insert(protected, offset_of(protected, 9) + 8, b"\x99\x01")
    yield restored("stray-bytes-under-frame-crc", inside, "transfer.stray-bytes", protected)
    for name, accident in accidents.MANGLINGS.items():
        yield refused(f"mangled-{name}", accident(base("vbr")), "transfer.mangled")
    yield from _frames_of_another_mp3()


def _frames_of_another_mp3():
    """They play, so they stay."""
    other_format = "stream.foreign-frames stream.format-change reservoir.before-start"
    stays = "stream.foreign-frames lame.music-crc"
    found = "stream.foreign-frames audio.damaged reservoir.overlap stream.junk stream.short-frame xing.frame-count"
    yield mended("foreign-frames-cbr", put(base("cbr"), 2048, base("shine")[1024:3072]), found, stays)
    for name, other, more in (("vbr", "vbr-crc", "stream.missing-audio"), ("cbr-bare", "mpeg2-mono", "")):
        data, stays = put(base(name), 2048, base(other)[1024:3072]), f"{other_format} {more}"
        yield mended(f"foreign-frames-{name}", data, f"stream.junk {stays}", stays)
