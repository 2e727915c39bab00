"""Finds the ICY metadata blocks that a radio server puts into a stream at a fixed interval.

A block is a length byte and sixteen times that many bytes of text. Most are the single byte 0.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.received import Received
from mp3fix.io.source import BytesSource, Source
from mp3fix.io.views import Edit, Patched
from mp3fix.model.issue import plural
from mp3fix.model.limits import Limits
from mp3fix.mpeg.header import MAX_FRAME_LENGTH
from mp3fix.scanning.layout import Junk, Layout
from mp3fix.scanning.scanner import scan

_TEXT_START = b"Stream"
_LONGEST_BLOCK = 1 + 255 * 16
_INTERVALS = range(256, (1 << 20) + 1)
# A chain of so many blocks is no accident, even if all are empty.
_CONVINCING_BLOCKS = 4
# These bound the search: the zero bytes tried at one break, and the breaks that guesses start from.
_MOST_SUSPECTS = 256
_FIRST_BREAKS = 8
_MOST_READS = 100_000
_READS_A_BYTE = 2
_MOST_TRIALS = 24
_TRIAL_SIZE = 1 << 19
_TRIAL_LIMITS = Limits(breaks=1500, tags=50, tag_frames=500, inflated_size=1 << 20)


class _Candidate(NamedTuple):
    interval: int
    blocks: list[Edit]


def _has_text(blocks: list[Edit]) -> bool:
    return any(block.removed > 1 for block in blocks)


def _is_round(interval: int) -> bool:
    return interval % 1000 == 0 or interval % 256 == 0


def _is_usable(interval: int, round_ones: bool) -> bool:
    return interval in _INTERVALS and _is_round(interval) == round_ones


class _Finder:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._source = layout.source
        trailing = [tag.offset for tag in layout.tags if tag.frame and not tag.inner]
        self._end = trailing[0] if trailing and not layout.limit else layout.source.size
        # A recorder writes its own tag, which the server's count does not take in.
        leading = [
            tag.end
            for tag in layout.tags
            if tag.frame == 0 and not any(issue.fixable for issue in tag.issues)
        ]
        self._earliest = max(1, layout.runs[0].offset - MAX_FRAME_LENGTH, *leading)
        self._breaks = [
            junk
            for junk in layout.junk
            if junk.frame and junk.length <= _LONGEST_BLOCK + 2 * MAX_FRAME_LENGTH
        ]
        self._declared = re.search(rb"(?is)icy-metaint: *([0-9]{3,7}).*?\r\n\r\n", self._source.read(0, 4096))
        self._reads_left = min(_MOST_READS, _READS_A_BYTE * layout.source.size) + layout.source.size // 256

    def _block_length(self, offset: int) -> int:
        """0 if no block starts here."""
        self._reads_left -= 1
        start = self._source.read(offset, 7) if self._reads_left > 0 else b""
        if start[:1] == b"\0":
            return 1
        return 1 + 16 * start[0] if start[1:] == _TEXT_START else 0

    def _suspects(self, junk: Junk) -> list[int]:
        """The offsets at which a block could have caused this break."""
        run = self._layout.run_at(junk.offset)
        start = run.last_frame if run.end == junk.offset else junk.offset
        data = self._source.read(start, junk.end - start)
        self._reads_left -= 10
        title = re.search(rb"(?s)[^\0]Stream(?:Title|Url)=", data)
        return [
            start + found.start()
            for found in ([title] if title else islice(re.finditer(b"\0", data), _MOST_SUSPECTS))
        ]

    def _broke_the_stream(self, block: Edit) -> bool:
        index = bisect_left(self._breaks, block.offset, key=lambda junk: junk.end)
        is_near = (
            index < len(self._breaks) and self._breaks[index].offset - block.offset < MAX_FRAME_LENGTH // 3
        )
        return block.removed > 1 or is_near

    def _chain(self, position: int, interval: int) -> list[Edit]:
        """The blocks from here on. A chain that stops before the audio does counts only if it is long."""
        blocks: list[Edit] = []
        while position < self._end and (length := self._block_length(position)):
            blocks.append(Edit(position, min(length, self._end - position)))
            position += length + interval
        if position >= self._end:
            return blocks
        while blocks and not self._broke_the_stream(blocks[-1]):
            blocks.pop()
        if len(blocks) >= _CONVINCING_BLOCKS or (len(blocks) > 1 and _has_text(blocks)):
            return blocks
        return []

    def blocks(self, first: int, interval: int) -> list[Edit]:
        """The chain from `first`, and those that follow it where the recording reconnected or is damaged."""
        blocks = self._chain(first, interval)
        if not blocks:
            return []
        # An empty block in the very first frames breaks nothing that the scan could see.
        earlier = first - interval - 1
        if earlier >= self._earliest and self._block_length(earlier) == 1:
            blocks.insert(0, Edit(earlier, 1))
        end = blocks[-1].offset + blocks[-1].removed
        for junk in self._breaks if end + interval < self._end else ():
            if junk.offset > end + MAX_FRAME_LENGTH // 3 and self._reads_left > 0:
                chains = (self._chain(offset, interval) for offset in self._suspects(junk) if offset >= end)
                sure = [chain for chain in chains if len(chain) > 1 or (chain and chain[0].removed > 1)]
                blocks += sorted(sure, key=len, reverse=True)[0] if sure else []
                end = blocks[-1].offset + blocks[-1].removed
        return [block for block in blocks if not self._is_a_frames_own(block)]

    def _is_a_frames_own(self, block: Edit) -> bool:
        """A zero byte that was put into a frame moves the next header. If that is in its place, the zero is audio."""
        run = self._layout.run_at(block.offset)
        return block.removed == 1 and not run.free_length and run.offset <= block.offset < run.last_frame

    def guesses(self) -> Iterator[tuple[int, int]]:
        """Pairs of a first block and an interval: the declared one, then round ones, which servers use."""
        declared = self._declared
        if declared and int(declared[1]) in _INTERVALS:
            yield declared.end() + int(declared[1]), int(declared[1])
        suspects = [self._suspects(junk) for junk in self._breaks[:_FIRST_BREAKS]]
        if len(suspects) == 1:
            # One break shows no interval, so its block must have text.
            if suspects[0] and self._block_length(suspects[0][0]) > 1:
                yield suspects[0][0], self._end
            return
        lengths = {offset: self._block_length(offset) for offsets in suspects for offset in offsets}
        for round_ones in (True, False):
            for index in range(len(suspects) - 1):
                for guess in self._evenly_spaced(suspects, index, lengths, round_ones):
                    if self._reads_left <= 0:
                        return
                    yield guess

    def _evenly_spaced(
        self, suspects: list[list[int]], index: int, lengths: dict[int, int], round_ones: bool
    ) -> Iterator[tuple[int, int]]:
        """Suspects of one break whose distance to one of the next leads on to a third, or to the end."""
        later = {offset for offsets in suspects[index + 2 :] for offset in offsets}
        # Other damage may have caused the next break, so a round interval may skip one.
        for seconds in suspects[index + 1 : index + (3 if round_ones else 2)]:
            ends = [second + lengths[second] for second in seconds]
            for first in suspects[index]:
                start = first + lengths[first]
                # Any two zeros are some interval apart.
                has_text = lengths[first] > 1 or (len(seconds) == 1 and lengths[seconds[0]] > 1)
                may_be_a_pair = index == 0 and (round_ones or has_text)
                if not (later or may_be_a_pair):
                    continue
                for second, end in zip(seconds, ends, strict=True):
                    interval = second - start
                    third = end + interval
                    leads_on = third in later or (may_be_a_pair and third >= self._end)
                    if leads_on and _is_usable(interval, round_ones):
                        yield first, interval

    def is_convincing(self, blocks: list[Edit], interval: int) -> bool:
        """Two zero bytes are a fixed interval apart in any file, so a few empty blocks need more behind them."""
        # Among other zeros, one is no sign of anything.
        telling = (block for block in blocks if any(self._source.read(block.offset - 1, 3)))
        if len(list(islice(telling, _CONVINCING_BLOCKS))) == _CONVINCING_BLOCKS or _has_text(blocks):
            return True
        if len(blocks) < (1 if self._declared else 2) or not _is_round(interval):
            return False
        return all(junk.length == 1 for junk in self._breaks[: len(blocks)])


def _flaws(source: Source, start: int, size: int) -> int:
    layout = scan(BytesSource(source.read(start, size)), _TRIAL_LIMITS, deep=True)
    if not layout.runs or layout.limit:
        return size
    return 3 * len(layout.junk) + len(layout.walker.stretches) + (layout.music_crc_holds is False)


def find_icy(received: Received) -> Recovery | None:
    """The blocks whose removal makes the stream whole, or most nearly so; None if no set of blocks helps."""
    layout = received.layout
    if not any(junk.frame for junk in layout.junk):
        return None
    finder = _Finder(layout)
    found = (_Candidate(interval, finder.blocks(first, interval)) for first, interval in finder.guesses())
    candidates = list(
        islice((icy for icy in found if finder.is_convincing(icy.blocks, icy.interval)), _MOST_TRIALS)
    )
    best = _best(candidates, layout) if candidates else None
    if best is None:
        return None
    view = received.patched(best.blocks)
    # The blocks were chosen on a sample, and may be no help to the whole.
    after = received.after(view, best.blocks).layout
    if not after.limit and after.index.frames < layout.index.frames:
        return None
    evidence = f"{plural(len(best.blocks), 'ICY metadata block')} inside the audio"
    if len(best.blocks) > 1:
        evidence += f", one every {best.interval} bytes"
    return Recovery("stream.icy-metadata", view, evidence, f"cut out {evidence}", best.blocks)


def _best(candidates: list[_Candidate], layout: Layout) -> _Candidate | None:
    """Tries each on a sample: the start of the audio, or the part where the blocks begin."""
    first_block = min(candidate.blocks[0].offset for candidate in candidates)
    start = min(first_block, max((layout.vbr or layout.runs[0]).offset, first_block - _TRIAL_SIZE // 2))
    as_found = _flaws(layout.source, start, _TRIAL_SIZE)
    best, fewest = None, as_found
    for candidate in candidates:
        trial = Patched(
            layout.source, takewhile(lambda block: block.offset < start + 2 * _TRIAL_SIZE, candidate.blocks)
        )
        flaws = _flaws(trial, start, _TRIAL_SIZE)
        trial.close()
        # Taking out any zero byte may mend one break by chance. Real blocks each made one.
        is_sure = _has_text(candidate.blocks) or _is_round(candidate.interval)
        if flaws < fewest and (is_sure or as_found - flaws >= 2 * _CONVINCING_BLOCKS):
            best, fewest = candidate, flaws
    return best
