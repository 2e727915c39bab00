"""Broken tags."""

from corpus import tags
from corpus.recipe import good, kept, mended, refused, restored, same_audio
from corpus.recipes.stream import ZIP
from corpus.streams import base, frames, put
from corpus.tags import ape, frame, id3v1, id3v2, lyrics3, stuffed, text, usual_frames

AUDIO = base("cbr")


def recipes():
    yield from _unsynchronisation()
    yield from _sizes_and_flags()
    yield from _frames()
    yield from _trailing_tags()


def _restored(name, tag, findings, original):
    return restored(name, tag + AUDIO, findings, original + AUDIO)


def _unsynchronisation():
    plain, cover = usual_frames(), tags.picture_body()
    yield _restored(
        "unsync-flag-on-plain-data", id3v2(plain, flags=0x80), "id3v2.unsync-mismatch", id3v2(plain)
    )
    yield _restored(
        "unsync-data-without-flag",
        id3v2(stuffed(plain)),
        "id3v2.unsync-mismatch",
        id3v2(plain),
    )
    per_frame = id3v2(frame(b"APIC", stuffed(cover)) + text(b"TIT2", "T"), flags=0x80)
    whole = id3v2(frame(b"APIC", cover) + text(b"TIT2", "T"))
    yield _restored("unsync-v23-sizes-count-stuffing", per_frame, "id3v2.unsync-mismatch", whole)

    def v24(data, frame_flags, tag_flags):
        return id3v2(frame(b"APIC", data, 4, frame_flags), 4, tag_flags)

    yield _restored(
        "unsync-v24-flag-on-plain-frame", v24(cover, 2, 0), "id3v2.unsync-mismatch", v24(cover, 0, 0)
    )
    yield _restored(
        "unsync-v24-tag-flag-on-plain", v24(cover, 0, 0x80), "id3v2.unsync-mismatch", v24(cover, 0, 0)
    )
    yield _restored(
        "unsync-v24-tag-flag-only",
        v24(stuffed(cover), 0, 0x80),
        "id3v2.unsync-flag",
        v24(stuffed(cover), 2, 0x80),
    )
    yield _restored(
        "unsync-v24-no-flag", v24(stuffed(cover), 0, 0), "id3v2.unsync-mismatch", v24(stuffed(cover), 2, 0)
    )
    whole_v24 = id3v2(stuffed(usual_frames(4)), 4, 0x80)
    yield _restored("unsync-v24-whole-tag", whole_v24, "id3v2.unsync-mismatch", id3v2(usual_frames(4), 4))
    ending = frame(b"PRIV", b"me\0\x01\xff")
    yield _restored(
        "unsync-final-ff", id3v2(ending, 3, 0x80, 0), "id3v2.unsync-flag", id3v2(ending, padding=0)
    )


def _sizes_and_flags():
    plain, right = usual_frames(), id3v2(usual_frames())
    size = len(right) - 10
    yield _restored("v24-plain-frame-sizes", id3v2(plain, 4), "id3v2.size-format", id3v2(usual_frames(4), 4))
    yield _restored("v23-syncsafe-frame-sizes", id3v2(usual_frames(4)), "id3v2.size-format", right)
    for name, wrong in (
        ("swallows-audio", size + 1000),
        ("swallows-whole-frames", size + sum(map(len, frames(AUDIO)[:3]))),
        ("past-end-of-file", 50_000_000),
        ("too-small", 100),
        ("ends-between-frames", plain.index(b"TPE1")),
    ):
        yield _restored(f"tag-size-{name}", id3v2(plain, size=wrong), "id3v2.tag-size", right)
    yield _restored("tag-size-not-syncsafe", put(right, 6, size.to_bytes(4, "big")), "id3v2.tag-size", right)
    yield _restored("flag-promises-extended-header", id3v2(plain, flags=0x40), "id3v2.header-flags", right)
    yield _restored(
        "flag-promises-footer",
        id3v2(usual_frames(4), 4, 0x10),
        "id3v2.header-flags",
        id3v2(usual_frames(4), 4),
    )
    yield _restored("flag-undefined", id3v2(plain, flags=0x03), "id3v2.header-flags", right)
    title = text(b"TIT2", "A title", 4)
    yield _restored(
        "flag-promises-data-length", id3v2(put(title, 9, b"\1"), 4), "id3v2.header-flags", id3v2(title, 4)
    )
    checked = tags.with_crc(plain, 3)
    yield _restored(
        "extended-header-padding",
        put(checked, 19, b"\x63"),
        "id3v2.extended-header",
        id3v2(plain, padding=16),
    )
    yield kept("extended-header-crc", checked.replace(b"The Artist", b"The Artizt") + AUDIO, "id3v2.crc")
    footed = tags.with_footer(title)
    yield _restored("footer-differs", footed[:-1] + b"\1", "id3v2.footer", footed)
    yield _restored("dirty-padding", right[:-9] + b"\x81\x07\xc4\x19\0\0\0\0\0", "id3v2.padding", right)
    yield kept("text-in-padding", right[:-9] + b"old text\0" + AUDIO, "id3v2.damaged")
    yield kept("unknown-version", id3v2(plain, 5) + AUDIO, "id3v2.unknown-version")
    yield restored("appended-without-footer", AUDIO + right, "id3v2.appended-without-footer", right + AUDIO)
    yield restored(
        "tag-after-xing-frame",
        frames(AUDIO)[0] + right + b"".join(frames(AUDIO)[1:]),
        "id3v2.misplaced",
        right + AUDIO,
    )

    second = id3v2(
        text(b"TIT2", "Other title", 4)
        + text(b"TALB", "Album", 4)
        + frame(b"APIC", tags.picture_body("cover.png", b"image/png"), 4),
        4,
    )
    yield same_audio("two-tags", right + second + AUDIO, "id3v2.duplicate-tag", AUDIO)
    old = id3v2(
        frame(b"TT2", b"\0Old", 2)
        + frame(b"PIC", b"\0PNG\x04\0" + base("cover.png"), 2)
        + frame(b"WAF", b"a", 2),
        2,
    )
    chapters = id3v2(
        tags.chapter(b"a", 0, 9, text(b"TIT2", "One"))
        + frame(b"WOAF", b"b")
        + tags.compressed(b"TALB", b"\0Album")
    )
    yield same_audio("three-tags", old + chapters + second + AUDIO, "id3v2.duplicate-tag", AUDIO)


