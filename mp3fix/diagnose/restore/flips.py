"""Undoes single flipped bits in Layer III audio, with the music CRC and a second sign.

The music CRC is linear: a flipped bit changes it by an amount that depends only on the bit's distance from the end. So
the difference between the stored CRC and the true one, the *syndrome*, names the bit. But the amounts repeat every
32,767 bits, which leaves one *candidate* in each 4 KB, and any other damage gives such candidates half of the time.

A candidate is taken only if the frames themselves give a second sign for it. Once it is flipped back, either:

- frames that fail, crack or break a rule of the side information no longer do (`Site`), or
- a gain that is far out of line returns to that of its neighbours (`gain_flips`).

Every answer that has a second sign is a *guess*. After other damage, each guess fits the CRC by chance once in 65,536
times. So the guesses are counted, and nothing is restored if they are too many, or if more than one fits.

A bit is named by its position in the file: eight times its byte's offset, plus its place from the highest bit down.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice, product
from math import prod
from operator import xor
from typing import NamedTuple

from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.diagnose.loss.habits import endings_of, telling_loose_ends
from mp3fix.diagnose.rescanner import Rescanner
from mp3fix.diagnose.restore.choose import edits_of
from mp3fix.diagnose.sound.cracks import loud_frames
from mp3fix.diagnose.sound.gain_edit import gain_was_edited
from mp3fix.diagnose.sound.surroundings import side_info_bits, surroundings_of
from mp3fix.mpeg import deviations
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import crc_syndrome, flip_bit
from mp3fix.mpeg.music_crc import MOST_GUESSES_FOR_A_PROOF, effect_of_flip, flips_with_effect
from mp3fix.mpeg.passage import UNREADABLE, Passage, has_crack, steps_out_of_line
from mp3fix.mpeg.side_info import GLOBAL_GAIN_AT, check_side_info
from mp3fix.scanning.layout import Layout, Run

# --- A music CRC that fails, and the audio that it covers.


class FailedChecksum:
    def __init__(self, runs: list[Run], syndrome: int) -> None:
        self.runs = runs
        self.syndrome = syndrome
        self.frames = range(runs[0].frame, runs[-1].frame + runs[-1].frames)
        # Positions in the audio leave out junk and tags, as the CRC does.
        self._audio_end = runs[-1].audio_before + runs[-1].length
        self._size = self._audio_end - runs[0].audio_before

    def effect_of(self, bit: int) -> int:
        offset, in_byte = divmod(bit, 8)
        run = self.runs[bisect_right(self.runs, offset, key=lambda run: run.offset) - 1]
        bytes_after = self._audio_end - (run.audio_before + offset - run.offset) - 1
        return effect_of_flip(8 * bytes_after + in_byte)

    def candidates(self) -> Iterator[int]:
        """The bits of which any one would make it hold, in the order of the file."""
        for bits_after in reversed(flips_with_effect(self.syndrome, self._size)):
            bytes_after, in_byte = divmod(bits_after, 8)
            position = self._audio_end - bytes_after - 1
            run = self.runs[bisect_right(self.runs, position, key=lambda run: run.audio_before) - 1]
            yield 8 * (run.offset + position - run.audio_before) + in_byte


def failed_checksums(layout: Layout) -> Iterator[FailedChecksum]:
    """One for each part of a joined file. The LAME tag's own CRC must show that the music CRC is not what is damaged."""
    for vbr in layout.vbr_frames:
        if vbr.lame is None or vbr.music_crc_holds is not False or not vbr.tag_crc_holds:
            continue
        following = bisect_right(layout.vbr_frames, vbr.offset, key=lambda frame: frame.offset)
        end = (
            layout.vbr_frames[following].offset if following < len(layout.vbr_frames) else layout.source.size
        )
        runs = layout.runs_between(vbr.end, end)
        is_all_covered = sum(run.length for run in runs) == vbr.audio_size
        if runs and is_all_covered and all(hdr.layer(run.header) == 3 for run in runs):
            yield FailedChecksum(runs, vbr.lame.music_crc ^ vbr.audio_crc)


# --- A site is a few adjacent frames in which something is wrong. Finds the single bits whose flipping would mend it.
#
# A bit mends a site if, once it is flipped, all of these hold:
#
# 1. Every granule of the site decodes, and ends where its length says if this encoder's granules always do.
# 2. The site's frames and the one on either side have legal side information, do not overlap, and match any frame CRC.
# 3. If the bit is in the frame before the site, that frame's granules still decode too.
# 4. No frame of the site plays as a crack. This is not asked when the bits of the codes are listed.
#
# For example, a flipped bit in a part2_3_length moves every granule after it. Those fail, and only that bit mends them
# all. A flipped bit in the codes spoils one granule alone. But Huffman codes soon fall back into step, so about one in
# eight of that granule's bits makes it end exactly.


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


# --- Finds the flipped bit in a global_gain, where no frame fails.
#
# Gains of 178, 180, 148, 179 and 181 in a row, with levels to match, look like a 180 that lost its bit for 32. Music
# has such dips and peaks too, so a candidate is weighed against the rest of its file: every granule that is as far
# out of line counts as a guess.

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


# --- Chooses the flipped bits to undo.

# With so many, one damaged file in 256 that has no flipped bit gets a wrong one. It goes into frames that fail anyway.
MOST_GUESSES = 256
# Where no frame fails, a wrong guess would change healthy music, so it takes what counts as a proof.
MOST_GUESSES_IN_SOUND_FRAMES = MOST_GUESSES_FOR_A_PROOF
_MOST_SITES = 6
# One flip spoils its own frame, and may put the next one or two at fault.
_LONGEST_SITE = 3
# Each takes a few hundredths of a second.
_MOST_PARTS = 32
# A rule that more frames break is not this encoder's rule.
_MOST_BREACHES = 4


