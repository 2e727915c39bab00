"""Tells how many of the frames that a VBR header counts may stand in other parts of a joined file.

LAME's own header counts one song. A remuxer's, or one that mp3val or vbrfix has corrected, counts all that
the file held then: every part, and the inner VBR frames as well.

    Xing: 195 frames | 78 frames | ID3v2 | Xing: 116 frames | 116 frames        78 + 1 + 116 = 195

That header misses 117 frames in its own part, and nothing is lost. The first of these rules that applies decides:

1. Its count of bytes ends with its own part. The missing frames were overwritten there, and are lost.
2. Its count of frames, or a remuxer's count of bytes, ends with a later part. Nothing is lost.
3. Its part ends in a cut frame. The missing frames are lost.
4. A later tool counted this part again, or cut the file and wrote no header. This header is merely stale. The second
   shows in a file that starts with bare frames: it is a piece out of a longer one, so its last song is cut too.
5. It is LAME's own. The frames are lost, unless later parts have as many that no header counts.
6. It is any other. Only the frames that it misses beyond all the later ones are lost.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

from mp3fix.diagnose.loss.frame_ends import SHINE_WORD
from mp3fix.diagnose.loss.parts import Part
from mp3fix.diagnose.loss.witnesses import COUNT_TOLERANCE, Claim


class OtherParts:
    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts
        # Running totals, before each part and at the end: the audio frames, the VBR frames, and the frames that no header counts.
        self._frames = [0, *accumulate(part.frames for part in parts)]
        self._vbr_frames = [0, *accumulate(part.vbr is not None for part in parts)]
        self._uncounted = [0, *accumulate(map(_uncounted_frames, parts))]
        self._ends = {end for part in parts for end in _ends_of(part)}
        first = next(part for part in parts if part.runs or part.vbr)
        self._starts_without_header = first.vbr is None
        self._recounted = self._parts_recounted()

    def discounted(self, index: int, claim: Claim | None) -> Claim | None:
        """The claim of one part's VBR header, without the frames that the other parts hold."""
        part = self._parts[index]
        vbr = part.vbr
        if claim is None or claim.missing <= 0 or vbr is None or len(self._parts) == 1:
            return claim
        counted_end = vbr.offset + (vbr.declared_size or 0)
        if counted_end in _ends_of(part):
            return claim
        if self._counts_whole_parts(index, part.frames + claim.missing):
            return None
        if part.runs and not vbr.is_encoders_own and counted_end > part.end and counted_end in self._ends:
            return None
        if _ends_in_a_cut_frame(part):
            return claim
        # A cutter leaves whole frames, and an accident leaves junk.
        was_cut_by_a_tool = self._starts_without_header and not part.junk
        if index in self._recounted or was_cut_by_a_tool:
            return None
        if vbr.is_encoders_own:
            return self._without_frames_after_an_advert(index, claim)
        return self._without_later_frames(index, claim)

    def _without_frames_after_an_advert(self, index: int, claim: Claim) -> Claim | None:
        """An advert that is spliced into a song puts the rest of the song after the advert's header, uncounted."""
        uncounted_later = self._uncounted[-1] - self._uncounted[index + 1]
        if uncounted_later and claim.missing <= uncounted_later + COUNT_TOLERANCE:
            return None
        return claim

    def _without_later_frames(self, index: int, claim: Claim) -> Claim | None:
        later = self._frames[-1] - self._frames[index + 1]
        later += self._vbr_frames[-1] - self._vbr_frames[index + 1]
        if later == 0:
            return claim
        if claim.missing - later <= COUNT_TOLERANCE:
            return None
        # The later parts may have losses or inner tags of their own, so this is no exact count and has no size.
        return Claim(claim.witness, claim.missing - later, claim.is_firm)

    def _counts_whole_parts(self, index: int, declared: int) -> bool:
        """Whether so many frames are those of several parts in a row.

        The VBR frames among them may be counted too. A tool may have put frames before a header that counts the
        whole file, so the row may also start with the first part.
        """
        for first in (index, 0):
            most_frames = self._frames[first] + declared + COUNT_TOLERANCE
            end = bisect_right(self._frames, most_frames) - 1
            frames = self._frames[end] - self._frames[first]
            vbr_frames = self._vbr_frames[end] - self._vbr_frames[first]
            # The other part may be a VBR frame alone, as when a remuxer puts its own before the encoder's.
            has_other_parts = end > index and (frames > self._parts[index].frames or vbr_frames > 1)
            if has_other_parts and declared <= frames + vbr_frames + COUNT_TOLERANCE:
                return True
        return False

    def _parts_recounted(self) -> set[int]:
        """The indexes of the parts that an earlier part's header counts too.

        A remuxer or a cutter wrote that header after the parts got their own, so it knows better what should be there.
        """
        counted: set[int] = set()
        counted_up_to = 0
        for index, part in enumerate(self._parts):
            # A count that is too high by a frame or two does not reach into the next part.
            if part.first_frame + min(COUNT_TOLERANCE, part.frames) < counted_up_to:
                counted.add(index)
            if part.vbr and not (part.vbr.is_encoders_own or _ends_in_a_cut_frame(part)):
                counted_up_to = max(counted_up_to, part.first_frame + (part.vbr.declared_frames or 0))
        return counted


def _uncounted_frames(part: Part) -> int:
    declared = part.vbr.declared_frames if part.vbr else None
    return max(0, part.frames - (declared or 0))


def _ends_in_a_cut_frame(part: Part) -> bool:
    """Then it was cut off, whatever follows it. Shine's short last frame does not count."""
    cut_frames = [
        junk for junk in part.junk if junk.cut_header and part.runs and junk.offset == part.runs[-1].end
    ]
    return any(
        junk not in part.short_frames or junk.cut_length - junk.length >= SHINE_WORD for junk in cut_frames
    )


def _ends_of(part: Part) -> list[int]:
    """Where its audio ends, where the junk after that ends, and where its tags end."""
    return [span.end for span in (*part.runs[-1:], *part.junk[-1:])] + [part.end]
