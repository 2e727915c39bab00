"""The account of the audio: what the witnesses say should be there, set against the frames and the gaps."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from mp3fix.diagnose.details import Gap, Place, Shortfall
from mp3fix.diagnose.diagnosis import Endings
from mp3fix.diagnose.loss.counted_parts import OtherParts
from mp3fix.diagnose.loss.frame_ends import (
    Reach,
    is_all_fill,
    is_encoders_ending,
    is_fill,
    lends_to_a_missing_frame,
    reach_of,
)
from mp3fix.diagnose.loss.gaps import (
    holds_own_header,
    is_continuous,
    is_cut_frame,
    possible_gaps,
    sized_by_its_own_evidence,
)
from mp3fix.diagnose.loss.habits import doubts
from mp3fix.diagnose.loss.parts import Part, parts_of
from mp3fix.diagnose.loss.witnesses import HABIT_FRAMES, Claim, claim_of_vbr_header, strongest_claim
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.scan.layout import Junk, Layout

# Where bytes were deleted, silence may take up to so many times the part's size. A header's word
# alone must not turn a small file into a huge one.
_MOST_GROWTH = 4
# How far the mean bitrate of a lost stretch of VBR may be from that of the rest.
_VBR_SPREAD = 0.3


class Account(NamedTuple):
    gaps: list[Gap]
    shortfalls: list[Shortfall]
    # The cut frames that are lost audio. One after all that was counted is not.
    lost_frames: list[Junk]
    # A witness counts more than is there, and the entries above explain by how much.
    explains_counts: bool


def take_account(layout: Layout, endings: Endings) -> Account:
    candidates = possible_gaps(layout)
    offsets = [gap.junk.offset for gap in candidates]
    parts = parts_of(layout)
    gaps: list[Gap] = []
    shortfalls: list[Shortfall] = []
    lost_frames: list[Junk] = []
    found_missing = 0
    explains_counts = False
    other_parts = OtherParts(parts)
    for index, part in enumerate(parts):
        of_header = other_parts.discounted(index, claim_of_vbr_header(layout, part))
        claim = strongest_claim(layout, part, of_header, found_missing if part is parts[-1] else None)
        if claim and claim.missing == 0:
            continue
        own = candidates[bisect_left(offsets, part.offset) : bisect_left(offsets, part.end)]
        ledger = _Ledger(layout, part, own, endings)
        if claim and (claim.is_firm or ledger.has_second_sign(claim)):
            ledger.settle(claim)
            explains_counts = len(layout.vbr_frames) <= 1
        gaps += ledger.gaps
        shortfalls += ledger.shortfalls
        lost_frames += ledger.cut_frames
        found_missing += len(ledger.cut_frames) + sum(gap.frames for gap in ledger.gaps)
        found_missing += sum(shortfall.frames for shortfall in ledger.shortfalls)
    return Account(gaps, shortfalls, lost_frames, explains_counts)


class _Ledger:
    """One part's losses: at first those that its bytes show, and after `settle` all that a witness counts."""

    def __init__(self, layout: Layout, part: Part, candidates: list[Gap], endings: Endings) -> None:
        self._layout = layout
        self._part = part
        self._endings = endings
        self.cut_frames = [gap.junk for gap in candidates if is_cut_frame(layout, gap.junk)]
        others = [gap for gap in candidates if not is_cut_frame(layout, gap.junk)]
        self.gaps = list(filter(None, (sized_by_its_own_evidence(layout, gap, endings) for gap in others)))
        self.shortfalls: list[Shortfall] = []
        self._inner = [gap for gap in others if gap.before and gap.after]
        first, last = part.runs[:1], part.runs[-1:]
        self._leading = [gap for gap in others if gap.after in first and not gap.before]
        self._trailing = [gap for gap in others if gap.before in last and not gap.after]

    def has_second_sign(self, claim: Claim) -> bool:
        """Whether the bytes bear out a witness that is often wrong."""
        if self._last_frame_is_cut() or any(not gap.is_counted for gap in self.gaps):
            return True
        if any(self.gaps or holds_own_header(self._layout, gap.junk) for gap in self._trailing):
            return True
        unexplained = claim._replace(missing=claim.missing - sum(gap.frames for gap in self.gaps))
        if any(self._is_fill_that_fits(gap, unexplained) for gap in self._leading + self._trailing):
            return True
        # A count of frames is made by the encoder, so any break in the stream will do.
        return claim.is_counted and (bool(self.gaps) or self._first_break() is not None)

    def settle(self, claim: Claim) -> None:
        missing = claim.missing - len(self.cut_frames)
        expected = (self._part.frames + claim.missing) * hdr.seconds(self._part.header)
        if claim.is_counted and (overwritten := self._overwritten(claim)):
            self.gaps = [
                gap._replace(fill_size=gap.junk.length) for gap in _share(overwritten, missing, True)
            ]
            missing = 0
        else:
            missing = self._size_gaps(claim, missing)
        if len(self.gaps) == 1 and missing <= 0:
            self.gaps = [self.gaps[0]._replace(expected_seconds=expected)]
        if missing > 0:
            self.shortfalls.append(self._shortfall(claim, missing, expected))

    def _overwritten(self, claim: Claim) -> list[Gap]:
        """Overwriting keeps a file's size, so a count of bytes shows which pieces of junk were audio."""
        shown = [gap for gap in self.gaps if gap.after]
        leading, trailing = self._leading, self._trailing
        for group in (
            shown,
            self._inner,
            leading + shown,
            shown + trailing,
            leading + shown + trailing,
            leading + self._inner + trailing,
        ):
            if group and sum(gap.junk.length for gap in group) == claim.missing_bytes:
                known = {gap.junk.offset: gap for gap in self.gaps}
                return [known.get(gap.junk.offset, gap) for gap in group]
        return []

    def _size_gaps(self, claim: Claim, missing: int) -> int:
        """Bytes were deleted or cut off. Gives the gaps what they can be shown to hold, and returns the rest."""
        # The witness says more of what is missing at the end than the junk that stands there.
        self.gaps = [gap for gap in self.gaps if gap.after or gap.broken_frames]
        counted = [gap for gap in self.gaps if gap.is_counted]
        unsized = [gap for gap in self.gaps if not gap.is_counted]
        rest = missing - sum(gap.frames for gap in counted)
        if rest < 0 and claim.is_counted:
            counted, unsized, rest = [], self.gaps, missing
        for gap in self._leading + self._trailing:
            if not unsized and self._is_fill_that_fits(gap, claim._replace(missing=rest)):
                self.gaps = _in_order(counted, _share([gap], max(0, rest), False))
                return 0
        ends_are_whole = not (self._end_is_cut() or self._start_is_cut())
        if ends_are_whole and not unsized and rest > 0:
            unsized = self._deletions()
            counted = [gap for gap in counted if gap.junk is not unsized[0].junk] if unsized else counted
            rest = missing - sum(gap.frames for gap in counted)
        estimate = sum(gap.frames for gap in unsized)
        if ends_are_whole and len(unsized) == 1 and (claim.is_counted or rest > estimate):
            unsized = [self._with_fill(gap) for gap in _share(unsized, max(0, rest), claim.is_counted)]
        elif claim.is_counted and estimate > rest:
            unsized = _share(unsized, max(0, rest), False)
        self.gaps = _in_order(counted, unsized)
        return missing - sum(gap.frames for gap in self.gaps)

    def _deletions(self) -> list[Gap]:
        """The one piece of junk at which frames can have gone unseen, if there is just one."""
        breaks = [gap for gap in self._inner if not is_continuous(self._layout, gap, self._endings)]
        return breaks if len(breaks) == 1 and self._first_break(away_from=breaks[0]) is None else []

    def _with_fill(self, gap: Gap) -> Gap:
        size = round(gap.frames * self._part.mean_length)
        is_bounded = size <= _MOST_GROWTH * self._part.size
        return gap._replace(fill_size=size if gap.is_counted and is_bounded else 0)

    def _is_fill_that_fits(self, gap: Gap, claim: Claim) -> bool:
        frames = gap.junk.length / self._part.mean_length
        # Times leave out the encoder's delay and padding.
        slack = 2 * HABIT_FRAMES + (claim.missing * _VBR_SPREAD if self._layout.is_vbr else 0)
        if frames <= 1 or abs(frames - claim.missing) > slack:
            return False
        # Another accident may have spoilt the frames just before the fill.
        tail = min(gap.junk.length, round(2 * self._part.mean_length))
        return is_all_fill(self._layout, gap.junk) or is_fill(
            self._layout.source.read(gap.junk.end - tail, tail)
        )

    def _last_frame_is_cut(self) -> bool:
        layout = self._layout
        if self.cut_frames or not all(is_encoders_ending(layout, junk) for junk in self._part.short_frames):
            return True
        for gap in self._trailing:
            if gap.before is None:
                continue
            is_broken = layout.faults_at(gap.before.last_frame) & (fault.UNDECODABLE | doubts(self._endings))
            if is_broken or reach_of(layout, gap.before, gap.junk, self._endings) is not Reach.NONE:
                return True
        return False

    def _end_is_cut(self) -> bool:
        runs = self._part.runs
        return not runs or self._last_frame_is_cut() or lends_to_a_missing_frame(self._layout, runs[-1])

    def _start_is_cut(self) -> bool:
        runs = self._part.runs
        borrows = fault.RESERVOIR_BEFORE_START | fault.RESERVOIR_OVERLAP
        return bool(runs) and self._layout.faults_at(runs[0].offset) & borrows != 0

    def _first_break(self, away_from: Gap | None = None, faults: int = fault.UNDECODABLE) -> int | None:
        """The offset of the first frame that does not fit those before it."""
        stretches, part = self._layout.walker.stretches, self._part
        start = bisect_left(stretches, part.offset, key=lambda stretch: stretch.offset)
        for index in range(start, bisect_left(stretches, part.end, key=lambda stretch: stretch.offset)):
            stretch = stretches[index]
            if stretch.faults & faults and not (away_from and _touches(away_from, stretch.offset)):
                return int(stretch.offset)
        return None

    def _shortfall(self, claim: Claim, frames: int, expected: float) -> Shortfall:
        part = self._part
        place, offset = Place.END, part.runs[-1].end if part.runs else part.offset
        telling = fault.UNDECODABLE | doubts(self._endings) & fault.INEXACT_END
        inside = self.gaps[0].junk.offset if self.gaps else self._first_break(faults=telling)
        if part.runs and not self._last_frame_is_cut():
            if self._start_is_cut():
                place, offset = Place.START, part.runs[0].offset
            elif inside is not None and not self._end_is_cut():
                place, offset = Place.INSIDE, inside
        may_be_intended = not (self.gaps or self._trailing or self.cut_frames or part.short_frames)
        seconds = frames * hdr.seconds(part.header)
        time = self._layout.time_at(offset)
        return Shortfall(offset, time, place, frames, seconds, expected, claim.witness, may_be_intended)


def _touches(gap: Gap, offset: int) -> bool:
    """Whether the frame here is the one before the gap, or one after it that borrows from before it."""
    start = gap.before.last_frame if gap.before else gap.junk.offset
    end = gap.after.handover.borrowers_end if gap.after else 0
    return start <= offset < max(end, gap.junk.end)


def _in_order(*groups: list[Gap]) -> list[Gap]:
    return sorted((gap for group in groups for gap in group), key=lambda gap: gap.junk.offset)


def _share(gaps: Sequence[Gap], frames: int, is_counted: bool) -> list[Gap]:
    """Divides the frames among the gaps by their size."""
    total = sum(gap.junk.length for gap in gaps)
    marks, passed = [0], 0
    for gap in gaps:
        passed += gap.junk.length
        marks.append(round(frames * passed / total))
    shares = (end - start for start, end in pairwise(marks))
    return [
        gap._replace(frames=share, is_counted=is_counted, fill_size=0)
        for gap, share in zip(gaps, shares, strict=True)
    ]
