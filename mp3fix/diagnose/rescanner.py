"""Scans a file again as it would be after edits, and keeps the views that this takes."""

from collections.abc import Sequence

from mp3fix.io.patched import Edit, Patched
from mp3fix.io.source import Source
from mp3fix.model.limits import Limits
from mp3fix.scanning.layout import Layout
from mp3fix.scanning.scanner import Hints, scan


class Rescanner:
    def __init__(
        self, as_found: Layout, limits: Limits, window_size: int, hints: Hints, views: list[Source]
    ) -> None:
        self.views = views
        self._limits = limits
        self._window_size = window_size
        # Large tags are parsed once. No edit that is tried here moves them.
        self._hints = hints._replace(tags=[tag for tag in as_found.tags if tag.id3v2])

    def forget_tags(self) -> None:
        """For edits that change where a tag ends."""
        self._hints = self._hints._replace(tags=())

    def scan(self, base: Source, edits: Sequence[Edit] = (), deep: bool = True) -> Layout:
        if edits:
            base = Patched(base, edits)
            self.views.append(base)
        return scan(base, self._limits, deep, self._window_size, self._hints)
