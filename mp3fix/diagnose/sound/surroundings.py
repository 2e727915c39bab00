"""Reads some Layer III frames of a file as a passage, together with the frames around them."""

from itertools import islice
from typing import NamedTuple

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.passage import Passage, passage_of
from mp3fix.scanning.layout import Layout

# Two granules on either side are compared, and in MPEG-2 each is a frame.
_NEIGHBOURS = 2
# At the lowest bitrates so many frames share one reservoir.
_MOST_LENDERS = 24
_USUAL_LENDERS = 3


class Surroundings(NamedTuple):
    passage: Passage
    # The number in the file of the passage's first frame, and the offset of each.
    first: int
    offsets: list[int]

    def index_of(self, frame: int) -> int:
        return frame - self.first

    def bit_in_file(self, index: int, bit: int) -> int:
        return 8 * self.offsets[index] + bit


def surroundings_of(layout: Layout, frames: range) -> Surroundings:
    """The frames must be of one run, beyond which the passage does not go."""
    near = _read(layout, frames, _NEIGHBOURS + _USUAL_LENDERS)
    earliest = max(0, near.index_of(frames.start) - _NEIGHBOURS)
    if near.passage.start(earliest, 0) >= 0:
        return near
    return _read(layout, frames, _NEIGHBOURS + _MOST_LENDERS)


def _read(layout: Layout, frames: range, before: int) -> Surroundings:
    run = layout.run_of_frame(frames.start)
    first = max(run.frame, frames.start - before)
    count = frames.stop + _NEIGHBOURS - first
    start = layout.offset_of(first)
    found = list(islice(layout.frames(start, start + count * hdr.MAX_FRAME_LENGTH), count))
    return Surroundings(passage_of([frame for _, frame in found]), first, [offset for offset, _ in found])


def side_info_bits(header: int) -> range:
    """In its frame."""
    return range(8 * hdr.body_offset(header), 8 * side_info.main_data_offset(header))