def _frames():
    title, artist, album = text(b"TIT2", "Title"), text(b"TPE1", "The Artist"), text(b"TALB", "Album")
    right = id3v2(title + artist + album)
    for name, size in (("too-large", 9999), ("too-small", 4), ("swallows-the-next", 30)):
        wrong = frame(b"TPE1", b"\0The Artist", size=size)
        yield _restored(f"frame-size-{name}", id3v2(title + wrong + album), "id3v2.frame-size", right)
    yield _restored(
        "last-frame-size",
        id3v2(title + artist + frame(b"TALB", b"\0Album", size=500)),
        "id3v2.frame-size",
        right,
    )
    yield _restored(
        "bytes-between-frames",
        id3v2(title + b"\x01\x02\xfe" * 3 + artist + album),
        "id3v2.unreadable-bytes",
        right,
    )
    yield _restored(
        "empty-frame", id3v2(title + frame(b"TENC", b"") + artist + album), "id3v2.empty-frame", right
    )
    comment = b"\0eng\0" + b"la " * 99
    unknown = frame(b"XSOP", b"\0Sort name")
    notes = [frame(b"TXXX", b"\0%d\0value" % number) for number in range(2)]
    geob = b"\0application/octet-stream\0\0Serato Markers2\0" + bytes(range(1, 200))
    utf16 = b"\1\xff\xfe" + "A long title".encode("utf-16-le")
    for name, code, wrong, frames_meant in (
        (
            "zeros-between-frames",
            "unreadable-bytes",
            notes[0] + bytes(4) + notes[1] + artist,
            notes[0] + notes[1] + artist,
        ),
        (
            "junk-around-a-frame",
            "unreadable-bytes",
            title + b"\1\2" + album + b"\1\2" + unknown + artist,
            title + album + unknown + artist,
        ),
        (
            "two-frame-sizes",
            "frame-size",
            put(title, 6, b"\x27") + put(album, 6, b"\x27") + unknown,
            title + album + unknown,
        ),
        (
            "frame-size-cuts-utf16",
            "frame-size",
            frame(b"TIT2", utf16, size=20) + artist,
            frame(b"TIT2", utf16) + artist,
        ),
        ("frame-size-zeroed", "frame-size", title + put(album, 7, b"\0") + artist, title + album + artist),
        ("frame-size-of-unknown", "frame-size", title + put(unknown, 6, b"\x27"), title + unknown),
        (
            "syncsafe-size-ends-in-padding",
            "size-format",
            frame(b"GEOB", geob, 4) + artist,
            frame(b"GEOB", geob) + artist,
        ),
        (
            "syncsafe-size-of-last-frame",
            "size-format",
            title + frame(b"COMM", comment, 4),
            title + frame(b"COMM", comment),
        ),
    ):
        yield _restored(name, id3v2(wrong, padding=600), f"id3v2.{code}", id3v2(frames_meant, padding=600))
    long_title = text(b"TIT2", "x" * 150, 4)
    by_ffmpeg, meant = (
        id3v2(frame(b"COMM", comment, 4) + tags.chapter(b"a", 0, 9, long_title, version=v) + artist, 4)
        for v in (3, 4)
    )
    yield _restored("ffmpeg-chapter-size", by_ffmpeg, "id3v2.chapter-size-format", meant)
    yield _restored("wrong-version", id3v2(title + artist, 2), "id3v2.header-flags", id3v2(title + artist))
    swallowing = id3v2(title + frame(b"APIC", tags.picture_body(), size=2000), padding=0, size=2026)
    yield _restored(
        "cover-swallows-audio",
        swallowing,
        "id3v2.tag-size id3v2.frame-size",
        id3v2(title + frame(b"APIC", tags.picture_body()), padding=0),
    )
    yield kept("deleted-frames-in-padding", id3v2(title + bytes(40) + artist) + AUDIO, "id3v2.padding")
    yield kept("bytes-after-last-frame", id3v2(frame(b"COMM", comment, size=200)) + AUDIO, "id3v2.padding")
    for code, odd in (
        ("frame-id", frame(b"CM1 ", b"\0Old")),
        ("frame-flags", frame(b"TIT3", b"\0Text", flags=0x0101)),
        ("frame-body", frame(b"COMM", b"\0en")),
        ("text-encoding", frame(b"TIT3", b"\x09Text")),
        ("byte-order-mark", frame(b"TIT3", b"\x01" + "\u6f6e\u6c50".encode("utf-16-le"))),
        ("terminator", frame(b"TXXX", b"\0no value")),
        ("value-format", text(b"TYER", "last year")),
        ("reserved-value", frame(b"APIC", put(tags.picture_body(), 12, b"\x63"))),
        ("duplicate-frame", text(b"TIT2", "Again")),
        ("picture-data", frame(b"APIC", tags.picture_body()[:-2])),
        ("compression", frame(b"TIT3", bytes([0, 0, 0, 9]) + b"not zlib", flags=0x80)),
        ("chapter", tags.chapter(b"a", 900, 100) + tags.contents(b"toc", [b"toc", b"gone"])),
    ):
        yield kept(f"id3v2-{code}", id3v2(title + odd + artist) + AUDIO, f"id3v2.{code}")
    yield kept("zip-after-cover", id3v2(frame(b"APIC", tags.picture_body() + ZIP)) + AUDIO, "tag.payload")
    yield mended(
        "joined-with-tlen",
        (id3v2(text(b"TLEN", "1000")) + AUDIO) * 3,
        "stream.joined xing.frame-count id3v2.length",
    )
    yield refused(
        "compression-bomb",
        id3v2(tags.compressed(b"TIT2", bytes(34 << 20))) + AUDIO[:1000],
        "limit.inflated-size",
    )
    nested = b""
    for _ in range(40):
        nested = tags.chapter(b"c", 0, 1, nested)
    yield refused("chapters-nested", id3v2(nested) + AUDIO[:1000], "limit.chapter-depth")


