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

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from heapq import nlargest
from itertools import accumulate, chain, combinations, pairwise, permutations, product
from math import gcd, isqrt
from typing import NamedTuple, TypeAlias

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.restore.recheck import GRAVE, Allowance, Site, frames_from
from mp3fix.diagnose.transfers.received import Received, pieces_of
from mp3fix.io.views import Edit
from mp3fix.model.issue import Issue
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import measure
from mp3fix.mpeg.music_crc import MOST_GUESSES_FOR_A_PROOF
from mp3fix.mpeg.side_info import main_data_begin
from mp3fix.scanning.layout import Layout, TagKind
from mp3fix.scanning.scanner import scan

# --- The places where a stream may have been cut and joined wrongly, and whether one's left side fits another's right.
#
#     ... frame frame | head  head  he/ail  tail | frame frame ...
#                   start           seam        end
#
# A seam shows as junk or as frames that fail, but only roughly: it lies somewhere from `start` to `end`. A *head* is a
# frame that the stream before the seam leads to, and a *tail* is one that leads on to the stream after it.

_FAILS = GRAVE | fault.INEXACT_END
# Two swaps make eight. The work grows with the cube of their number.
_MOST_SEAMS = 8
# A frame with a few wrong bytes may still decode, so the seam can lie two frames before the first that fails.
_HEADS = 3
# The frames that borrow from before a seam are the next two, or start within so many bytes.
_RESERVOIR_REACH = 800
# Enough to fill the reservoir at the lowest bitrate.
_FRAMES_OF_CONTEXT = 32
# Two torn frames, and an ID3v1 block if the file's end has moved.
_LONGEST_TEAR = 3072


class Seam:
    def __init__(self, start: int, end: int) -> None:
        self.start = start
        self.end = end
        # The frames by their offsets. The last head may be torn.
        self.heads: dict[int, bytes] = {}
        self.tails: dict[int, bytes] = {}
        # The whole frames before the first head, and those from the last tail on.
        self.before: list[bytes] = []
        self.after: list[bytes] = []
        # Where a head ends, by its header or by any other that the seam may have torn.
        self.head_ends: set[int] = set()
        # Where a whole file could start or end here.
        self.file_starts: set[int] = set()
        self.file_ends: set[int] = set()
        # Junk or a failing frame shows it, and not merely a tag, an end of the file or unused bytes.
        self.is_broken = False
        self.is_torn = False


def seams_of(layout: Layout, body_start: int, allowance: Allowance) -> list[Seam]:
    """In order, with the start and the end of the file. Empty if the audio has none, or too many."""
    breaks = _breaks(layout, allowance)
    if not 0 < len(breaks) <= _MOST_SEAMS:
        return []
    body_end = next((tag.offset for tag in layout.tags if tag.frame and not tag.inner), layout.source.size)
    first, last = Seam(body_start, body_start), Seam(body_end, body_end)
    if layout.vbr is None and layout.runs[0].offset - body_start <= _LONGEST_TEAR:
        _add_tails(layout, first, layout.runs[0].offset)
    if body_end - layout.runs[-1].end <= _LONGEST_TEAR:
        _add_heads(layout, last, layout.runs[-1].end)
    inner = (_seam_between(layout, stop, resume) for stop, resume in breaks)
    return [first, *filter(None, inner), last]


def _breaks(layout: Layout, allowance: Allowance) -> list[tuple[int, int]]:
    """For each, where the heads stop and where the stream surely goes on. The frames that borrow add no break."""
    signs = [(before.end, after.offset) for before, after in pairwise(layout.runs)]
    for stretch in layout.walker.stretches[: _MOST_SEAMS * 16]:
        if stretch.faults & _FAILS & ~allowance.overlooked:
            signs.append((layout.end_of(stretch.frame),) * 2)
    breaks = _merged(layout, signs)
    in_step = [stop for stop, resume in breaks if stop == resume]
    if in_step and len(breaks) < _MOST_SEAMS and hdr.layer(layout.runs[0].header) == 3:
        with_unseen = _merged(layout, signs + [(end, end) for end in _unseen_seams(layout, in_step)])
        return with_unseen if len(with_unseen) <= _MOST_SEAMS else breaks
    return breaks


