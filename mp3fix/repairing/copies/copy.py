"""One copy of the audio: which of its frames are in doubt, and how they line up with another copy's.

Frames that occur once in each copy are anchors. The longest chain of anchors that keeps its order is grown in both
directions, which also takes in silence and other frames that repeat. What is left between them are the differences.
"""

import zlib
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from mp3fix.diagnose.details import JunkKind, Restored
from mp3fix.diagnose.diagnosis import Diagnosis, Endings
from mp3fix.diagnose.metadata.loss_note import noted_seconds
from mp3fix.io.compare import equal_after, equal_before
from mp3fix.io.views import Recoded
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import muted
from mp3fix.mpeg.side_info import main_data_begin, main_data_offset, reservoir_capacity
from mp3fix.scanning.layout import Junk, Layout, Run, Span

_LOOKED_AT_FOR_SILENCE = 4096

_DIGEST_SIZE = 4
# Of longer audio, only a sample of the frames can be anchors.
_MOST_ANCHORS = 1 << 16
_FRAMES_IN_A_PIECE = 1 << 14
# An encoder's first frames of silence can be the same in any two of its files.
_FEWEST_ANCHORS = 3


class Copy:
    """`diagnosis` must be a deep one of a file that has audio. Close it when done."""

    def __init__(self, name: str, diagnosis: Diagnosis) -> None:
        self.name = name
        self.diagnosis = diagnosis
        self.layout = layout = diagnosis.layout
        self.frames = int(layout.index.frames)
        self.digests = Digests(layout)
        self.noted_frames = round(noted_seconds(layout) / diagnosis.frame_seconds)
        # After a repair that lost audio, the music CRC is that of what was left.
        self.is_proven = bool(layout.music_crc_holds) and not self.noted_frames
        start, end = self.extent(range(self.frames))
        junk = (piece.span for piece in diagnosis.junk if piece.kind is not JunkKind.ZEROS_AFTER_TAG)
        self._breaks = [span for span in junk if start <= span.offset < end]
        self._false_frames = [
            item.offset for item in diagnosis.restorations if item.kind is Restored.FALSE_FRAME
        ]
        self._faulty = [] if layout.music_crc_holds else _merged(sorted(self._faulty_ranges()))

    def _faulty_ranges(self) -> Iterator[tuple[int, int]]:
        diagnosis = self.diagnosis
        telling = fault.UNDECODABLE | (0 if diagnosis.every_crc_is_wrong else fault.BAD_CRC)
        if diagnosis.endings is Endings.EXACT:
            telling |= fault.INEXACT_END
        yield from ((item.frame, item.frame + item.frames) for item in diagnosis.damage)
        for doubt in diagnosis.doubts:
            yield self.layout.frame_near(doubt.offset), self.layout.frame_near(doubt.end - 1) + 1
        # What damaged a header may have reached into the frame before it unseen.
        wiped = (item.offset for item in diagnosis.restorations if item.kind is Restored.HEADER)
        yield from ((number - 1, number) for number in map(self.layout.frame_starting_at, wiped) if number)
        yield from ((s.frame, s.frame + s.count) for s in self.layout.walker.stretches if s.faults & telling)

    @property
    def has_seams(self) -> bool:
        return bool(self.layout.inner_vbr_frames) or any(tag.inner for tag in self.layout.tags)

    def close(self) -> None:
        self.digests.close()

    def reach(self) -> int:
        """How many frames after a damaged one may have their data in it."""
        header = self.layout.runs[0].header
        if hdr.layer(header) != 3:
            return 0
        payload = self.layout.index.size // self.frames - main_data_offset(header)
        return 1 + int(reservoir_capacity(header)) // max(1, int(payload))

    def breaks_in(self, frames: range) -> list[Junk]:
        """The junk before, between and after these frames."""
        first = bisect_left(self._breaks, frames.start, key=lambda junk: junk.frame)
        return self._breaks[first : bisect_right(self._breaks, frames.stop, key=lambda junk: junk.frame)]

    def faulty_frames(self, frames: range) -> int:
        first = bisect_right(self._faulty, frames.start, key=lambda faulty: faulty.stop)
        last = bisect_left(self._faulty, frames.stop, key=lambda faulty: faulty.start)
        return sum(
            min(one.stop, frames.stop) - max(one.start, frames.start) for one in self._faulty[first:last]
        )

    def false_frames(self, start: int, end: int) -> int:
        """How many headers between these offsets the diagnosis has ruled out."""
        return bisect_left(self._false_frames, end) - bisect_left(self._false_frames, start)

    def is_troubled(self, frames: range) -> bool:
        """Whether anything is wrong with these frames, or where they would be if there are none."""
        if self.is_proven:
            return False
        if self.breaks_in(frames) or self.muted_frames(frames):
            return True
        return self.faulty_frames(range(frames.start, frames.stop + self.reach())) > 0

    def muted_frames(self, frames: range) -> int:
        """An earlier repair leaves these in place of damage. An encoder's silence has more in it."""
        count = 0
        for frame in islice(self.frame_bytes(frames), _LOOKED_AT_FOR_SILENCE):
            header = word(frame, 0)
            count += frame == muted(frame, main_data_begin(frame, 0, header) if hdr.layer(header) == 3 else 0)
        return count

    def frame_bytes(self, frames: range) -> Iterator[bytes]:
        layout = self.layout
        start, end = self.extent(frames)
        for run in layout.runs_between(start, end):
            yield from (frame for _, frame in layout.frames(max(start, run.offset), end))

    def extent(self, frames: range) -> tuple[int, int]:
        """From the end of the frame before these to the start of the one after them, junk and all."""
        layout = self.layout
        start = layout.end_of(frames.start - 1) if frames.start else self._start_of_audio()
        end = layout.offset_of(frames.stop) if frames.stop < self.frames else self._end_of_audio()
        return start, end

    def pieces(self, frames: range) -> Iterator[tuple[int, int]]:
        """The frames and the junk in that extent, without any tags and VBR frames."""
        start, end = self.extent(frames)
        spans = self.layout.spans
        for span in islice(spans, bisect_right(spans, start, key=lambda span: span.end), None):
            if span.offset >= end:
                break
            if isinstance(span, Run | Junk):
                yield max(start, span.offset), min(end, span.end)

    def _start_of_audio(self) -> int:
        spans = self.layout.spans
        return _with_junk(spans[spans.index(self.layout.runs[0]) :: -1]).offset

    def _end_of_audio(self) -> int:
        spans = self.layout.spans
        return _with_junk(spans[spans.index(self.layout.runs[-1]) :]).end


def _with_junk(spans: list[Span]) -> Span:
    """The last piece of junk that directly follows the first span, or else that span."""
    count = next(
        (index for index, span in enumerate(spans[1:]) if not isinstance(span, Junk)), len(spans) - 1
    )
    return spans[count]


def _merged(ranges: list[tuple[int, int]]) -> list[range]:
    merged: list[range] = []
    for start, stop in ranges:
        if merged and start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(stop, merged[-1].stop))
        else:
            merged.append(range(start, stop))
    return merged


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
