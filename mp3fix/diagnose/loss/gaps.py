"""Tells junk that was put between frames from junk that took the place of frames.

    frame 10 | junk | frame 11      inserted: removing it loses nothing
    frame 10 | junk | frame 16      a gap: five frames are lost

Frames have no numbers, so the difference must be read from the junk and the frames on either side. Between two runs,
the first of these rules that applies decides:

1. The junk holds headers of this stream, about a frame apart: a gap, of frames too broken to be followed. If it is also
   exactly as long as a whole number of frames, the next rules decide, since they can count those exactly.
2. The frames after it do not decode from the reservoir before it: a gap.
3. They go on with that reservoir (`is_continuous`): inserted.
4. It is exactly as long as a whole number of frames, or starts with a part of a real frame: a gap.
5. Otherwise it is inserted, unless a witness later shows that frames are missing.

Junk after the last frame is a gap if it holds broken frames, or if `_lost_end` shows that the stream was cut.
`overwritten_bytes` judges junk before the first frame.
"""

import re
from collections.abc import Sequence
from itertools import islice, pairwise

from mp3fix.diagnose.details import Gap
from mp3fix.diagnose.diagnosis import Endings
from mp3fix.diagnose.loss.frame_ends import (
    FILL_BYTES,
    JUNK_SAMPLE,
    Reach,
    borrows,
    is_all_fill,
    is_fill,
    is_paddable,
    reach_of,
)
from mp3fix.diagnose.loss.habits import reservoir_breaks_at
from mp3fix.diagnose.metadata.remains import remains_in
from mp3fix.diagnose.recovery import Recovery
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import crc_syndrome, measure
from mp3fix.mpeg.side_info import main_data_begin
from mp3fix.scanning.layout import Junk, Layout, Run
from mp3fix.tags.remnants import Form

# At a constant bitrate, Layer I and II encoders leave no more of a frame unused.
_MOST_UNUSED_BYTES = 8
# The distance between the headers of broken frames, in frame lengths. False headers in junk keep none. A text
# conversion drops bytes of a frame, though seldom a seventh of them, or adds up to half as many again.
_LEAST_SPACING = 0.85
_MOST_SPACING = 1.5
# An encoder whose reservoir is full borrows less than was left. A frame that takes so many wrong bytes for its own
# then seldom ends exactly.
_TELLING_LOAN = 128
_EDGE = 2
# To bound the time that it takes, larger junk is judged by its start.
_SEARCHED = 1 << 18
_MOST_SYNCS = 4096
# One of these in a frame's first bytes shows a VBR frame, which holds no audio. They stand after the side
# information, which ends by byte 38.
_VBR_SIGNATURES = (b"Xing", b"Info", b"VBRI", b"LAME")
_VBR_SIGNATURE_WITHIN = 48


def possible_gaps(layout: Layout) -> list[Gap]:
    """All junk with the runs beside it. A short frame loses nothing, and junk between two formats parts two files."""
    gaps = []
    spans = [None, *layout.spans, None]
    for previous, span, following in zip(spans, spans[1:], spans[2:], strict=False):
        if not isinstance(span, Junk) or is_paddable(layout, span):
            continue
        before = previous if isinstance(previous, Run) else None
        after = following if isinstance(following, Run) else None
        if not (before and after) or hdr.continues(before.header, after.header):
            gaps.append(Gap(span, before, after))
    return gaps


def is_cut_frame(layout: Layout, junk: Junk) -> bool:
    """A cut frame that no frame follows directly. Between frames it is a gap, or junk like any other."""
    return junk.cut_header != 0 and layout.run_at(junk.end).offset != junk.end


def sized_by_its_own_evidence(layout: Layout, gap: Gap, endings: Endings) -> Gap | None:
    """The gap with the frames that it seems to stand for; None if nothing beside it shows a loss."""
    junk = gap.junk
    whole_frames = frames_on_grid(layout, junk.length)
    gap = gap._replace(broken_frames=broken_frames(layout, gap))
    is_between_runs = gap.before is not None and gap.after is not None
    if gap.broken_frames and not is_between_runs:
        return gap._replace(frames=gap.broken_frames)
    if gap.broken_frames and not whole_frames:
        return gap._replace(frames=max(gap.broken_frames, frames_by_size(layout, junk.length)))
    if gap.before is None:
        return _lost_start(layout, gap, whole_frames)
    if gap.after is None:
        return _lost_end(layout, gap, gap.before, endings)
    return _lost_between(layout, gap, gap.before, gap.after, endings)


