"""Two segments of a download that have changed places.

    A | C | B | D            A | D | C | B | E

The stream breaks at each seam. Other damage breaks it too, but only these breaks fit one another crosswise: the frames
before one go on flawlessly with those after another. Neighbouring segments leave a ring of three such seams, and
distant ones leave two rings of two. The start and the end of the file can be seams too.

1. The lengths of the frames on either side give the few distances at which two seams can be joined.
2. A ring needs distances that lead back to where it starts.
3. Its seams can still be anywhere in their frames. A place fits if the frames then decode across every joint.
4. The music CRC is asked about the likeliest few that fit.
"""

from collections.abc import Iterable, Iterator, Sequence
from heapq import nlargest
from itertools import accumulate, chain, combinations, pairwise, permutations, product
from math import gcd, isqrt
from typing import NamedTuple, TypeAlias

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.restore.recheck import Allowance
from mp3fix.diagnose.transfers.received import Received, pieces_of
from mp3fix.diagnose.transfers.seams import Seam, distances, fits, seams_of, shares_a_reservoir
from mp3fix.io.patched import Edit
from mp3fix.model.issue import Issue
from mp3fix.mpeg.music_crc import MOST_GUESSES_FOR_A_PROOF
from mp3fix.scan.layout import Layout
from mp3fix.scan.scanner import scan

# No download is divided more finely, and most are divided into whole blocks.
_SMALLEST_UNIT = 256
_BLOCK = 4096
_MOST_PLACES = 64

# The offset of each seam, in order.
_Offsets: TypeAlias = tuple[int, ...]


class _Ring(NamedTuple):
    """What is before each seam goes on with what is after the next, and the last with the first."""

    seams: Sequence[Seam]
    # From the first seam to each.
    shifts: Sequence[int]

    @property
    def first_offsets(self) -> range:
        """Where the first seam can be, with each of the others in its own range."""
        moved = list(zip(self.seams, self.shifts, strict=True))
        start = max(seam.start - shift for seam, shift in moved)
        return range(start, min(seam.end - shift for seam, shift in moved) + 1)

    @property
    def broken_seams(self) -> int:
        return sum(seam.is_broken for seam in self.seams)

    @property
    def torn_joints(self) -> int:
        """How many torn frames the ring completes, less one for each end of the file in it, since an end fits any seam."""
        return sum(seam.is_torn - (not (seam.heads and seam.tails)) for seam in self.seams)

    @property
    def shared_reservoirs(self) -> int:
        joints = pairwise([*zip(self.seams, self.shifts, strict=True), (self.seams[0], 0)])
        return sum(shares_a_reservoir(one, other, there - here) for (one, here), (other, there) in joints)


def find_out_of_order(received: Received) -> Recovery | Issue | None:
    """The issue says that segments are out of order, and that nothing proves the right one."""
    layout = received.layout
    if layout.music_crc_holds or layout.mixed_formats or layout.limit:
        return None
    allowance = Allowance(layout)
    rings = list(_rings(seams_of(layout, received.body_start, allowance)))
    places = [_fitting(layout, ring, _round_offsets(ring, received.body_start), allowance) for ring in rings]
    # Trying every offset takes long, and so needs a sign that it may pay.
    for ring, found in zip(rings, places, strict=True):
        if ring.shared_reservoirs >= len(ring.seams) - 1:
            found += (
                one for one in _fitting(layout, ring, ring.first_offsets, allowance) if one not in found
            )
    fitting = [(ring, found[0]) for ring, found in zip(rings, places, strict=True) if found]
    return _proven_swap(received, list(chain(*places))) or _unproven_disorder(layout, fitting)


def _rings(seams: list[Seam]) -> Iterator[_Ring]:
    steps = {(one, other): distances(one, other) for one, other in permutations(seams, 2)}
    for some in chain(combinations(seams, 2), combinations(seams, 3)):
        for forward in product(*(sorted(steps[joint]) for joint in pairwise(some))):
            if min(forward) > 0 and -sum(forward) in steps[some[-1], some[0]]:
                yield _Ring(some, [0, *accumulate(forward)])


