"""Decides, for each place where a copy differs from the file, whose frames are the right ones.

The file's frames are replaced only on proof, since the copy may be the damaged one, or an edit:

1. The copy is clearly better where the file has a gap or damage, or lacks an end, and the copy has sound frames.
2. Where both have a gap, the copy's frames are taken as far as they reach into the file's.
3. Where both look sound, the music CRC or a majority of copies decides. Otherwise the file's own frames stay.

A place is *troubled* if it has junk, damage, or the silence of an earlier repair.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import chain, combinations
from typing import NamedTuple

from mp3fix.diagnose.loss.witnesses import COUNT_TOLERANCE
from mp3fix.diagnose.restore.recheck import crc_test, declared_music_crc
from mp3fix.repairing.copies.copy import Copy, Difference
from mp3fix.scanning.walker import SMALLEST_FRAME

_MOST_GUESSES = 256
_LARGEST_GUESS = 1 << 22
# The frames at the two edges of an accident may look sound, and so may a few that chance leaves decodable.
_SOUND_LOOKING = 3


class Offer(NamedTuple):
    """A copy's frames for some of the file's."""

    copy: Copy
    own: range
    other: range
    # If they fill only part of a gap: the bytes of the copy that they are, and those of the file that they replace.
    part: tuple[range, range] | None = None

    @property
    def size(self) -> int:
        return sum(end - start for start, end in self.copy.pieces(self.other))


def offers_of(copy: Copy, differences: Sequence[Difference]) -> list[Offer]:
    return [Offer(copy, *difference) for difference in differences]


def is_clearly_better(file: Copy, offer: Offer) -> bool:
    """Whether the copy has audio where the file has none, or none that can be trusted."""
    copy, own, other = offer.copy, offer.own, offer.other
    if file.is_proven:
        return False
    # Silence from an earlier repair would hide the loss.
    if copy.muted_frames(other) and not copy.is_proven:
        return False
    at_an_end = own.start == 0 or own.stop == file.frames
    if at_an_end and len(other) > len(own) and not _may_grow(file, offer):
        return False
    if not file.is_troubled(own):
        return _brings_missing_frames(file, offer, at_an_end)
    sound_frames = len(own) - file.faulty_frames(own) - file.muted_frames(own)
    if copy.is_troubled(other):
        return _is_less_damaged(offer, sound_frames)
    # A copy that has less here may just lack the passage, unless its checksum says otherwise.
    if (at_an_end and not other) or (len(other) < sound_frames and not copy.is_proven):
        return False
    return sound_frames <= _SOUND_LOOKING or _was_overwritten(file, offer)


def _brings_missing_frames(file: Copy, offer: Offer, at_an_end: bool) -> bool:
    """In the middle of a file that shows no break, only a witness or a note can say that frames are missing."""
    lacks_frames = bool(offer.other) and (not offer.own or _is_padded_last_frame(file, offer))
    return lacks_frames and (at_an_end or bool(file.diagnosis.shortfalls) or file.noted_frames > 0)


def _is_less_damaged(offer: Offer, sound_frames: int) -> bool:
    """With damage on both sides, the copy's frames help if they cost none of the file's `sound_frames`."""
    copy, own, other = offer.copy, offer.own, offer.other
    gained = len(other) - copy.faulty_frames(other)
    if own:
        gained -= _SOUND_LOOKING
    return sound_frames <= _SOUND_LOOKING and gained > sound_frames and not _is_cut_short(copy, other, own)


def _is_padded_last_frame(file: Copy, offer: Offer) -> bool:
    """An earlier repair fills up with zeros a cut frame that has all its audio bits, and the copy has it whole."""
    if len(offer.own) != 1 or offer.own.stop != file.frames or len(offer.other) < 2:
        return False
    padded, whole = next(file.frame_bytes(offer.own)), next(offer.copy.frame_bytes(offer.other))
    return len(padded) == len(whole) and whole.startswith(padded.rstrip(b"\0"))


def part_of(file: Copy, offer: Offer) -> Offer | None:
    """Where both have a gap, the copy's frames may still reach into the file's from either side."""
    copy, own, other = offer.copy, offer.own, offer.other
    mine, theirs = file.breaks_in(own), copy.breaks_in(other)
    if not (mine and theirs) or own.start == 0 or own.stop == file.frames:
        return None
    # The frame before junk is suspect in either.
    head, tail = range(other.start, theirs[0].frame - 1), range(theirs[-1].frame, other.stop)
    if head and mine[0].frame <= own.start + 1 and not copy.muted_frames(head):
        source, start = range(*copy.extent(head)), file.extent(own)[0]
        end = start + len(source) if mine[0].offset <= start + len(source) <= mine[0].end else mine[0].offset
        return Offer(copy, range(own.start, mine[0].frame), head, (source, range(start, end)))
    if tail and mine[-1].frame == own.stop and not copy.muted_frames(tail):
        source, end = range(copy.layout.offset_of(tail.start), copy.extent(tail)[1]), mine[-1].end
        start = end - len(source)
        if start < mine[-1].offset and not _starts_alike(file, start, copy, source.start):
            start = end
        return Offer(copy, range(own.stop, own.stop), tail, (source, range(start, end)))
    return None


def _starts_alike(file: Copy, offset: int, copy: Copy, other_offset: int) -> bool:
    """Whether the file has the same frame there, of which only the end may have suffered."""
    if file.layout.frame_starting_at(offset) is None:
        return False
    own_start = file.layout.source.read(offset, SMALLEST_FRAME)
    return own_start == copy.layout.source.read(other_offset, SMALLEST_FRAME)


def _is_cut_short(copy: Copy, other: range, own: range) -> bool:
    return len(other) < len(own) and (other.start == 0 or other.stop == copy.frames)


def _may_grow(file: Copy, offer: Offer) -> bool:
    """Two recordings can start or end alike, and a file can have been cut on purpose and made whole again."""
    vbr, theirs = file.layout.vbr, offer.copy.layout.vbr
    if vbr is None or not vbr.declared_frames or file.layout.inner_vbr_frames:
        return True
    # The repair that left the note has replaced the counts and the music CRC. Its noted time is only the least
    # that is lost if nothing but a cut frame showed it, so it limits only a copy with other songs joined on.
    if file.noted_frames and not offer.copy.has_seams:
        return True
    if (
        file.frames + len(offer.other) - len(offer.own)
        > vbr.declared_frames + file.noted_frames + COUNT_TOLERANCE
    ):
        return False
    crcs = declared_music_crc(file.layout), declared_music_crc(offer.copy.layout)
    is_other_recording = theirs is not None and None not in crcs and crcs[0] != crcs[1]
    return not (is_other_recording and vbr.tag_crc_holds and offer.copy.layout.music_crc_holds)


def _was_overwritten(file: Copy, offer: Offer) -> bool:
    """Frames that look sound can still be noise or another file's, if they fill just the room of the copy's."""
    own = offer.own
    start, end = file.extent(own)
    if end - start != offer.size:
        return False
    edges = own[:1], own[-1:]
    return 2 * file.faulty_frames(own) >= len(own) or all(map(file.is_troubled, edges))


def is_contested(file: Copy, offer: Offer) -> bool:
    """Whether the copy could be right, though the file has frames there that look sound."""
    copy, own, other = offer.copy, offer.own, offer.other
    lacks_an_end = not other and (own.start == 0 or own.stop == file.frames)
    return not (file.is_proven or lacks_an_end or copy.is_troubled(other))


def would_shorten(offer: Offer) -> bool:
    """A copy that lacks a passage, or a part that was joined on, is no reason to delete it."""
    return len(offer.other) < len(offer.own)


def by_majority(
    offers: Sequence[Offer], all_offers: dict[Copy, list[Offer]]
) -> tuple[list[Offer], list[Offer]]:
    """The offers that more copies agree with than with the file, and those on which the copies are divided."""
    rivals: dict[tuple[int, int, bytes], list[Offer]] = {}
    for offer in offers:
        key = offer.own.start, offer.own.stop, offer.copy.digests.of(offer.other[: _LARGEST_GUESS >> 2])
        rivals.setdefault(key, []).append(offer)
    won, open_offers = [], []
    for (start, stop, _), same in rivals.items():
        for_the_file = 1 + sum(not _differs_near(theirs, start, stop) for theirs in all_offers.values())
        if len(same) > for_the_file:
            won.append(same[0])
        elif len(same) == for_the_file:
            open_offers.append(same[0])
    return _apart(won), open_offers


def _differs_near(offers: list[Offer], start: int, stop: int) -> bool:
    index = bisect_left(offers, start, key=lambda offer: offer.own.stop)
    return index < len(offers) and offers[index].own.start <= stop


def _apart(offers: Sequence[Offer]) -> list[Offer]:
    """In order, and without those that touch an earlier one."""
    kept: list[Offer] = []
    for offer in sorted(offers, key=lambda offer: (offer.own.start, offer.own.stop)):
        if not kept or offer.own.start > kept[-1].own.stop:
            kept.append(offer)
    return kept


def by_music_crc(file: Copy, offers: Sequence[Offer]) -> tuple[list[Offer], int] | None:
    """The one choice among the offers under which the music CRC holds, and the guesses that it took."""
    declared = declared_music_crc(file.layout)
    offers = _apart(offers)
    extents = [file.extent(offer.own) for offer in offers]
    if (
        not declared
        or sum(offer.size for offer in offers) + sum(end - start for start, end in extents) > _LARGEST_GUESS
    ):
        return None
    test = crc_test(file.layout, extents)
    mine = [b"".join(file.frame_bytes(offer.own)) for offer in offers]
    theirs = [b"".join(offer.copy.frame_bytes(offer.other)) for offer in offers]
    choices = list(_choices(len(offers)))
    matches = [
        choice
        for choice in choices
        if test and test([theirs[index] if index in choice else mine[index] for index in range(len(offers))])
    ]
    return ([offers[index] for index in matches[0]], len(choices)) if len(matches) == 1 else None


def _choices(count: int) -> Iterator[Sequence[int]]:
    """Every subset if there are few enough, and otherwise just the whole."""
    if 1 << min(count, 20) > _MOST_GUESSES:
        return iter([range(count)])
    return chain.from_iterable(combinations(range(count), size) for size in range(1, count + 1))