def _lost_between(layout: Layout, gap: Gap, before: Run, after: Run, endings: Endings) -> Gap | None:
    junk = gap.junk
    whole_frames = frames_on_grid(layout, junk.length)
    breaks_reservoir = reservoir_breaks_at(after, endings)
    if is_continuous(layout, gap, endings):
        return None
    if not (
        breaks_reservoir
        or whole_frames
        or junk.cut_header
        or _has_remains_of_a_frame(layout, junk, before, endings)
    ):
        return None
    if whole_frames:
        return gap._replace(frames=whole_frames, is_counted=True, fill_size=junk.length)
    frames = frames_by_size(layout, junk.length)
    # Overwriting keeps a constant bitrate on its grid, and seldom ends at a frame that borrows just what the last
    # one left. So these bytes were put in, and how many they are says nothing of the loss.
    if not layout.is_vbr or takes_up_the_reservoir(layout, before, after):
        frames = min(frames, 1)
    # A few bytes that only break the reservoir were put into a frame. That frame is muted, and counted as damage.
    if breaks_reservoir and not junk.cut_header:
        return gap._replace(frames=frames)
    return gap._replace(frames=max(1, frames))


def broken_frames(layout: Layout, gap: Gap) -> int:
    """How many of the stream's own headers stand in the junk, each about a frame's length before the next.

    Bytes put into or taken out of every frame leave nothing that the scan can follow, but these remain.
    """
    junk, run = gap.junk, layout.run_at(gap.junk.offset)
    shortest_frame = hdr.frame_length(run.header & ~hdr.BITRATE | hdr.LOWEST_BITRATE, 0)
    # This only spares the search in junk that is far too short.
    if junk.length < shortest_frame // 2:
        return 0
    data = layout.source.read(junk.offset, min(junk.length, _SEARCHED))
    starts = _own_headers_in(data, run.header, layout.is_vbr)
    # The first frame after the junk shows where the last one in it ends.
    if gap.after and len(data) == junk.length:
        starts.append(len(data))
    count = 0
    for start, following in pairwise(starts):
        length = int(hdr.frame_length(word(data, start), run.free_length))
        is_vbr_frame = any(name in data[start : start + _VBR_SIGNATURE_WITHIN] for name in _VBR_SIGNATURES)
        if not is_vbr_frame and _LEAST_SPACING * length <= following - start <= _MOST_SPACING * length:
            count += 1
    # The rest of a large piece is taken to be like its start.
    return count * junk.length // len(data)


def _own_headers_in(data: bytes, header: int, is_vbr: bool) -> list[int]:
    # Few encoders change the channel mode. Their frames are undercounted, which is safer than counting false ones.
    steady_fields = hdr.FORMAT | hdr.SETTINGS
    if not is_vbr:
        steady_fields |= hdr.BITRATE
    syncs = islice(re.finditer(re.escape(header.to_bytes(4, "big")[:2]), data), _MOST_SYNCS)
    return [sync.start() for sync in syncs if (word(data, sync.start()) ^ header) & steady_fields == 0]


def holds_own_header(layout: Layout, junk: Junk) -> bool:
    """Whether a header just like the stream's stands within a frame's length of either end of the junk."""
    header = layout.run_at(junk.offset).header
    size = min(junk.length, hdr.MAX_FRAME_LENGTH)
    ends = layout.source.read(junk.offset, size) + layout.source.read(junk.end - size, size)
    syncs = re.finditer(re.escape(header.to_bytes(4, "big")[:2]) + b"(?=..)", ends, re.DOTALL)
    return any(
        (word(ends, sync.start()) ^ header) & ~(hdr.PADDING | hdr.MODE_EXTENSION) == 0 for sync in syncs
    )


