"""Writes the VBR frame of a converted stream, with all that still holds of the old one."""

from mp3fix.diagnose.sound.gain_edit import music_crc_without_gain_edit
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import vbri
from mp3fix.mpeg.frame import VBRI_OFFSET
from mp3fix.mpeg.xing import LAME_SIZE, Lame, blank_frame, parse_xing
from mp3fix.repairing.audio.vbr import fresh_xing_frame
from mp3fix.scanning.layout import Layout, VbrFrame

# What follows the Xing fields without a LAME tag is an encoder's name, and at most the gapless data after it.
_LONGEST_TRAILER = 36


def rebuilt_xing_frame(old: Layout, new: Layout) -> bytes:
    """`new` is the audio alone. It may have been repacked."""
    frame = old.vbr
    if frame is None or frame.xing is None:
        return fresh_xing_frame(new, None)
    # Early versions of FFmpeg chose a frame that ends inside the LAME tag. In a larger frame, readers find that tag.
    lame = frame.lame or parse_xing(frame.data + bytes(LAME_SIZE), frame.xing.offset).lame
    if lame and old.is_vbr and not new.is_vbr:
        lame = _of_repacked(lame, frame, old, new)
    trailer = b"" if lame else frame.xing.trailer[:_LONGEST_TRAILER].rstrip(b"\0")
    return fresh_xing_frame(new, lame, trailer, frame.xing.quality, like=frame.header)


def _of_repacked(lame: Lame, frame: VbrFrame, old: Layout, new: Layout) -> Lame:
    """The music CRC says of the new frames what it said of the old ones."""
    if frame.music_crc_holds is None:
        music_crc = 0
    elif frame.music_crc_holds:
        music_crc = new.music_crc
    elif (unedited := music_crc_without_gain_edit(old, new)) is not None:
        music_crc = unedited
    else:
        # It fails by as much as it did, so that the change to the audio stays on record.
        music_crc = new.music_crc ^ lame.music_crc ^ frame.audio_crc
    return lame.at_constant_bitrate(hdr.kbits(new.runs[0].header))._replace(music_crc=music_crc)


def resized_vbri_frame(old: VbrFrame, new: Layout) -> bytes:
    """mpg123 plays a VBRI frame as silence and skips a Xing frame, so the one must not turn into the other unasked."""
    blank = blank_frame(new.runs[0].header, 0, vbri.TABLE_OFFSET) or b""
    frame = (blank[:VBRI_OFFSET] + old.data[VBRI_OFFSET : vbri.SIZE_OFFSET]).ljust(len(blank), b"\0")
    frame = vbri.write_vbri_counts(frame, min(len(frame) + new.index.size, 0xFFFFFFFF), new.index.frames)
    return vbri.write_vbri_table(frame, new.index.frames, new.index.bytes_before)
