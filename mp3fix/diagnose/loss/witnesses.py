"""Weighs everything in a file that says how much audio it should hold. No other module does.

Such witnesses are often wrong. A tag's TLEN stays as it was when a song is shortened on purpose, and encoders disagree
on whether the VBR frame counts itself. So each one's claim is firm or weak:

| Witness                                    | Weight                                                            |
|--------------------------------------------|-------------------------------------------------------------------|
| A music CRC that holds                     | Proves the audio whole, unless a remuxer wrote it over faults     |
| VBR header's frames and bytes, LAME length | Two that agree on more than is there are firm, and one is weak    |
| iTunSMPB, then the RIFF data size          | Heard where the VBR header has no firm claim, and mostly firm     |
| TLEN, chapter ends                         | Weak, but one that agrees with a weak VBR header makes that firm  |

A claim of only a frame or two is at most weak, unless the encoder is one that counts exactly. It is not made at all
if it rests on one number of the VBR header, or on a time.

A witness may also confirm the audio, which clears all junk of being a gap. It takes an exact match: the music CRC, any
number of the VBR header where no two others agree on a loss, or iTunSMPB. A time is too rough for that, and a RIFF size
counts junk too, so those stay silent when they fit.

A firm claim is believed. A weak one shows a loss only with a second sign, which `account` looks for.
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
COUNT_TOLERANCE = 2
# A writer that cannot seek back gives a size near 2 or 4 GiB, or zero, for "unknown".
_UNKNOWN_RIFF_SIZE = 0x7FFF0000
# Given no length, LAME writes a TLEN of 2**32 samples, which is 25 hours at 48 kHz. A length of over half
# of that is believed only if at least a hundredth of it is there: a quarter of an hour, for LAME's.
_ABSURD_SECONDS = 12 * 3600
_LEAST_SHARE_OF_ABSURD = 0.01
# A file has its tags at its two ends, and seldom more of them than this.
_MOST_OUTER_TAGS = 4
# Each piece of junk may be a padding byte longer or shorter than whole frames. With that allowance for many pieces,
# any size would pass for a whole number of frames.
_MOST_PIECES_ON_GRID = 4


class Claim(NamedTuple):
    # Such as "the Xing header".
    witness: str
    # The frames that it counts and that are not there; 0 if it confirms the audio as it is.
    missing: int
    is_firm: bool
    # The number is exact: a count of frames, or of bytes at a constant bitrate. Otherwise it is an estimate.
    is_counted: bool = False
    # 0 if the witness gives no size.
    missing_bytes: int = 0


def strongest_claim(layout: Layout, last: Part, of_header: Claim | None, missing_before: int) -> Claim | None:
    """The claim on the file's last part; None if no witness speaks.

    Tags and wrappers speak of the whole file. So they are heard last, and without the frames that were already found
    missing from earlier parts.
    """
    if of_header and of_header.is_firm:
        return of_header
    accounted_for = last.first_frame + last.frames + missing_before
    contents = [content for tag in layout.tags if tag.id3v2 for content in tag.id3v2.contents]
    # These two are exact numbers, and so take the place of a weak claim. A time is rough, and can only support one.
    if of_itunes := _claim_of_itunes(last, contents, accounted_for):
        return of_itunes
    if layout.wrapped_audio and (of_riff := _claim_of_riff(layout, last, layout.wrapped_audio)):
        return of_riff
    of_times = _claim_of_times(last, contents, accounted_for)
    # Each of the two may be off by the tolerance.
    if of_header and of_times and abs(of_header.missing - of_times.missing) <= 2 * COUNT_TOLERANCE:
        return of_header._replace(is_firm=True)
    return of_header or of_times


def claim_of_vbr_header(layout: Layout, part: Part) -> Claim | None:
    """The header has up to three numbers: a count of frames, a count of bytes, and LAME's music length in bytes."""
    vbr = part.vbr
    # A remuxer that wrote its header after the damage counted the damage too.
    if vbr is None or vbr.covers_faults:
        return None
    witness = "the VBRI header" if vbr.vbri else "the Xing header"
    nothing_missing = Claim(witness, 0, is_firm=True)
    if vbr.music_crc_holds or vbr.declared_frames == part.frames != 0:
        return nothing_missing

    # A number that is zero was never filled in.
    missing_sizes = [size - vbr.length - part.size for size in _declared_sizes(vbr) if size]
    missing_frames = vbr.declared_frames - part.frames if vbr.declared_frames else None
    if missing_frames is not None:
        if _is_absurd((missing_frames + part.frames) * hdr.seconds(part.header), part.frames, part):
            return None
        for size in missing_sizes:
            if _could_take(layout, vbr, missing_frames, size):
                # Encoders may be off by a frame or two, but not those that write a music CRC.
                counts_exactly = vbr.lame is not None and vbr.lame.music_crc != 0
                is_firm = missing_frames > COUNT_TOLERANCE or counts_exactly
                return Claim(witness, missing_frames, is_firm, is_counted=True, missing_bytes=size)
    if 0 in missing_sizes:
        return nothing_missing
    claim = _claim_of_disagreeing_numbers(layout, part, witness, missing_frames, missing_sizes)
    if claim is None or _is_absurd(claim.missing * hdr.seconds(part.header), part.frames, part):
        return None
    # Noise over a header leaves huge numbers in it. So if its numbers disagree, it may miss no more frames than are there.
    is_contradicted = not claim.is_firm and missing_frames is not None and bool(missing_sizes)
    return None if is_contradicted and claim.missing > part.frames else claim


