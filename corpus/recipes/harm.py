"""Files that a repair could make worse, beside healthy ones that look like its targets."""

from corpus import tags
from corpus.recipe import good, kept, mended, refused, restored, same_audio, shortened
from corpus.streams import (
    base,
    flip,
    frames,
    insert,
    noise,
    offset_of,
    put,
    remuxed,
    set_xing,
    with_vbri,
    without_xing,
    xing_at,
)

JOINED = "stream.joined xing.frame-count"
BORROWS = "reservoir.before-start"
TAG = tags.id3v2(tags.usual_frames())


def recipes():
    yield from _counted_together()
    yield from _tag_signatures()
    yield from _remains_of_tags()
    yield from _vbr_frames()
    yield from _lost_starts()
    yield from _frames_and_noise()
    yield from _shifted_bytes()
    yield from _destroyed_fields()


def _counted_together():
    for name in ("cbr", "vbr", "mpeg2-mono"):
        song = base(name)
        seam = tags.id3v1() + tags.id3v2(tags.text(b"TIT2", "Next"))
        count = len(frames(song))
        for parts in (2, 3):
            body = without_xing(song) + (seam + song) * (parts - 1)
            data = remuxed(song, body, parts * count - 1)
            yield shortened(f"remuxed-{parts}-songs-{name}", data, JOINED, 0)
    vbr = base("vbr")
    first, audio = frames(vbr)[0], without_xing(vbr)
    yield restored("two-vbr-frames", first + with_vbri(vbr), "stream.joined", vbr)
    yield same_audio("vbr-frame-at-the-end", audio + first, "stream.joined xing.missing", audio)
    slipped = b"".join([frames(audio)[0], first, *frames(audio)[1:]])
    yield same_audio("vbr-frame-after-the-first", slipped, "stream.joined xing.missing", audio)
    cbr = base("cbr")
    spoilt = put(without_xing(cbr), 2560, bytes(1024))
    yield mended("remuxed-with-a-hole", remuxed(cbr, spoilt, 40), "stream.lost-audio xing.frame-count")
    place = offset_of(cbr, 20)
    yield mended(
        "advert-spliced-in",
        cbr[:place] + vbr + cbr[place:],
        f"{JOINED} audio.inexact-end",
        "audio.inexact-end",
    )


def _tag_signatures():
    audio = base("cbr")
    for version in (2, 3, 4):
        body = tags.usual_frames(version) if version > 2 else tags.text(b"TT2", "Title", 2)
        whole = tags.id3v2(body, version) + audio
        yield restored(f"id3v2{version}-signature-bit", flip(whole, 15), "tag.signature", whole)
        yield restored(f"id3v2{version}-header-zeroed", put(whole, 0, bytes(10)), "tag.signature", whole)
    yield restored("id3v2-revision-ff", put(TAG + audio, 4, b"\xff"), "tag.signature", TAG + audio)
    yield restored("id3v2-version-bit", flip(TAG + audio, 25), "tag.signature", TAG + audio)
    swallowing = put(TAG + audio, 10 + 7, bytes([TAG[17] + 1]))
    yield restored("id3v2-frame-takes-a-letter-of-the-next", swallowing, "id3v2.frame-size", TAG + audio)
    whole = audio + tags.id3v1()
    yield restored("id3v1-signature-bit", flip(whole, 8 * len(audio) + 9), "tag.signature", whole)
    yield restored("id3v1-signature-zeroed", put(whole, len(audio), bytes(3)), "tag.signature", whole)
    for name, has_header, place in (("header", True, len(audio)), ("footer", False, -32)):
        whole = audio + tags.ape(header=has_header)
        data = put(whole, place % len(whole), b"APETBGEX")
        yield restored(f"ape-{name}-signature", data, "tag.signature", whole)
    record = b"Name".ljust(40) + b"Street".ljust(88)
    yield restored("text-as-long-as-id3v1", audio + record, "stream.junk", audio)
    yield restored("junk-that-spells-an-id", b"ABC\3\0\0\0\0\0\x20TITLE: none" + audio, "stream.junk", audio)


def _remains_of_tags():
    audio = base("vbr")
    yield same_audio("id3v2-start-zeroed", put(TAG + audio, 0, bytes(24)), "id3v2.damaged", audio)
    title, others = tags.text(b"TIT2", "Old title"), tags.frame(b"APIC", tags.picture_body())
    new = tags.id3v2(tags.text(b"TIT2", "New title"), padding=0)
    filled = tags.id3v2(tags.text(b"TIT2", "New title") + others, padding=0)
    yield restored("old-tag-remains", new + title + others + bytes(32) + audio, "stream.junk", filled + audio)
    cover = tags.id3v2(tags.frame(b"APIC", b"\0image/jpeg\0\x03\0" + base("cover.jpg")), padding=0)
    yield restored("picture-in-junk", noise(40) + base("cover.jpg") + audio, "id3v2.damaged", cover + audio)
    items = tags.ape(header=False)[:-32]
    yield restored("ape-items-in-junk", audio + items + noise(32), "stream.junk", audio + tags.ape())


