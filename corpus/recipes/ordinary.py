"""What everyday tools leave in files that are not damaged."""

from corpus.crafted import MONO, STEREO, among_plain
from corpus.recipe import kept, mended, restored
from corpus.streams import base, offset_of, without_xing
from corpus.tags import frame, id3v2, text, wide

AUDIO = base("cbr-bare")


def _rewritten(name, old, new, code, version=3):
    return restored(name, id3v2(old, version) + AUDIO, code, id3v2(new, version) + AUDIO)


def recipes():
    for name, stream in (("cbr", AUDIO), ("vbr", without_xing(base("vbr"))), ("layer2", base("layer2"))):
        excerpt = stream[offset_of(stream, 8) + 30 : offset_of(stream, 28) + 4]
        cut_start = "" if name == "layer2" else "reservoir.before-start"
        findings = f"stream.junk stream.truncated {cut_start}" + " xing.missing" * (name == "vbr")
        yield mended(f"excerpt-{name}", excerpt, findings, cut_start)
    yield kept("mono-then-stereo", among_plain(MONO, b"") + among_plain(STEREO, b""), "stream.channel-change")

    yield _rewritten(
        "date-with-year-last",
        text(b"TDRC", "29.12.2019", 4),
        text(b"TDRC", "2019-12-29\0", 4),
        "id3v2.value-format",
        4,
    )
    yield _rewritten(
        "date-in-year",
        text(b"TYER", "2012-01-07"),
        text(b"TYER", "2012\0") + text(b"TDAT", "0701\0"),
        "id3v2.value-format",
    )
    yield _rewritten(
        "utf8-in-v23",
        frame(b"TPE1", b"\3" + "Ünï".encode()),
        frame(b"TPE1", b"\1" + wide("Ünï\0")),
        "id3v2.text-encoding",
    )
    yield _rewritten(
        "link-with-encoding-byte",
        frame(b"WOAF", b"\0https://example.org/"),
        frame(b"WOAF", b"https://example.org/"),
        "id3v2.text-encoding",
    )
    yield _rewritten(
        "mark-in-utf16be",
        frame(b"TPE1", b"\2" + wide("Ab"), 4),
        frame(b"TPE1", b"\1" + wide("Ab"), 4),
        "id3v2.byte-order-mark",
        4,
    )
    yield _rewritten(
        "empty-description-without-mark",
        frame(b"COMM", b"\1eng\0\0" + wide("Text")),
        frame(b"COMM", b"\1eng" + wide("\0") + wide("Text")),
        "id3v2.byte-order-mark",
    )
    yield _rewritten(
        "short-counter", frame(b"PCNT", b"\1\7"), frame(b"PCNT", b"\0\0\1\7"), "id3v2.frame-body"
    )
    yield _rewritten(
        "status-flags",
        frame(b"TPE1", b"\0A", flags=0x4100),
        frame(b"TPE1", b"\0A", flags=0x4000),
        "id3v2.frame-flags",
    )
    title = text(b"TIT2", "Title")
    yield _rewritten(
        "copy-in-another-encoding",
        title + frame(b"TIT2", b"\1" + wide("Title")),
        title,
        "id3v2.duplicate-frame",
    )
