"""A site is a few adjacent frames in which something is wrong. Finds the single bits whose flipping would mend it.

A bit mends a site if, once it is flipped, all of these hold:

1. Every granule of the site decodes, and ends where its length says if this encoder's granules always do.
2. The site's frames and the one on either side have legal side information, do not overlap, and match any frame CRC.
3. If the bit is in the frame before the site, that frame's granules still decode too.
4. No frame of the site plays as a crack. This is not asked when the bits of the codes are listed.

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
from mp3fix.mpeg.outliers import has_crack
from mp3fix.mpeg.passage import UNREADABLE, Passage
from mp3fix.mpeg.side_info import check_side_info
from mp3fix.scan.layout import Layout


class Site:
    def __init__(self, layout: Layout, frames: range, telling_ends: int, telling_rules: int) -> None:
        """`telling_ends` and `telling_rules` are masks of the loose ends and the deviations that count against a frame.

        They leave out what this encoder does in healthy frames too.
        """
        self._around = around = surroundings_of(layout, frames)
        self._passage = around.passage
        self._telling_faults = fault.UNDECODABLE | UNREADABLE | telling_ends
        # A granule that ends in a few spare one-bits may be stuffed or damaged. If this encoder ends exactly, it is damaged.
        if telling_ends:
            self._telling_faults |= fault.SHORT_STUFFING
        self._telling_rules = telling_rules
        self._faulty = range(around.index_of(frames.start), around.index_of(frames.stop))
        # When two frames overlap or their windows clash, the fault shows in the second, but the bit may be in the first.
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
        """A bit of the codes can mend only the granule that it lies in, so there are none if several granules fail."""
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
        """The four rules above. The cheapest come first, since nearly every bit fails them."""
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