def _lost_start(layout: Layout, gap: Gap, whole_frames: int) -> Gap | None:
    """Where the VBR frame is still there, its counts say more than the junk does."""
    if gap.after is None or gap.junk.frame > 0 or (layout.vbr and layout.vbr.declared_frames):
        return None
    # Junk of just one frame's length may have been the VBR frame.
    size = overwritten_bytes(layout, gap.junk, gap.after, is_whole_frames=whole_frames > 1)
    return gap._replace(frames=max(1, frames_by_size(layout, size))) if size else None


def _lost_end(layout: Layout, gap: Gap, run: Run, endings: Endings) -> Gap | None:
    """Junk that starts inside the last frame shows that the stream was cut there.

    If the junk is a fill, it is the room that was kept for the rest of a download, and so shows how much is missing.
    Other junk shows only that the next frame is gone. Where it reaches the frame's own audio, `damage` counts that.
    """
    start = layout.source.read(gap.junk.offset, min(gap.junk.length, hdr.MAX_FRAME_LENGTH))
    reach = reach_of(layout, run, gap.junk, endings)
    starts_as_a_frame = len(start) >= 4 and (word(start, 0) ^ run.header) & (hdr.FORMAT | hdr.SETTINGS) == 0
    if (reach is not Reach.NONE or starts_as_a_frame) and is_all_fill(layout, gap.junk):
        return gap._replace(frames=max(1, frames_by_size(layout, gap.junk.length)))
    return gap._replace(frames=1) if reach is Reach.RESERVOIR else None


def is_continuous(layout: Layout, gap: Gap, endings: Endings) -> bool:
    """Whether the frames after the junk go on with the reservoir that those before it left.

    Wrong bytes may decode by chance, but then the codes seldom end exactly. So the frames must borrow and end exactly,
    and the answer is no for an encoder whose healthy frames do not.
    """
    if gap.after is None or endings is not Endings.EXACT or layout.faults_at(gap.junk.offset - 1):
        return False
    handover, start = gap.after.handover, layout.source.read(gap.after.offset, 8)
    if handover.borrowers == 0 or reservoir_breaks_at(gap.after, endings):
        return False
    # A fill that starts inside the frame before is often decodable too.
    edge = layout.source.read(gap.junk.offset - _EDGE, 2 * _EDGE)
    if is_fill(edge) and not is_fill(layout.source.read(gap.junk.offset, min(gap.junk.length, _SEARCHED))):
        return False
    return handover.is_contiguous or main_data_begin(start, 0, gap.after.header) >= _TELLING_LOAN


def takes_up_the_reservoir(layout: Layout, before: Run, after: Run) -> bool:
    """Whether the first frame after a break borrows just the bytes that the last one before it says it leaves."""
    if hdr.layer(before.header) != 3 or not hdr.continues(before.header, after.header):
        return False
    last = layout.last_frame_of(before)
    unused = len(last) - measure(last, 0, word(last, 0), len(last))[1]
    return bool(0 < unused == main_data_begin(layout.source.read(after.offset, 8), 0, after.header))


def _has_remains_of_a_frame(layout: Layout, junk: Junk, before: Run, endings: Endings) -> bool:
    """Layers I and II have no reservoir to break, so for them a fill that starts inside the frame before counts too."""
    start = layout.source.read(junk.offset, min(junk.length, hdr.MAX_FRAME_LENGTH))
    if _starts_with_a_real_frame(layout, start, before):
        return True
    is_layer3 = hdr.layer(before.header) == 3
    return (
        not is_layer3
        and is_fill(start[:JUNK_SAMPLE])
        and reach_of(layout, before, junk, endings) is Reach.AUDIO
    )


