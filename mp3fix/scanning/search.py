"""Searches a source for frames and tag signatures, a window at a time."""

from mp3fix.io.window import Window
from mp3fix.model.budget import Budget
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scanning.signatures import has_ext_signature
from mp3fix.scanning.sync import LOOKAHEAD, Synchroniser
from mp3fix.tags import id3v1


class Searcher:
    def __init__(self, window: Window, sync: Synchroniser, budget: Budget) -> None:
        self.window = window
        self.sync = sync
        self.budget = budget
        # Where the part being scanned ends: the file's end, or that of a RIFF chunk.
        self.end = window.source.size

    def read(self, offset: int, length: int) -> bytes:
        return self.window.read(offset, max(0, min(length, self.end - offset)))

    def starts_run(self, offset: int) -> bool:
        window = self.window
        if self.read(offset, 1) != b"\xff":
            return False
        at = window.cover(offset, LOOKAHEAD)
        return self.sync.starts_run(window.data, at, self.end - window.base)

    def starts_ext(self, offset: int) -> bool:
        return has_ext_signature(self.read(offset, id3v1.SIZE + 4), 0)

    def next_candidate(self, offset: int, stop: int, lone_frames: bool) -> int:
        """The first real frame or tag signature from `offset` on; `stop` if there is none before it."""
        window = self.window
        while offset < stop:
            at = window.cover(offset, 2 * LOOKAHEAD)
            covered = window.base + len(window.data)
            last = min(stop, covered if covered >= self.end else covered - LOOKAHEAD)
            offset = window.base + self.sync.search(
                window.data, at, last - window.base, self.end - window.base, lone_frames
            )
            if offset < last:
                return offset
        return stop

    def next_frame(self, offset: int, stop: int) -> int:
        while (offset := self.next_candidate(offset, stop, False)) < stop and self.read(offset, 1) != b"\xff":
            self.budget.count_break()
            offset += 1
        return offset

    def frames_reach(self, offset: int, target: int) -> int:
        """Follows frames until they break or get to `target`, and returns where they stop."""
        first = word(self.read(offset, 4), 0)
        while offset < target and hdr.continues(first, header := word(self.read(offset, 4), 0)):
            offset += hdr.frame_length(header, self.sync.free_length)
        return offset

    def skip_zeros(self, offset: int, stop: int) -> int:
        while offset < stop:
            piece = self.read(offset, min(stop - offset, 1 << 14))
            zeros = len(piece) - len(piece.lstrip(b"\0"))
            offset += zeros
            if zeros < len(piece):
                break
        return offset
