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

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from mp3fix.diagnose.loss.frame_ends import SHINE_WORD, is_paddable
from mp3fix.diagnose.loss.gaps import frames_by_size, frames_on_grid
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.music_crc import crc_of
from mp3fix.mpeg.side_info import main_data_offset
from mp3fix.scanning.layout import Junk, Layout, Run, Span, TagKind, TagSpan, VbrFrame, WrappedAudio
from mp3fix.tags.id3v2.lengths import chapter_end, declared_seconds, itunes_gapless
from mp3fix.tags.id3v2.model import Content

# --- Divides a joined file into the parts that each have their own counts.
#
#     Xing: 78 | 78 frames | ID3v2 | Xing: 116 | 116 frames | ID3v2 | 50 frames
#     the first part                 the second               the third, from an encoder that writes no VBR frame
#
# Each VBR frame starts a part. An ID3v2 tag among the frames may also stand in the middle of one song, so it starts a
# part only with a further sign: the header's count ends just there, or is too small for all the frames, or a cut frame
# comes before the tag.


class Part:
    """The audio that one VBR frame speaks of, or audio that none does.

    Repair pads a short frame, so it counts as a whole one.
    """

    def __init__(self, layout: Layout, spans: list[Span], previous: "Part | None") -> None:
        first = spans[0]
        self.vbr = first if isinstance(first, VbrFrame) else None
        self.offset, self.end = first.offset, spans[-1].end
        self.runs = [span for span in spans if isinstance(span, Run)]
        self.junk = [span for span in spans if isinstance(span, Junk)]
        self.short_frames = [junk for junk in self.junk if is_paddable(layout, junk)]
        self.frames = sum(run.frames for run in self.runs) + len(self.short_frames)
        self.size = sum(run.length for run in self.runs) + sum(junk.cut_length for junk in self.short_frames)
        # The frames and the bytes of audio in all the parts before this one.
        self.first_frame: int = previous.first_frame + previous.frames if previous else 0
        self.size_before: int = previous.size_before + previous.size if previous else 0
        self.header = (self.runs[0] if self.runs else self.vbr or layout.runs[0]).header
        # Of a frame, in bytes. A part without frames has that of the whole file.
        self.mean_length = int(layout.index.size) / int(layout.index.frames)
        if self.runs:
            self.mean_length = self.size / self.frames


def parts_of(layout: Layout) -> list[Part]:
    groups: list[list[Span]] = [[]]
    for span in layout.spans:
        if isinstance(span, VbrFrame):
            groups.append([])
        groups[-1].append(span)
    parts: list[Part] = []
    for group in filter(None, groups):
        seam = _start_of_a_file_without_vbr_frame(group)
        for spans in filter(None, (group[:seam], group[seam:])):
            parts.append(Part(layout, spans, parts[-1] if parts else None))
    return parts


def _start_of_a_file_without_vbr_frame(spans: list[Span]) -> int:
    """The index of the ID3v2 tag with which the counted audio ends; 0 if it does not end at one."""
    vbr = spans[0]
    if not isinstance(vbr, VbrFrame) or not vbr.declared_frames or vbr.music_crc_holds:
        return 0
    frames_up_to = list(accumulate(span.frames if isinstance(span, Run) else 0 for span in spans))
    all_frames = frames_up_to[-1]
    inner_tags = [
        index for index, span in enumerate(spans) if _is_id3v2(span) and 0 < frames_up_to[index] < all_frames
    ]
    for index in inner_tags:
        if frames_up_to[index] == vbr.declared_frames:
            return index
    # The first song may have been cut. Then the header cannot count all the frames, or a cut frame ends the song.
    for index in inner_tags:
        previous = spans[index - 1]
        follows_a_cut_frame = isinstance(previous, Junk) and previous.cut_header != 0
        if all_frames > vbr.declared_frames or follows_a_cut_frame:
            return index
    return 0


def _is_id3v2(span: Span) -> bool:
    return isinstance(span, TagSpan) and span.kind is TagKind.ID3V2


