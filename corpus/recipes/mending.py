"""Frames with one right answer, tags that were taken for junk, and what only looks wrong."""

from corpus import tags
from corpus.recipe import good, kept, mended, restored, same_audio, shortened
from corpus.streams import (
    base,
    between,
    chunk,
    crc_arc,
    frames,
    noise,
    offset_of,
    put,
    rf64,
    wave,
    with_tag_crc,
    xing_at,
)
from corpus.tags import frame, id3v1, id3v2, text, wide

AUDIO = base("cbr")
TITLE, ARTIST = text(b"TIT2", "Title"), text(b"TPE1", "Artist")


def recipes():
    yield from _frames()
    yield from _short_ids()
    yield from _tails()
    yield from _other_tags()
    yield from _streams()


def _frame(name, findings, wrong, right, version=3):
    found, meant = (id3v2(TITLE + middle + ARTIST, version) + AUDIO for middle in (wrong, right))
    return restored(name, found, findings, meant)


def _frames():
    jpeg, png = base("cover.jpg"), base("cover.png")
    mark, terminator = "id3v2.byte-order-mark", "id3v2.terminator"
    right_png = frame(b"APIC", tags.picture_body(png, b"image/png"))
    wrong_png = frame(b"APIC", tags.picture_body(png))
    yield _frame("picture-format", "id3v2.picture-format", wrong_png, right_png)
    in_chapter = (tags.chapter(b"a", 0, 900, picture) for picture in (wrong_png, right_png))
    yield _frame("picture-format-in-chapter", "id3v2.picture-format", *in_chapter)
    old, new = (
        id3v2(frame(b"PIC", b"\0" + name + b"\x03\0" + png, 2), 2) + AUDIO for name in (b"JPG", b"PNG")
    )
    yield restored("picture-format-v22", old, "id3v2.picture-format", new)
    wrong = put(tags.compressed(b"TIT3", b"\0Text"), 13, b"\x63")
    yield _frame("data-length", "id3v2.data-length", wrong, text(b"TIT3", "Text"))
    lengths = (frame(b"TIT3", tags.syncsafe(size) + b"\0Text", 4, 1) for size in (3, 5))
    yield _frame("data-length-v24", "id3v2.data-length", *lengths, 4)
    for name, findings, kind, wrong, right in (
        ("no-mark-little", mark, b"TIT3", wide("Text")[2:], wide("Text")),
        ("no-mark-big", mark, b"TIT3", wide("Текст", b"\xfe\xff")[2:], wide("Текст", b"\xfe\xff")),
        ("no-second-mark", mark, b"TXXX", wide("a\0") + wide("潮汐")[2:], wide("a\0") + wide("潮汐")),
        ("half-terminator", terminator, b"TIT3", wide("Text") + b"\0", wide("Text\0")),
        ("no-terminator-before-mark", terminator, b"TXXX", wide("a") + wide("b"), wide("a\0") + wide("b")),
    ):
        yield _frame(name, findings, frame(kind, b"\x01" + wrong), frame(kind, b"\x01" + right))
    links = (frame(b"WXXX", b"\0home" + zero + b"https://example.org") for zero in (b"", b"\0"))
    yield _frame("no-terminator-before-link", terminator, *links)
    covers = (frame(b"APIC", b"\0image/jpeg\0\x03cover" + zero + jpeg) for zero in (b"", b"\0"))
    yield _frame("no-terminator-before-picture", terminator, *covers)
    yield _frame("exact-copy", "id3v2.duplicate-frame", TITLE + TITLE, b"")
    yield _frame("tlen-disproved", "id3v2.length", text(b"TLEN", "240000"), text(b"TLEN", "1000"))
    names = [b"ch%d" % number for number in range(300)]
    table = frame(b"CTOC", b"toc\0\x03\x2c" + b"".join(name + b"\0" for name in names))
    chapters = b"".join(tags.chapter(name, number, number + 1) for number, name in enumerate(names))
    yield mended("300-chapters", id3v2(table + chapters) + AUDIO, "id3v2.chapter-count")
    yield kept("utf8-as-latin1", id3v2(frame(b"TIT2", b"\0" + "Björk".encode())) + AUDIO, "tag.not-latin1")
    yield kept("c1-controls", AUDIO + id3v1("Don\u2019t".encode("cp1252")), "tag.not-latin1")
    yield good("western-text", id3v2(text(b"TIT2", "Þýðing «à» São ÇÃO Määäh m³ ¿Qué?")) + AUDIO)
    yield good("wfed-as-link", id3v2(frame(b"WFED", b"https://example.org/feed\0")) + AUDIO)
    yield good("etco-long-event", id3v2(frame(b"ETCO", b"\x02\xff\xff\x40\0\0\0\x09\x03\0\0\0\x0a")) + AUDIO)


