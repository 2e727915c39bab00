"""Tells junk that was put before a stream from junk that took the place of its first frames.

    ID3v2 | 00 00 00 00 ... 00 | the tail of a frame | a frame that borrows from before it | ...

The junk stands for frames, and so shows how many are lost, if both of these hold:

1. The junk ends as a stream would: the first frame borrows from it, or it is a fill and then the tail of a frame, or
   it is a whole number of frames long in a stream that never borrows.
2. It is longer than a frame, without the text or the remains of a tag that it starts with.

With less than one frame's bytes before frames that borrow, the start was cut off, and nothing shows how much of it.
"""

from mp3fix.diagnose.loss.frame_ends import FILL_BYTES, borrows, is_fill
from mp3fix.diagnose.remains import remains_in
from mp3fix.mpeg import header as hdr
from mp3fix.scan.layout import Junk, Layout, Run
from mp3fix.tags.remnants import Form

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
