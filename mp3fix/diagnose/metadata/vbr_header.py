"""Issues about the Xing, LAME and VBRI headers."""

from collections.abc import Iterator
from itertools import accumulate

from mp3fix.model.issue import Issue
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import vbri as vbri_format
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import VBRI_OFFSET, crc_syndrome, is_empty
from mp3fix.mpeg.vbri import Vbri
from mp3fix.mpeg.xing import (
    DEFINED_FLAGS,
    LAME_SIZE,
    TOC_SIZE,
    Lame,
    Xing,
    parse_xing,
    signature_offset,
    tag_crcs,
)
from mp3fix.scanning.layout import Layout, Run, VbrFrame

# --- The fields of a VBR frame that describe the encoding.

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


# --- The frame as a whole: its place, counts, tables and checksums.

# Repair has no better value for these, or no reader looks at them.
_ONLY_NOTED = (
    "xing.no-seek-table",
    "xing.odd-value",
    "lame.reserved-value",
    "lame.contradiction",
    "lame.music-length",
)


def vbr_issues(layout: Layout, counts_are_explained: bool = False) -> list[Issue]:
    """`counts_are_explained` says that the header is right, and that what it counts in excess is reported as lost."""
    if not layout.runs or not layout.can_be_joined:
        return []
    first, frame = layout.runs[0], layout.vbr
    issues = []
    for part in layout.vbr_frames:
        if part.xing and part.lame and part.music_crc_holds is False:
            issues.append(_music_crc_issue(layout, part, part.xing, part.lame))
    if frame is None:
        if hdr.layer(first.header) < 3:
            issues += _xing_in_other_layer(layout, first)
        if layout.is_vbr and hdr.layer(first.header) == 3:
            issues.append(
                Issue(
                    "xing.missing",
                    first.offset,
                    0,
                    "the bitrate varies, but there is no Xing or VBRI frame",
                    fixable=True,
                    time=0.0,
                )
            )
        return issues
    for code, offset, length, message in _problems(layout, frame, counts_are_explained):
        fixable = code not in _ONLY_NOTED
        # A new CRC would make players believe gapless data that cannot be right.
        if code == "lame.tag-crc" and frame.lame is not None:
            fixable = gapless_is_possible(layout, frame.lame)
        start = min(offset, frame.length - 1)
        issues.append(
            Issue(
                code,
                frame.offset + start,
                min(length, frame.length - start),
                message,
                fixable,
                0.0,
            )
        )
    return issues


def _music_crc_issue(layout: Layout, part: VbrFrame, xing: Xing, lame: Lame) -> Issue:
    # Imported here, so that good files do not wait for it.
    from mp3fix.diagnose.sound.gain_edit import gain_edit_of

    offset = part.offset + xing.lame_offset + 32
    # The CRC says nothing of where the change is, but for which part of a joined file it is in.
    time = part.time if part.inner else None
    edit = gain_edit_of(layout, part)
    if edit is None:
        message = "the audio has changed since it was encoded: "
        message += f"its music CRC is {part.audio_crc:04x}, and the LAME tag says {lame.music_crc:04x}"
        return Issue("lame.music-crc", offset, 2, message, time=time)
    message = f"{'MP3Gain' if edit.is_noted else 'a program'} changed the volume by {edit.decibels:+.1f} dB; "
    if edit.is_proven:
        message += "with that undone, the music CRC holds"
    else:
        message += "some gains reached the end of their range, so the music CRC cannot be checked"
    return Issue("lame.gain-edited", offset, 2, message, time=time)


def _xing_in_other_layer(layout: Layout, run: Run) -> Iterator[Issue]:
    """To every decoder this is a frame of silence, so it stays."""
    at = signature_offset(run.header)
    start = layout.source.read(run.offset, at + 12)
    if start.startswith((b"Xing", b"Info"), at) and not any(start[6:at]):
        message = "the first frame holds a Xing header, which players read only in Layer III"
        declared = parse_xing(start, at).frames
        if declared not in (None, layout.index.frames - 1):
            message += f"; it says {declared} frames, and {layout.index.frames - 1} follow"
        yield Issue("xing.wrong-layer", run.offset + at, 4, message, time=0.0)


def gapless_is_possible(layout: Layout, lame: Lame) -> bool:
    """No encoder delays by more than three frames, or pads by more than the stream's length."""
    return lame.delay <= 3 * 1152 and lame.padding <= layout.index.frames * hdr.samples(layout.runs[0].header)


def _problems(layout: Layout, frame: VbrFrame, counts_are_explained: bool) -> Iterator[Problem]:
    audio_header = layout.runs[0].header
    if (frame.header ^ audio_header) & hdr.FORMAT:
        yield (
            "xing.format",
            0,
            4,
            f"VBR frame is {hdr.describe_format(frame.header)}; the audio is {hdr.describe_format(audio_header)}",
        )
    if hdr.has_crc(frame.header) and crc_syndrome(frame.data, 0, frame.header):
        yield "xing.frame-crc", 4, 2, "the CRC of the VBR frame does not match"
    yield from field_problems(layout, frame)
    # The header of a file whose last frame is short counts that frame.
    cut = sum(junk.cut_header != 0 and junk.frame == layout.index.frames for junk in layout.junk)
    if counts_are_explained or (cut and frame.declared_frames == layout.index.frames + cut):
        return
    lame, samples = frame.lame, layout.index.frames * hdr.samples(audio_header)
    if frame.xing and lame and frame.tag_crc_holds and lame.delay + lame.padding > samples:
        message = f"LAME tag trims {lame.delay} and {lame.padding} samples off audio that has {samples}, so players give none"
        yield "lame.gapless", frame.xing.lame_offset + 21, 3, message
    if frame.xing:
        yield from _xing_problems(layout, frame, frame.xing)
    elif frame.vbri:
        yield from _vbri_problems(layout, frame, frame.vbri)


