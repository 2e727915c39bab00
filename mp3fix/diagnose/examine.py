"""Scans a source and, only if it shows damage, has that investigated."""

from typing import TYPE_CHECKING

from mp3fix.io.source import WINDOW_SIZE, Source
from mp3fix.limits import Limits
from mp3fix.scan.layout import Layout
from mp3fix.scan.scanner import scan

if TYPE_CHECKING:
    from mp3fix.diagnose.damage import Damaged
    from mp3fix.diagnose.icy import Icy
    from mp3fix.diagnose.losses import Loss
    from mp3fix.diagnose.recheck import Restoration
    from mp3fix.io.patched import Patched


class Exam:
    """Offsets count in `layout.source`; `origin` turns them into the input's. Close it when done."""

    def __init__(
        self, source: Source, limits: Limits, deep: bool = False, window_size: int = WINDOW_SIZE
    ) -> None:
        self.original = source
        self.limits = limits
        self.window_size = window_size
        self.icy: Icy | None = None
        self.restorations: list[Restoration] = []
        self.losses: list[Loss] = []
        self.damage: list[Damaged] = []
        self.without_icy: Patched | None = None
        self.views: list[Patched] = []
        # `first_layout` stays that of the input as it is, whatever is undone later.
        self.layout = self.first_layout = scan(source, limits, deep, window_size)
        if self.layout.runs and _shows_damage(self.layout):
            # Imported here, so that good files do not wait for it.
            from mp3fix.diagnose.investigate import investigate

            investigate(self, deep)

    def origin(self, offset: int) -> int:
        return self.without_icy.to_base(offset) if self.without_icy else offset

    def close(self) -> None:
        for view in self.views:
            view.close()


def _shows_damage(layout: Layout) -> bool:
    walker, vbr = layout.walker, layout.vbr
    if layout.junk or walker.stretches or walker.oddities or len(layout.runs) > 1:
        return True
    return vbr is not None and (vbr.music_crc_holds is False or vbr.is_doubtful)
