"""Weighs everything in a file that says how much audio it should hold. No other module does.

| Witness                                    | Weight                                                          |
|--------------------------------------------|-----------------------------------------------------------------|
| A music CRC that holds                     | Proves the audio whole, unless a remuxer wrote it over faults   |
| VBR header's frames and bytes, LAME length | Two that agree on more than is there are firm; one alone is weak |
| RIFF data size, iTunSMPB                   | Firm, where the VBR header says nothing                         |
| TLEN, chapter ends                         | Weak                                                            |

A weak claim shows a loss only with a second sign, which the account looks for.
"""

from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.diagnose.loss.gaps import frames_by_size, frames_on_grid
from mp3fix.diagnose.loss.parts import Part
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.side_info import main_data_offset
from mp3fix.scan.layout import Layout, VbrFrame, WrappedAudio
from mp3fix.tags.id3v2.lengths import chapter_end, declared_seconds, itunes_gapless
from mp3fix.tags.id3v2.model import Content

# Encoders differ by so many frames in what they count: the VBR frame itself, a last one that is not flushed.
HABIT_FRAMES = 2
# A writer that cannot seek back gives a size near 2 or 4 GiB, or zero, for "unknown".
_UNKNOWN_RIFF_SIZE = 0x7FFF0000
# Given no length, LAME writes a TLEN of 2**32 samples, which is a day or more. Real audio that long
# is believed only if a good part of it is there.
_ABSURD_SECONDS = 12 * 3600
_LEAST_SHARE_OF_ABSURD = 0.01
_HIGHEST_BITRATE = 0xE000
# The sum of more pieces would fit a whole number of frames by chance.
_MOST_PIECES_ON_GRID = 4


class Claim(NamedTuple):
    # Such as "the Xing header".
    witness: str
    # The frames that it counts and that are not there; 0 if it vouches for the audio as it is.
    missing: int
    is_firm: bool
    # The number is a count of frames, and not worked out from bytes or seconds.
    is_counted: bool = False
    missing_bytes: int = 0


def strongest_claim(
    layout: Layout, part: Part, of_header: Claim | None, found_missing: int | None
) -> Claim | None:
    """None if no witness speaks.

    Tags and wrappers speak of the whole file, so only its last part hears them. `found_missing` is None for
    the others; for the last, it is the frames already found missing from those.
    """
    if found_missing is None or (of_header and of_header.is_firm):
        return of_header
    present = part.first_frame + part.frames + found_missing
    contents = [content for tag in layout.tags if tag.id3v2 for content in tag.id3v2.contents]
    firm = _claim_of_itunes(part, contents, present)
    if firm is None and layout.wrapped_audio:
        firm = _claim_of_riff(layout, part, layout.wrapped_audio)
    if firm:
        return firm
    of_tags = _claim_of_times(part, contents, present)
    if of_header and of_tags and abs(of_header.missing - of_tags.missing) <= 2 * HABIT_FRAMES:
        return of_header._replace(is_firm=True)
    return of_header or of_tags


def claim_of_vbr_header(layout: Layout, part: Part) -> Claim | None:
    vbr = part.vbr
    if vbr is None or vbr.covers_faults:
        return None
    witness = "the VBRI header" if vbr.vbri else "the Xing header"
    whole = Claim(witness, 0, is_firm=True)
    if vbr.music_crc_holds:
        return whole
    # Zero stands for a count that was never filled in.
    frames = vbr.declared_frames - part.frames if vbr.declared_frames else None
    declared_sizes = (vbr.declared_size, vbr.lame.music_length if vbr.lame else 0)
    sizes = [size - vbr.length - part.size for size in declared_sizes if size]
    if frames == 0:
        return whole
    for size in sizes:
        if frames is not None and _agree(layout, vbr, frames, size):
            # A music CRC comes from an encoder that counts exactly, and this one does not hold.
            has_music_crc = vbr.lame is not None and vbr.lame.music_crc != 0
            return Claim(witness, frames, frames > HABIT_FRAMES or has_music_crc, True, size)
    if 0 in sizes:
        return whole
    excess = [size for size in sizes if size > _tag_bytes(layout) + HABIT_FRAMES * part.mean_length]
    if len(excess) == 2 and excess[0] == excess[1]:
        return Claim(witness, round(excess[0] / part.mean_length), True, False, excess[0])
    if frames is not None:
        return Claim(witness, frames, False, True) if frames > HABIT_FRAMES else None
    if excess:
        return Claim(witness, round(excess[0] / part.mean_length), False, False, excess[0])
    return None


