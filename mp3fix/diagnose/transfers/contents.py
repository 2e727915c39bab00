"""What the fields of a JSON document or a form hold, and whether a row of pieces is one recording or several.

    {"chunks": ["<tag, frames, half a frame>", "<the other half, frames>"]}     pieces: to be joined
    {"clips":  ["<tag, frames>",               "<tag, frames>"]}                recordings: not to be joined

The syntax is the same, so the audio decides. There are several recordings if:

1. A piece starts with a tag, a VBR frame or another format, after audio and before more of it. Or:
2. Every piece starts with a frame that borrows nothing, in a stream whose other frames do borrow. An encoder's first
   frame is like that, and a cut through one recording seldom is.
3. Every piece starts with a frame, no frame borrows, and nothing in the wrapper says that the pieces are a stream.

The last two do not hold for pieces that were plainly cut to one size.
"""

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from mp3fix.diagnose.junk.other_audio import find_other_audio
from mp3fix.io.source import BytesSource
from mp3fix.model.issue import quote
from mp3fix.model.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.side_info import main_data_begin
from mp3fix.scan import formats
from mp3fix.scan.layout import Layout
from mp3fix.scan.scanner import scan
from mp3fix.tags.picture import picture_format

# Three of the smallest frames. Identifiers and hashes are shorter.
_SHORTEST_AUDIO = 72
# An encoder that uses the reservoir does so within its first second.
_FRAMES_SAMPLED = 40
# A message stays one readable line.
_MOST_NAMED = 12


class Several(NamedTuple):
    reason: str
    can_be_split: bool = False


def is_mpeg_audio(start: bytes, limits: Limits) -> bool:
    """By a field's first bytes. A large tag may fill all of those."""
    if start.startswith(b"ID3"):
        return True
    if len(start) < _SHORTEST_AUDIO or picture_format(start):
        return False
    # Quiet PCM has a few places that pass for frames.
    return 2 * int(scan(BytesSource(start), limits).index.size) > len(start)


def kind_of_file(start: bytes) -> str | None:
    """Such as "a PNG picture"; None if the bytes have no signature."""
    if picture := picture_format(start):
        return f"a {picture.upper()} picture"
    if other := find_other_audio(BytesSource(start), 0, len(start), False):
        return f"{other.name} audio"
    return formats.container_format(start)


def listed(names: Iterable[bytes]) -> str:
    """Names from a file, for a message."""
    return in_words([quote(name, 40) for name in dict.fromkeys(names)])


def in_words(items: Sequence[str]) -> str:
    shown = list(items[:_MOST_NAMED])
    if len(items) > _MOST_NAMED:
        shown.append(f"{len(items) - _MOST_NAMED} more")
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def in_other_fields(names: Iterable[bytes]) -> Several:
    return Several(f"the fields {listed(names)} hold different recordings, and nothing says which is meant")


def parted_by_seams(layout: Layout, starts: Sequence[int]) -> Several | None:
    """The first rule alone. `layout` is that of the joined pieces, which start at these offsets."""
    seams = {span.offset for span in (*layout.tags, *layout.vbr_frames)}
    seams.update(run.offset for run in layout.runs if run.differs_from(layout.run_at(run.offset - 1)))
    count = len(seams.intersection(_within_the_audio(layout, starts)))
    if count == 0:
        return None
    return Several(f"its pieces are {count + 1} recordings; mp3fix split separates them", True)


def _within_the_audio(layout: Layout, offsets: Sequence[int]) -> list[int]:
    if not layout.runs:
        return []
    return [offset for offset in offsets if layout.runs[0].offset < offset < layout.runs[-1].end]


def several_recordings(layout: Layout, starts: Sequence[int], is_a_stream: bool) -> Several | None:
    if several := parted_by_seams(layout, starts):
        return several
    inner = _within_the_audio(layout, starts)
    if not inner or _is_cut_by_size(starts, layout.source.size):
        return None
    if not all(_starts_afresh(layout, start) for start in inner):
        return None
    if is_a_stream and not any(map(_borrows, islice(layout.all_frames(), _FRAMES_SAMPLED))):
        return None
    return Several(f"its pieces may be {len(inner) + 1} recordings, since each starts like one")


def _is_cut_by_size(starts: Sequence[int], end: int) -> bool:
    """Pieces of one size and a shorter last one. At 48 kHz such a size is often a whole number of frames."""
    *sizes, last = (stop - start for start, stop in pairwise([*starts, end]))
    return len(sizes) > 1 and len(set(sizes)) == 1 and last < sizes[0]


def _starts_afresh(layout: Layout, offset: int) -> bool:
    start = layout.source.read(offset, 8)
    return hdr.continues(layout.run_at(offset).header, word(start, 0)) and not _borrows(start)


def _borrows(frame: bytes) -> bool:
    header = word(frame, 0)
    return hdr.layer(header) == 3 and main_data_begin(frame, 0, header) > 0
