"""Good files that tools misjudge."""

from corpus import tags
from corpus.recipe import good
from corpus.streams import BASES, base, frames, put, with_vbri
from corpus.tags import ape, frame, id3v1, id3v2, lyrics3, text


def recipes():
    for name in BASES:
        yield good(name, base(name))
    audio, layer1 = base("cbr"), base("layer1")
    yield good("vbri", with_vbri(base("vbr")))
    # Marked as free format by a tool that left the CRCs as they were.
    yield good(
        "relabelled", b"".join(put(one, 2, bytes([one[2] & 0x0F])) for one in frames(base("cbr-crc"))[1:])
    )
    yield good("one-frame", frames(base("cbr-bare"))[0])
    yield good("two-frames-and-a-tag", b"".join(frames(base("cbr-bare"))[:2]) + id3v1())
    # The last frame of a LAME stream ends in ancillary bytes, which may be anything.
    yield good("tag-signature-in-last-frame", put(base("cbr-bare"), len(base("cbr-bare")) - 128, b"TAG"))
    yield good("signatures-in-audio", put(put(layer1, 128 * 6 - 4, b"ID3\x03"), len(layer1) - 3, b"TAG"))

    v22 = (
        frame(b"TT2", b"\0Title", 2)
        + frame(b"PIC", b"\0JPG\x03\0" + base("cover.jpg"), 2)
        + frame(b"TCP", b"\x001", 2)
    )
    yield good("id3v22", id3v2(v22, 2) + audio)
    for version in (3, 4):
        yield good(f"id3v2{version}", id3v2(tags.usual_frames(version), version) + audio + id3v1())
        yield good(f"id3v2{version}-every-frame", id3v2(tags.every_frame(version), version) + audio)
        yield good(f"id3v2{version}-crc", tags.with_crc(tags.usual_frames(version), version) + audio)
        packed = tags.compressed(b"USLT", b"\0eng\0" + b"la " * 200, version)
        secret = frame(b"TIT3", b"\x80\x01\x02", version, 0x40 if version == 3 else 0x04)
        grouped = frame(b"TALB", b"\x81\0Album", version, 0x20 if version == 3 else 0x40)
        yield good(f"id3v2{version}-frame-flags", id3v2(packed + secret + grouped, version) + audio)
        title = text(b"TIT2", "One", version) + frame(
            b"APIC", tags.picture_body("cover.png", b"image/png"), version
        )
        chapters = tags.chapter(b"a", 0, 500, title, version=version) + tags.chapter(
            b"b", 500, 1000, version=version
        )
        yield good(
            f"id3v2{version}-chapters",
            id3v2(tags.contents(b"toc", [b"a", b"b"], version) + chapters, version) + audio,
        )
    yield good("id3v23-unsynchronised", id3v2(tags.stuffed(tags.usual_frames()), 3, 0x80) + audio)
    body = tags.picture_body()
    yield good(
        "id3v24-unsynchronised",
        id3v2(frame(b"APIC", tags.syncsafe(len(body)) + tags.stuffed(body), 4, 0x03), 4, 0x80) + audio,
    )
    yield good(
        "very-long-lyrics",
        id3v2(tags.compressed(b"USLT", b"\3eng\0" + "l\xe0 ".encode() * 70_000, 4), 4) + audio,
    )
    yield good("large-padding", id3v2(text(b"TIT2", "Title"), padding=20_000) + audio)
    itunes = (
        text(b"TCMP", "1")
        + text(b"TSOP", "Artist, The")
        + frame(b"PCST", bytes(4))
        + text(b"WFED", "https://example.org/")
    )
    yield good(
        "itunes-frames",
        id3v2(itunes + frame(b"NCON", b"\1\2\3") + frame(b"COMM", b"\0\0\0\0iTunNORM\0 0000")) + audio,
    )
    yield good("appended-id3v24", audio + tags.with_footer(tags.usual_frames(4)) + id3v1())
    yield good("ape-lyrics3-id3v1", audio + ape() + lyrics3() + id3v1())
    yield good("apev1", audio + ape(header=False, version=1000))
    yield good("lyrics3-v1", audio + b"LYRICSBEGINLa la\r\nLYRICSEND" + id3v1())
    yield good(
        "tag-signature-in-ape", audio + ape([(b"Comment", b"ID3\x03\0\0\0\0\0\0 TAG".ljust(107, b"."), 0)])
    )
    yield good("id3v1-spaces-and-odd-genre", audio + id3v1(year=b"", genre=200, fill=b" "))
    yield good("id3v1-extension", audio + (b"TAG+" + b"continued").ljust(227, b"\0") + id3v1())
