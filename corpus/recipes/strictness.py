"""Frames and headers that decode, but break a rule of the standard or of a decoder."""

from corpus.crafted import (
    EMPTY,
    INTENSITY,
    MID_SIDE,
    MONO_AT_8_KHZ,
    SHORT,
    START,
    STEREO,
    STOP,
    Granule,
    among_plain,
    layer2,
    layer2_stream,
    layer3,
)
from corpus.recipe import kept, restored, same_audio
from corpus.streams import base, frames, put, set_bits, with_tag_crc, with_vbri, xing_at

PLAIN = Granule()
LAYER2_AT_64 = 0xFFFD4400


def around_short_block(header, first, second, **options):
    """A frame with short blocks in its first granule, after one that starts them."""
    start = Granule(block_type=START)
    return layer3(header, PLAIN, PLAIN, start, start) + layer3(header, *first, *second, **options)


def scfsi_in_short_granule(header=STEREO):
    start, short, stop = (Granule(block_type=kind, scalefac_compress=5) for kind in (START, SHORT, STOP))
    return among_plain(
        header, layer3(header, start, start, short, short, scfsi=(9, 0)) + layer3(header, stop, stop)
    )


def empty_granule_with_scale_factors(header=STEREO):
    return among_plain(header, layer3(header, PLAIN, EMPTY._replace(scalefac_compress=9)))


def recipes():
    yield from _side_info()
    yield from _audio_data()
    yield from _vbr_frames()


def _side_info():
    start, short, stop = (Granule(block_type=kind) for kind in (START, SHORT, STOP))
    uncoupled = layer3(MID_SIDE, start, PLAIN, stop, PLAIN)
    yield kept("stereo-block-types", among_plain(MID_SIDE, uncoupled), "side-info.stereo-block-types")
    data = scfsi_in_short_granule()
    yield same_audio("scfsi-in-short-granule", data, "side-info.scfsi", data)
    reusing = around_short_block(STEREO, (short, short), (stop, stop), scfsi=(15, 0))
    yield kept("scfsi-after-short-granule", among_plain(STEREO, reusing), "side-info.scfsi")
    data = empty_granule_with_scale_factors()
    yield same_audio("empty-granule-with-scale-factors", data, "side-info.empty-granule", data)
    lent = layer3(STEREO, EMPTY._replace(scalefac_compress=5), scfsi=(15, 0))
    yield kept(
        "empty-granule-whose-scale-factors-are-reused", among_plain(STEREO, lent), "side-info.empty-granule"
    )
    mixed = b"".join(layer3(MONO_AT_8_KHZ, granule) for granule in (start, short._replace(mixed=True), stop))
    yield kept("mixed-block-at-8-khz", among_plain(MONO_AT_8_KHZ, mixed), "side-info.mixed-block")
    joint, stereo = among_plain(MID_SIDE, b""), among_plain(STEREO, b"")
    yield restored("mode-bit-flipped", set_bits(joint, 20, 24, 2, 0), "header.mode-extension", joint)
    yield restored(
        "mode-extension-bit-flipped", set_bits(stereo, 20, 26, 2, 2), "header.mode-extension", stereo
    )
    yield kept("mode-extension-throughout", among_plain(STEREO | 0x20, b""), "header.mode-extension")


def _audio_data():
    panned = Granule(quadruples=1, scalefac_compress=14, scale_factor=9)
    yield kept(
        "intensity-position",
        among_plain(INTENSITY, layer3(INTENSITY, PLAIN, panned)),
        "audio.intensity-position",
    )
    yield kept(
        "all-ones-sample",
        layer2_stream(LAYER2_AT_64) + layer2(LAYER2_AT_64, sample=15),
        "audio.forbidden-sample",
    )
    data = layer2_stream(0xFFFD2400)
    yield same_audio("layer2-stereo-at-48", data, "header.bitrate-mode", data)


def _vbr_frames():
    vbr, vbri = base("vbr"), with_vbri(base("vbr"))
    at, first = xing_at(vbr), frames(vbr)[0]
    yield restored("xing-side-info", with_tag_crc(put(vbr, 10, b"\x31")), "xing.side-info", vbr)
    yield restored("xing-undefined-flags", with_tag_crc(put(vbr, at + 4, b"\x80")), "xing.flags", vbr)
    yield same_audio(
        "xing-first-seek-entry", with_tag_crc(put(vbr, at + 16, b"\x40")), "xing.seek-table", vbr
    )
    yield same_audio("xing-emphasis", with_tag_crc(set_bits(vbr, 0, 30, 2, 2)), "xing.mode", vbr)
    mono = (first[:3] + b"\xc4" + first[19:]).ljust(len(first), b"\0")
    yield same_audio("xing-mono-for-stereo", with_tag_crc(mono + vbr[len(first) :]), "xing.mode", vbr)
    yield restored("vbri-version", put(vbri, 41, b"\2"), "vbri.version", vbri)
