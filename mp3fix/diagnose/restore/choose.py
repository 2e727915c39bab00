"""Chooses among the candidate restorations of headers and bits, with the music CRC as the arbiter.

A header with a flipped bit can often be put back in two ways that both keep the stream in step, such as with either
value of the padding bit. Candidates that the frames themselves prove are always made. The others are tried one at a
time, and one is taken only if the file's music CRC then holds. A restoration that turns a frame into junk is dropped.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from operator import attrgetter

from mp3fix.diagnose.details import Damaged, Restoration, Restored
from mp3fix.diagnose.loss.damage import of_frame
from mp3fix.diagnose.loss.frame_ends import FILL_BYTES, ends_in_fill, is_fill
from mp3fix.diagnose.rescanner import Rescanner
from mp3fix.diagnose.restore.breaks import restore_breaks
from mp3fix.diagnose.restore.frames import restore_frames
from mp3fix.diagnose.restore.recheck import GRAVE, Allowance
from mp3fix.io.views import Edit
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scanning.layout import Layout

# Each guess takes a scan of the whole file, and is a chance for a 16-bit CRC to match by accident.
_MOST_GUESSES = 6
# A file in more pieces than this has too much wrong with it for one guess to make the CRC hold.
_FEW_SPANS = 200

_by_offset = attrgetter("offset")


def restore(damaged: Layout, rescanner: Rescanner) -> tuple[Layout, list[Restoration]]:
    """The layout with the restorations made, and those."""
    candidates = _candidates(damaged)
    layout, made = _apply(damaged, [item for item in candidates if not item.needs_proof], rescanner)
    has_music_crc = layout.vbr is not None and layout.vbr.lame is not None
    if not layout.runs or layout.music_crc_holds or not has_music_crc:
        return layout, made
    if len(damaged.spans) < _FEW_SPANS:
        for guess in islice(_guesses(candidates), _MOST_GUESSES):
            others = [item for item in made if item.offset != guess.offset]
            with_guess = sorted([*others, guess], key=_by_offset)
            if rescanner.scan(damaged.source, edits_of(with_guess), deep=False).music_crc_holds:
                return _apply(damaged, with_guess, rescanner)
    # With nothing else to blame for the music CRC, a "single flipped bit" was heavier damage.
    trusted = [item for item in made if item.kind is not Restored.BIT]
    if len(trusted) < len(made) and _crc_failure_is_unexplained(layout):
        return _apply(damaged, trusted, rescanner)
    return layout, made


def _candidates(layout: Layout) -> list[Restoration]:
    """In order, and without overlap."""
    allowance = Allowance(layout)
    found = [*restore_frames(layout, allowance), *restore_breaks(layout, allowance)]
    latest = {item.offset: item for item in found}
    kept: list[Restoration] = []
    for item in sorted(latest.values(), key=_by_offset):
        if not kept or item.offset >= kept[-1].offset + len(kept[-1].found):
            kept.append(item)
    return kept


def _guesses(candidates: list[Restoration]) -> Iterator[Restoration]:
    for item in candidates:
        if item.needs_proof:
            yield item
        yield from (item._replace(restored=rival) for rival in item.rivals)


def _crc_failure_is_unexplained(layout: Layout) -> bool:
    if layout.music_crc_holds is not False or layout.junk:
        return False
    return not any(stretch.faults & (GRAVE | fault.LOOSE_END) for stretch in layout.walker.stretches)


def _apply(
    damaged: Layout, restorations: list[Restoration], rescanner: Rescanner
) -> tuple[Layout, list[Restoration]]:
    if not restorations:
        return damaged, []
    layout = rescanner.scan(damaged.source, edits_of(restorations))
    kept = _harmless(restorations, damaged, layout)
    return (layout, restorations) if len(kept) == len(restorations) else _apply(damaged, kept, rescanner)


def _harmless(restorations: list[Restoration], damaged: Layout, restored: Layout) -> list[Restoration]:
    if not restored.limit:
        kept = [item for item in restorations if not _costs_its_frame(item, damaged, restored)]
        if len(kept) < len(restorations):
            return kept
    # Blanking a false header must not put zeros into a frame that then comes to light around it.
    if all(restored.is_junk(item.offset, 4) for item in restorations if item.kind is Restored.FALSE_FRAME):
        return restorations
    return [item for item in restorations if item.kind is not Restored.FALSE_FRAME]


def _costs_its_frame(item: Restoration, damaged: Layout, restored: Layout) -> bool:
    is_lost = restored.is_junk(item.offset, 4) and not damaged.is_junk(item.offset, 4)
    return is_lost and item.kind is not Restored.FALSE_FRAME


def edits_of(restorations: Iterable[Restoration]) -> list[Edit]:
    return [Edit(item.offset, len(item.found), item.restored) for item in restorations]


def guessed_frames(layout: Layout, restorations: Iterable[Restoration]) -> list[Damaged]:
    """Frames whose header is back well enough to keep the stream in step, but not to be played."""
    if layout.music_crc_holds:
        return []
    guessed = []
    for item in restorations:
        number = layout.frame_starting_at(item.offset) if item.rivals else None
        if number is not None:
            header = word(item.restored, 0)
            end = item.offset + hdr.frame_length(header, layout.run_at(item.offset).free_length)
            guessed.append(of_frame(layout, item.offset, end, number))
    return guessed


def filled_over(layout: Layout, restorations: Iterable[Restoration]) -> Iterator[Damaged]:
    """A fill that wiped out a header may reach into the frames on either side of it, which can still decode."""
    for item in () if layout.music_crc_holds else restorations:
        is_wiped = item.kind is Restored.HEADER and is_fill(item.found[:4])
        number = layout.frame_starting_at(item.offset) if is_wiped else None
        if number is None:
            continue
        fill = item.found[:1]
        _, own = next(layout.frames(item.offset, item.offset + 1))
        # A frame's first bytes may be that byte by right, so a few count only if the music CRC fails.
        if own.startswith(fill * (1 if layout.music_crc_holds is False else FILL_BYTES), 4):
            yield of_frame(layout, item.offset, item.offset + len(own), number)
        if number:
            offset, before = next(layout.frames(layout.offset_of(number - 1), item.offset))
            if offset + len(before) == item.offset and ends_in_fill(before, fill):
                yield of_frame(layout, offset, item.offset, number - 1)