def _tag_bytes(layout: Layout) -> int:
    """Some writers count the tags at either end among the stream's bytes."""
    ends = layout.tags if len(layout.tags) <= 4 else layout.tags[:1] + layout.tags[-3:]
    return sum(tag.length for tag in ends)


def _agree(layout: Layout, vbr: VbrFrame, frames: int, size: int) -> bool:
    """Whether so many missing frames could have taken so many missing bytes."""
    if frames <= 0 or size <= 0:
        return False
    shortest = int(main_data_offset(vbr.header))
    longest = int(hdr.frame_length(vbr.header & ~hdr.BITRATE | _HIGHEST_BITRATE | hdr.PADDING, 0))
    if vbr.free_length or (vbr.xing and vbr.xing.signature == b"Info" and not layout.is_vbr):
        usual = int(hdr.frame_length(layout.run_at(vbr.end).header, vbr.free_length))
        shortest, longest = usual - 1, usual + 1
    # One of the frames may be the VBR frame, counting itself, or a piece of a tag that a remuxer counted.
    return max(1, frames - 1) * shortest <= size <= (frames + 1) * longest + _tag_bytes(layout)


def _claim_of_itunes(part: Part, contents: list[Content], present: int) -> Claim | None:
    for gapless in filter(None, map(itunes_gapless, contents)):
        frames, rest = divmod(sum(gapless), int(hdr.samples(part.header)))
        # Converters copy the comment from AAC files, whose frames have another length.
        if rest == 0 and frames >= present:
            return Claim(
                "iTunSMPB", frames - present, frames == present or frames - present > HABIT_FRAMES, True
            )
    return None


def _claim_of_riff(layout: Layout, part: Part, audio: WrappedAudio) -> Claim | None:
    declared = audio.declared_end - audio.start
    if not 0 < declared < _UNKNOWN_RIFF_SIZE:
        return None
    others = [
        span for span in (*layout.tags, *layout.vbr_frames) if audio.start <= span.offset < audio.declared_end
    ]
    missing_bytes = declared - sum(span.length for span in others) - part.size_before - part.size
    missing = frames_by_size(layout, missing_bytes)
    if missing <= 0:
        return None
    # If all the bytes are there, the size may have been taken with the junk already in it.
    is_cut_off = audio.declared_end - audio.end > HABIT_FRAMES * part.mean_length
    pieces = min(max(1, len(layout.junk)), _MOST_PIECES_ON_GRID)
    is_whole_frames = frames_on_grid(layout, missing_bytes, pieces) > HABIT_FRAMES
    if any(span.end == audio.declared_end for span in layout.spans):
        # Nothing has moved since the size was taken, so each piece that overwrote frames is as long as they were.
        inside = [junk for junk in layout.junk if audio.start <= junk.offset < audio.declared_end]
        is_whole_frames &= all(frames_on_grid(layout, junk.length) for junk in inside)
    if not (is_cut_off or is_whole_frames or audio.declared_end > audio.end):
        return None
    return Claim("the RIFF header", missing, is_cut_off or is_whole_frames, not layout.is_vbr, missing_bytes)


def _claim_of_times(part: Part, contents: list[Content], present: int) -> Claim | None:
    frame_seconds = hdr.seconds(part.header)
    for witness, seconds in _times(contents):
        if seconds > _ABSURD_SECONDS and present * frame_seconds < seconds * _LEAST_SHARE_OF_ABSURD:
            continue
        missing = round(seconds / frame_seconds) - present
        return Claim(witness, missing, is_firm=False) if missing > HABIT_FRAMES else None
    return None


def _times(contents: list[Content]) -> Iterator[tuple[str, float]]:
    """The more trusted first."""
    for seconds in filter(None, map(declared_seconds, contents)):
        yield "TLEN", seconds
    if ends := list(filter(None, map(chapter_end, contents))):
        yield "the chapters", max(ends)