def _claim_of_disagreeing_numbers(
    layout: Layout, part: Part, witness: str, missing_frames: int | None, missing_sizes: list[int]
) -> Claim | None:
    """Two sizes that agree outweigh the count of frames, which outweighs one size."""
    usual_excess = _outer_tag_bytes(layout) + COUNT_TOLERANCE * part.mean_length
    sizes = [size for size in missing_sizes if size > usual_excess]
    sizes_agree = len(sizes) == 2 and sizes[0] == sizes[1]
    if sizes_agree or (sizes and missing_frames is None):
        frames = round(sizes[0] / part.mean_length)
        return Claim(witness, frames, is_firm=sizes_agree, missing_bytes=sizes[0])
    if missing_frames is not None and missing_frames > COUNT_TOLERANCE:
        return Claim(witness, missing_frames, is_firm=False, is_counted=True)
    return None


def _declared_sizes(vbr: VbrFrame) -> list[int | None]:
    if vbr.lame:
        return [vbr.declared_size, vbr.lame.music_length]
    return [vbr.declared_size]


def _outer_tag_bytes(layout: Layout) -> int:
    """Some writers count the tags at either end among the stream's bytes."""
    tags = layout.tags
    if len(tags) > _MOST_OUTER_TAGS:
        tags = tags[:1] + tags[1 - _MOST_OUTER_TAGS :]
    return sum(tag.length for tag in tags)


def _could_take(layout: Layout, vbr: VbrFrame, frames: int, size: int) -> bool:
    """Whether so many missing frames could have taken so many missing bytes."""
    if frames <= 0 or size <= 0:
        return False
    says_constant_bitrate = vbr.xing is not None and vbr.xing.signature == b"Info"
    if vbr.free_length or (says_constant_bitrate and not layout.is_vbr):
        usual = int(hdr.frame_length(layout.run_at(vbr.end).header, vbr.free_length))
        shortest, longest = usual - 1, usual + 1
    else:
        shortest = int(main_data_offset(vbr.header))
        longest = int(hdr.frame_length(vbr.header & ~hdr.BITRATE | hdr.HIGHEST_BITRATE | hdr.PADDING, 0))
    # One of the frames may be the VBR frame, counting itself, or a piece of a tag that a remuxer counted.
    return max(1, frames - 1) * shortest <= size <= (frames + 1) * longest + _outer_tag_bytes(layout)


def _claim_of_itunes(part: Part, contents: list[Content], accounted_for: int) -> Claim | None:
    """iTunSMPB is a comment that gives the delay, the padding and the samples between them."""
    for gapless in filter(None, map(itunes_gapless, contents)):
        frames, rest = divmod(sum(gapless), int(hdr.samples(part.header)))
        missing = frames - accounted_for
        # With a rest, a converter has copied the comment from an AAC file, whose frames have another length.
        if rest == 0 and missing >= 0:
            return Claim(
                "iTunSMPB", missing, is_firm=missing == 0 or missing > COUNT_TOLERANCE, is_counted=True
            )
    return None


def _claim_of_riff(layout: Layout, part: Part, audio: WrappedAudio) -> Claim | None:
    """The size of a WAV file's data chunk counts whatever was in the chunk when it was written, junk included.

    So bytes that are not frames show a loss only if the file ends before the chunk does, or if they are as long as
    a whole number of frames.
    """
    declared = audio.declared_end - audio.start
    if not 0 < declared < _UNKNOWN_RIFF_SIZE:
        return None
    tags_and_vbr_frames = (*layout.tags, *layout.vbr_frames)
    others = sum(
        span.length for span in tags_and_vbr_frames if audio.start <= span.offset < audio.declared_end
    )
    missing_bytes = declared - others - part.size_before - part.size
    missing = frames_by_size(layout, missing_bytes)
    if missing <= 0:
        return None
    cut_off = audio.declared_end - audio.end
    is_firm = cut_off > COUNT_TOLERANCE * part.mean_length or _is_whole_frames(layout, audio, missing_bytes)
    if not is_firm and cut_off <= 0:
        return None
    return Claim(
        "the RIFF header", missing, is_firm, is_counted=not layout.is_vbr, missing_bytes=missing_bytes
    )


def _is_whole_frames(layout: Layout, audio: WrappedAudio, missing_bytes: int) -> bool:
    pieces = min(max(1, len(layout.junk)), _MOST_PIECES_ON_GRID)
    if frames_on_grid(layout, missing_bytes, pieces) <= COUNT_TOLERANCE:
        return False
    chunk_ends_as_declared = any(span.end == audio.declared_end for span in layout.spans)
    # Bytes were deleted or inserted, so the pieces' own lengths say nothing, and their sum is all there is to go by.
    if not chunk_ends_as_declared:
        return True
    # Nothing has moved since the size was taken, so each piece that overwrote frames must be as long as they were.
    inside = [junk for junk in layout.junk if audio.start <= junk.offset < audio.declared_end]
    return all(frames_on_grid(layout, junk.length) for junk in inside)


def _claim_of_times(part: Part, contents: list[Content], accounted_for: int) -> Claim | None:
    frame_seconds = hdr.seconds(part.header)
    for witness, seconds in _times(contents):
        if _is_absurd(seconds, accounted_for, part):
            continue
        missing = round(seconds / frame_seconds) - accounted_for
        return Claim(witness, missing, is_firm=False) if missing > COUNT_TOLERANCE else None
    return None


def _is_absurd(seconds: float, frames_there: int, part: Part) -> bool:
    return (
        seconds > _ABSURD_SECONDS
        and frames_there * hdr.seconds(part.header) < seconds * _LEAST_SHARE_OF_ABSURD
    )


def _times(contents: list[Content]) -> Iterator[tuple[str, float]]:
    """The more trusted is first."""
    for seconds in filter(None, map(declared_seconds, contents)):
        yield "TLEN", seconds
    if ends := list(filter(None, map(chapter_end, contents))):
        yield "the chapters", max(ends)