def _starts_with_a_real_frame(layout: Layout, start: bytes, before: Run) -> bool:
    """Junk may look like a header by chance, but then no CRC holds, and no bit allocation fills the frame."""
    header = word(start, 0)
    if not hdr.continues(before.header, header):
        return False
    if hdr.has_crc(header):
        return crc_syndrome(start, 0, header) == 0
    if hdr.layer(header) == 3:
        return False
    length = hdr.frame_length(header, before.free_length)
    unused = length - measure(start, 0, header, length)[1]
    # At a varying bitrate the next size up is chosen, which may be a quarter too large.
    return 0 <= unused <= (length // 4 if layout.is_vbr else _MOST_UNUSED_BYTES)


def frames_by_size(layout: Layout, size: int) -> int:
    """An estimate, by the mean length of the file's frames."""
    return round(size * int(layout.index.frames) / int(layout.index.size))


def frames_on_grid(layout: Layout, size: int, pieces: int = 1) -> int:
    """How many frames of a constant bitrate take exactly so many bytes; 0 if no whole number does.

    Each of the pieces that the bytes are in may have a padding slot more or less than its share.
    """
    if layout.is_vbr:
        return 0
    header, total, count = layout.runs[-1].header, int(layout.index.size), int(layout.index.frames)
    slot = int(hdr.slot_size(header))
    mean = hdr.mean_length(header)
    # Free format has no nominal length, and some encoders never pad.
    if abs(total - mean * count) > slot * len(layout.runs):
        mean = total / count
    frames = round(size / mean)
    return frames if size % slot == 0 and abs(size - frames * mean) < slot * pieces else 0


# --- Tells junk that was put before a stream from junk that took the place of its first frames.
#
#     ID3v2 | 00 00 00 00 ... 00 | the tail of a frame | a frame that borrows from before it | ...
#
# The junk stands for frames, and so shows how many are lost, if both of these hold:
#
# 1. The junk ends as a stream would: the first frame borrows from it, or it is a fill and then the tail of a frame, or
#    it is a whole number of frames long in a stream that never borrows.
# 2. It is longer than a frame, without the text or the remains of a tag that it starts with.
#
# With less than one frame's bytes before frames that borrow, the start was cut off, and nothing shows how much of it.

_TEXT = bytes(range(0x20, 0x7F)) + b"\t\r\n"
# This decides on a loss by itself, so it takes a wide margin over what coded audio may hold.
_SURE_FILL_BYTES = 4 * FILL_BYTES


def overwritten_bytes(layout: Layout, junk: Junk, run: Run, is_whole_frames: bool) -> int:
    """How many bytes of the junk before the first run were audio; 0 if nothing shows that any were."""
    first_borrows = borrows(layout.source.read(run.offset, 8))
    longest = _longest_frame(layout, run)
    if not first_borrows and _ends_with_a_vbr_frame(layout, junk, longest):
        return 0
    # Where no frame ever borrows, only the junk's length can show that it ends with a whole frame.
    ends_with_a_frame = is_whole_frames and not layout.walker.uses_reservoir
    is_fill_and_tail = _is_fill_and_tail(layout, junk, longest)
    if not (first_borrows or is_fill_and_tail or ends_with_a_frame):
        return 0
    unexplained = junk.end - _end_of_tags_and_text(layout, junk)
    # What a cut leaves of a frame is never a fill. So a fill need not be longer than the longest possible frame.
    # It need only be longer than the mean, or than the frame that borrows from it.
    least = longest
    if is_fill_and_tail:
        least = int(layout.index.size // layout.index.frames)
    if is_fill_and_tail and first_borrows:
        least = min(least, int(hdr.frame_length(run.header, run.free_length)))
    return unexplained if unexplained > least else 0


def starts_inside_a_frame(layout: Layout) -> bool:
    """Whether the audio starts with the tail of a frame, as it does in a piece that was cut out of a stream by bytes."""
    run = layout.runs[0]
    tail = next((junk for junk in layout.junk[:1] if junk.end == run.offset), None)
    if tail is None or layout.vbr or tail.length >= _longest_frame(layout, run):
        return False
    # What ends as a VBR frame does is the tail of a frame too.
    if borrows(layout.source.read(run.offset, 8)) or _ends_with_a_vbr_frame(layout, tail, tail.length):
        return True
    data = layout.source.read(tail.offset, tail.length)
    if is_fill(data) or _end_of_tags_and_text(layout, tail) == tail.end:
        return False
    # The first frame does not borrow. Where later ones do, it is probably the encoder's first, and no cut came before it.
    # The exception is junk with LAME's name: that is the filler of a frame whose room the next one did not need.
    return b"LAME" in data or not layout.walker.uses_reservoir


def stub_of_a_lost_start(layout: Layout) -> Junk | None:
    """The junk before the audio, if it is surely the tail of a frame: the first frame borrows, and it is no padding."""
    run = layout.runs[0]
    tail = next((junk for junk in layout.junk if junk.end == run.offset), None)
    if tail is None or not borrows(layout.source.read(run.offset, 8)):
        return None
    start = max(_end_of_tags_and_text(layout, tail), tail.end - hdr.MAX_FRAME_LENGTH)
    return tail if len(set(layout.source.read(start, tail.end - start))) > 1 else None


def _ends_with_a_vbr_frame(layout: Layout, junk: Junk, longest: int) -> bool:
    """That frame holds no audio and comes before all that does. Its zeros would pass for a fill."""
    headers = (remnant for remnant in remains_in(layout, junk) if remnant.form is Form.VBR_HEADER)
    return any(
        junk.end - header.start <= longest and not any(layout.source.read(junk.end - FILL_BYTES, FILL_BYTES))
        for header in headers
    )


def _longest_frame(layout: Layout, run: Run) -> int:
    header = run.header & ~hdr.BITRATE | hdr.HIGHEST_BITRATE if layout.is_vbr else run.header
    return int(hdr.frame_length(header | hdr.PADDING, run.free_length))


def _is_fill_and_tail(layout: Layout, junk: Junk, longest: int) -> bool:
    """Whether the junk is one byte over and over, and then what is left of one frame."""
    size = min(junk.length, longest + _SURE_FILL_BYTES)
    ending = layout.source.read(junk.end - size, size)
    if not is_fill(ending[:_SURE_FILL_BYTES]):
        return False
    tail = ending.lstrip(ending[:1])
    return len(tail) >= FILL_BYTES and bool(tail.translate(None, _TEXT))


def _end_of_tags_and_text(layout: Layout, junk: Junk) -> int:
    """Where the remains of a tag end with their padding, or else a page of text or HTTP headers."""
    remains = [remnant for remnant in remains_in(layout, junk) if remnant.form is not Form.VBR_HEADER]
    position, explained = (remains[-1].end, b"\0") if remains else (junk.offset, _TEXT)
    for chunk in layout.source.chunks(position, junk.end):
        rest = chunk.lstrip(explained)
        position += len(chunk) - len(rest)
        if rest:
            break
    return position


# --- Knows the files that start and end inside a frame on purpose, so that their stubs of frames are no loss.
#
# Starting inside a frame shows no purpose by itself, since a download can lose its start too. One of these does:
#
# - The audio came in the wrapping of a broadcast, whose recording starts and stops wherever the stream happens to be.
# - It was cut just after a frame's header. Some versions of FFmpeg do so at both ends of what they copy, and many clips
#   were made with them. An accident hits that place once in some hundreds of times.

_HEADER_SIZE = 4
# The codes of the recoveries from internet radio and from a transport stream.
_OF_BROADCASTS = ("stream.icy-metadata", "file.foreign-format")


def intended_stubs(layout: Layout, recoveries: Sequence[Recovery]) -> list[Junk]:
    if not starts_inside_a_frame(layout):
        return []
    first, last_run = layout.junk[0], layout.runs[-1]
    ends = [junk for junk in layout.junk if junk.offset == last_run.end]
    is_broadcast = any(recovery.code in _OF_BROADCASTS for recovery in recoveries)
    if is_broadcast or any(junk.cut_header and junk.length == _HEADER_SIZE for junk in ends):
        return [first, *ends]
    # Those versions may also count the first byte after the header as a part of their tag.
    lacks = hdr.frame_length(layout.runs[0].header & ~hdr.PADDING, layout.runs[0].free_length) - first.length
    return [first] if abs(lacks - _HEADER_SIZE) <= 1 else []