def _vbr_frames():
    cbr, vbr = base("cbr"), base("vbr")
    yield restored("tag-over-info-frame", put(cbr, 0, tags.id3v2(b"", padding=0)), "xing.damaged", cbr)
    for name in ("vbr", "vbr-crc", "mpeg2-mono", "ffmpeg"):
        whole = base(name)
        yield restored(
            f"xing-signature-bit-{name}", flip(whole, 8 * xing_at(whole) + 3), "xing.damaged", whole
        )
        yield restored(f"xing-start-overwritten-{name}", put(whole, 0, noise(12)), "xing.damaged", whole)
    yield same_audio("only-the-lame-tag-is-left", put(vbr, 0, noise(100)), "xing.damaged", vbr)
    vbri = with_vbri(vbr)
    yield restored("vbri-signature-bit", flip(vbri, 8 * 37 + 3), "xing.damaged", vbri)
    mono = base("mpeg2-mono")
    for name, whole, place in (("mono", vbr, 21), ("stereo", mono, 36)):
        first = frames(whole)[0]
        moved = (first[:4].ljust(place, b"\0") + first[xing_at(first) :] + bytes(32))[: len(first)]
        data = moved + without_xing(whole)
        yield same_audio(f"xing-at-the-{name}-offset", data, "xing.misplaced lame.tag-crc", whole)
    unfinished = set_xing(base("ffmpeg"), frames=0, size=0, toc=bytes(100), music_length=0)
    yield mended("xing-unfinished", put(unfinished, xing_at(unfinished) + 152, bytes(4)), "xing.frame-count")
    bare = base("cbr-bare")
    yield good("starts-with-a-blank-frame", frames(bare)[0][:4].ljust(208, b"\0") + bare)


def _lost_starts():
    for name in ("cbr", "vbr", "mpeg2-mono", "shine", "layer2"):
        whole = base(name)
        size = offset_of(whole, 9) - 40
        missing = "xing.missing" if name in ("vbr", "mpeg2-mono") else ""
        borrows = "" if name in ("shine", "layer2") else BORROWS
        data = TAG + put(whole, 0, bytes(size))
        yield mended(f"start-zeroed-{name}", data, f"stream.lost-audio {missing} {borrows}", borrows)
    cbr = base("cbr")
    data = put(cbr, 0, noise(offset_of(cbr, 9) - 40))
    yield mended("start-overwritten", data, f"stream.lost-audio {BORROWS}", BORROWS)
    excerpt = cbr[offset_of(cbr, 9) - 40 :]
    findings, remaining = "stream.missing-audio", "reservoir.before-start"
    yield shortened("starts-inside-a-frame", excerpt, findings, 1, remaining)
    answer = b"ICY 200 OK\r\n" + b"icy-notice: This stream needs a player\r\n" * 12 + b"\r\n"
    yield shortened("starts-inside-a-frame-after-text", answer + excerpt, findings, 1, remaining)


def _frames_and_noise():
    bare = base("cbr-bare")
    of_another_rate = frames(base("vbr-crc"))[3][:60]
    yield mended("frame-before-a-cut-one-of-another-rate", bare + of_another_rate + noise(90), "stream.junk")
    for name, third_byte, code in (("bitrate", 0xF4, "bad-bitrate"), ("rate", 0x4C, "reserved-sample-rate")):
        data = b"".join(put(frame, 2, bytes([third_byte, 0x04])) for frame in frames(base("layer1")))
        yield refused(f"reserved-{name}-in-every-header", data, f"file.no-audio header.{code}")


def _shifted_bytes():
    """The stream breaks twice or more, and what lies between is its own."""
    vbr, even = base("vbr"), base("long-48k")[:28800]
    lost, crc = "stream.lost-audio", "lame.music-crc"
    cut_back = insert(vbr, 4400, noise(512))[: len(vbr)]
    yield shortened("inserted-and-cut-back", cut_back, f"{lost} stream.short-frame", 3, crc)
    shifted = insert(vbr[:4000] + vbr[4001:], 11000, b"\x5a")
    yield shortened("byte-dropped-and-byte-added", shifted, f"{lost} stream.junk", 3, crc)
    blocks = b"".join(even[start : start + 4096] for start in range(0, 24576, 8192)) + even[24576:]
    yield mended("three-blocks-dropped", blocks, lost)
    noisy = insert(without_xing(vbr), 5000, noise(9000))
    yield shortened("noise-far-longer-than-the-loss", noisy, f"{lost} xing.missing", 2)


def _destroyed_fields():
    audio, lyrics = base("cbr"), b"\0eng\0" + b"The river comes down to meet the sea\n" * 5
    before = tags.text(b"TIT2", "Title") + tags.frame(b"TXXX", b"\0catalogue\0" + b"1234-5678-abcd")
    whole = tags.id3v2(before + tags.frame(b"USLT", lyrics)) + audio
    yield kept("lyrics-without-their-header", put(whole, 10 + len(before), bytes(16)), "id3v2.damaged")
    yield mended("first-sector-of-a-tag", put(whole, 0, bytes(96)), "id3v2.damaged", "id3v2.damaged")
