"""Writes the VBR frame anew from its numbers, in the form by which decoders decide where to start."""

import re

from mp3fix.model.issue import quote
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import vbri
from mp3fix.mpeg.frame import VBRI_OFFSET, with_crc
from mp3fix.mpeg.xing import GAPLESS_FIELD, Lame, Xing, write_xing
from mp3fix.repairing.audio.vbr import filled_in, fresh_xing_frame, is_ffmpegs
from mp3fix.scanning.layout import Layout, VbrFrame

_NAME_SIZE = 9
_LONGEST_NAME = 20
_UNPRINTABLE = re.compile(rb"[^ -~]")
_ENCODER_NAME = re.compile(rb"(?:LAME|L3\.9|Lavf|Lavc|GOGO)[ .0-9A-Za-z]*")


def fresh_vbr_frame(old: VbrFrame, clean: Layout) -> bytes:
    """`old` has been repaired. `clean` is the audio that the frame is to describe."""
    blank = old.data[:4].ljust(old.length, b"\0")
    if old.xing is None:
        # The signature, version, delay, quality and counts.
        fields = old.data[VBRI_OFFSET : vbri.SIZE_OFFSET + 8]
        frame = (blank[:VBRI_OFFSET] + fields).ljust(old.length, b"\0")
        return with_crc(vbri.write_vbri_table(frame, clean.index.frames, clean.index.bytes_before))
    xing = _fresh_xing(old.xing, old.data[old.xing.lame_offset :], clean)
    # Android's player cannot seek in VBR without the table.
    if clean.is_vbr and xing.toc is None:
        return fresh_xing_frame(clean, xing.lame, xing.trailer, xing.quality, like=old.header)
    return write_xing(blank, filled_in(clean, xing, old.length), is_ffmpegs(xing.lame))


def dropped_from(old: VbrFrame, fresh: bytes) -> list[str]:
    """In words. The encoder's name is the one value of the frame that readers show."""
    stored = old.data[old.xing.lame_offset :][:_LONGEST_NAME] if old.xing else b""
    # Without a LAME tag, the name goes on in the bytes that the tag would take.
    name = _UNPRINTABLE.split(stored[:_NAME_SIZE] if old.lame else stored)[0].rstrip()
    return [] if name in fresh else [f"did not keep the encoder's name {quote(name)} whole"]


def _fresh_xing(xing: Xing, extension: bytes, clean: Layout) -> Xing:
    """`extension` is all that follows the Xing fields. Decoders read a delay from it, LAME tag or not."""
    toc = xing.toc and clean.index.seek_table(xing.lame_offset + len(extension))
    xing = xing._replace(toc=toc)
    name = _fit_name(extension[:_NAME_SIZE])
    gapless = extension[GAPLESS_FIELD]
    delay, padding = divmod(int.from_bytes(gapless, "big"), 1 << 12)
    if delay + padding > clean.index.frames * hdr.samples(clean.runs[0].header):
        delay, padding, gapless = 0, 0, b""
    lame = xing.lame
    if lame and (lame.tag_crc or lame.music_length or lame.music_crc):
        fresh = Lame(name + lame.raw[_NAME_SIZE:], delay, padding, 0, clean.music_crc, 0)
        return xing._replace(lame=fresh, trailer=b"")
    trailer = name.ljust(GAPLESS_FIELD.start, b"\0") + gapless if any(name) else b""
    return xing._replace(lame=None, trailer=trailer[: len(extension)])


def _fit_name(stored: bytes) -> bytes:
    """An encoder's name that holds no chosen bytes, and that has decoders trim as the old one did.

    FFmpeg trims only after a name that it knows by its first four letters, and mpg123 after any name.
    """
    name = b""
    if known := _ENCODER_NAME.match(stored):
        name = known[0]
    elif any(stored[:1]):
        name = b"mp3fix"
    return name.ljust(_NAME_SIZE, b"\0")
