"""Damage to headers, side information and audio data."""

from corpus.recipe import concealed, kept, mended, restored
from corpus.streams import base, flip, frames, get_bits, noise, offset_of, put, set_bits

# The first bit and the width of each header field.
SYNC, VERSION, LAYER, PROTECTION, BITRATE, RATE = (0, 11), (11, 2), (13, 2), (15, 1), (16, 4), (20, 2)
MODE, COPYRIGHT, EMPHASIS = (24, 2), (28, 1), (30, 2)
# Where the first granule's fields start in an MPEG-1 stereo frame without a CRC.
GRANULE = 32 + 20


def recipes():
    yield from _headers()
    yield from _crcs()
    yield from _damage()


def _headers():
    bare, vbr = base("cbr-bare"), base("vbr")
    for name, field, value, code in (
        ("version", VERSION, 1, "header.reserved-version"),
        ("layer", LAYER, 0, "header.reserved-layer"),
        ("bitrate", BITRATE, 15, "header.bad-bitrate"),
        ("sample-rate", RATE, 3, "header.reserved-sample-rate"),
        ("emphasis", EMPHASIS, 2, "header.reserved-emphasis"),
        ("sync", SYNC, 0x6FB, "header.damaged"),
        ("other-bitrate", BITRATE, 9, "header.damaged"),
        ("other-sample-rate", RATE, 1, "header.damaged"),
        ("protection", PROTECTION, 0, "header.damaged"),
        ("mode", MODE, 3, "header.damaged"),
        ("copyright", COPYRIGHT, 1, "header.stray-flags"),
    ):
        yield restored(f"header-{name}", set_bits(bare, 12, *field, value), code, bare)
    yield restored("header-bitrate-in-vbr", set_bits(vbr, 12, *BITRATE, 15), "header.bad-bitrate", vbr)
    yield restored("header-zeroed", put(vbr, offset_of(vbr, 12), bytes(4)), "header.damaged", vbr)
    yield restored("header-of-first-frame", set_bits(bare, 0, *LAYER, 0), "header.reserved-layer", bare)
    yield restored(
        "header-in-layer2",
        set_bits(base("layer2"), 12, *RATE, 3),
        "header.reserved-sample-rate",
        base("layer2"),
    )
    yield restored(
        "header-in-layer1", set_bits(base("layer1"), 12, *BITRATE, 15), "header.bad-bitrate", base("layer1")
    )
    yield kept("layer2-bitrate-mode", (b"\xff\xfd\xe4\xc0" + bytes(1148)) * 5, "header.bitrate-mode")
    yield kept(
        "emphasis-throughout",
        b"".join(put(f, 3, bytes([f[3] | 2])) for f in frames(bare)),
        "header.reserved-emphasis",
    )


def _crcs():
    for name in ("cbr-crc", "layer2-crc", "layer1-crc"):
        audio = base(name)
        start = offset_of(audio, 10)
        yield restored(f"flipped-bit-{name}", flip(audio, 8 * start + 61), "frame.crc", audio)
        yield restored(f"flipped-crc-bit-{name}", flip(audio, 8 * start + 40), "frame.crc", audio)
    audio = base("layer2-crc")
    yield restored(
        "every-crc-wrong",
        b"".join(put(frame, 4, b"\x12\x34") for frame in frames(audio)),
        "frame.every-crc",
        audio,
    )
    yield kept("crc-word-unproven", put(audio, offset_of(audio, 10) + 4, b"\x12\x34"), "frame.crc")
    audio = base("cbr-crc")
    yield restored("crc-word-proven", put(audio, offset_of(audio, 10) + 4, b"\x12\x34"), "frame.crc", audio)
    damaged = put(audio, offset_of(audio, 10) + 9, noise(12))
    yield concealed("side-info-overwritten", damaged, "frame.crc", audio, "lame.music-crc")


def _damage():
    bare, layer1 = base("cbr-bare"), base("layer1")
    for name, bit, width, value, code in (
        ("big-values", GRANULE + 12, 9, 400, "side-info.big-values"),
        ("block-type", GRANULE + 33, 3, 0b100, "side-info.block-type"),
        ("unused-table", GRANULE + 33, 6, 0b000100, "side-info.unused-table"),
        ("part2-3-length", GRANULE, 12, 4095, "frame.too-long"),
        ("main-data-begin", 32, 9, 511, "reservoir.overlap"),
    ):
        yield concealed(f"side-info-{name}", set_bits(bare, 14, bit, width, value), code, bare)
    silent = b"\xff\xfb\x10\xc4" + bytes(100)
    yield restored(
        "side-info-idle-table",
        set_bits(silent * 9, 4, 32 + 18 + 34, 5, 14),
        "side-info.idle-unused-table",
        silent * 9,
    )
    yield kept(
        "inexact-end",
        set_bits(bare, 39, GRANULE + 3 * 59, 12, get_bits(bare, 39, GRANULE + 3 * 59, 12) + 150),
        "audio.inexact-end",
    )
    yield concealed(
        "layer1-allocation", set_bits(layer1, 14, 32, 4, 15), "frame.forbidden-allocation", layer1
    )
    yield concealed(
        "audio-data-zeroed", put(bare, offset_of(bare, 14) + 60, bytes(128)), "audio.damaged", bare
    )
    for name, remaining in (
        ("cbr-bare", ""),
        ("vbr", "lame.music-crc"),
        ("mpeg25", "lame.music-crc"),
        ("layer2", ""),
        ("layer1", ""),
    ):
        audio = base(name)
        yield concealed(
            f"sectors-zeroed-{name}", put(audio, 2560, bytes(1024)), "stream.lost-audio", audio, remaining
        )
    yield concealed("sectors-overwritten", put(bare, 2560, noise(1024)), "stream.lost-audio", bare)
    vbr = base("vbr")
    yield concealed("bytes-deleted", vbr[:3000] + vbr[3900:], "stream.lost-audio", vbr, "lame.music-crc")
    layer2 = base("layer2-crc")
    yield mended("bytes-deleted-layer2", layer2[:3000] + layer2[3700:], "stream.lost-audio")
    joined = put(vbr, 5120, bytes(1024)) + vbr
    yield mended(
        "sectors-zeroed-in-joined",
        joined,
        "stream.lost-audio audio.damaged stream.joined xing.frame-count",
    )
    yield mended(
        "frames-deleted", b"".join(frames(bare)[:12] + frames(bare)[18:]), "reservoir.overlap audio.damaged"
    )
    yield from _flipped_bits()


def _flipped_bits():
    vbr, bare = base("vbr"), base("cbr-bare")
    length_bit, gain_bit = GRANULE + 5, GRANULE + 22
    yield restored("flip-in-length", flip(vbr, 8 * offset_of(vbr, 14) + length_bit), "audio.flipped-bit", vbr)
    yield restored("flip-in-gain", flip(vbr, 8 * offset_of(vbr, 14) + gain_bit), "audio.flipped-bit", vbr)
    yield kept("crack-without-crc", flip(bare, 8 * offset_of(bare, 14) + gain_bit), "audio.crack")
