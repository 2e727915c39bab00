"""Has an action say by how much a repair moves the places where FFmpeg and mpg123 start and stop playing.

Both skip ID3v2 tags by the size that they declare, and trim the encoder's delay and padding only if they then find
the VBR frame. FFmpeg looks for it in that one place. mpg123 looks past junk, but wants a like frame directly after it.

So many repairs can move those places. The input and the result are compared as wholes, and the action that is the
likeliest cause gets the words.
"""

from typing import NamedTuple

from mp3fix.diagnose.details import Restored
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.faults import BIG_VALUES, BLOCK_TYPE
from mp3fix.mpeg.frame import VBRI_OFFSET, measure
from mp3fix.mpeg.vbri import VBRI_START
from mp3fix.mpeg.xing import GAPLESS_FIELD, signature_offset
from mp3fix.repairing.draft import Draft
from mp3fix.scanning.layout import Layout, VbrFrame
from mp3fix.tags.id3v2.model import FOOTER, HEADER_SIZE, parse_header

# The likeliest first.
_CAUSES = (
    ("sanitize.xing", "xing.rebuild"),
    ("xing.", "vbri.", "lame.", "stream.cbr", "copy.filled"),
    ("file.", "stream.", "tag.", "header.", "id3v2.tag-size", "id3v2.damaged"),
)

# Players skip so many samples more than the encoder's delay.
DECODER_DELAY = 529

# FFmpeg plays them as silence. mpg123 drops their whole frame, and with it the start of the frames that borrow from that.
BLANKED_START = (
    "blanked the granules that start before the file does, so some decoders give other first samples"
)

_GAPLESS_FOR_FFMPEG = (b"LAME", b"Lavf", b"Lavc")
# FFmpeg starts at the first frame whose header agrees with the next in these fields.
_FIELDS_FOR_FFMPEG = hdr.FORMAT | hdr.MODE | hdr.COPYRIGHT | hdr.ORIGINAL | hdr.EMPHASIS
_REJECTED_BY_FFMPEG = BIG_VALUES | BLOCK_TYPE
_JUNK_THAT_FFMPEG_SKIPS = 1 << 16
_MOST_TAGS = 16


def announce_playback(draft: Draft, original: Diagnosis) -> None:
    # What was encoded or wrapped did not play at all, so its decoded form stands in for it.
    before = original.layout if original.recoveries else original.as_found
    after = draft.diagnosis.as_found
    if not (draft.steps and before.runs and after.runs):
        return
    was_missed = any(item.kind is Restored.VBR_FRAME for item in original.restorations)
    first_frame = original.layout.runs[0].offset if was_missed else 0
    if notes := playback_notes(trims_of(before, first_frame), trims_of(after)):
        index = min(range(len(draft.steps)), key=lambda number: _rank(draft.steps[number].code))
        step = draft.steps[index]
        draft.steps[index] = step._replace(message="; ".join([step.message, *notes]))


def _rank(code: str) -> int:
    ranks = (
        rank for rank, codes in enumerate(_CAUSES) if code.startswith(codes) and code != "stream.earlier-loss"
    )
    return next(ranks, len(_CAUSES))


class Trim(NamedTuple):
    """The samples that a decoder leaves out. At the start they are negative if it plays a VBR frame as audio."""

    start: int = 0
    end: int = 0


def trims_of(layout: Layout, first_frame: int = 0) -> dict[str, Trim]:
    """By decoder. `first_frame` is the offset at which the audio really starts, if a damaged VBR frame passes for some."""
    vbr, run = layout.vbr, layout.runs[0]
    samples = int(hdr.samples(run.header))
    declared_start = _end_of_declared_tags(layout)
    if vbr is None or vbr.offset < declared_start:
        hidden, played = _frames_before(layout, declared_start), _frames_before(layout, first_frame)
        trim = Trim((hidden - played) * samples)
        is_missed = played and not _is_played_by_ffmpeg(layout, run.offset)
        return {"FFmpeg": Trim() if is_missed else trim, "mpg123": trim}
    is_followed = run.offset == vbr.end
    is_played = vbr.offset - declared_start < _JUNK_THAT_FFMPEG_SKIPS and _is_played_by_ffmpeg(
        layout, vbr.offset
    )
    by_ffmpeg = Trim(-samples if is_played else 0)
    if vbr.offset == declared_start:
        by_ffmpeg = _by_ffmpeg(layout, vbr, by_ffmpeg)
    is_compatible = hdr.continues(vbr.header, run.header) and hdr.channels(vbr.header) == hdr.channels(
        run.header
    )
    return {
        "FFmpeg": by_ffmpeg,
        "mpg123": _by_mpg123(layout, vbr) if is_followed and is_compatible else Trim(),
    }


