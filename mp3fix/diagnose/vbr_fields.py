"""Checks the fields of a VBR frame that describe the encoding. Its counts and tables are for `vbr_header`."""

from collections.abc import Iterator

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import VBRI_OFFSET, is_empty
from mp3fix.mpeg.xing import DEFINED_FLAGS, Lame, Xing, signature_offset
from mp3fix.scan.layout import Layout, VbrFrame

# The code, the offset in the frame, the length and the message.
Problem = tuple[str, int, int, str]

_HIGHEST_QUALITY = 100
_VBRI_VERSION_OFFSET = VBRI_OFFSET + 4
_VBRI_QUALITY_OFFSET = VBRI_OFFSET + 8

# Offsets in the LAME tag.
_METHOD, _LOWPASS, _PEAK, _TRACK_GAIN, _ALBUM_GAIN, _BITRATE, _MISC, _SURROUND = 9, 10, 11, 15, 17, 20, 24, 26
_DEFINED_METHODS = (0, 1, 2, 3, 4, 5, 6, 8, 9)
_CONSTANT_METHODS = (1, 8)
_RESERVED_REVISION = 15
_DEFINED_SURROUNDS = 4
# In tenths of a decibel. LAME holds the gain to 51 dB.
_LARGEST_GAIN = 510
# The peak has 23 bits after the point. With its top bit set it would be 256 times full scale, or negative.
_PEAK_SIGN = 0x80
_MONO = 0
_UNDEFINED_STEREO_MODE = 7


def field_problems(layout: Layout, frame: VbrFrame) -> Iterator[Problem]:
    yield from _header_problems(layout, frame)
    if frame.vbri:
        yield from _vbri_field_problems(frame)
    elif frame.xing:
        yield from _xing_field_problems(frame, frame.xing)
    # Early versions of FFmpeg write a long name over these fields, and no CRC.
    if frame.xing and frame.lame and frame.lame.tag_crc and frame.tag_crc_holds:
        start = frame.xing.lame_offset
        for offset, what in _reserved_values(frame.lame):
            yield "lame.reserved-value", start + offset, 1, f"LAME tag has {what}"
        for offset, what in _contradictions(layout, frame.lame):
            yield "lame.contradiction", start + offset, 1, f"LAME tag says {what}"


def _header_problems(layout: Layout, frame: VbrFrame) -> Iterator[Problem]:
    audio = layout.runs[0].header
    is_same_format = (frame.header ^ audio) & hdr.FORMAT == 0
    # Writers give a VBRI frame any mode, and its fields stand at the same place in all.
    if frame.xing and is_same_format and hdr.channels(frame.header) != hdr.channels(audio):
        modes = (hdr.MODE_NAMES[hdr.mode(header)] for header in (frame.header, audio))
        yield "xing.mode", 0, 4, "VBR frame is {}; the audio is {}".format(*modes)
    elif hdr.has_reserved_emphasis(frame.header) and not hdr.has_reserved_emphasis(audio):
        yield "xing.mode", 0, 4, "VBR frame has the reserved emphasis value 2"


def _xing_field_problems(frame: VbrFrame, xing: Xing) -> Iterator[Problem]:
    # mpg123 passes over the first two bytes, which may be a CRC.
    if xing.offset == signature_offset(frame.header) and any(frame.data[6 : xing.offset]):
        # Some old encoders leave their scfsi there. Those write no gapless data, which mpg123 would then miss.
        code = (
            "xing.side-info" if xing.lame or not is_empty(frame.data, 0, frame.header) else "xing.odd-value"
        )
        yield code, 6, xing.offset - 6, "Xing frame has side information, so mpg123 takes it for audio"
    if undefined := word(frame.data, xing.offset + 4) & ~DEFINED_FLAGS:
        yield "xing.flags", xing.offset + 4, 4, f"Xing header has the undefined flags {undefined:#x}"
    if xing.quality is not None and xing.quality > _HIGHEST_QUALITY:
        yield (
            "xing.odd-value",
            xing.lame_offset - 4,
            4,
            f"Xing quality is {xing.quality}; the scale ends at 100",
        )


def _vbri_field_problems(frame: VbrFrame) -> Iterator[Problem]:
    version, quality = (word(frame.data, at) >> 16 for at in (_VBRI_VERSION_OFFSET, _VBRI_QUALITY_OFFSET))
    if version != 1:
        yield (
            "vbri.version",
            _VBRI_VERSION_OFFSET,
            2,
            f"VBRI version is {version}; players read only version 1",
        )
    if quality > _HIGHEST_QUALITY:
        yield "xing.odd-value", _VBRI_QUALITY_OFFSET, 2, f"VBRI quality is {quality}; the scale ends at 100"


def _reserved_values(lame: Lame) -> Iterator[tuple[int, str]]:
    raw = lame.raw
    revision, method = divmod(raw[_METHOD], 16)
    if revision == _RESERVED_REVISION:
        yield _METHOD, "the reserved revision 15"
    if method not in _DEFINED_METHODS:
        yield _METHOD, f"the reserved VBR method {method}"
    if raw[_PEAK] & _PEAK_SIGN:
        yield _PEAK, "a peak amplitude that no audio has"
    for offset in (_TRACK_GAIN, _ALBUM_GAIN):
        # Three bits each for the kind of gain and for who set it, a sign, and nine bits of size.
        field = word(raw, offset) >> 16
        name, originator, size = field >> 13, (field >> 10) & 7, field & 0x1FF
        if name > 2 or originator > 4:
            yield offset, f"a ReplayGain field with the name code {name} and the originator code {originator}"
        elif size > _LARGEST_GAIN:
            yield offset, "a ReplayGain adjustment of more than 51 dB"
    # Two unused bits and three of surround.
    if (surround := raw[_SURROUND] >> 3) >= _DEFINED_SURROUNDS:
        yield _SURROUND, f"the reserved surround value {surround}"


def _contradictions(layout: Layout, lame: Lame) -> Iterator[tuple[int, str]]:
    """FFmpeg leaves these fields at zero, and the tag of a joined file speaks of its first part alone."""
    if not lame.is_lames_own or not layout.music_crc_holds or layout.inner_vbr_frames:
        return
    raw, run = lame.raw, layout.runs[0]
    is_constant = raw[_METHOD] & 15 in _CONSTANT_METHODS
    if is_constant and layout.is_vbr:
        yield _METHOD, "that the bitrate is constant, but it varies"
    elif is_constant and not run.free_length and raw[_BITRATE] != min(255, hdr.kbits(run.header)):
        yield _BITRATE, f"{raw[_BITRATE]} kbit/s; the audio has {hdr.kbits(run.header)}"
    # It is stored in hundreds of hertz, rounded.
    if 100 * raw[_LOWPASS] > hdr.sample_rate(run.header) // 2 + 50:
        yield _LOWPASS, f"that the lowpass is at {100 * raw[_LOWPASS]} Hz, above half the sample rate"
    stereo_mode = (raw[_MISC] >> 2) & 7
    if stereo_mode != _UNDEFINED_STEREO_MODE and (stereo_mode == _MONO) != (hdr.channels(run.header) == 1):
        yield (
            _MISC,
            f"{'mono' if stereo_mode == _MONO else 'stereo'}; the audio is {hdr.MODE_NAMES[hdr.mode(run.header)]}",
        )