def _short_ids():
    cover, code = base("cover.jpg"), "id3v2.frame-id"
    values = {
        b"TT2": b"\0Title",
        b"TP1": b"\0Artist",
        b"TAL": b"\0Album",
        b"PIC": b"\0image/jpeg\0\x03\0" + cover,
    }
    meant = id3v2(b"".join(map(frame, (b"TIT2", b"TPE1", b"TALB", b"APIC"), values.values()))) + AUDIO
    for name, filler in (("zero", b"\0"), ("space", b" ")):
        short = b"".join(frame(kind + filler, value) for kind, value in values.items())
        yield restored(f"short-ids-{name}", id3v2(short) + AUDIO, code, meant)
    picture = frame(b"PIC\0", b"\0JPG\x03\0" + cover)
    yield _frame("short-id-old-picture", code, picture, frame(b"APIC", values[b"PIC"]))
    unknown = frame(b"CM1\0", b"\0one") + frame(b"CM2\0", b"\0two") + frame(b"CM3 ", b"\0three")
    yield kept("short-ids-unknown", id3v2(TITLE + unknown) + AUDIO, code)
    rival = id3v2(TITLE + frame(b"TT2 ", b"\0Old")) + AUDIO
    yield kept("short-id-beside-long", rival, f"{code} id3v2.duplicate-frame")


def _tails():
    for name, kind, body, size in (
        ("private", b"PRIV", b"me\0" + noise(90), 93 - 64),
        ("object", b"GEOB", b"\0a/b\0\0cues\0" + bytes(6) + noise(40), 57 - 32),
        ("counter", b"POPM", b"me\0\xc4\0\0\1\2", 6),
        ("comment", b"COMM", b"\0engnote\0The text", 8),
        ("wide-comment", b"COMM", b"\1eng" + wide("note\0") + wide("The text"), 12),
    ):
        yield _frame(f"tail-of-{name}", "id3v2.frame-size", frame(kind, body, size=size), frame(kind, body))
    # No one bit explains this size, so the bytes after the field may as well be what is left of a neighbour.
    unproven = id3v2(TITLE + frame(b"PRIV", b"me\0" + noise(90), size=40) + text(b"TALB", "Album")) + AUDIO
    yield mended("private-before-a-destroyed-field", unproven, "id3v2.damaged")
    last = frame(b"PRIV", b"me\0data" + bytes(4) + b"more data", size=7)
    yield kept("tail-of-last-frame", id3v2(TITLE + last) + AUDIO, "id3v2.damaged")


def _other_tags():
    # Its cover holds bytes that pass for frames.
    cover = base("cover.jpg") + b"".join(frames(base("mpeg25"))[3:7]) + noise(300)
    for name, tail in (
        ("musicmatch", tags.musicmatch(cover, len(AUDIO)) + id3v1()),
        ("musicmatch-bare", tags.musicmatch(header=False, fields_size=8132)),
        ("musicmatch-before-ape", tags.musicmatch(cover) + tags.ape() + id3v1()),
        ("id3v1-ext", tags.ext() + id3v1(b"A title of thirty letters, yes")),
    ):
        yield good(name, AUDIO + tail)
        yield restored(f"junk-before-{name}", AUDIO + noise(200) + tail, "stream.junk", AUDIO + tail)
    tail = tags.musicmatch(cover) + id3v1()
    cut = AUDIO[: offset_of(AUDIO, 30) + 20]
    yield shortened("cut-before-musicmatch", cut + tail, "stream.missing-audio", 11)


def _streams():
    lame = xing_at(AUDIO) + 120
    carried_on = put(
        AUDIO, lame + 32, crc_arc(b"the track before" + AUDIO[offset_of(AUDIO, 1) :]).to_bytes(2, "big")
    )
    yield good("nogap", with_tag_crc(put(carried_on, lame + 19, bytes([AUDIO[lame + 19] | 0x80]))))
    crc = base("vbr-crc")
    start, end = xing_at(crc), offset_of(crc, 1)
    late = crc[:6] + bytes(start - 4) + crc[start : end - 2] + crc[end:]
    yield same_audio("xing-after-crc-word", late, "xing.misplaced xing.frame-crc lame.tag-crc", crc)
    for name in (b"RF64", b"BW64"):
        wrapped = rf64(AUDIO, chunk(b"id3 ", id3v2(TITLE)), name)
        yield restored(name.decode().lower(), wrapped, "file.riff-wrapper", id3v2(TITLE) + AUDIO)
    bare = base("cbr-bare")
    whole = wave(bare)
    # The data chunk's size then ends in LAME's filler, which spells a chunk.
    spoilt = whole[: whole.index(bare)] + between(bare, 38, noise(214)) + bytes(300)
    yield restored("riff-filler-is-no-chunk", spoilt, "file.riff-wrapper stream.junk", bare, doubted=1)
    short = b"".join(frames(bare)[:9])
    scattered = b"".join(
        frame + noise(60 * (number % 2), number) for number, frame in enumerate(frames(short))
    )
    yield restored("short-and-scattered", bytes(300) + scattered, "stream.junk", short, doubted=4)
