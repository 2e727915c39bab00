"""Sets what a file says that it should hold against what it holds, and says where the difference went.

For example, the Xing header counts 100 frames, and 60 are there:

    Xing: 100 | 30 frames | 2,090 zeros | 30 frames | half a frame
                            a gap of 5                a cut frame    and a shortfall of 34

For each part of the file:

1. The gaps and cut frames that the bytes show by themselves are listed (`gaps`).
2. The strongest witness says how many frames are missing (`witnesses`). If it says none, nothing is lost, whatever
   the junk looks like. A weak witness is heard only if the bytes give a second sign of loss.
3. The missing frames are given to the cut frames, one each, and then to the gaps.
4. What remains is a shortfall, at the start, in the middle or at the end, wherever the frames show a fault.

Without a witness, the stub of a frame at either end shows a cut (`gaps`, `frame_ends`). That is a shortfall of
unknown length, and counts as one frame. An excerpt has such stubs too, but is known to be cut on purpose (`intended_stubs`).

A gap or a claim `is_counted` if its number of frames is exact, and no estimate. Only such a gap gets a `fill_size`, the
bytes of silent frames that repair puts in its place.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from mp3fix.diagnose.details import Gap, Place, Shortfall
from mp3fix.diagnose.diagnosis import Endings
from mp3fix.diagnose.loss.frame_ends import (
    Reach,
    is_all_fill,
    is_encoders_ending,
    is_fill,
    lends_to_a_missing_frame,
    reach_of,
    stub_after,
    stub_of_a_cut,
)
from mp3fix.diagnose.loss.gaps import (
    holds_own_header,
    intended_stubs,
    is_continuous,
    is_cut_frame,
    possible_gaps,
    sized_by_its_own_evidence,
    stub_of_a_lost_start,
)
from mp3fix.diagnose.loss.habits import telling_loose_ends
from mp3fix.diagnose.loss.witnesses import (
    Claim,
    OtherParts,
    Part,
    claim_of_vbr_header,
    parts_of,
    strongest_claim,
)
from mp3fix.diagnose.recovery import Recovery
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.scanning.layout import Junk, Layout

# Where bytes were deleted, silence may take up to so many times the part's size. Without a bound, a forged
# header could turn a small file into a huge one. Four allows for a song of which only a fifth is left.
_MOST_GROWTH = 4
# The mean bitrate of a lost piece of VBR may differ by this share from that of the rest, as a chorus does from a verse.
_VBR_SPREAD = 0.3
# A witness's time leaves out the encoder's delay and padding, which take up to two frames each.
_GAPLESS_FRAMES = 4


class Account(NamedTuple):
    gaps: list[Gap]
    shortfalls: list[Shortfall]
    # The cut frames that count as lost. One that follows all the counted frames, or ends an excerpt, does not.
    lost_frames: list[Junk]
    # A witness counts more than is there, and the entries above explain why, so its count is not reported as a second
    # fault. In a file with several VBR frames the first one's count is wrong anyway, and this is never set.
    explains_counts: bool


def take_account(layout: Layout, endings: Endings, recoveries: Sequence[Recovery] = ()) -> Account:
    candidates = possible_gaps(layout)
    offsets = [gap.junk.offset for gap in candidates]
    parts = parts_of(layout)
    other_parts = OtherParts(parts)
    gaps: list[Gap] = []
    shortfalls: list[Shortfall] = []
    lost_frames: list[Junk] = []
    missing_so_far = 0
    explains_counts = False
    for index, part in enumerate(parts):
        claim = other_parts.discounted(index, claim_of_vbr_header(layout, part))
        if part is parts[-1]:
            claim = strongest_claim(layout, part, claim, missing_so_far)
        if claim and claim.missing == 0:
            continue
        own_candidates = candidates[bisect_left(offsets, part.offset) : bisect_left(offsets, part.end)]
        losses = _PartLosses(layout, part, own_candidates, endings)
        if claim and (claim.is_firm or losses.has_second_sign(claim)):
            losses.explain(claim)
            explains_counts = len(layout.vbr_frames) <= 1
        else:
            losses.judge_the_ends(intended_stubs(layout, recoveries) if len(parts) == 1 else [])
        gaps += losses.gaps
        shortfalls += losses.shortfalls
        lost_frames += losses.cut_frames
        missing_so_far += len(losses.cut_frames) + _frames_in(losses.gaps)
        missing_so_far += sum(shortfall.frames for shortfall in losses.shortfalls)
    return Account(gaps, shortfalls, lost_frames, explains_counts)


class _PartLosses:
    """At first the losses that one part's bytes show. After `explain`, all that a witness counts."""

    def __init__(self, layout: Layout, part: Part, candidates: list[Gap], endings: Endings) -> None:
        self._layout = layout
        self._part = part
        self._endings = endings
        self.cut_frames: list[Junk] = []
        self.gaps: list[Gap] = []
        self.shortfalls: list[Shortfall] = []
        # All the other junk, whether or not it shows a loss: before the first frame, between frames, after the last.
        self._leading: list[Gap] = []
        self._inner: list[Gap] = []
        self._trailing: list[Gap] = []
        for candidate in candidates:
            self._sort_in(candidate)

    def _sort_in(self, candidate: Gap) -> None:
        if is_cut_frame(self._layout, candidate.junk):
            self.cut_frames.append(candidate.junk)
            return
        if gap := sized_by_its_own_evidence(self._layout, candidate, self._endings):
            self.gaps.append(gap)
        if candidate.before and candidate.after:
            self._inner.append(candidate)
        elif candidate.after in self._part.runs[:1]:
            self._leading.append(candidate)
        elif candidate.before in self._part.runs[-1:]:
            self._trailing.append(candidate)

    def judge_the_ends(self, intended: list[Junk]) -> None:
        """Where no witness counts what is missing. The `intended` stubs are no loss."""
        layout, part = self._layout, self._part
        self.cut_frames = [junk for junk in self.cut_frames if junk not in intended]
        settled = [*intended, *self.cut_frames, *(gap.junk for gap in self.gaps)]
        seconds = hdr.seconds(part.header)
        for place, run, find_stub in (
            (Place.START, layout.runs[0], stub_of_a_lost_start),
            (Place.END, layout.runs[-1], stub_of_a_cut),
        ):
            if run in part.runs and (stub := find_stub(layout)) and stub not in settled:
                offset = run.offset if place is Place.START else run.end
                self.shortfalls.append(
                    Shortfall(offset, stub.time, place, 1, seconds, 0.0, "", place is Place.START, stub)
                )

    def has_second_sign(self, claim: Claim) -> bool:
        """Whether the bytes confirm a witness that is often wrong, such as TLEN."""
        if self._last_frame_is_cut():
            return True
        # A gap of unknown length may hold any number of frames.
        if any(not gap.is_counted for gap in self.gaps):
            return True
        # Junk at the end is ordinary, unless the file has gaps too, or the junk holds a header of this stream.
        if self._trailing and self.gaps:
            return True
        if any(holds_own_header(self._layout, gap.junk) for gap in self._trailing):
            return True
        if self._fill_at_an_end(claim.missing - _frames_in(self.gaps)):
            return True
        # A count of frames comes from the encoder and is seldom wrong, so any gap or undecodable frame will do.
        return claim.is_counted and (bool(self.gaps) or self._first_faulty_frame() is not None)

    def explain(self, claim: Claim) -> None:
        """Divides the frames that a witness misses among the cut frames, the gaps and a shortfall."""
        missing = claim.missing - len(self.cut_frames)
        overwritten = self._overwritten(claim)
        if overwritten:
            shares = _shared_by_size(overwritten, missing, is_counted=True)
            self.gaps = [gap._replace(fill_size=gap.junk.length) for gap in shares]
            missing = 0
        else:
            missing = self._size_gaps(claim, missing)

        expected_seconds = (self._part.frames + claim.missing) * hdr.seconds(self._part.header)
        if missing > 0:
            self.shortfalls.append(self._shortfall(claim, missing, expected_seconds))
        elif len(self.gaps) == 1:
            self.gaps = [self.gaps[0]._replace(expected_seconds=expected_seconds)]

    def _overwritten(self, claim: Claim) -> list[Gap]:
        """Overwriting keeps a file's size. So junk that is just as long as the missing bytes was the missing frames."""
        if not claim.is_counted:
            return []
        evident = [gap for gap in self.gaps if gap.after]
        leading, inner, trailing = self._leading, self._inner, self._trailing
        # The sum is also right if as many bytes were deleted in one place as were inserted in another. So junk that
        # the reservoir crosses counts only if nothing else is amiss.
        breaks = [gap for gap in inner if not is_continuous(self._layout, gap, self._endings)]
        faulty = self._first_faulty_frame(faults=fault.UNDECODABLE | telling_loose_ends(self._endings))
        if breaks or leading or faulty is not None or not self._ends_are_whole():
            inner = breaks
        # The likelier groups come first, since a sum of many pieces could match by chance.
        groups = (
            evident,
            inner,
            leading + evident,
            evident + trailing,
            leading + evident + trailing,
            leading + inner + trailing,
        )
        for group in groups:
            if group and sum(gap.junk.length for gap in group) == claim.missing_bytes:
                sized = {gap.junk.offset: gap for gap in self.gaps}
                return [sized.get(gap.junk.offset, gap) for gap in group]
        return []

    def _size_gaps(self, claim: Claim, missing: int) -> int:
        """Where bytes were deleted or cut off, a gap's length says little. Returns the frames that no gap gets.

        1. A counted gap keeps its frames, unless the witness has counted fewer in all.
        2. With no gap of unknown length, a fill at either end gets the rest if it has the right length.
        3. With none, and both ends whole, the rest was deleted at the one junk that the reservoir does not cross.
        4. With one gap of unknown length and both ends whole, that gap gets the rest.
        5. Otherwise those gaps keep their estimates, as far as the witness's count allows.
        """
        counted, unsized = self._counted_and_unsized(claim, missing)
        if not unsized:
            rest = missing - _frames_in(counted)
            if fill := self._fill_at_an_end(rest):
                self.gaps = _in_order(counted, _shared_by_size([fill], rest, is_counted=False))
                return 0
            if rest > 0 and self._ends_are_whole() and (place := self._only_place_of_deletion()):
                counted = [gap for gap in counted if gap.junk is not place.junk]
                unsized = [place]
        rest = missing - _frames_in(counted)
        self.gaps = _in_order(counted, self._sized(unsized, rest, claim))
        return missing - _frames_in(self.gaps)

    def _counted_and_unsized(self, claim: Claim, missing: int) -> tuple[list[Gap], list[Gap]]:
        # What is missing at the end becomes a shortfall, as the witness knows more of it than the junk there.
        # Broken frames are still in their junk, so that is their place, wherever it stands.
        gaps = [gap for gap in self.gaps if gap.after or gap.broken_frames]
        counted = [gap for gap in gaps if gap.is_counted]
        if claim.is_counted and _frames_in(counted) > missing:
            return [], gaps
        return counted, [gap for gap in gaps if not gap.is_counted]

    def _sized(self, unsized: list[Gap], frames: int, claim: Claim) -> list[Gap]:
        estimate = _frames_in(unsized)
        # A witness that has only a time or a size may raise an estimate, but is too rough to lower one.
        may_resize = claim.is_counted or frames > estimate
        if len(unsized) == 1 and may_resize and self._ends_are_whole():
            (gap,) = _shared_by_size(unsized, frames, claim.is_counted)
            return [self._with_fill_size(gap)]
        if claim.is_counted and estimate > frames:
            return _shared_by_size(unsized, frames, is_counted=False)
        return unsized

    def _with_fill_size(self, gap: Gap) -> Gap:
        size = round(gap.frames * self._part.mean_length)
        if gap.is_counted and size <= _MOST_GROWTH * self._part.size:
            return gap._replace(fill_size=size)
        return gap

    def _only_place_of_deletion(self) -> Gap | None:
        """The one piece of junk across which the reservoir does not go on, if all frames away from it decode."""
        breaks = [gap for gap in self._inner if not is_continuous(self._layout, gap, self._endings)]
        if len(breaks) == 1 and self._first_faulty_frame(away_from=breaks[0]) is None:
            return breaks[0]
        return None

    def _fill_at_an_end(self, missing: int) -> Gap | None:
        """A fill that is about as long as the missing frames, as in a download whose space was reserved."""
        slack = float(_GAPLESS_FRAMES)
        if self._layout.is_vbr:
            slack += missing * _VBR_SPREAD
        for gap in self._leading + self._trailing:
            frames = gap.junk.length / self._part.mean_length
            if frames > 1 and abs(frames - missing) <= slack and self._is_or_ends_in_fill(gap.junk):
                return gap
        return None

    def _is_or_ends_in_fill(self, junk: Junk) -> bool:
        """Another accident may have turned the frames just before a fill into junk too.

        A fill of two frames' length cannot be one frame's filler.
        """
        tail = min(junk.length, round(2 * self._part.mean_length))
        return is_all_fill(self._layout, junk) or is_fill(self._layout.source.read(junk.end - tail, tail))

    def _shortfall(self, claim: Claim, frames: int, expected_seconds: float) -> Shortfall:
        part = self._part
        place, offset = self._place_of_shortfall()
        # An editor cuts between two frames. An accident leaves junk or a part of a frame.
        may_be_intended = not (self.gaps or self._trailing or self.cut_frames or part.short_frames)
        seconds = frames * hdr.seconds(part.header)
        time = self._layout.time_at(offset)
        stub = None
        if place is Place.END and part.runs:
            stub = stub_after(self._layout, part.runs[-1])
        elif place is Place.START and part.first_frame == 0:
            stub = stub_of_a_lost_start(self._layout)
        return Shortfall(
            offset, time, place, frames, seconds, expected_seconds, claim.witness, may_be_intended, stub
        )

    def _place_of_shortfall(self) -> tuple[Place, int]:
        """The end, unless that looks whole and another place does not."""
        runs = self._part.runs
        if not runs:
            return Place.END, self._part.offset
        if self._start_is_cut() and not self._last_frame_is_cut():
            return Place.START, runs[0].offset
        if self.gaps:
            inside: int | None = self.gaps[0].junk.offset
        else:
            inexact_end = telling_loose_ends(self._endings) & fault.INEXACT_END
            inside = self._first_faulty_frame(faults=fault.UNDECODABLE | inexact_end)
        if inside is not None and not self._end_is_cut():
            return Place.INSIDE, inside
        return Place.END, runs[-1].end

    def _ends_are_whole(self) -> bool:
        return not (self._start_is_cut() or self._end_is_cut())

    def _start_is_cut(self) -> bool:
        """An encoder's first frame has nothing before it to borrow from."""
        runs = self._part.runs
        borrowing = fault.RESERVOIR_BEFORE_START | fault.RESERVOIR_OVERLAP
        return bool(runs) and self._layout.faults_at(runs[0].offset) & borrowing != 0

    def _end_is_cut(self) -> bool:
        runs = self._part.runs
        return not runs or self._last_frame_is_cut() or lends_to_a_missing_frame(self._layout, runs[-1])

    def _last_frame_is_cut(self) -> bool:
        """Whether it is too short, or has its full length only because the junk after it starts inside it."""
        layout = self._layout
        if self.cut_frames or not all(is_encoders_ending(layout, junk) for junk in self._part.short_frames):
            return True
        if layout.runs[-1] in self._part.runs and stub_of_a_cut(layout):
            return True
        telling_faults = fault.UNDECODABLE | telling_loose_ends(self._endings)
        for gap in self._trailing:
            if gap.before and layout.faults_at(gap.before.last_frame) & telling_faults:
                return True
            if gap.before and reach_of(layout, gap.before, gap.junk, self._endings) is not Reach.NONE:
                return True
        return False

    def _first_faulty_frame(
        self, away_from: Gap | None = None, faults: int = fault.UNDECODABLE
    ) -> int | None:
        """The offset of the part's first frame with one of these faults, other than those that a gap explains."""
        stretches = self._layout.walker.stretches
        first = bisect_left(stretches, self._part.offset, key=lambda stretch: stretch.offset)
        end = bisect_left(stretches, self._part.end, key=lambda stretch: stretch.offset)
        for index in range(first, end):
            stretch = stretches[index]
            if stretch.faults & faults and not (away_from and _is_beside(away_from, stretch.offset)):
                return int(stretch.offset)
        return None