def _round_offsets(ring: _Ring, body_start: int) -> list[int]:
    """Segments start at a multiple of their size or of a block, with a frame, or at an end of the file."""
    offsets, unit = ring.first_offsets, gcd(*ring.shifts)
    units = {size for n in range(1, isqrt(unit) + 1) if unit % n == 0 for size in (n, unit // n)}
    found = [
        offset
        for size in [*sorted((size for size in units if size >= _SMALLEST_UNIT), reverse=True), _BLOCK]
        for origin in (0, body_start)
        for offset in offsets[(origin - offsets.start) % size :: size]
    ]
    return list(dict.fromkeys([*found, *filter(offsets.__contains__, ring.seams[0].heads), *offsets[-1:]]))


def _fitting(
    layout: Layout, ring: _Ring, first_offsets: Iterable[int], allowance: Allowance
) -> list[_Offsets]:
    found: list[_Offsets] = []
    for first in first_offsets:
        if allowance.is_spent or len(found) == _MOST_PLACES:
            break
        offsets = tuple(first + shift for shift in ring.shifts)
        joints = pairwise([*zip(ring.seams, offsets, strict=True), (ring.seams[0], first)])
        if all(fits(layout, *head, *tail, allowance) for head, tail in joints):
            found.append(offsets)
    return found


def _proven_swap(received: Received, places: list[_Offsets]) -> Recovery | None:
    if not any(frame.lame for frame in received.layout.vbr_frames):
        return None
    for guesses, offsets in enumerate(nlargest(MOST_GUESSES_FOR_A_PROOF, _swaps(places), key=_likelihood), 1):
        view = received.patched(_swap(received, *offsets))
        after = scan(view, received.limits)
        if after.music_crc_holds and not after.inner_vbr_frames:
            first, first_end, second, second_end = offsets
            what = f"the {first_end - first} bytes at {first} and the {second_end - second} at {second}"
            evidence = (
                f"{what} have changed places, as when a download's segments are joined in the wrong order"
            )
            return Recovery(
                "transfer.out-of-order",
                view,
                evidence,
                f"swapped {what} back",
                guesses=guesses,
                only_moves=True,
            )
    return None


def _swaps(places: list[_Offsets]) -> Iterator[_Offsets]:
    """The start and the end of one segment, and those of the other."""
    yield from ((a, b, b, c) for a, b, c in (offsets for offsets in places if len(offsets) == 3))
    pairs = [offsets for offsets in places if len(offsets) == 2][: 4 * _MOST_PLACES]
    yield from ((a, b, c, d) for (a, c), (b, d) in product(pairs, repeat=2) if a < b < c < d)


def _likelihood(swap: _Offsets) -> tuple[int, int]:
    """Most segments have one size, and start at a multiple of it. Only the last may be shorter."""
    first, first_end, second, second_end = swap
    return max(gcd(first_end - first, second - first), gcd(first, second_end - second)), gcd(*swap)


def _unproven_disorder(layout: Layout, fitting: list[tuple[_Ring, _Offsets]]) -> Issue | None:
    """Names the accident where no music CRC proves it, if the evidence is strong.

    Whole files fit one another in any order, and frames that borrow little decode after nearly any others.
    So the rings must make up a whole swap, and two of its joints must complete a torn frame or take up a reservoir
    exactly. Half a swap is enough only if both its joints do the latter, at seams that are plainly broken.
    """
    pairs = [item for item in fitting if len(item[1]) == 2]
    swaps = [[item] for item in fitting if len(item[1]) == 3]
    swaps += [
        [one, other]
        for one, other in permutations(pairs, 2)
        if one[1][0] < other[1][0] < one[1][1] < other[1][1]
    ]
    found = [swap for swap in swaps if _is_borne_out([ring for ring, _ in swap])]
    found += [[item] for item in pairs if item[0].shared_reservoirs == item[0].broken_seams == 2]
    if not found:
        return None
    places = sorted(offset for _, offsets in found[0] for offset in offsets)
    message = (
        f"segments are out of order: the breaks near the bytes {', '.join(map(str, places))} "
        "fit one another crosswise; no music CRC proves what the file was, so get it again"
    )
    return Issue("transfer.jumbled", 0, layout.source.size, message)


def _is_borne_out(rings: list[_Ring]) -> bool:
    signs = sum(max(ring.shared_reservoirs, ring.torn_joints) for ring in rings)
    # An unbroken seam was found by its fitting reservoir, so that fit proves less. A third sign must then make up for it.
    return signs >= (2 if sum(ring.broken_seams for ring in rings) >= 2 else 3)


def _swap(received: Received, first: int, first_end: int, second: int, second_end: int) -> Iterator[Edit]:
    offset = first
    for start, end in ((second, second_end), (first_end, second), (first, first_end)):
        for _, piece in pieces_of(received.source, start, end):
            yield Edit(offset, len(piece), piece)
            offset += len(piece)
