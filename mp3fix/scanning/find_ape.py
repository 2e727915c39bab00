"""Decides where an APE tag starts and ends.

    header | item | item | ... | footer         APEv1 has no header, and a cut tag has no footer

The header and the footer both start with APETAGEX and state the tag's size, and each item states its own. Any of those
sizes may be wrong. Where the scan meets that signature, the first of these rules that applies decides:

1. It is a footer, and its size leads back to bytes that are still free. The tag starts there.
2. The items after it lead to a footer. The tag ends with that.
3. Its size leads to a footer. The tag ends with that.
4. There is no footer. The tag ends with its last item, or where its size says if the file ends or another tag starts
   there. Nothing confirms that end, so it is no tag if an audio frame lies before it.

Where the scan meets an item instead, the tag needs a footer: directly after the items, or nearby with no audio between.
"""

from typing import NamedTuple

from mp3fix.scanning.layout import TagKind, TagSpan
from mp3fix.scanning.search import Searcher
from mp3fix.scanning.signatures import has_tag_signature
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
    """Where the row of items that starts here ends. It stops before an item that would reach past the end of the file."""
    count = 0
    while (
        length := ape.item_length(search.read(position, ape.LONGEST_ITEM_START))
    ) and position + length <= search.end:
        count += 1
        search.budget.count_frame(count)
        position += length
    return position


def _is_footer(search: Searcher, offset: int, header: bytes = b"") -> bool:
    """Whether a whole footer stands here.

    One that is cut short is followed at once by the next tag, whose bytes would pass for its last fields. So it is turned
    down if "TAG" or "LYR", the start of ID3v1 or Lyrics3, stands inside it. A true size may spell those letters by chance,
    so the fields that repeat the `header` are not searched.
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
