"""What the fields of a JSON text or a form hold, and whether a row of pieces is one whole recording.

    {"chunks": ["<tag, frames, half a frame>", "<the other half, frames>"]}     pieces: to be joined
    {"clips":  ["<tag, frames>",               "<tag, frames>"]}                recordings: not to be joined

The syntax is the same, so unless the wrapper numbers its pieces, the audio decides. There are several recordings if:

1. A piece starts with a tag, a VBR frame or another format, after audio and before more of it. Or:
2. Every piece starts with a frame that borrows nothing, in a stream whose other frames do borrow. An encoder's first
   frame is like that, and a cut through one recording seldom is.
3. Every piece starts with a frame, no frame borrows, and nothing in the wrapper says that the pieces are a stream.

The last two do not hold for pieces that were plainly cut to one size.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from mp3fix.diagnose.junk.other_recordings import find_other_audio
from mp3fix.diagnose.recovery import Missing, Recovery
from mp3fix.io.source import BytesSource
from mp3fix.model.issue import quote
from mp3fix.model.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.side_info import main_data_begin
from mp3fix.scanning import formats
from mp3fix.scanning.layout import Layout
from mp3fix.scanning.scanner import scan
from mp3fix.tags.picture import picture_format

# The fields of resumable.js, flow.js, Dropzone, Fine Uploader and plupload, and the usual home-made ones.
PIECE_NUMBER = re.compile(
    r"(?i)(?:resumable|flow|dz|qq|current|audio)?_?(?:chunk|part|piece|segment|seq|sequence)[-_]?"
    r"(?:number|index|idx|id|num|no)?|index|idx"
)
PIECE_COUNT = re.compile(
    r"(?i)(?:resumable|flow|dz|qq)?total[-_]?(?:chunks|chunkcount|parts)|chunks|chunk_?count|num_?chunks"
)
_SMALL_NUMBER = 100
# Three of the smallest frames. Identifiers and hashes are shorter.
_SHORTEST_AUDIO = 72
# An encoder that uses the reservoir does so within its first second.
_FRAMES_SAMPLED = 40
# A message stays one readable line.
_MOST_NAMED = 12


class Flaw(NamedTuple):
    """Why the pieces are not one whole recording, so that repair must refuse the file."""

    reason: str
    missing: Missing | None = None
    can_be_split: bool = False


def with_flaw(recovery: Recovery, flaw: Flaw | None) -> Recovery:
    if flaw is None:
        return recovery
    missing = [flaw.missing] if flaw.missing else []
    return recovery._replace(doubt=flaw.reason, missing=missing, can_be_split=flaw.can_be_split)


def cut_short(reason: str, offset: int) -> Flaw:
    return Flaw(reason, Missing(offset, "the wrapper, cut short there; that is the least that is missing"))


def whole_number(value: object) -> int | None:
    """Forms and the `id` of an event give numbers as text, and JSON gives them as floats."""
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"[0-9]{1,15}", value) else None
    return int(value) if isinstance(value, float) and 0 <= value < 1e15 else None


def are_counts(numbers: Sequence[int]) -> bool:
    """Numbers that count pieces are small, or mostly rise by one. Offsets, times and identifiers do neither."""
    steps = [later - earlier for earlier, later in pairwise(sorted(set(numbers)))]
    return max(numbers) <= _SMALL_NUMBER or 2 * steps.count(1) >= max(1, len(steps))


def missing_pieces(numbers: Sequence[int], first: int, count: int) -> list[range]:
    """The gaps in rising numbers that should start at `first`. `count` is how many pieces are promised, or 0."""
    if not are_counts(numbers):
        return []
    edges = pairwise([first - 1, *numbers, first + count])
    return [range(earlier + 1, later) for earlier, later in edges if later > earlier + 1]


def gap_in_numbers(name: str, gaps: list[range], offset: int, piece_size: int) -> Flaw:
    """`offset` is the place of the first gap. Absent pieces are taken to be of that size, and to be few."""
    absent = in_words([str(gap[0]) if len(gap) == 1 else f"{gap[0]} to {gap[-1]}" for gap in gaps])
    missing = Missing(
        offset, "the numbers of the pieces", piece_size * min(_SMALL_NUMBER, sum(map(len, gaps)))
    )
    return Flaw(f"pieces are missing: the numbers in the field {shown(name)} lack {absent}", missing)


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


def shown(name: str) -> str:
    """A name from a file, for a message. Wrappers are read as Latin-1, so this gives back the name's bytes."""
    return quote(name.encode("latin-1", "backslashreplace"), 40)


def listed(names: Iterable[str]) -> str:
    return in_words([shown(name) for name in dict.fromkeys(names)])


def in_words(items: Sequence[str]) -> str:
    named = list(items[:_MOST_NAMED])
    if len(items) > _MOST_NAMED:
        named.append(f"{len(items) - _MOST_NAMED} more")
    if len(named) < 2:
        return "".join(named)
    return f"{', '.join(named[:-1])} and {named[-1]}"


def in_other_fields(names: Iterable[str]) -> Flaw:
    return Flaw(f"the fields {listed(names)} hold different recordings, and nothing says which is meant")


def parted_by_seams(layout: Layout, starts: Sequence[int]) -> Flaw | None:
    """The first rule alone. `layout` is that of the joined pieces, which start at these offsets."""
    seams = {span.offset for span in (*layout.tags, *layout.vbr_frames)}
    seams.update(run.offset for run in layout.runs if run.differs_from(layout.run_at(run.offset - 1)))
    count = len(seams.intersection(_within_the_audio(layout, starts)))
    if count == 0:
        return None
    return Flaw(f"its pieces are {count + 1} recordings; mp3fix split separates them", can_be_split=True)


def _within_the_audio(layout: Layout, offsets: Sequence[int]) -> list[int]:
    if not layout.runs:
        return []
    return [offset for offset in offsets if layout.runs[0].offset < offset < layout.runs[-1].end]


def several_recordings(layout: Layout, starts: Sequence[int], is_a_stream: bool) -> Flaw | None:
    if several := parted_by_seams(layout, starts):
        return several
    inner = _within_the_audio(layout, starts)
    if not inner or _is_cut_by_size(starts, layout.source.size):
        return None
    if not all(_starts_afresh(layout, start) for start in inner):
        return None
    if is_a_stream and not any(map(_borrows, islice(layout.all_frames(), _FRAMES_SAMPLED))):
        return None
    return Flaw(f"its pieces may be {len(inner) + 1} recordings, since each starts like one")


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
