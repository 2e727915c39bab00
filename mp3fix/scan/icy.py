"""Finds the ICY metadata blocks that a radio server puts into a stream at a fixed interval.

A block is a length byte and sixteen times that many bytes of text. Most are the single byte 0.
"""

import re
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from mp3fix.limits import Limits
from mp3fix.mpeg.header import MAX_FRAME_LENGTH
from mp3fix.scan.layout import Layout
from mp3fix.scan.patched import Edit, Patched
from mp3fix.scan.scanner import scan
from mp3fix.scan.source import BytesSource, Source

_TEXT_START = b"Stream"
_LONGEST_BLOCK = 1 + 255 * 16
_INTERVALS = range(256, (1 << 20) + 1)
_MOST_READS = 200_000
_MOST_TRIALS = 24
_TRIAL_SIZE = 1 << 19
_TRIAL_LIMITS = Limits(breaks=1500, tags=50, tag_frames=500, inflated_size=1 << 20)


class Icy(NamedTuple):
    interval: int
    blocks: list[Edit]


def _block_length(start: bytes) -> int:
    """0 if no block starts with these bytes."""
    if start[:1] == b"\0":
        return 1
    return 1 + 16 * start[0] if start[1:7] == _TEXT_START else 0


def _suspects(layout: Layout) -> list[list[int]]:
    """For each of the first breaks in the stream, the offsets at which a block could have caused it."""
    found = []
    for junk in layout.junk:
        if junk.frame == 0 or junk.length > _LONGEST_BLOCK + 2 * MAX_FRAME_LENGTH:
            continue
        run = layout.run_at(junk.offset)
        start = run.last_frame if run.end == junk.offset else junk.offset
        data = layout.source.read(start, junk.end - start)
        titles = [start + title.start() for title in re.finditer(rb"(?s).Stream(?:Title|Url)=", data)]
        found.append(titles[:1] or [start + zero.start() for zero in re.finditer(b"\0", data)])
        if len(found) == 4:
            break
    return found


class _Finder:
    def __init__(self, layout: Layout) -> None:
        self._source = layout.source
        self._start = layout.runs[0].offset
        trailing = [tag.offset for tag in layout.tags if tag.frame and not tag.inner]
        self._end = trailing[0] if trailing and not layout.limit else layout.source.size
        self._reads_left = _MOST_READS + layout.source.size // 4096

    def blocks(self, first: int, interval: int) -> list[Edit] | None:
        """All the blocks, if one stands at every interval from `first` to the end."""
        blocks: list[Edit] = []
        position = first
        while position < self._end:
            self._reads_left -= 1
            length = _block_length(self._source.read(position, 7))
            if not length or self._reads_left < 0:
                return None
            blocks.append(Edit(position, min(length, self._end - position)))
            position += length + interval
        # An empty block in the very first frames breaks nothing that the scan could see.
        earlier = first - interval - 1
        if (
            earlier > 0
            and earlier >= self._start - MAX_FRAME_LENGTH
            and self._source.read(earlier, 1) == b"\0"
        ):
            blocks.insert(0, Edit(earlier, 1))
        return blocks

    def guesses(self, suspects: list[list[int]]) -> Iterator[tuple[int, int]]:
        """Pairs of a first block and an interval; round intervals first, since servers use those."""
        seconds = suspects[1][:512]
        thirds = set(suspects[2]) if len(suspects) > 2 else None
        lengths = {
            offset: _block_length(self._source.read(offset, 7)) for offset in suspects[0][:512] + seconds
        }
        for round_ones in (True, False):
            for first in suspects[0][:512]:
                for second in seconds:
                    interval = second - first - lengths[first]
                    if (
                        interval % 1000 == 0 or interval % 256 == 0
                    ) != round_ones or interval not in _INTERVALS:
                        continue
                    if thirds is None or second + lengths[second] + interval in thirds:
                        yield first, interval


def _flaws(source: Source, start: int, size: int) -> int:
    layout = scan(BytesSource(source.read(start, size)), _TRIAL_LIMITS, deep=True)
    if not layout.runs or layout.limit:
        return size
    return 3 * len(layout.junk) + len(layout.walker.stretches) + (layout.music_crc_holds is False)


def find_icy(layout: Layout) -> Icy | None:
    """The blocks whose removal makes the stream whole, or most nearly so; None if no set of blocks helps."""
    suspects = _suspects(layout)
    if not suspects:
        return None
    source = layout.source
    has_title = [len(offsets) == 1 and source.read(offsets[0], 1) != b"\0" for offsets in suspects]
    if len(suspects) == 1:
        length = _block_length(source.read(suspects[0][0], 7)) if has_title[0] else 0
        candidates = (
            [Icy(0, [Edit(suspects[0][0], length)])] if 0 < length <= source.size - suspects[0][0] else []
        )
    else:
        finder = _Finder(layout)
        candidates = []
        for first, interval in finder.guesses(suspects):
            blocks = finder.blocks(first, interval)
            # Two zero bytes are a fixed interval apart in any file.
            if blocks and (any(has_title) or len(blocks) > 3):
                candidates.append(Icy(interval, blocks))
                if len(candidates) == _MOST_TRIALS:
                    break
    return _best(candidates, layout) if candidates else None


def _best(candidates: list[Icy], layout: Layout) -> Icy | None:
    """Tries each on a sample: the start of the audio, or the part where the blocks begin."""
    start = max((layout.vbr or layout.runs[0]).offset, candidates[0].blocks[0].offset - _TRIAL_SIZE // 2)
    start = min(start, candidates[0].blocks[0].offset)
    best, fewest = None, _flaws(layout.source, start, _TRIAL_SIZE)
    for candidate in candidates:
        trial = Patched(
            layout.source, takewhile(lambda block: block.offset < start + 2 * _TRIAL_SIZE, candidate.blocks)
        )
        flaws = _flaws(trial, start, _TRIAL_SIZE)
        trial.close()
        if flaws < fewest:
            best, fewest = candidate, flaws
    return best