def _is_beside(gap: Gap, offset: int) -> bool:
    """Whether the frame here is the one before the gap, or one after it that borrows from before it."""
    start, end = gap.junk.offset, gap.junk.end
    if gap.before:
        start = gap.before.last_frame
    if gap.after:
        end = max(end, gap.after.handover.borrowers_end)
    return start <= offset < end


def _frames_in(gaps: Sequence[Gap]) -> int:
    return sum(gap.frames for gap in gaps)


def _in_order(some: list[Gap], others: list[Gap]) -> list[Gap]:
    return sorted(some + others, key=lambda gap: gap.junk.offset)


def _shared_by_size(gaps: Sequence[Gap], frames: int, is_counted: bool) -> list[Gap]:
    """Divides the frames among the gaps in proportion to their bytes. The running total is rounded, so none is lost."""
    total_size = sum(gap.junk.length for gap in gaps)
    running_totals = [0]
    size_so_far = 0
    for gap in gaps:
        size_so_far += gap.junk.length
        running_totals.append(round(max(0, frames) * size_so_far / total_size))
    shares = (end - start for start, end in pairwise(running_totals))
    return [
        gap._replace(frames=share, is_counted=is_counted, fill_size=0)
        for gap, share in zip(gaps, shares, strict=True)
    ]