def _xing_problems(layout: Layout, frame: VbrFrame, xing: Xing) -> Iterator[Problem]:
    frames, size, lame = layout.index.frames, frame.length + layout.index.size, xing.lame
    if xing.offset != signature_offset(frame.header):
        yield (
            "xing.misplaced",
            xing.offset,
            4,
            f"Xing header stands at byte {xing.offset} of its frame; players look at byte {signature_offset(frame.header)}",
        )
    counts = list(_count_problems(layout, frame, xing))
    yield from counts
    if xing.cut_short:
        yield (
            "xing.incomplete",
            xing.offset,
            8,
            f"Xing header flags more fields than fit in its frame of {frame.length} bytes",
        )
    elif layout.is_vbr and xing.frames is None:
        yield (
            "xing.incomplete",
            xing.offset,
            8,
            f"Xing header has no frame count; the stream has {frames} frames of varying size",
        )
    elif layout.is_vbr and xing.toc is None:
        yield "xing.no-seek-table", xing.offset, 8, "Xing header has no seek table"
    if (
        layout.is_vbr
        and xing.signature == b"Info"
        and not layout.inner_vbr_frames
        and not _starts_with_a_cutters_frame(layout)
    ):
        yield (
            "xing.info-on-vbr",
            xing.offset,
            4,
            "the frame says Info, which means a constant bitrate, but the bitrate varies",
        )
    if lame is None or counts:
        return
    if not frame.tag_crc_holds:
        right = tag_crcs(frame.data, xing.lame_offset)
        yield (
            "lame.tag-crc",
            xing.lame_offset + LAME_SIZE - 2,
            2,
            f"LAME tag CRC is {lame.tag_crc:04x}; the tag gives {right[0]:04x}",
        )
    elif lame.music_length not in (0, size):
        message = f"LAME tag says {lame.music_length} bytes; the stream has {size}"
        yield "lame.music-length", xing.lame_offset + 28, 4, message


def _starts_with_a_cutters_frame(layout: Layout) -> bool:
    """Cutters put the reservoir of a CBR stream into one larger frame at its start. pcutmp3 signs one of any size."""
    run = layout.runs[0]
    first_length = hdr.frame_length(run.header, run.free_length)
    start = layout.source.read(run.offset, first_length + 4)
    first, second = run.header & hdr.BITRATE, int.from_bytes(start[first_length:], "big") & hdr.BITRATE
    is_signed = b"PCUT" in start
    return (
        layout.walker.bitrate_changes == 1
        and run.frames > 2
        and first != second
        and (first > second or is_signed)
    )


def _count_problems(layout: Layout, frame: VbrFrame, xing: Xing) -> Iterator[Problem]:
    """The counts and the table go stale together, so only the first that is wrong is reported."""
    frames, size = layout.index.frames, frame.length + layout.index.size
    if xing.frames == frames + 1 and xing.size in (None, size):
        yield (
            "xing.counts-itself",
            xing.offset + 8,
            4,
            f"Xing header says {xing.frames} frames, counting its own; the stream has {frames}",
        )
    elif xing.frames not in (None, frames):
        yield (
            "xing.frame-count",
            xing.offset + 8,
            4,
            f"Xing header says {xing.frames} frames; the stream has {frames}",
        )
    elif xing.size not in (None, size) and size < 1 << 32:
        yield (
            "xing.byte-count",
            xing.size_offset,
            4,
            f"Xing header says {xing.size} bytes; the stream has {size}",
        )
    elif xing.toc is not None and (entry := layout.index.first_stray_entry(xing.toc, frame.length)) >= 0:
        right = layout.index.seek_table(frame.length)[entry]
        message = f"seek table puts {entry}% of the duration at {xing.toc[entry]}/256 of the stream; it is at {right}/256"
        yield "xing.seek-table", xing.toc_offset, TOC_SIZE, message


def _vbri_problems(layout: Layout, frame: VbrFrame, vbri: Vbri) -> Iterator[Problem]:
    # Writers differ on whether the VBRI frame counts itself.
    frames, size = layout.index.frames, layout.index.size
    size_is_right = vbri.size in (size, size + frame.length) or size + frame.length >= 1 << 32
    if vbri.frames != frames and not (vbri.frames == frames + 1 and size_is_right):
        yield (
            "vbri.frame-count",
            vbri_format.FRAMES_OFFSET,
            4,
            f"VBRI header says {vbri.frames} frames; the stream has {frames}",
        )
    elif not size_is_right:
        yield (
            "vbri.byte-count",
            vbri_format.SIZE_OFFSET,
            4,
            f"VBRI header says {vbri.size} bytes; the stream has {size + frame.length}",
        )
    elif problem := vbri_table_problem(layout, frame, vbri):
        yield "vbri.seek-table", vbri_format.TABLE_OFFSET - 8, 8, f"VBRI table {problem}"


def vbri_table_problem(layout: Layout, frame: VbrFrame, vbri: Vbri) -> str | None:
    index, step = layout.index, vbri.frames_per_entry
    if vbri.table is None:
        return "does not fit in its frame"
    if not vbri.table:
        return None
    if abs(len(vbri.table) * step - index.frames) > step + max(1, index.frames // 50):
        return f"covers {len(vbri.table) * step} frames; the stream has {index.frames}"
    slack = frame.length + index.size // 50
    for entry, position in enumerate(accumulate(vbri.table), 1):
        if (
            not index.bytes_before(entry * step - 2) - slack
            <= position
            <= index.bytes_before(entry * step + 2) + slack
        ):
            return f"puts frame {entry * step} at byte {position} of the stream; it is at {index.bytes_before(entry * step)}"
    return None
