"""The passages that a user has listened to and wants silenced, with `--mute FROM-TO`."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator

from mp3fix.diagnose.details import Damaged
from mp3fix.diagnose.loss.damage import borrowers_of, merged, of_frame
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import is_empty
from mp3fix.repairing.options import TimeRange
from mp3fix.scanning.layout import Layout, Run

CODE = "audio.muted"

# Findings give times to the millisecond, so a passage that reaches no further than that into a frame leaves it alone.
_ROUNDING = 0.001


def bytes_at(layout: Layout, passage: TimeRange) -> range:
    """From the start of the first frame that plays in a passage to that of the last, and one byte more."""

    def start_time(number: int) -> float:
        return layout.time_of(layout.run_of_frame(number).offset, number)

    numbers = range(layout.index.frames)
    first = bisect_right(numbers, passage.start + _ROUNDING, key=start_time) - 1
    last = max(first, bisect_left(numbers, passage.end - _ROUNDING, key=start_time) - 1)
    return range(layout.offset_of(first), layout.offset_of(last) + 1)


def frames_to_mute(layout: Layout, passages: Iterable[range]) -> list[Damaged]:
    """`passages` are ranges of bytes that start and end with a frame."""
    found: list[Damaged] = []
    for passage in passages:
        for run in layout.runs_between(passage.start, passage.stop):
            start, end = max(run.offset, passage.start), min(run.end, passage.stop)
            if (start, end) == (run.offset, run.end) and (following := _resumed_after(layout, run)):
                found.append(Damaged(start, end, run.frame, run.frames, 0, code=CODE, like=following))
                found += [borrowers_of(following)._replace(code=CODE)] if following.handover.borrowers else []
            else:
                found += _with_sound(layout, start, end)
    return merged(found)


def _resumed_after(layout: Layout, run: Run) -> Run | None:
    """The run with which the file's format comes back, if this one is in another."""
    before, after = layout.run_at(run.offset - 1), layout.run_at(run.end)
    return after if run.differs_from(before) and not after.differs_from(before) else None


def _with_sound(layout: Layout, start: int, end: int) -> Iterator[Damaged]:
    """One stretch from the first frame with sound to the last. So muting a passage again changes nothing."""
    first = last = None
    for number, (offset, frame) in enumerate(layout.frames(start, end), layout.frame_starting_at(start) or 0):
        if not is_empty(frame, 0, word(frame, 0)):
            last = number, offset + len(frame)
            first = first or of_frame(layout, offset, offset + len(frame), number)
    if first and last:
        yield first._replace(end=last[1], frames=last[0] + 1 - first.frame, code=CODE)
