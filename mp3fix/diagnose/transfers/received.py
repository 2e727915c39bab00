"""What the module for each kind of accident works with."""

from collections.abc import Iterable, Iterator, Sequence

from mp3fix.diagnose.corrected_scan import corrected_scan
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.io.patched import Edit, Patched
from mp3fix.io.recoded import Recoded
from mp3fix.io.source import Source
from mp3fix.scan.layout import Layout, TagSpan
from mp3fix.scan.scanner import Hints, scan

# Offsets in a decoded file are traced back to the input exactly at the edges of such pieces.
PIECE_SIZE = 1 << 15


class NotEncoded(Exception):
    """The text has a character that its encoding lacks."""


class Received:
    """A damaged file as it stands so far. `views` gathers all that must be closed with the diagnosis."""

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
        """The file as it would stand with that view, checked deeply. Asking twice in a row costs one scan."""
        if self._latest is None or self._latest.source is not view:
            layout = scan(
                view, self.limits, True, self._window_size, Hints(tags=self._unmoved_tags(view, cuts))
            )
            self._latest = Received(layout, self._terms, self._window_size, self.views)
        return self._latest

    def _unmoved_tags(self, view: Source, cuts: Sequence[Edit]) -> list[TagSpan]:
        """Large tags are parsed once, as long as nothing moves them. One with a fault may reach into a cut."""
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
    """How far a file is from being tags and one stream: the junk, and what is wrong with the tags."""
    pieces = len(layout.junk) + len(layout.runs) + sum(len(tag.issues) for tag in layout.tags)
    return 100 * pieces + sum(junk.length for junk in layout.junk)
