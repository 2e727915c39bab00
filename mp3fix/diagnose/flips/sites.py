"""A place where something is wrong with the frames, and the single bits whose flipping would put all of it right.

For example, a flipped bit in a part2_3_length moves every granule after it. Those fail, and only that bit mends them
all. A flipped bit in the codes spoils one granule alone. But Huffman codes soon fall back into step, so about one in
eight of that granule's bits makes it end exactly.
"""

from collections.abc import Iterator

from mp3fix.diagnose.surroundings import side_info_bits, surroundings_of
from mp3fix.mpeg import deviations
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.frame import crc_syndrome, flip_bit
from mp3fix.mpeg.passage import UNREADABLE, Passage, has_crack
from mp3fix.mpeg.side_info import check_side_info
from mp3fix.scan.layout import Layout


class Site:
    def __init__(self, layout: Layout, frames: range, telling_ends: int, telling_rules: int) -> None:
        """`telling_ends` and `telling_rules` are the loose ends and the deviations that are not this encoder's habit."""
        self._around = around = surroundings_of(layout, frames)
        self._passage = around.passage
        self._telling_faults = fault.UNDECODABLE | UNREADABLE | telling_ends
        # So few spare ones are an inexact end wherever one of those tells.
        if telling_ends:
            self._telling_faults |= fault.SHORT_STUFFING
        self._telling_rules = telling_rules
        self._faulty = range(around.index_of(frames.start), around.index_of(frames.stop))
        # A frame that overlaps the one before it, or does not fit its window, may be the one that is right.
        self._in_doubt = range(max(0, self._faulty.start - 1), self._faulty.stop)

    def is_mended_by(self, bit: int) -> bool:
        for index, offset in enumerate(self._around.offsets):
            in_frame = bit - 8 * offset
            if (
                side_info_bits(self._passage.header(index)).start
                <= in_frame
                < 8 * len(self._passage.frames[index])
            ):
                return self._is_sound(self._passage.with_flip(index, in_frame))
        return False

    def mending_side_info_bits(self) -> list[int]:
        return [
            self._around.bit_in_file(index, bit)
            for index in self._in_doubt
            for bit in side_info_bits(self._passage.header(index))
            if self._is_sound(self._passage.with_flip(index, bit))
        ]

    def mending_code_bits(self) -> list[int]:
        """Bits of the main data. There are none unless just one granule is at fault."""
        passage = self._passage
        at_fault = list(self._failing_granules(passage))
        if len(at_fault) != 1 or passage.side_fault(*at_fault[0]):
            return []
        index, granule = at_fault[0]
        found = []
        for position in range(passage.start(index, granule), passage.start(index, granule + 1)):
            flipped = passage.with_main(flip_bit(passage.main, position))
            if not flipped.fault(index, granule) & self._telling_faults and self._breaks_no_rule(flipped):
                found.append(self._around.bit_in_file(*passage.place_of(position)))
        return found

    def _failing_granules(self, passage: Passage) -> Iterator[tuple[int, int]]:
        for index in self._faulty:
            for granule in range(passage.granules(index)):
                if passage.fault(index, granule) & self._telling_faults:
                    yield index, granule

    def _is_sound(self, passage: Passage) -> bool:
        """The cheapest tests come first, since nearly every bit fails them."""
        if any(self._failing_granules(passage)) or not self._breaks_no_rule(passage):
            return False
        before = self._in_doubt.start
        if passage.frames[before] is not self._passage.frames[before]:
            faults = (passage.fault(before, granule) for granule in range(passage.granules(before)))
            if any(found & self._telling_faults for found in faults):
                return False
        return not any(has_crack(passage, index) for index in self._faulty)

    def _breaks_no_rule(self, passage: Passage) -> bool:
        windows = deviations.LimitCheck()
        for index in range(self._in_doubt.start, min(self._in_doubt.stop + 1, len(passage.frames))):
            frame, header = passage.frames[index], passage.header(index)
            broken = deviations.of_side_info(frame, 0, header) | windows.check(frame, 0, header)
            if broken & self._telling_rules or check_side_info(frame, 0, header)[0]:
                return False
            if passage.overlaps_the_one_before(index) or (
                hdr.has_crc(header) and crc_syndrome(frame, 0, header)
            ):
                return False
        return True
