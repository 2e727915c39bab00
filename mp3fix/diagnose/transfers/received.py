"""The file as it stands while its accidents are undone, one after another.

Each kind of accident has a finder, which takes a `Received` and may propose a `Recovery`. The input is never changed.
A finder makes a *view* of it instead, which reads as the bytes with the accident undone:

- `patched` makes one from a few edits, such as cutting out chunk framing.
- `recoded` makes one from decoded pieces, for an accident that changed every byte, such as Base64.

`after` scans such a view, and gives the `Received` for the next finder. Every view can trace its offsets back to the bytes
that it was made from, so that findings point into the user's file.
"""

from collections.abc import Iterable, Iterator, Sequence

from mp3fix.diagnose.corrected_scan import corrected_scan
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.io.source import Source
from mp3fix.io.views import Edit, Patched, Recoded
from mp3fix.scanning.layout import Layout, TagSpan
from mp3fix.scanning.scanner import Hints, scan

# Decoders take the file in pieces of this size. An offset is traced back exactly at their edges, and estimated between them.
PIECE_SIZE = 1 << 15


class NotEncoded(Exception):
    """The text has a character that its encoding lacks."""


class Received:
    """The bytes so far and their layout. Views may hold temporary files, so all go into `views`, for the diagnosis to close."""

    def __init__(self, layout: Layout, terms: Terms, window_size: int, views: list[Source]) -> None:
        self.foreign_format = layout.foreign_format
        # The end of the tags that the file starts with. A tagger puts them before anything that is named like an MP3.
        self.body_start = next((span.offset for span in layout.spans if not isinstance(span, TagSpan)), 0)
        self.layout, self.hints = corrected_scan(layout, terms)
        self.source = layout.source
        self.limits = terms.limits
        self.discard_foreign = terms.discard_foreign
        self.views = views
        self._terms = terms
        self._window_size = window_size
        self._latest: Received | None = None

    def pieces(self, start: int = 0, end: int | None = None) -> Iterator[tuple[int, bytes]]:
        """The bytes from `start` on, each piece with the offset of its end."""
        return pieces_of(self.source, start, self.source.size if end is None else end)

    def patched(self, edits: Iterable[Edit]) -> Patched:
        view = Patched(self.source, edits)
        self.views.append(view)
        return view

    def recoded(self, pieces: Iterable[tuple[int, bytes]]) -> Recoded:
        view = Recoded(pieces)
        self.views.append(view)
        return view

    def after(self, view: Source, cuts: Sequence[Edit] = ()) -> "Received":
        """Scans the view, with all its audio data. The last result is kept, since a finder and its caller both ask for it."""
        if self._latest is None or self._latest.source is not view:
            layout = scan(
                view, self.limits, True, self._window_size, Hints(tags=self._unmoved_tags(view, cuts))
            )
            self._latest = Received(layout, self._terms, self._window_size, self.views)
        return self._latest

    def _unmoved_tags(self, view: Source, cuts: Sequence[Edit]) -> list[TagSpan]:
        """The ID3v2 tags that the next scan need not parse again, which saves time on large covers.

        A tag qualifies if it ends before the first cut and has no fault. A fault may mean that its true end lies past the cut.
        """
        tags = [tag for tag in self.layout.tags if tag.id3v2]
        if view is self.source:
            return tags
        first_cut = cuts[0].offset if cuts else 0
        return [tag for tag in tags if tag.end < first_cut and not tag.issues]


def pieces_of(source: Source, start: int, end: int) -> Iterator[tuple[int, bytes]]:
    for offset in range(start, end, PIECE_SIZE):
        piece = source.read(offset, min(PIECE_SIZE, end - offset))
        yield offset + len(piece), piece


def disorder(layout: Layout) -> int:
    """A score by which to compare two readings of a file: the lower, the nearer it is to tags and one unbroken stream.

    Each byte of junk counts 1. Each piece of junk, run of frames and fault in a tag counts 100.
    """
    pieces = len(layout.junk) + len(layout.runs) + sum(len(tag.issues) for tag in layout.tags)
    return 100 * pieces + sum(junk.length for junk in layout.junk)
