"""Stray bytes inside a frame, which push its tail out behind it as junk.

Every place in the frame is a candidate. The frame's own data rules most of them out, and a checksum must
then hold for exactly one of the rest.
"""

from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.diagnose.loss.frame_ends import is_fill
from mp3fix.diagnose.loss.gaps import possible_gaps
from mp3fix.diagnose.metadata.remains import remains_in
from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.restore.recheck import Allowance, Site, crc_test, declared_music_crc, site_between
from mp3fix.diagnose.sound.gain_edit import gain_was_edited
from mp3fix.diagnose.transfers.received import Received
from mp3fix.io.views import Edit
from mp3fix.model.issue import plural
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import protected_bits
from mp3fix.scanning.layout import Layout

# The guesses at each piece of junk add up, and with them the chance that a wrong one matches.
_MOST_PIECES = 4
_MOST_PIECES_UNDER_FRAME_CRCS = 64
_LONGEST_JUNK = 1 << 20
# A frame that shows no fault as it is may be whole, and the music CRC may fail for some other reason.
_MOST_GUESSES_AT_A_SOUND_FRAME = 128
# The header, the CRC word and the most that it covers, which is in Layer II.
_LONGEST_PROTECTED = 46
_FILL_AROUND = 4


class _Suspect(NamedTuple):
    """A frame with the junk after it, or junk that may be a frame whose start is damaged."""

    site: Site
    # The length of the frame that the scan found there; 0 if it found none.
    found_length: int

    @property
    def is_sound(self) -> bool:
        return self.found_length > 0 and self.site.is_sound_as(self.site.data[: self.found_length])

    def candidates(self, length: int, reach: int) -> dict[bytes, Edit]:
        """The frames of this length that one cut within `reach` of the start makes, and that decode."""
        site, data = self.site, self.site.data
        surplus = len(data) - length
        found: dict[bytes, Edit] = {}
        for place in range(min(length, reach)) if surplus > 0 else ():
            # Moving a cut past a byte that both its ends have changes nothing.
            if place and data[place - 1] == data[place - 1 + surplus]:
                continue
            frame = data[:place] + data[place + surplus :]
            if site.allowance.is_spent:
                return {}
            if frame != data[: self.found_length] and site.is_sound_as(frame):
                found[frame] = Edit(site.start + place, surplus)
        return found


def find_stray_bytes(received: Received) -> Recovery | None:
    layout = received.layout
    if layout.music_crc_holds:
        return None
    allowance = Allowance(layout)
    cuts, guesses, checksum = *_by_music_crc(layout, allowance), "the music CRC"
    if not cuts:
        cuts, guesses, checksum = _by_frame_crcs(layout, allowance), 1, "the frame's CRC"
    if not cuts:
        return None
    strays = plural(sum(cut.removed for cut in cuts), "stray byte")
    where = "a frame" if len(cuts) == 1 else f"{len(cuts)} frames"
    evidence = f"{strays} inside {where}; {checksum} and the frame's data show the place"
    return Recovery(
        "transfer.stray-bytes",
        received.patched(cuts),
        evidence,
        f"cut {strays} out of {where}",
        cuts,
        guesses,
    )


def _suspects(layout: Layout, allowance: Allowance, most: int) -> Iterator[_Suspect]:
    gaps = [gap for gap in possible_gaps(layout) if gap.before or gap.after]
    for gap in gaps if len(gaps) <= most else ():
        junk = gap.junk
        # What is left of a tag was there before, and did not stray into a frame.
        if junk.length > _LONGEST_JUNK or (gap.before is None and remains_in(layout, junk)):
            continue
        if gap.before:
            start = gap.before.last_frame
            yield _Suspect(site_between(layout, start, junk.end, allowance), junk.offset - start)
        if layout.source.read(junk.offset, 1) == b"\xff":
            yield _Suspect(site_between(layout, junk.offset, junk.end, allowance), 0)


def _by_music_crc(layout: Layout, allowance: Allowance) -> tuple[list[Edit], int]:
    lame = layout.vbr.lame if layout.vbr else None
    if not (layout.vbr and lame and declared_music_crc(layout)) or gain_was_edited(layout):
        return [], 0
    missing = lame.music_length - layout.vbr.length - layout.index.size
    suspects = [
        suspect for suspect in _suspects(layout, allowance, _MOST_PIECES) if _could_hold(suspect, missing)
    ]
    # Junk after a sound frame lies between frames, if another frame is to blame.
    unsound = [suspect for suspect in suspects if not suspect.is_sound]
    # The frame before the junk and the junk itself may lead to the same cut.
    matches: dict[tuple[int, int], tuple[Site, Edit]] = {}
    guesses = 0
    for suspect in unsound or suspects:
        length = suspect.found_length + missing
        candidates = suspect.candidates(length, length)
        guesses += len(candidates)
        for cut in _cuts_that_match(layout, suspect.site, candidates):
            matches[cut.offset, cut.removed] = suspect.site, cut
    if len(matches) != 1:
        return [], guesses
    ((site, cut),) = matches.values()
    is_credible = unsound or guesses <= _MOST_GUESSES_AT_A_SOUND_FRAME or _lies_in_filler(site, cut)
    return [cut] if is_credible else [], guesses


def _could_hold(suspect: _Suspect, missing: int) -> bool:
    """Whether one frame there could bring the audio to its declared length, which it lacks so many bytes of."""
    return 0 < suspect.found_length + missing <= hdr.MAX_FRAME_LENGTH


def _cuts_that_match(layout: Layout, site: Site, candidates: dict[bytes, Edit]) -> list[Edit]:
    if not candidates:
        return []
    makes_crc_hold = crc_test(layout, [(site.start, site.start + len(site.data))])
    return [cut for frame, cut in candidates.items() if makes_crc_hold and makes_crc_hold([frame])]


def _lies_in_filler(site: Site, cut: Edit) -> bool:
    start = cut.offset - site.start
    end = start + cut.removed
    return is_fill(site.data[max(0, start - _FILL_AROUND) : start] + site.data[end : end + _FILL_AROUND])


def _by_frame_crcs(layout: Layout, allowance: Allowance) -> list[Edit]:
    """A frame's CRC covers only its start, so it can show only what went in there."""
    walker = layout.walker
    if 2 * walker.crc_failures >= walker.protected_frames:
        return []
    cuts: list[Edit] = []
    for suspect in _suspects(layout, allowance, _MOST_PIECES_UNDER_FRAME_CRCS):
        site = suspect.site
        if suspect.found_length and not layout.faults_at(site.start) & fault.BAD_CRC:
            continue
        found: dict[bytes, Edit] = {}
        for length in _lengths(site):
            found |= suspect.candidates(length, _LONGEST_PROTECTED)
        if len(found) != 1:
            continue
        ((frame, cut),) = found.items()
        header = word(frame, 0)
        is_covered = 0 < 8 * (cut.offset - site.start) <= 48 + protected_bits(frame, 0, header)
        if (
            hdr.has_crc(header)
            and is_covered
            and (not cuts or cuts[-1].offset + cuts[-1].removed <= site.start)
        ):
            cuts.append(cut)
    return cuts


def _lengths(site: Site) -> set[int]:
    """What the frame's own header gives, and its neighbours', in case the bytes went into that."""
    headers = [word(site.data, 0), *site.headers]
    return {int(hdr.frame_length(header, site.free_length)) for header in headers if hdr.is_valid(header)}
