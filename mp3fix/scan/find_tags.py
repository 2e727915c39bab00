"""Recognises a tag at a given offset, and tells it from bytes that spell its signature by chance."""

from mp3fix.scan.find_id3v2 import find_id3v2
from mp3fix.scan.layout import TagSpan
from mp3fix.scan.search import Searcher
from mp3fix.scan.sync import has_tag_signature
from mp3fix.tags import ape, id3v1, lyrics3


def find_tag(search: Searcher, offset: int, due: bool, floor: int) -> TagSpan | None:
    """A tag known by its footer may start before `offset`, but not before `floor`."""
    start = search.read(offset, 11)
    if start.startswith(b"ID3"):
        return find_id3v2(search, offset, due)
    if start.startswith(b"TAG"):
        return _find_id3v1(search, offset, due)
    if start.startswith(ape.SIGNATURE):
        return _find_ape(search, offset, floor)
    if start == lyrics3.SIGNATURE:
        return _find_lyrics3(search, offset)
    return _find_headerless_ape(search, offset) if due and start[5:8] == b"\0\0\0" else None


def _block_span(kind: str, offset: int, block: bytes) -> TagSpan:
    span = TagSpan(
        kind, offset, offset + len(block), id3v1.check_id3v1(block, offset) if kind == "id3v1" else ()
    )
    span.block = block
    return span


def _find_id3v1(search: Searcher, offset: int, due: bool) -> TagSpan | None:
    block = search.read(offset, id3v1.SIZE)
    if block.startswith(b"TAG+") and search.read(offset + id3v1.EXTENSION_SIZE, 3) == b"TAG":
        return _block_span("id3v1-extension", offset, search.read(offset, id3v1.EXTENSION_SIZE))
    end = offset + id3v1.SIZE
    if due and end == search.end and ape.SIGNATURE not in block:
        return _block_span("id3v1", offset, block)
    bounded = end == search.end or has_tag_signature(search.read(end, 8), 0) or search.starts_run(end)
    if not bounded or ape.SIGNATURE in block:
        block = block[: _cut_length(search, offset, block)]
        bounded = False
    if (due and bounded) or (
        id3v1.looks_like_id3v1(block) and (due or bounded or _has_text_and_padding(block))
    ):
        return _block_span("id3v1", offset, block)
    return None


def _has_text_and_padding(block: bytes) -> bool:
    title = block[3:33].rstrip(b"\0 ")
    return 1 < len(title) < 28 and len(block) > 33 and b"\0" not in title and b"TAG" not in title


def _cut_length(search: Searcher, offset: int, block: bytes) -> int:
    """How much of the block is its own, if something else starts inside it."""
    last_block = search.end - id3v1.SIZE - offset
    ends = [
        block.find(signature, 3)
        for signature in (ape.SIGNATURE, lyrics3.SIGNATURE, b"ID3\x03\0", b"ID3\x04\0")
    ]
    if last_block >= 3 and search.read(offset + last_block, 3) == b"TAG":
        ends.append(last_block)
    if b"\xff" in block:
        ends.append(search.next_frame(offset + 3, offset + len(block)) - offset)
    return min(end for end in [*ends, len(block)] if end > 0)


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


def _is_footer(search: Searcher, offset: int) -> bool:
    return ape.parse_boundary(search.read(offset, ape.BOUNDARY_SIZE)) is not None


def _ape_span(search: Searcher, start: int, end: int, has_header: bool, has_footer: bool) -> TagSpan:
    search.budget.read_tag_bytes(end - start)
    tag = ape.parse_ape(search.read(start, end - start), start, has_header, has_footer, search.budget)
    span = TagSpan("ape", start, end, tag.issues)
    span.ape = tag
    return span


def _find_ape(search: Searcher, offset: int, floor: int) -> TagSpan | None:
    boundary = ape.parse_boundary(search.read(offset, ape.BOUNDARY_SIZE))
    if boundary is None:
        return None
    after = offset + ape.BOUNDARY_SIZE
    items_end = _end_of_items(search, after)
    if not boundary.is_header:
        if floor <= after - boundary.size <= offset:
            return _ape_span(search, after - boundary.size, after, False, True)
        if items_end == after:
            return None
    if _is_footer(search, items_end):
        return _ape_span(search, offset, items_end + ape.BOUNDARY_SIZE, True, True)
    declared_footer = offset + boundary.size
    if declared_footer >= after and _is_footer(search, declared_footer):
        return _ape_span(search, offset, declared_footer + ape.BOUNDARY_SIZE, True, True)
    search.budget.read_tag_bytes(items_end - after)
    # With no footer to confirm them, the sizes of the items must not take in audio.
    audio = search.next_frame(after, items_end)
    return _ape_span(search, offset, items_end, True, False) if audio == items_end > after else None


def _find_headerless_ape(search: Searcher, offset: int) -> TagSpan | None:
    items_end = _end_of_items(search, offset)
    if items_end > offset and _is_footer(search, items_end):
        return _ape_span(search, offset, items_end + ape.BOUNDARY_SIZE, False, True)
    return None


def _find_lyrics3(search: Searcher, offset: int) -> TagSpan | None:
    for reach in (1 << 13, lyrics3.LONGEST):
        data = search.read(offset, reach)
        search.budget.read_tag_bytes(min(len(data), search.budget.limits.tag_size))
        length = lyrics3.block_length(data, search.budget)
        if length:
            break
    else:
        return None
    if search.next_frame(offset, offset + length) < offset + length:
        return None
    block = lyrics3.parse_lyrics3(data[:length], offset, search.budget)
    span = TagSpan("lyrics3", offset, offset + length, block.issues)
    span.lyrics3 = block
    return span