def _trailing_tags():
    right = AUDIO + id3v1()
    yield restored("id3v1-doubled", right + id3v1(), "id3v1.duplicate", right)
    yield restored(
        "id3v1-cut", right[:-60], "id3v1.truncated", AUDIO + id3v1()[:68].ljust(127, b"\0") + b"\xff"
    )
    yield restored("id3v1-cut-then-whole", right[:-60] + id3v1(), "id3v1.truncated id3v1.duplicate", right)
    yield restored("id3v1-at-start", id3v1() + AUDIO, "id3v1.misplaced", right)
    yield restored("id3v1-before-ape", right + ape(), "id3v1.misplaced", AUDIO + ape() + id3v1())
    yield good("id3v1-stale-bytes", AUDIO + id3v1(title=b"Title\0old title"))
    yield restored("ape-footer-disagrees", AUDIO + ape(size_error=7), "ape.boundary", AUDIO + ape())
    yield restored(
        "ape-size-reaches-audio",
        AUDIO + ape(header=False, size_error=2000),
        "ape.boundary",
        AUDIO + ape(header=False),
    )
    yield restored(
        "ape-footer-missing", AUDIO + ape()[:-32] + id3v1(), "ape.boundary", AUDIO + ape() + id3v1()
    )
    yield kept(
        "ape-items", AUDIO + ape([(b"TAG", b"x", 0), (b"Title", b"\xe9", 0), (b"TITLE", b"x", 6)]), "ape.item"
    )
    yield kept("ape-version", AUDIO + ape(version=3000), "ape.version")
    yield restored(
        "lyrics3-size", AUDIO + lyrics3(size_error=4) + id3v1(), "lyrics3.size", AUDIO + lyrics3() + id3v1()
    )
    yield kept(
        "lyrics3-field", AUDIO + lyrics3().replace(b"LYR00012", b"LYR0001x") + id3v1(), "lyrics3.content"
    )
    yield restored(
        "ape-footer-cut", AUDIO + ape()[:-10] + id3v1(), "ape.boundary stream.junk", AUDIO + ape() + id3v1()
    )
    yield restored(
        "lyrics3-end-lost", AUDIO + lyrics3()[:-15] + id3v1(), "lyrics3.size", AUDIO + lyrics3() + id3v1()
    )
    bad_item = put(ape(header=False, size_error=900), 0, b"\x0c")
    yield mended("ape-item-and-footer-sizes", AUDIO + bad_item, "ape.damaged ape.boundary", "ape.damaged")
