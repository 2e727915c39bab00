"""Where FFmpeg and mpg123 start playing, which depends on the first frame."""

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import VBRI_OFFSET, vbr_signature_offset
from mp3fix.mpeg.vbri import VBRI_START
from mp3fix.mpeg.xing import GAPLESS_FIELD, parse_xing, signature_offset
from mp3fix.scan.layout import VbrFrame

# Players skip so many samples more than the encoder's delay.
DECODER_DELAY = 529

_GAPLESS_FOR_FFMPEG = (b"LAME", b"Lavf", b"Lavc")
# FFmpeg starts at the first frame whose header agrees with the next in these fields.
_FIELDS_FOR_FFMPEG = hdr.FORMAT | hdr.MODE | hdr.COPYRIGHT | hdr.ORIGINAL | hdr.EMPHASIS


def skipped_samples(vbr_frame: bytes, audio_header: int) -> dict[str, int]:
    """By decoder. Negative for one that plays the VBR frame as audio. `vbr_frame` is empty if there is none."""
    header = word(vbr_frame, 0)
    at = vbr_signature_offset(vbr_frame, 0, header, len(vbr_frame)) if vbr_frame else 0
    played = -int(hdr.samples(header)) if vbr_frame else 0
    played_by_ffmpeg = 0 if (header ^ audio_header) & _FIELDS_FOR_FFMPEG else played
    if vbr_frame.startswith(VBRI_START, VBRI_OFFSET):
        return {"FFmpeg": 0, "mpg123": played}
    if at != signature_offset(header) or vbr_frame.startswith(b"VBRI", at):
        return {"FFmpeg": played_by_ffmpeg, "mpg123": played}
    xing = parse_xing(vbr_frame, at)
    extension = vbr_frame[xing.lame_offset :]
    delay = int.from_bytes(extension[GAPLESS_FIELD], "big") >> 12 if any(extension[:1]) else 0
    ffmpeg = delay + DECODER_DELAY if extension.startswith(_GAPLESS_FOR_FFMPEG) else 0
    mpg123 = delay + DECODER_DELAY if xing.frames else 0
    return {
        "FFmpeg": ffmpeg if xing.frames or xing.size else ffmpeg + played_by_ffmpeg,
        "mpg123": played if any(vbr_frame[6:at]) else mpg123,
    }


def shift_notes(old_frame: bytes, new_frame: bytes, audio_header: int) -> list[str]:
    return _notes(skipped_samples(old_frame, audio_header), skipped_samples(new_frame, audio_header))


def unwrapping_notes(vbr_frame: bytes) -> list[str]:
    """In a WAVE file, FFmpeg plays the VBR frame as audio."""
    bare = skipped_samples(vbr_frame, word(vbr_frame, 0))
    return _notes(bare | {"FFmpeg": -int(hdr.samples(word(vbr_frame, 0)))}, bare)


def untagging_notes(vbr: VbrFrame, file_size: int) -> list[str]:
    """For dropping the tags after the audio. FFmpeg takes a file that is a sixteenth too long for a joined one."""
    size = vbr.declared_size or file_size
    trimmed = vbr.lame.padding - DECODER_DELAY if vbr.lame else 0
    if trimmed <= 0 or file_size - vbr.offset - size <= size // 16:
        return []
    return [f"FFmpeg now trims the padding at the end ({trimmed} samples), as no long tag follows it"]


def _notes(old: dict[str, int], new: dict[str, int]) -> list[str]:
    shifts = {name: new[name] - old[name] for name in old if new[name] != old[name]}
    return [
        f"{name} plays the audio {abs(shift)} samples {'earlier' if shift > 0 else 'later'}"
        for name, shift in shifts.items()
    ]
