"""Finds the flipped bit in a global_gain, where no frame fails.

Gains of 178, 180, 148, 179 and 181 in a row, with levels to match, look like a 180 that lost its bit for 32. Music
has such dips and peaks too, so a candidate is weighed against the rest of its file: every granule that is as far
out of line counts as a guess.
"""

from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.diagnose.flips.checksum import FailedChecksum
from mp3fix.diagnose.surroundings import side_info_bits, surroundings_of
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.passage import Passage, steps_out_of_line
from mp3fix.mpeg.side_info import GLOBAL_GAIN_AT
from mp3fix.scan.layout import Layout

# 4.5 dB beyond the highest or the lowest of four neighbours. Less is common in any music.
_FAR = 3.0
# With the bit restored, the granule may stay this far out. Music is seldom exactly in line.
_NEAR = 2.0
_FRAMES_AT_ONCE = 256


class GainFlip(NamedTuple):
    bit: int
    # How far the granule is out of line, in steps of gain.
    steps: float


def gain_flips(layout: Layout, checksum: FailedChecksum) -> Iterator[GainFlip]:
    """The candidates that bring a gain back into line."""
    for frame, in_frame in _in_side_info(layout, checksum):
        around = surroundings_of(layout, range(frame, frame + 1))
        passage, index = around.passage, around.index_of(frame)
        for granule in range(passage.granules(index)):
            if in_frame not in _gain_bits(passage, index, granule):
                continue
            steps = abs(steps_out_of_line(passage, index, granule, _FAR))
            if steps and _brings_into_line(passage, index, granule, in_frame):
                yield GainFlip(around.bit_in_file(index, in_frame), steps)


def count_like(layout: Layout, checksum: FailedChecksum, flip: GainFlip, most: int) -> int:
    """How many bits would bring a gain into line that is at least as far out. It stops counting beyond `most`."""
    count = 0
    for passage, index in _all_frames(layout, checksum):
        for granule in range(passage.granules(index)):
            if steps_out_of_line(passage, index, granule, flip.steps):
                bits = _gain_bits(passage, index, granule)
                count += sum(_brings_into_line(passage, index, granule, bit) for bit in bits)
        if count > most:
            break
    return max(1, count)


def _gain_bits(passage: Passage, index: int, granule: int) -> range:
    start = passage.fields(index, granule) + GLOBAL_GAIN_AT
    return range(start, start + 8)


def _brings_into_line(passage: Passage, index: int, granule: int, bit: int) -> bool:
    return steps_out_of_line(passage.with_flip(index, bit), index, granule, _NEAR) == 0


def _in_side_info(layout: Layout, checksum: FailedChecksum) -> Iterator[tuple[int, int]]:
    """The candidates that lie in side information which no frame CRC clears, as a frame's number and a bit of it."""
    candidates = checksum.candidates()
    candidate = next(candidates, None)
    for run in checksum.runs:
        for number, (offset, frame) in enumerate(layout.frames(run.offset, run.end), run.frame):
            if candidate is None:
                return
            if candidate < 8 * (offset + len(frame)):
                header = word(frame, 0)
                if candidate - 8 * offset in side_info_bits(header) and not hdr.has_crc(header):
                    yield number, candidate - 8 * offset
                candidate = next(candidates, None)


def _all_frames(layout: Layout, checksum: FailedChecksum) -> Iterator[tuple[Passage, int]]:
    for run in checksum.runs:
        end = run.frame + run.frames
        for first in range(run.frame, end, _FRAMES_AT_ONCE):
            frames = range(first, min(first + _FRAMES_AT_ONCE, end))
            around = surroundings_of(layout, frames)
            yield from ((around.passage, around.index_of(frame)) for frame in frames)
