"""Tells how many of the frames that a VBR header counts may stand in other parts of a joined file.

LAME's own header counts one song. A remuxer's, or one that mp3val or vbrfix has corrected, counts all that
the file held then: every part, and the inner VBR frames as well.

    Xing: 195 frames | 78 frames | ID3v2 | Xing: 116 frames | 116 frames        78 + 1 + 116 = 195
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

from mp3fix.diagnose.loss.frame_ends import SHINE_WORD
from mp3fix.diagnose.loss.parts import Part
from mp3fix.diagnose.loss.witnesses import HABIT_FRAMES, Claim


class OtherParts:
    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts
        # Before each part, and at the end: the audio frames, the VBR frames, and the frames that no header counts.
        self._frames = [0, *accumulate(part.frames for part in parts)]
        self._vbr_frames = [0, *accumulate(part.vbr is not None for part in parts)]
        self._uncounted = [0, *accumulate(map(_uncounted_frames, parts))]
        self._ends = {end for part in parts for end in _ends_of(part)}
        first = next(part for part in parts if part.runs or part.vbr)
        self._starts_without_header = first.vbr is None
        self._counted_again = self._parts_counted_again()

    def discounted(self, index: int, claim: Claim | None) -> Claim | None:
        """The claim of one part's VBR header, without the frames that the other parts hold."""
        part = self._parts[index]
        vbr = part.vbr
        if claim is None or claim.missing <= 0 or vbr is None or len(self._parts) == 1:
            return claim
        # The bytes that it counts end with its own part, so what is missing was overwritten there.
        if vbr.offset + (vbr.declared_size or 0) in _ends_of(part):
            return claim
        if self._counts_whole_parts(index, part.frames + claim.missing):
            return None
        if part.runs and vbr.declared_size and self._ends_a_later_part(part, vbr.offset + vbr.declared_size):
            return None
        if _ends_torn(part):
            return claim
        if index in self._counted_again:
            return None
        # A cutter that writes no header of its own leaves the inner ones stale. An accident leaves junk.
        if self._starts_without_header and not part.junk:
            return None
        if vbr.is_encoders_own:
            # An advert that is spliced in puts the rest of the song under the advert's header.
            elsewhere = self._uncounted[-1] - self._uncounted[index + 1]
            return None if elsewhere and claim.missing <= elsewhere + HABIT_FRAMES else claim
        elsewhere = (
            self._frames[-1] - self._frames[index + 1] + self._vbr_frames[-1] - self._vbr_frames[index + 1]
        )
        if elsewhere == 0:
            return claim
        missing = claim.missing - elsewhere
        return Claim(claim.witness, missing, claim.is_firm) if missing > HABIT_FRAMES else None

    def _counts_whole_parts(self, index: int, declared: int) -> bool:
        """Whether so many frames are those of several parts in a row.

        The VBR frames among them may be counted too. A header that has slipped from the start of the file
        counts from there.
        """
        for first in (index, 0):
            most_frames = self._frames[first] + declared + HABIT_FRAMES
            end = bisect_right(self._frames, most_frames) - 1
            frames = self._frames[end] - self._frames[first]
            vbr_frames = self._vbr_frames[end] - self._vbr_frames[first]
            has_other_parts = end > index and (frames > self._parts[index].frames or vbr_frames > 1)
            if has_other_parts and declared <= frames + vbr_frames + HABIT_FRAMES:
                return True
        return False

    def _parts_counted_again(self) -> set[int]:
        """Those into which a remuxer's or a cutter's count reaches. It was made later than their own."""
        counted: set[int] = set()
        reach = 0
        for index, part in enumerate(self._parts):
            if part.first_frame + min(HABIT_FRAMES, part.frames) < reach:
                counted.add(index)
            if part.vbr and not (part.vbr.is_encoders_own or _ends_torn(part)):
                reach = max(reach, part.first_frame + (part.vbr.declared_frames or 0))
        return counted

    def _ends_a_later_part(self, part: Part, offset: int) -> bool:
        return offset > part.end and offset in self._ends and not (part.vbr and part.vbr.is_encoders_own)


def _uncounted_frames(part: Part) -> int:
    declared = part.vbr.declared_frames if part.vbr else None
    return max(0, part.frames - (declared or 0))


def _ends_torn(part: Part) -> bool:
    """Then it was cut off, whatever follows it. Shine's short last frame is no tear."""
    cut_frames = [
        junk for junk in part.junk if junk.cut_header and part.runs and junk.offset == part.runs[-1].end
    ]
    return any(
        junk not in part.short_frames or junk.cut_length - junk.length >= SHINE_WORD for junk in cut_frames
    )


def _ends_of(part: Part) -> list[int]:
    """Where its audio ends, where the junk after that ends, and where its tags end."""
    return [span.end for span in (*part.runs[-1:], *part.junk[-1:])] + [part.end]
