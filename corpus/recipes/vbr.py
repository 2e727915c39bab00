"""Xing, LAME and VBRI headers."""

from corpus.recipe import good, kept, mended, restored, same_audio
from corpus.streams import (
    base,
    crc_arc,
    flip,
    frames,
    put,
    set_xing,
    with_tag_crc,
    with_vbri,
    without_xing,
    xing_at,
)


def recipes():
    vbr, vbri = base("vbr"), with_vbri(base("vbr"))
    count, lame = len(frames(vbr)) - 1, xing_at(vbr) + 120
    yield same_audio("xing-missing", without_xing(vbr), "xing.missing", without_xing(vbr))
    yield same_audio(
        "xing-zero-counts", set_xing(vbr, frames=0, size=0, toc=bytes(100)), "xing.frame-count", vbr
    )
    for name in ("vbr", "vbr-crc", "mpeg2-mono", "ffmpeg"):
        yield restored(f"xing-count-{name}", set_xing(base(name), frames=9), "xing.frame-count", base(name))
    yield restored("xing-counts-itself", set_xing(vbr, frames=count + 1), "xing.counts-itself", vbr)
    yield restored("xing-byte-count", set_xing(vbr, size=99_999), "xing.byte-count", vbr)
    yield same_audio("xing-seek-table", set_xing(vbr, toc=bytes(range(200, 0, -2))), "xing.seek-table", vbr)
    yield restored(
        "xing-info-on-vbr", with_tag_crc(set_xing(vbr, signature=b"Info")), "xing.info-on-vbr", vbr
    )
    small = (b"\xff\xfb\x10\x64" + vbr[4:104]) + without_xing(vbr)
    yield same_audio("xing-frame-too-small", small, "xing.incomplete xing.byte-count", without_xing(vbr))
    yield mended(
        "xing-of-other-format", frames(base("vbr-crc"))[0] + without_xing(vbr), "xing.format xing.frame-count"
    )
    yield restored(
        "xing-frame-crc", flip(base("cbr-crc"), 35), "xing.frame-crc lame.tag-crc", base("cbr-crc")
    )
    short = b"".join(frames(base("cbr"))[:4])
    short = set_xing(
        short,
        frames=3,
        size=len(short),
        toc=bytes(n * 256 // 100 for n in range(100)),
        music_length=len(short),
    )
    short = put(short, lame + 32, crc_arc(short[len(frames(short)[0]) :]).to_bytes(2, "big"))
    yield mended(
        "gapless-trim-exceeds-length", with_tag_crc(put(short, lame + 21, b"\xff\xff\xff")), "lame.gapless"
    )
    yield restored("lame-tag-crc", put(vbr, lame + 34, b"\x12\x34"), "lame.tag-crc", vbr)
    yield restored("lame-delay-bit", flip(vbr, 8 * (lame + 21) + 3), "lame.tag-crc", vbr)
    yield restored("xing-flags-bit", flip(vbr, 8 * (xing_at(vbr) + 7) + 5), "lame.tag-crc", vbr)
    yield good("lame-music-length", with_tag_crc(set_xing(vbr, music_length=5)))
    # As MP3Gain does: one step more of global_gain in one granule.
    yield kept("gain-edited", flip(vbr, 8 * sum(map(len, frames(vbr)[:9])) + 32 + 20 + 28), "lame.music-crc")
    yield restored("vbri-frame-count", put(vbri, 50, bytes([0, 0, 0, 5])), "vbri.frame-count", vbri)
    yield restored("vbri-byte-count", put(vbri, 46, bytes([0, 9, 0, 5])), "vbri.byte-count", vbri)
    yield same_audio("vbri-seek-table", put(vbri, 62, b"\x7f\0"), "vbri.seek-table", vbri)
