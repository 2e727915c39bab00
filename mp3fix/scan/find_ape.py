"""Decides where an APE tag starts and ends. Its items, and the audio frames, outrank its sizes."""

from typing import NamedTuple

from mp3fix.scan.layout import TagKind, TagSpan
from mp3fix.scan.search import Searcher
from mp3fix.scan.signatures import has_tag_signature
from mp3fix.tags import APE_SIGNATURE, ape

# How far a footer is looked for when the items do not lead to it.
_NEARBY = 4096
# A header and its footer start alike: the signature, the version, the size and the count.
_SHARED = 20


class _Extent(NamedTuple):
    start: int
    end: int
    has_header: bool
    has_footer: bool


def find_ape(search: Searcher, offset: int, floor: int) -> TagSpan | None:
    """The tag whose header or footer is at `offset`. From a footer it reaches back, but not before `floor`."""
    extent = _extent_from_signature(search, offset, floor)
    return _parsed(search, extent) if extent else None


def find_headerless_ape(search: Searcher, offset: int) -> TagSpan | None:
    """The tag whose first item is at `offset`."""
    extent = _extent_from_item(search, offset)
    return _parsed(search, extent) if extent else None


def is_ape_signature(search: Searcher, offset: int, floor: int) -> bool:
    """Whether `find_ape` would find a tag. This does not parse it."""
    return _extent_from_signature(search, offset, floor) is not None


def starts_headerless_ape(search: Searcher, offset: int) -> bool:
    """Whether `find_headerless_ape` would find a tag. This does not parse it."""
    return _extent_from_item(search, offset) is not None


def _end_of_items(search: Searcher, position: int) -> int:
    """Follows APE items. One whose size reaches past the end of the file is not taken."""
    count = 0
    while (
        length := ape.item_length(search.read(position, ape.LONGEST_ITEM_START))
    ) and position + length <= search.end:
        count += 1
        search.budget.count_frame(count)
        position += length
    return position


def _is_footer(search: Searcher, offset: int, header: bytes = b"") -> bool:
    """A footer that is cut short must not take the start of the next tag for its own end.

    The fields in which it agrees with its header are its own, whatever they spell.
    """
    footer = search.read(offset, ape.BOUNDARY_SIZE + 2)
    own = _SHARED if footer[:_SHARED] == header[:_SHARED] else len(APE_SIGNATURE)
    if footer.find(b"TAG", own) >= 0 or footer.find(b"LYR", own) >= 0:
        return False
    return ape.parse_boundary(footer) is not None


def _parsed(search: Searcher, extent: _Extent) -> TagSpan:
    start, end, has_header, has_footer = extent
    search.budget.read_tag_bytes(end - start)
    tag = ape.parse_ape(search.read(start, end - start), start, has_header, has_footer, search.budget)
    span = TagSpan(TagKind.APE, start, end, tag.issues)
    span.ape = tag
    return span


def _extent_from_signature(search: Searcher, offset: int, floor: int) -> _Extent | None:
    start = search.read(offset, ape.BOUNDARY_SIZE)
    boundary = ape.parse_boundary(start)
    if boundary is None:
        return None
    after = offset + ape.BOUNDARY_SIZE
    items_end = _end_of_items(search, after)
    if not boundary.is_header:
        if floor <= after - boundary.size <= offset and _is_footer(search, offset):
            return _Extent(after - boundary.size, after, False, True)
        if items_end == after:
            return None
    if _is_footer(search, items_end, start):
        return _Extent(offset, items_end + ape.BOUNDARY_SIZE, True, True)
    declared_footer = offset + boundary.size
    if declared_footer >= after and _is_footer(search, declared_footer, start):
        return _Extent(offset, declared_footer + ape.BOUNDARY_SIZE, True, True)
    # One item with a wrong size must not cost those after it.
    if items_end < declared_footer <= search.end and (
        declared_footer == search.end or has_tag_signature(search.read(declared_footer, 8), 0)
    ):
        items_end = declared_footer
    search.budget.read_tag_bytes(items_end - after)
    # With no footer to confirm them, the sizes of the items must not take in audio.
    audio = search.next_frame(after, items_end)
    return _Extent(offset, items_end, True, False) if audio == items_end > after else None


def _extent_from_item(search: Searcher, offset: int) -> _Extent | None:
    footer = _end_of_items(search, offset)
    if footer == offset:
        return None
    if not _is_footer(search, footer):
        nearby = search.read(offset, _NEARBY)
        search.budget.read_tag_bytes(min(len(nearby), search.budget.limits.tag_size))
        footer = offset + nearby.find(APE_SIGNATURE)
        boundary = ape.parse_boundary(search.read(footer, ape.BOUNDARY_SIZE)) if footer > offset else None
        if (
            boundary is None
            or boundary.is_header
            or not _is_footer(search, footer)
            or search.next_frame(offset, footer) < footer
        ):
            return None
    return _Extent(offset, footer + ape.BOUNDARY_SIZE, False, True)