def _merged(layout: Layout, signs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    reach = max(_RESERVOIR_REACH, 2 * layout.index.size // layout.index.frames + 2)
    breaks: list[tuple[int, int]] = []
    for stop, resume in sorted(signs):
        if not breaks or stop > breaks[-1][1] + reach:
            breaks.append((stop, resume))
        elif stop < resume and breaks[-1][0] == breaks[-1][1]:
            breaks[-1] = (stop, resume)
    return [(stop, resume) for stop, resume in breaks if resume < layout.runs[-1].end]


def _unseen_seams(layout: Layout, stops: list[int]) -> list[int]:
    """The ends of the tails at seams where no frame fails.

    Swapped segments pair each tail with the wrong head. A tail that borrows more than its head leaves fails, and is among
    the `stops`. One that borrows less may decode all the same, so it is sought by the amounts: it borrows just what a head
    at a stop leaves, or its head leaves just what a tail at a stop borrows. A pair of amounts that comes twice is no seam,
    but what the encoder does with a full reservoir.
    """
    nearby = [
        pair
        for stop in stops
        for pair in pairwise(frame for _, frame in _frames_before(layout, stop + 1)[-_HEADS - 2 :])
    ]
    misfits = [
        (_left_by(head), _borrowed(tail)) for head, tail in nearby if _left_by(head) != _borrowed(tail)
    ]
    offered, wanted = {left for left, _ in misfits}, {borrowed for _, borrowed in misfits}
    ends: dict[tuple[int, int], int] = {}
    for run in layout.runs if misfits else ():
        for (_, head), (offset, tail) in pairwise(layout.frames(run.offset, run.end)):
            amounts = left, borrowed = _left_by(head), _borrowed(tail)
            if borrowed < left and (borrowed in offered or left in wanted):
                ends[amounts] = 0 if amounts in ends else offset + len(tail)
    return [end for end in ends.values() if end]


def _frames_before(layout: Layout, stop: int) -> list[tuple[int, bytes]]:
    first = max(layout.run_at(stop - 1).frame, layout.frame_near(stop - 1) - _FRAMES_OF_CONTEXT)
    return list(layout.frames(layout.offset_of(first), stop))


def _seam_between(layout: Layout, stop: int, resume: int) -> Seam | None:
    tags = [tag for tag in layout.tags if stop <= tag.offset < resume]
    openings = [*layout.vbr_frames, *(tag for tag in tags if tag.kind is TagKind.ID3V2)]
    opening = min((span.offset for span in openings if stop <= span.offset < resume), default=None)
    seam = Seam(stop, resume if opening is None else opening)
    if seam.end - stop > _LONGEST_TEAR:
        return None
    _add_heads(layout, seam, stop)
    seam.file_ends |= {tag.end for tag in tags}
    seam.is_torn = any(stop <= junk.offset < seam.end for junk in layout.junk)
    seam.is_broken = seam.is_torn or any(layout.faults_at(offset) & _FAILS for offset in seam.heads)
    if opening is not None:
        seam.file_starts = {opening}
        return seam
    if stop == resume:
        seam.tails.update(seam.heads)
    _add_tails(layout, seam, resume)
    seam.file_starts = {offset for offset, frame in seam.tails.items() if not _borrowed(frame)}
    return seam


def _add_heads(layout: Layout, seam: Seam, stop: int) -> None:
    run = layout.run_at(stop - 1)
    frames = _frames_before(layout, stop)
    # Junk starts with the torn frame, or with what is left of it.
    heads = 1 if stop == run.end else _HEADS
    seam.before = _within_reach([frame for _, frame in frames[:-heads]][::-1])[::-1]
    seam.heads = dict(frames[-heads:])
    seam.start = min(seam.heads)
    seam.file_ends = {offset + len(frame) for offset, frame in seam.heads.items()}
    seam.head_ends = set(seam.file_ends)
    torn = layout.source.read(stop, hdr.MAX_FRAME_LENGTH)
    if stop == run.end and hdr.continues(run.header, word(torn, 0)):
        seam.heads[stop] = torn[: hdr.frame_length(word(torn, 0), run.free_length)]
        seam.head_ends.add(stop + hdr.frame_length(word(torn, 0), run.free_length))
    elif stop == run.end and torn.startswith(b"\xff"):
        seam.head_ends |= {stop + len(frame) for _, frame in frames}


def _add_tails(layout: Layout, seam: Seam, resume: int) -> None:
    seam.after = _within_reach(frames_from(layout, resume))
    seam.tails[resume] = seam.after[0]


def _within_reach(frames: list[bytes]) -> list[bytes]:
    """The first few, as far as a reservoir can reach through them."""
    return frames[: 1 + bisect_left(list(accumulate(map(len, frames))), _RESERVOIR_REACH)]


def _borrowed(frame: bytes) -> int:
    header = word(frame, 0)
    return main_data_begin(frame, 0, header) if hdr.layer(header) == 3 else 0


def _left_by(frame: bytes) -> int:
    return len(frame) - measure(frame, 0, word(frame, 0), len(frame))[1]


def distances(one: Seam, other: Seam) -> set[int]:
    """How far the stream can jump from one seam to the other, and keep its frames in step."""
    if not one.heads:
        return {offset - one.end for offset in other.file_starts}
    if not other.tails:
        return {other.end - offset for offset in one.file_ends} if _is_end_of_file(other) else set()
    return {tail - end for end in one.head_ends for tail in other.tails}


def _is_end_of_file(seam: Seam) -> bool:
    return bool(seam.heads) and not (seam.tails or seam.file_starts)


def shares_a_reservoir(one: Seam, other: Seam, distance: int) -> bool:
    """Whether a tail at that distance borrows just what the head before it leaves, and none of that head's own does."""
    own = {0, *map(_borrowed, one.tails.values())}
    for offset, head in one.heads.items():
        tail = other.tails.get(offset + len(head) + distance)
        if tail and _borrowed(tail) == _left_by(head) and _borrowed(tail) not in own:
            return True
    return False


def fits(layout: Layout, one: Seam, leave: int, other: Seam, enter: int, allowance: Allowance) -> bool:
    """Whether the frames decode if the stream leaves one seam at an offset, and enters the other at another."""
    if not one.heads:
        return leave == one.end and enter in other.file_starts
    if not other.tails:
        return enter == other.end and leave in one.file_ends
    resume = max(other.tails)
    data = layout.source.read(one.start, leave - one.start) + layout.source.read(enter, resume - enter)
    site = Site(one.start, data, one.before, other.after, layout.runs[0].free_length, allowance)
    return site.is_sound_as(data)


# --- The rings of seams, and the swaps that they stand for.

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
