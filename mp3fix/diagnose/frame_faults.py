"""Names what is wrong with a frame. The finding and the action that mutes the frame take their code from here."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from mp3fix.diagnose.details import Damaged, JunkPiece
from mp3fix.diagnose.loss.habits import Habits
from mp3fix.mpeg import faults as fault
from mp3fix.scan.layout import Layout


class BodyFault(NamedTuple):
    flag: int
    code: str
    message: str


_INEXACT = "the Huffman codes end before their granule does, which is not this encoder's way"
# In the order of cause before effect: a frame is reported under the first that applies.
_OF_DAMAGE = (
    BodyFault(fault.BAD_CRC, "frame.crc", "frame CRC does not match"),
    BodyFault(
        fault.FORBIDDEN_ALLOCATION,
        "frame.forbidden-allocation",
        "a subband has the forbidden bit allocation 15",
    ),
    BodyFault(fault.BIG_VALUES, "side-info.big-values", "big_values is more than the 288 pairs of a granule"),
    BodyFault(fault.BLOCK_TYPE, "side-info.block-type", "window switching has the reserved block type 0"),
    BodyFault(
        fault.MISSING_TABLE,
        "side-info.unused-table",
        "a region is coded with Huffman table 4 or 14, which do not exist",
    ),
    BodyFault(fault.TOO_LONG, "frame.too-long", "the audio bits claimed run past the end of the frame"),
    BodyFault(
        fault.RESERVOIR_OVERLAP,
        "reservoir.overlap",
        "main_data_begin points into bytes that an earlier frame used",
    ),
    BodyFault(fault.BAD_AUDIO_DATA, "audio.damaged", "the audio data does not decode"),
)
_BEFORE_START = BodyFault(
    fault.RESERVOIR_BEFORE_START,
    "reservoir.before-start",
    "main_data_begin points before the start of the stream",
)
_IN_DAMAGED_FRAME = (*_OF_DAMAGE, _BEFORE_START, BodyFault(fault.LOOSE_END, "audio.damaged", _INEXACT))
_IN_OTHER_FRAME = (
    *_OF_DAMAGE,
    _BEFORE_START,
    BodyFault(fault.SHORT_STUFFING, "audio.stuffing", "a granule ends in a few bits of stuffing"),
    BodyFault(fault.INEXACT_END, "audio.inexact-end", _INEXACT),
)


def body_fault(faults: int, is_damaged: bool) -> BodyFault | None:
    """The one under which a frame with these faults is reported."""
    known = _IN_DAMAGED_FRAME if is_damaged else _IN_OTHER_FRAME
    return next((candidate for candidate in known if faults & candidate.flag), None)


def with_codes(
    layout: Layout, damage: Sequence[Damaged], junk: Sequence[JunkPiece], habits: Habits
) -> list[Damaged]:
    """Each with the code of the finding that reports it."""
    beside = {edge: piece for piece in junk for edge in (piece.span.offset, piece.span.end)}
    named = []
    for item in damage:
        neighbour = beside.get(item.offset) or beside.get(item.end)
        code = None if item.orphaned else _code_of_frames(layout, item, habits)
        if item.orphaned and not (item.offset in beside and beside[item.offset].gap):
            code = "reservoir.overlap"
        if code is None and neighbour:
            code = neighbour.kind.value
        named.append(item._replace(code=code) if code else item)
    return named


def _code_of_frames(layout: Layout, item: Damaged, habits: Habits) -> str | None:
    stretches = layout.walker.stretches
    first = bisect_right(stretches, item.offset, key=lambda stretch: stretch.end)
    for index in range(first, len(stretches)):
        if stretches[index].offset >= item.end:
            break
        found = body_fault(habits.telling_faults(stretches[index]), is_damaged=True)
        if found and found is not _BEFORE_START:
            return found.code
    return None
