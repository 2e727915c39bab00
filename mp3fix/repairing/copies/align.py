"""Lines up the audio frames of two copies, whatever lies around and between them.

Frames that occur once in each copy are anchors. The longest chain of anchors that keeps its order is grown
in both directions, which also takes in silence and other frames that repeat.
"""

import zlib
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from mp3fix.io.compare import equal_after, equal_before
from mp3fix.io.recoded import Recoded
from mp3fix.scanning.layout import Layout

_DIGEST_SIZE = 4
# Of longer audio, only a sample of the frames can be anchors.
_MOST_ANCHORS = 1 << 16
_FRAMES_IN_A_PIECE = 1 << 14
# An encoder's first frames of silence can be the same in any two of its files.
_FEWEST_ANCHORS = 3


class Difference(NamedTuple):
    """Numbers of frames. Either range may be empty."""

    own: range
    other: range


class Digests(Recoded):
    """The CRC-32 of every audio frame, in a spool."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(_digest_pieces(layout))
        self.frames = self.size // _DIGEST_SIZE

    def of(self, frames: range) -> bytes:
        return self.read(frames.start * _DIGEST_SIZE, len(frames) * _DIGEST_SIZE)

    def unique(self, stride: int) -> dict[int, int]:
        """By digest, the number of each frame in the sample that occurs once. The sample goes by the digests."""
        numbers: dict[int, int] = {}
        for start in range(0, self.frames, _FRAMES_IN_A_PIECE):
            for number, digest in enumerate(
                array("I", self.of(range(start, start + _FRAMES_IN_A_PIECE))), start
            ):
                if digest % stride == 0 and len(numbers) < 2 * _MOST_ANCHORS:
                    numbers[digest] = -1 if digest in numbers else number
        return {digest: number for digest, number in numbers.items() if number >= 0}


def _digest_pieces(layout: Layout) -> Iterator[tuple[int, bytes]]:
    frames = (frame for run in layout.runs for _, frame in layout.frames(run.offset, run.end))
    while piece := array("I", map(zlib.crc32, islice(frames, _FRAMES_IN_A_PIECE))):
        yield 0, piece.tobytes()


def differences(own: Digests, other: Digests) -> list[Difference] | None:
    """In order. None if the two have too little in common to be copies."""
    stride = 1 + max(own.frames, other.frames) // _MOST_ANCHORS
    theirs = other.unique(stride)
    pairs = [(number, theirs[digest]) for digest, number in own.unique(stride).items() if digest in theirs]
    anchors = _longest_chain(sorted(pairs))
    if len(anchors) < min(_FEWEST_ANCHORS, own.frames):
        return None
    found: list[Difference] = []
    done = Difference(range(0), range(0))
    for mine, theirs_number in anchors:
        if mine >= done.own.stop and theirs_number >= done.other.stop:
            between = Difference(range(done.own.stop, mine), range(done.other.stop, theirs_number))
            found += _narrowed(own, other, between, is_first=not done.own, is_last=False)
            length = _same_after(
                own, mine, other, theirs_number, own.frames - mine, other.frames - theirs_number
            )
            done = Difference(range(mine, mine + length), range(theirs_number, theirs_number + length))
    rest = Difference(range(done.own.stop, own.frames), range(done.other.stop, other.frames))
    return [*found, *_narrowed(own, other, rest, is_first=False, is_last=True)]


def _longest_chain(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The most pairs whose second numbers rise, by patience sorting."""
    tops: list[int] = []
    top_indexes: list[int] = []
    previous = []
    for index, (_, number) in enumerate(pairs):
        pile = bisect_left(tops, number)
        previous.append(top_indexes[pile - 1] if pile else -1)
        tops[pile : pile + 1] = [number]
        top_indexes[pile : pile + 1] = [index]
    chain = []
    index = top_indexes[-1] if pairs else -1
    while index >= 0:
        chain.append(pairs[index])
        index = previous[index]
    return chain[::-1]


def _same_after(own: Digests, start: int, other: Digests, other_start: int, *bounds: int) -> int:
    size = _DIGEST_SIZE
    return equal_after(own, start * size, other, other_start * size, min(bounds) * size) // size


def _same_before(own: Digests, end: int, other: Digests, other_end: int, *bounds: int) -> int:
    size = _DIGEST_SIZE
    return equal_before(own, end * size, other, other_end * size, min(bounds) * size) // size


def _narrowed(
    own: Digests, other: Digests, between: Difference, is_first: bool, is_last: bool
) -> Iterator[Difference]:
    """What differs between two stretches that are the same. The one before has been grown as far as it goes."""
    mine, theirs = between
    if not is_last:
        same = _same_before(own, mine.stop, other, theirs.stop, len(mine), len(theirs))
        mine, theirs = mine[: len(mine) - same], theirs[: len(theirs) - same]
    if is_first and min(len(mine), len(theirs)) > 0:
        same = _same_after(own, 0, other, 0, len(mine), len(theirs))
        mine, theirs = mine[same:], theirs[same:]
    if len(mine) != len(theirs):
        yield Difference(
            range(mine.start, mine.start + len(mine)), range(theirs.start, theirs.start + len(theirs))
        )
        return
    # With no frame missing, they can be compared one by one.
    position = 0
    while position < len(mine):
        end = position + 1
        while end < len(mine) and own.of(mine[end : end + 1]) != other.of(theirs[end : end + 1]):
            end += 1
        if end > position + 1 or own.of(mine[position:end]) != other.of(theirs[position:end]):
            yield Difference(mine[position:end], theirs[position:end])
        position = end + _same_after(own, mine.start + end, other, theirs.start + end, len(mine) - end)