def _is_played_by_ffmpeg(layout: Layout, offset: int) -> bool:
    """Of a first frame that it does not know for a VBR frame. It must decode, and the next header must confirm it."""
    data = layout.source.read(offset, hdr.MAX_FRAME_LENGTH + 4)
    header = word(data, 0)
    length = hdr.frame_length(header, layout.runs[0].free_length)
    return not (
        (header ^ word(data, length)) & _FIELDS_FOR_FFMPEG
        or measure(data, 0, header, length)[0] & _REJECTED_BY_FFMPEG
    )


def _end_of_declared_tags(layout: Layout) -> int:
    position = 0
    for _ in range(_MOST_TAGS):
        header = parse_header(layout.source.read(position, HEADER_SIZE))
        if header is None or not header.size_is_syncsafe:
            break
        position += header.size + HEADER_SIZE * (2 if header.major == 4 and header.flags & FOOTER else 1)
    return position


def _frames_before(layout: Layout, offset: int) -> int:
    runs = layout.runs_between(0, offset)
    return sum(1 for run in runs for _ in layout.frames(run.offset, offset))


def _by_ffmpeg(layout: Layout, vbr: VbrFrame, unrecognised: Trim) -> Trim:
    if vbr.data.startswith(VBRI_START, VBRI_OFFSET):
        return Trim()
    if vbr.xing is None or vbr.xing.offset != signature_offset(vbr.header):
        return unrecognised
    has_counts = bool(vbr.xing.frames or vbr.xing.size)
    # If the frame is too short for a LAME tag, FFmpeg reads on into the next.
    extension = layout.source.read(vbr.offset + vbr.xing.lame_offset, GAPLESS_FIELD.stop)
    trim = _gapless(layout, vbr, extension) if extension.startswith(_GAPLESS_FOR_FFMPEG) else Trim()
    # It takes a file that is a sixteenth too long for a joined one, whose count of frames says nothing of the end.
    size = vbr.xing.size or layout.source.size
    is_joined = layout.source.size - vbr.offset - size > size // 16
    return Trim(trim.start + (0 if has_counts else unrecognised.start), 0 if is_joined else trim.end)


def _by_mpg123(layout: Layout, vbr: VbrFrame) -> Trim:
    at = signature_offset(vbr.header)
    if vbr.xing is None or vbr.xing.offset != at or any(vbr.data[6:at]):
        return Trim(-int(hdr.samples(vbr.header)))
    return _gapless(layout, vbr, vbr.data[vbr.xing.lame_offset :]) if vbr.xing.frames else Trim()


def _gapless(layout: Layout, vbr: VbrFrame, extension: bytes) -> Trim:
    """The padding is trimmed where the header says that the audio ends, which is the real end only if its count is right."""
    delay, padding = divmod(
        int.from_bytes(extension[GAPLESS_FIELD], "big") if any(extension[:1]) else 0, 1 << 12
    )
    missing = ((vbr.declared_frames or 0) - layout.index.frames) * hdr.samples(vbr.header)
    return Trim(delay + DECODER_DELAY, max(0, padding - DECODER_DELAY - missing) if missing >= 0 else 0)


def playback_notes(old: dict[str, Trim], new: dict[str, Trim]) -> list[str]:
    notes = []
    for name, before in old.items():
        start, end = new[name].start - before.start, new[name].end - before.end
        changes = []
        if start:
            changes.append(f"plays the audio {abs(start)} samples {'earlier' if start > 0 else 'later'}")
        if end:
            changes.append(f"trims {abs(end)} samples {'more' if end > 0 else 'fewer'} from the end")
        notes += [f"{name} {' and '.join(changes)}"] if changes else []
    return notes
