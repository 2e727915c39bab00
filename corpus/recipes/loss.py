"""Audio that is missing, by each witness; and whole audio that a witness slanders."""

from corpus import tags
from corpus.recipe import concealed, kept, mended, protected, restored, same_audio, shortened
from corpus.streams import base, frames, noise, offset_of, set_xing, wave, with_vbri

PAGE = b"<html><head><title>504 Gateway Time-out</title></head><body>Try again later.</body></html>\n" * 9
MISSING = "stream.missing-audio"


def recipes():
    yield from _by_the_vbr_header()
    yield from _by_other_witnesses()
    yield from _whole()
    yield from _dense()


def _by_the_vbr_header():
    vbr, cbr = base("vbr"), base("cbr")
    cut = offset_of(vbr, 14)
    yield shortened("download-cut", vbr[: cut + 25], MISSING, 27)
    yield shortened("cut-at-end", vbr[: offset_of(vbr, 25)], MISSING, 16)
    yield shortened("cut-last-frame-off", vbr[: offset_of(vbr, 40)], MISSING, 1)
    yield shortened("cut-then-tag", vbr[:cut] + tags.id3v1(), MISSING, 27)
    yield shortened("cut-then-zeros", vbr[:cut] + bytes(700), f"stream.junk {MISSING}", 27)
    yield shortened("cut-then-error-page", vbr[: cut + 60] + PAGE, f"stream.junk {MISSING}", 26)
    lavc = base("ffmpeg")
    seam = offset_of(lavc, 1) + 2602
    yield mended(
        "whole-frames-deleted", lavc[:seam] + lavc[seam + 989 :], f"audio.damaged {MISSING}", "lame.music-crc"
    )
    yield shortened("cut-vbri", with_vbri(vbr)[:cut], MISSING, 27)
    yield shortened(
        "cut-then-joined", vbr[:cut] + base("cbr"), f"stream.joined xing.frame-count {MISSING}", 27
    )
    start_cut = frames(vbr)[0] + b"".join(frames(vbr)[10:])
    yield shortened("cut-at-start", start_cut, MISSING, 9, "reservoir.before-start")
    yield concealed(
        "rest-never-downloaded", vbr[:cut].ljust(len(vbr), b"\0"), "stream.lost-audio", vbr, "lame.music-crc"
    )
    yield concealed(
        "resume-skips-a-range", cbr[:2000] + cbr[6600:], "stream.lost-audio", cbr, "lame.music-crc"
    )


def _by_other_witnesses():
    bare, layer2 = base("cbr-bare"), base("layer2")
    cut, tlen = offset_of(bare, 14), tags.id3v2(tags.text(b"TLEN", "1045"))
    yield shortened("cut-with-tlen", tlen + bare[: cut + 25], MISSING, 26)
    yield shortened("zero-tail-with-tlen", tlen + bare[:cut].ljust(len(bare), b"\0"), "stream.lost-audio", 26)
    spoilt = bare[: offset_of(bare, 26)].ljust(len(bare), b"\0")
    spoilt = spoilt[: offset_of(bare, 6)] + bytes(offset_of(bare, 14) - offset_of(bare, 6)) + spoilt[cut:]
    yield shortened("hole-and-zero-tail-with-tlen", tlen + spoilt, "stream.lost-audio", 25)
    spoilt = bare[:cut] + b"\xff" * 900 + frames(bare)[18][:20]
    yield shortened("spoilt-end-with-tlen", tlen + spoilt, f"stream.junk {MISSING}", 26)
    chapters = tags.id3v2(tags.chapter(b"a", 0, 1045))
    yield shortened("cut-with-chapters", chapters + bare[: cut + 25], MISSING, 26)
    itunes = tags.id3v2(tags.itunsmpb(528, 1452, 44100))
    yield shortened("cut-with-itunsmpb", itunes + bare[:cut], MISSING, 26)
    wrapped = wave(layer2, 0x50)
    size = len(wrapped) - len(layer2) - len(layer2) % 2 + offset_of(layer2, 11)
    yield shortened("cut-in-riff", wrapped[:size], f"file.riff-wrapper {MISSING}", 20)
    zero_tail = layer2[: offset_of(layer2, 11) - 150].ljust(len(layer2), b"\0")
    yield shortened("zero-tail-without-witness", zero_tail, "stream.lost-audio", 20)


def _whole():
    vbr, bare = base("vbr"), base("cbr-bare")
    overstated = set_xing(vbr, frames=400, size=146_000, music_length=146_000)
    yield same_audio("counts-overruled-by-music-crc", overstated, "xing.frame-count", vbr)
    yield restored("false-frame-after-counted-ones", vbr + frames(vbr)[9][:30], "stream.truncated", vbr)
    yield kept("tlen-too-long", tags.id3v2(tags.text(b"TLEN", "240000")) + bare, "id3v2.length")
    unknown_size = wave(bare).replace(b"data" + len(bare).to_bytes(4, "little"), b"data\xff\xff\xff\xff")
    yield restored("riff-of-unknown-size", unknown_size[:-1], "file.riff-wrapper", bare)


def _dense():
    def sprinkled(data, step):
        return noise(7).join(data[start : start + step] for start in range(0, len(data), step))

    yield protected("stray-bytes-in-every-frame", sprinkled(base("layer2"), 300), "stream.lost-audio")