class _Answer(NamedTuple):
    bits: Sequence[int]
    guesses: int


def restore_flips(layout: Layout, rescanner: Rescanner) -> tuple[Layout, list[Restoration]]:
    """The layout with the bits restored, and those."""
    # A change of volume has touched every frame, so the syndrome says nothing.
    if layout.music_crc_holds is not False or not layout.is_deep or gain_was_edited(layout):
        return layout, []
    search = _Search(layout)
    made: list[Restoration] = []
    for checksum in islice(failed_checksums(layout), _MOST_PARTS):
        if answer := search.answer_for(checksum):
            made += (_restoration(layout, bit, answer.guesses) for bit in sorted(answer.bits))
    if not made or len({item.offset for item in made}) < len(made):
        return layout, []
    restored = rescanner.scan(layout.source, edits_of(made))
    if restored.limit or restored.index.size != layout.index.size:
        return layout, []
    return restored, made


def _restoration(layout: Layout, bit: int, guesses: int) -> Restoration:
    found = layout.source.read(bit // 8, 1)
    return Restoration(Restored.AUDIO_BIT, bit // 8, found, flip_bit(found, bit % 8), guesses=guesses)


class _Search:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._telling_ends = telling_loose_ends(endings_of(layout))
        faults = fault.UNTRUSTED | self._telling_ends
        self._failing = [
            range(stretch.frame, stretch.frame + stretch.count)
            for stretch in layout.walker.stretches
            if stretch.faults & faults
        ]
        self._failing += (range(frame, frame + 1) for frame in loud_frames(layout))
        self._telling_rules = deviations.IN_SIDE_INFO
        self._breaching = [
            range(stretch.frame, stretch.frame + stretch.count)
            for stretch in layout.walker.stretches
            if stretch.faults & fault.IDLE_MISSING_TABLE
        ]
        for kind, tally in layout.walker.deviations.by_kind.items():
            if tally.count > _MOST_BREACHES:
                self._telling_rules &= ~kind
            elif kind & deviations.IN_SIDE_INFO:
                self._breaching += (range(place.frame, place.frame + 1) for place in tally.first_places)

    def answer_for(self, checksum: FailedChecksum) -> _Answer | None:
        """Once the CRC holds, the audio is as it was encoded. So an answer must leave no frame that fails."""
        failing = self._places(self._failing, checksum)
        if not failing:
            return self._of_broken_rule(checksum) or self._of_gain(checksum)
        # The syndrome shows whether an odd or an even number of bits has flipped.
        fits_parity = checksum.syndrome.bit_count() % 2 == len(failing) % 2
        if not fits_parity or len(failing) > _MOST_SITES or max(map(len, failing)) > _LONGEST_SITE:
            return None
        return _of_sites(checksum, [self._site(frames) for frames in failing], MOST_GUESSES)

    def _site(self, frames: range) -> Site:
        return Site(self._layout, frames, self._telling_ends, self._telling_rules)

    def _places(self, stretches: list[range], checksum: FailedChecksum) -> list[range]:
        """Those under this CRC, in order. Frames of one run that touch are one place."""
        places: list[range] = []
        for frames in sorted(stretches, key=lambda frames: frames.start):
            if frames.start not in checksum.frames:
                continue
            starts_run = self._layout.run_of_frame(frames.start).frame == frames.start
            if places and frames.start <= places[-1].stop and not starts_run:
                places[-1] = range(places[-1].start, max(places[-1].stop, frames.stop))
            else:
                places.append(frames)
        return places

    def _of_broken_rule(self, checksum: FailedChecksum) -> _Answer | None:
        places = self._places(self._breaching, checksum)
        if len(places) != 1 or len(places[0]) > _LONGEST_SITE:
            return None
        return _of_sites(checksum, [self._site(places[0])], MOST_GUESSES_IN_SOUND_FRAMES)

    def _of_gain(self, checksum: FailedChecksum) -> _Answer | None:
        flip = max(gain_flips(self._layout, checksum), key=lambda flip: flip.steps, default=None)
        if flip is None:
            return None
        guesses = count_like(self._layout, checksum, flip, MOST_GUESSES_IN_SOUND_FRAMES)
        return _Answer([flip.bit], guesses) if guesses <= MOST_GUESSES_IN_SOUND_FRAMES else None


def _of_sites(checksum: FailedChecksum, sites: list[Site], most_guesses: int) -> _Answer | None:
    """One bit for each site. Those in side information are few, so they are tried even where all bits are too many."""
    if len(sites) == 1 and not any(map(sites[0].is_mended_by, checksum.candidates())):
        return None
    for choices in _choices(sites):
        guesses = prod(map(len, choices))
        if guesses > most_guesses:
            return None
        fitting = list(_fitting(checksum, choices))
        if fitting:
            return _Answer(fitting[0], guesses) if len(fitting) == 1 else None
    return None


def _choices(sites: list[Site]) -> Iterator[list[list[int]]]:
    in_side_info = [site.mending_side_info_bits() for site in sites]
    yield in_side_info
    yield [bits + site.mending_code_bits() for bits, site in zip(in_side_info, sites, strict=True)]


def _fitting(checksum: FailedChecksum, choices: list[list[int]]) -> Iterator[Sequence[int]]:
    effects = {bit: checksum.effect_of(bit) for bits in choices for bit in bits}
    for bits in product(*choices):
        if reduce(xor, map(effects.__getitem__, bits)) == checksum.syndrome:
            yield bits
