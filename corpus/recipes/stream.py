"""Junk, cuts, joins, wrappers and other formats."""

import zlib

from corpus import tags
from corpus.recipe import kept, mended, protected, refused, restored, same_audio
from corpus.streams import base, between, chunk, frames, noise, wave, with_icy
from corpus.tags import id3v1, id3v2, text

JUNK = {
    "random": noise(777),
    "ff": b"\xff" * 500,
    "false-headers": b"".join(b"\xff\xfb\x50\x64" + noise(61, seed) for seed in range(12)),
    "text": b"<br />Warning: headers already sent\n" * 5,
    "zeros": bytes(3001),
}
CONTAINERS = {
    "sqlite": b"SQLite format 3\0\x10\0",
    "parquet": b"PAR1\x15\x04",
    "arrow": b"ARROW1\0\0",
    "pickle": b"\x80\x04\x95\xd8\x07\0\0\0\0\0\0B",
    "swf": b"FWS\x04",
    "w64": b"riff\x2e\x91\xcf\x11\xa5\xd6\x28\xdb\x04\xc1\0\0",
}
ZIP = b"PK\x03\x04\x14\0\0\0\x08\0" + zlib.compress(b"payload" * 9) + b"PK\x05\x06" + bytes(18)


def recipes():
    audio, bare, tag = base("cbr"), base("cbr-bare"), id3v2(text(b"TIT2", "Title"))
    for kind, junk in JUNK.items():
        data, is_noise = junk + between(bare, 9, junk) + junk, kind in ("random", "false-headers")
        yield restored(f"junk-{kind}", data, "stream.junk", bare, doubted=int(is_noise))
    for name in ("vbr", "mpeg2-mono", "mpeg25", "free", "shine", "layer2", "layer1"):
        data, has_no_proof = between(base(name), 11, noise(301)), name in ("shine", "layer2")
        yield restored(f"junk-in-{name}", data, "stream.junk", base(name), doubted=int(has_no_proof))
    yield restored("junk-after-first-frame", between(bare, 1, noise(99)), "stream.junk", bare, doubted=1)
    yield restored(
        "junk-after-every-frame",
        b"".join(frame + noise(13, 4) for frame in frames(audio)),
        "stream.junk",
        audio,
    )
    yield restored(
        "junk-around-tags", b"\r\n" + tag + audio + noise(50) + id3v1(), "stream.junk", tag + audio + id3v1()
    )
    yield restored("appended-zip", audio + ZIP, "stream.junk", audio)
    yield restored("zeros-after-tag", tag + bytes(900) + audio, "stream.zeros-after-tag", tag + audio)

    whole = b"".join(frames(bare)[:20])
    yield restored("last-frame-cut", bare[: len(whole) + 25], "stream.truncated", whole)
    yield restored(
        "last-frame-cut-before-tag", bare[: len(whole) + 25] + id3v1(), "stream.truncated", whole + id3v1()
    )
    yield same_audio("last-frame-short", bare[:-20], "stream.short-frame", bare)

    part = tag + base("vbr") + id3v1()
    yield mended("joined", part * 3, "stream.joined xing.frame-count")
    yield restored("joined-without-xing", tag + bare + tag + bare, "stream.joined", tag + bare + bare)
    yield kept("format-change", bare + base("layer2-lsf"), "stream.format-change")
    yield restored("riff", wave(audio), "file.riff-wrapper", audio)
    yield restored(
        "riff-with-chunks",
        wave(audio, after=chunk(b"LIST", b"INFOx") + chunk(b"id3 ", tag)),
        "file.riff-wrapper",
        tag + audio,
    )
    yield restored("icy", with_icy(bare, 1024), "stream.icy-metadata", bare)
    yield restored("icy-without-titles", with_icy(base("vbr"), 1500, ()), "stream.icy-metadata", base("vbr"))
    yield restored("icy-layer2", with_icy(base("layer2"), 2048, (2,)), "stream.icy-metadata", base("layer2"))

    rip = with_icy(base("layer2") * 2, 2048, (0, 4))
    yield restored("icy-reconnected", rip * 2, "stream.icy-metadata", base("layer2") * 4)
    reply = b"ICY 200 OK\r\nicy-metaint:5000\r\n\r\n"
    yield restored("icy-declared", reply + with_icy(bare, 5000, ()), "stream.icy-metadata stream.junk", bare)
    yield restored("riff-joined", wave(bare) * 2, "file.riff-wrapper stream.junk", bare * 2)
    wider = b"".join(frame + bytes(20) for frame in frames(base("free"))[1:2]) * 5
    yield kept("free-format-joined", b"".join(frames(base("free"))[1:]) + wider, "stream.format-change")

    foreign = {
        "aac": b"".join(b"\xff\xf1\x50\x80\x0c\x9f\xfc" + noise(93, seed) for seed in range(9)),
        "mp4": b"\0\0\0\x18ftypM4A " + bytes(12) + bare[:2000],
        "opus": b"OggS\0\x02" + bytes(20) + b"\x01\x13OpusHead" + noise(300),
        "flac": b"fLaC\0\0\0\x22" + noise(300),
        "webm": b"\x1a\x45\xdf\xa3\x9f\x42\x82\x84webm" + noise(300),
        "pcm": wave(noise(2000), codec=1),
        "html": b"<!DOCTYPE html><title>404</title>",
    }
    for name, data in foreign.items():
        yield refused(f"foreign-{name}", data, "file.foreign-format")
    yield refused("foreign-opus-with-tag", tag + foreign["opus"], "file.foreign-format")
    yield refused("foreign-pcm-after-zeros", tag + bytes(30) + foreign["pcm"], "file.foreign-format")
    for name in ("aac", "opus", "flac", "webm", "pcm"):
        yield protected(f"appended-{name}", audio + foreign[name], "stream.foreign-audio")
    for name, start in CONTAINERS.items():
        yield refused(f"container-{name}", start + bytes(40) + bare[:2000] + bytes(9), "file.foreign-format")
    yield refused("empty", b"", "file.empty")
    yield refused("only-a-tag", id3v2(tags.usual_frames()), "file.no-audio")
    yield refused("only-noise", noise(3000), "file.no-audio")