# --- The claim of each witness, by the table at the top.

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


# --- Tells how many of the frames that a VBR header counts may stand in other parts of a joined file.
#
# LAME's own header counts one song. A remuxer's, or one that mp3val or vbrfix has corrected, counts all that
# the file held then: every part, and the inner VBR frames as well.
#
#     Xing: 195 frames | 78 frames | ID3v2 | Xing: 116 frames | 116 frames        78 + 1 + 116 = 195
#
# That header misses 117 frames in its own part, and nothing is lost. The first of these rules that applies decides:
#
# 1. Its count of bytes ends with its own part. The missing frames were overwritten there, and are lost.
# 2. Its count of frames, or a remuxer's count of bytes, ends with a later part. Nothing is lost.
# 3. Its part ends in a cut frame. The missing frames are lost.
# 4. A later tool counted this part again, or cut the file and wrote no header. This header is merely stale. The second
#    shows in a file that starts with bare frames: it is a piece out of a longer one, so its last song is cut too.
# 5. It is LAME's own. The frames are lost, unless later parts have as many that no header counts.
# 6. It is any other. Only the frames that it misses beyond all the later ones are lost.


class OtherParts:
    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts
        # Running totals, before each part and at the end: the audio frames, the VBR frames, and the frames that no header counts.
        self._frames = [0, *accumulate(part.frames for part in parts)]
        self._vbr_frames = [0, *accumulate(part.vbr is not None for part in parts)]
        self._uncounted = [0, *accumulate(map(_uncounted_frames, parts))]
        self._ends = {end for part in parts for end in _ends_of(part)}
        first = next(part for part in parts if part.runs or part.vbr)
        self._starts_without_header = first.vbr is None
        self._recounted = self._parts_recounted()

    def discounted(self, index: int, claim: Claim | None) -> Claim | None:
        """The claim of one part's VBR header, without the frames that the other parts hold."""
        part = self._parts[index]
        vbr = part.vbr
        if claim is None or claim.missing <= 0 or vbr is None or len(self._parts) == 1:
            return claim
        counted_end = vbr.offset + (vbr.declared_size or 0)
        if counted_end in _ends_of(part):
            return claim
        if self._counts_whole_parts(index, part.frames + claim.missing):
            return None
        if part.runs and not vbr.is_encoders_own and counted_end > part.end and counted_end in self._ends:
            return None
        if _ends_in_a_cut_frame(part):
            return claim
        # A cutter leaves whole frames, and an accident leaves junk.
        was_cut_by_a_tool = self._starts_without_header and not part.junk
        if index in self._recounted or was_cut_by_a_tool:
            return None
        if vbr.is_encoders_own:
            return self._without_frames_after_an_advert(index, claim)
        return self._without_later_frames(index, claim)

    def _without_frames_after_an_advert(self, index: int, claim: Claim) -> Claim | None:
        """An advert that is spliced into a song puts the rest of the song after the advert's header, uncounted."""
        uncounted_later = self._uncounted[-1] - self._uncounted[index + 1]
        if uncounted_later and claim.missing <= uncounted_later + COUNT_TOLERANCE:
            return None
        return claim

    def _without_later_frames(self, index: int, claim: Claim) -> Claim | None:
        later = self._frames[-1] - self._frames[index + 1]
        later += self._vbr_frames[-1] - self._vbr_frames[index + 1]
        if later == 0:
            return claim
        if claim.missing - later <= COUNT_TOLERANCE:
            return None
        # The later parts may have losses or inner tags of their own, so this is no exact count and has no size.
        return Claim(claim.witness, claim.missing - later, claim.is_firm)

    def _counts_whole_parts(self, index: int, declared: int) -> bool:
        """Whether so many frames are those of several parts in a row.

        The VBR frames among them may be counted too. A tool may have put frames before a header that counts the
        whole file, so the row may also start with the first part.
        """
        for first in (index, 0):
            most_frames = self._frames[first] + declared + COUNT_TOLERANCE
            end = bisect_right(self._frames, most_frames) - 1
            frames = self._frames[end] - self._frames[first]
            vbr_frames = self._vbr_frames[end] - self._vbr_frames[first]
            # The other part may be a VBR frame alone, as when a remuxer puts its own before the encoder's.
            has_other_parts = end > index and (frames > self._parts[index].frames or vbr_frames > 1)
            if has_other_parts and declared <= frames + vbr_frames + COUNT_TOLERANCE:
                return True
        return False

    def _parts_recounted(self) -> set[int]:
        """The indexes of the parts that an earlier part's header counts too.

        A remuxer or a cutter wrote that header after the parts got their own, so it knows better what should be there.
        """
        counted: set[int] = set()
        counted_up_to = 0
        for index, part in enumerate(self._parts):
            # A count that is too high by a frame or two does not reach into the next part.
            if part.first_frame + min(COUNT_TOLERANCE, part.frames) < counted_up_to:
                counted.add(index)
            if part.vbr and not (part.vbr.is_encoders_own or _ends_in_a_cut_frame(part)):
                counted_up_to = max(counted_up_to, part.first_frame + (part.vbr.declared_frames or 0))
        return counted


