"""Scans a file again as it would be after edits, and keeps the views that this takes."""

from collections.abc import Sequence

from mp3fix.io.patched import Edit, Patched
from mp3fix.io.source import Source
from mp3fix.limits import Limits
from mp3fix.scan.layout import Layout, Run
from mp3fix.scan.scanner import scan


class Rescanner:
    def __init__(
        self, as_found: Layout, limits: Limits, window_size: int, like: Run | None, in_container: bool
    ) -> None:
        self.views: list[Patched] = []
        self._limits = limits
        self._window_size = window_size
        self._like = like
        self._in_container = in_container
        # Large tags are parsed once, as long as no edit moves them.
        self._known_tags = [tag for tag in as_found.tags if tag.id3v2]

    def scan(self, base: Source, edits: Sequence[Edit] = (), deep: bool = True) -> Layout:
        if edits:
            base = Patched(base, edits)
            self.views.append(base)
            self._forget_moved_tags(edits)
        return scan(
            base, self._limits, deep, self._window_size, self._like, self._known_tags, self._in_container
        )

    def _forget_moved_tags(self, edits: Sequence[Edit]) -> None:
        first_move = next((edit for edit in edits if edit.removed != len(edit.inserted)), None)
        if first_move:
            self._known_tags = [tag for tag in self._known_tags if tag.end <= first_move.offset]
