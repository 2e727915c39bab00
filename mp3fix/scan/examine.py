"""Scans a source and, where it is damaged, works out what it was.

ICY blocks and restorable bits are undone in a view of the source, which is then scanned again, so
that one cause gives one finding and repair starts from the view.
"""

from collections.abc import Iterator
from itertools import islice

from mp3fix.limits import Limits
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.side_info import main_data_begin
from mp3fix.scan.damage import Damaged, find_damage
from mp3fix.scan.icy import Icy, find_icy
from mp3fix.scan.layout import Layout
from mp3fix.scan.losses import Loss, find_losses
from mp3fix.scan.patched import Edit, Patched
from mp3fix.scan.restore_breaks import restore_breaks
from mp3fix.scan.restore_frames import restore_frames, restore_vbr_header
from mp3fix.scan.scanner import scan
from mp3fix.scan.source import WINDOW_SIZE, Source
from mp3fix.scan.trial import GRAVE, Effort, Restoration

_MOST_GUESSES = 6


class Exam:
    """Offsets count in `layout.source`; `origin` turns them into the input's. Close it when done."""

    def __init__(
        self, source: Source, limits: Limits, deep: bool = False, window_size: int = WINDOW_SIZE
    ) -> None:
        self.original = source
        self.limits = limits
        self.icy: Icy | None = None
        self.restorations: list[Restoration] = []
        self.losses: list[Loss] = []
        self.damage: list[Damaged] = []
        self._window_size = window_size
        self._without_icy: Patched | None = None
        self._views: list[Patched] = []
        # The input as it is, before anything is undone.
        self.layout = self.first_layout = scan(source, limits, deep, window_size)
        vbr_header = restore_vbr_header(self.layout)
        if vbr_header or _shows_damage(self.layout):
            self._investigate(deep, vbr_header)

    def origin(self, offset: int) -> int:
        return self._without_icy.to_base(offset) if self._without_icy else offset

    def close(self) -> None:
        for view in self._views:
            view.close()

    def _scan(self, base: Source, edits: list[Edit], deep: bool) -> Layout:
        self._views.append(Patched(base, edits))
        return scan(self._views[-1], self.limits, deep, self._window_size)

    def _investigate(self, deep: bool, vbr_header: Restoration | None) -> None:
        self.icy = find_icy(self.layout, self.limits)
        if self.icy:
            self.layout = self._scan(self.original, self.icy.blocks, True)
            self._without_icy = self._views[-1]
        elif not deep and not self.layout.limit and _needs_deep_check(self.layout):
            self.layout = scan(self.original, self.limits, True, self._window_size)
        if vbr_header and not self.icy:
            self.layout = self._scan(self.original, _edits([vbr_header]), True)
        if self.layout.limit or not self.layout.runs:
            return
        # Audio that matches its checksum needs no restoring, whatever lies between its frames.
        if not self.layout.music_crc_holds:
            self._restore()
        if vbr_header and not self.icy:
            self.restorations.insert(0, vbr_header)
        if not self.layout.limit and self.layout.runs:
            self.losses = find_losses(self.layout)
            self.damage = find_damage(self.layout, self.losses, list(self._guessed_frames()))

    def _restore(self) -> None:
        damaged = self.layout
        effort = Effort(damaged)
        found = {
            item.offset: item for item in (*restore_frames(damaged, effort), *restore_breaks(damaged, effort))
        }
        candidates = _without_overlap(sorted(found.values(), key=lambda item: item.offset))
        self._apply(damaged, [item for item in candidates if not item.needs_proof])
        if self.layout.music_crc_holds or not (self.layout.vbr and self.layout.vbr.lame):
            return
        for guess in islice(_guesses(candidates), _MOST_GUESSES):
            trial = sorted(
                [*(item for item in self.restorations if item.offset != guess.offset), guess],
                key=lambda item: item.offset,
            )
            if self._scan(damaged.source, _edits(trial), False).music_crc_holds:
                self._apply(damaged, trial)
                return
        # With nothing else to blame for the music CRC, a "single flipped bit" was heavier damage.
        if (
            self.layout.music_crc_holds is False
            and not self.layout.junk
            and not any(s.faults & (GRAVE | fault.LOOSE_END) for s in self.layout.walker.stretches)
        ):
            trusted = [item for item in self.restorations if item.kind != "bit"]
            if len(trusted) < len(self.restorations):
                self._apply(damaged, trusted)

    def _apply(self, damaged: Layout, restorations: list[Restoration]) -> None:
        self.restorations = restorations
        self.layout = self._scan(damaged.source, _edits(restorations), True) if restorations else damaged
        # Blanking a false header must not put zeros into a frame that then comes to light around it.
        if not all(
            self.layout.is_junk(item.offset, 4) for item in restorations if item.kind == "false-frame"
        ):
            self._apply(damaged, [item for item in restorations if item.kind != "false-frame"])

    def _guessed_frames(self) -> Iterator[Damaged]:
        """Frames whose header is back well enough to keep the stream in step, but not to be played."""
        layout = self.layout
        for item in self.restorations:
            run = layout.run_at(item.offset)
            if item.rivals and not layout.music_crc_holds and run.offset <= item.offset < run.end:
                end = item.offset + hdr.frame_length(word(item.restored, 0), run.free_length)
                located = layout.frame_starting_at(item.offset)
                if located is not None:
                    yield Damaged(
                        item.offset,
                        end,
                        located,
                        1,
                        main_data_begin(layout.source.read(item.offset, 8), 0, word(item.restored, 0)),
                    )


def _shows_damage(layout: Layout) -> bool:
    walker = layout.walker
    return bool(layout.runs) and bool(
        layout.junk
        or walker.stretches
        or walker.oddities
        or len(layout.runs) > 1
        or layout.music_crc_holds is False
    )


def _needs_deep_check(layout: Layout) -> bool:
    if layout.music_crc_holds is not None:
        return not layout.music_crc_holds
    return (
        len(layout.runs) > 1
        or layout.has_surplus_frames
        or any(stretch.faults & (fault.UNDECODABLE | fault.BAD_CRC) for stretch in layout.walker.stretches)
    )


def _without_overlap(restorations: list[Restoration]) -> list[Restoration]:
    kept: list[Restoration] = []
    for item in restorations:
        if not kept or item.offset >= kept[-1].offset + len(kept[-1].found):
            kept.append(item)
    return kept


def _edits(restorations: list[Restoration]) -> list[Edit]:
    return [Edit(item.offset, len(item.found), item.restored) for item in restorations]


def _guesses(candidates: list[Restoration]) -> Iterator[Restoration]:
    for item in candidates:
        if item.needs_proof:
            yield item
        yield from (item._replace(restored=rival) for rival in item.rivals)