def _uncounted_frames(part: Part) -> int:
    declared = part.vbr.declared_frames if part.vbr else None
    return max(0, part.frames - (declared or 0))


def _ends_in_a_cut_frame(part: Part) -> bool:
    """Then it was cut off, whatever follows it. Shine's short last frame does not count."""
    cut_frames = [
        junk for junk in part.junk if junk.cut_header and part.runs and junk.offset == part.runs[-1].end
    ]
    return any(
        junk not in part.short_frames or junk.cut_length - junk.length >= SHINE_WORD for junk in cut_frames
    )


def _ends_of(part: Part) -> list[int]:
    """Where its audio ends, where the junk after that ends, and where its tags end."""
    return [span.end for span in (*part.runs[-1:], *part.junk[-1:])] + [part.end]


# --- Finds the VBR frames that a remuxer wrote over a stream which already had seams or damage.
#
# `ffmpeg -c copy` counts and sums all that it is given: inner tags, inner VBR frames, junk and damaged frames.
# Its music CRC then shows only that nothing has changed since. Such a header is no witness, and the frames are
# judged as they would be without it. It is marked `covers_faults`.

_DAMAGE = fault.UNDECODABLE | fault.BAD_CRC | fault.RESERVED_EMPHASIS
# In a file that was remuxed again and again, many headers cover the same bytes. To keep the time linear, all their CRCs
# together may read the file only this many times. Further headers are taken for an encoder's.
_MOST_PASSES = 4


def remuxed_over_faults(layout: Layout) -> list[VbrFrame]:
    found = []
    bytes_left = _MOST_PASSES * layout.source.size
    fault_offsets = _fault_offsets(layout)
    for vbr in layout.vbr_frames:
        lame = vbr.lame
        if lame is None or lame.is_lames_own or not (lame.music_crc and vbr.declared_size):
            continue
        end = vbr.offset + vbr.declared_size
        has_faults = bisect_left(fault_offsets, vbr.end) < bisect_left(fault_offsets, end)
        if not has_faults or end > layout.source.size or vbr.declared_size > bytes_left:
            continue
        bytes_left -= vbr.declared_size
        if crc_of(layout.source.chunks(vbr.end, end)) == lame.music_crc:
            found.append(vbr)
    return found


def _fault_offsets(layout: Layout) -> list[int]:
    """Where anything but sound audio starts, in order."""
    walker = layout.walker
    # Short stuffing is recorded as an inexact end too. It is no damage, so the flag counts only if some end is truly inexact.
    damage = _DAMAGE | fault.INEXACT_END if walker.inexact_frames else _DAMAGE
    offsets = [span.offset for span in (*layout.junk, *layout.tags, *layout.vbr_frames)]
    offsets += (int(stretch.offset) for stretch in walker.stretches if stretch.faults & damage)
    offsets += (int(stretch.offset) for stretch in walker.oddities)
    return sorted(offsets)
