"""Chooses the flipped bits to undo. The package's docstring has the reasoning."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice, product
from math import prod
from operator import xor
from typing import NamedTuple

from mp3fix.diagnose.cracks import loud_frames
from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.diagnose.flips.checksum import FailedChecksum, failed_checksums
from mp3fix.diagnose.flips.gains import count_like, gain_flips
from mp3fix.diagnose.flips.sites import Site
from mp3fix.diagnose.gain_edit import gain_was_edited
from mp3fix.diagnose.loss.habits import endings_of, telling_loose_ends
from mp3fix.diagnose.rescanner import Rescanner
from mp3fix.diagnose.restore.choose import edits_of
from mp3fix.mpeg import deviations
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg.frame import flip_bit
from mp3fix.mpeg.music_crc import MOST_GUESSES_FOR_A_PROOF
from mp3fix.scan.layout import Layout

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
