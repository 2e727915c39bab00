"""Recognises a tag at a given offset, and tells it from bytes that spell its signature by chance.

The letters TAG occur once in 16 MB of audio. So a signature alone is enough only where a tag is `due`: right after a
frame or another tag, or at the file's start. Inside junk, the tag must also end where something else starts, or
hold plausible text.
"""

from mp3fix.scanning.find_id3v2 import find_id3v2, is_boundary
from mp3fix.scanning.layout import TagKind, TagSpan
from mp3fix.scanning.search import Searcher
from mp3fix.tags import APE_SIGNATURE, LYRICS3_SIGNATURE, id3v1


def find_tag(search: Searcher, offset: int, due: bool, floor: int) -> TagSpan | None:
    """A tag known by its footer may start before `offset`, but not before `floor`."""
    start = search.read(offset, 11)
    if start.startswith(b"ID3"):
        return find_id3v2(search, offset, due)
    if start.startswith(b"TAG"):
        return _find_id3v1(search, offset, due)
    if due and start.startswith(id3v1.EXT_SIGNATURE) and search.starts_ext(offset):
        return _block_span(TagKind.ID3V1_EXT, offset, search.read(offset, id3v1.SIZE))
    # Few files have these, so their parsers are imported on first use.
    if start == LYRICS3_SIGNATURE:
        from mp3fix.scanning.find_old_tags import find_lyrics3

        return find_lyrics3(search, offset)
    if start.startswith(APE_SIGNATURE) or (due and start[5:8] == b"\0\0\0"):
        from mp3fix.scanning.find_ape import find_ape, find_headerless_ape

        if start.startswith(APE_SIGNATURE):
            return find_ape(search, offset, floor)
        return find_headerless_ape(search, offset)
    return None


def _block_span(kind: TagKind, offset: int, block: bytes) -> TagSpan:
    span = TagSpan(
        kind, offset, offset + len(block), id3v1.check_id3v1(block, offset) if kind is TagKind.ID3V1 else ()
    )
    span.block = block
    return span


def _find_id3v1(search: Searcher, offset: int, due: bool) -> TagSpan | None:
    block = search.read(offset, id3v1.SIZE)
    if block.startswith(b"TAG+") and search.read(offset + id3v1.EXTENSION_SIZE, 3) == b"TAG":
        return _block_span(TagKind.ID3V1_PLUS, offset, search.read(offset, id3v1.EXTENSION_SIZE))
    end = offset + id3v1.SIZE
    is_cut_by_ape = _holds_ape(search, offset, block)
    # Readers take these bytes for the block, whatever they hold and whatever comes before them.
    if end == search.end and not is_cut_by_ape:
        return _block_span(TagKind.ID3V1, offset, block)
    bounded = not is_cut_by_ape and is_boundary(search, end)
    if not bounded:
        block = block[: _cut_length(search, offset, block)]
    is_expected = (due and bounded) or _is_extended(search, offset)
    if is_expected or (id3v1.looks_like_id3v1(block) and (due or bounded or _has_text_and_padding(block))):
        return _block_span(TagKind.ID3V1, offset, block)
    return None


def _holds_ape(search: Searcher, offset: int, block: bytes) -> bool:
    """The signature alone may be the block's own text."""
    at = block.find(APE_SIGNATURE)
    if at <= 0:
        return False
    from mp3fix.scanning.find_ape import is_ape_signature

    return is_ape_signature(search, offset + at, offset)


def _is_extended(search: Searcher, offset: int) -> bool:
    """Two signatures at the right distance are no accident, whatever the block holds."""
    extensions = ((b"TAG+", offset - id3v1.EXTENSION_SIZE), (id3v1.EXT_SIGNATURE, offset - id3v1.SIZE))
    source = search.window.source
    return any(start >= 0 and source.read(start, len(name)) == name for name, start in extensions)


def id3v1_over_frame(frame: bytes, offset: int) -> TagSpan | None:
    """A block in a frame's last 128 bytes, if it has a title and padding that an encoder's filler would not."""
    start = len(frame) - id3v1.SIZE
    if start < 4 or not frame.startswith(b"TAG", start):
        return None
    block = frame[start:]
    has_title = bool(id3v1.parse_id3v1(block).title.strip(b"U\xaa\xff"))
    is_padded = b"\0\0" in block.replace(b" ", b"\0")
    return (
        _block_span(TagKind.ID3V1, offset + start, block)
        if has_title and is_padded and id3v1.looks_like_id3v1(block)
        else None
    )


def _has_text_and_padding(block: bytes) -> bool:
    title = block[3:33].rstrip(b"\0 ")
    return 1 < len(title) < 28 and len(block) > 33 and b"\0" not in title and b"TAG" not in title


def _cut_length(search: Searcher, offset: int, block: bytes) -> int:
    """How much of the block is its own, if something else starts inside it."""
    last_block = search.end - id3v1.SIZE - offset
    ends = [
        block.find(signature, 3)
        for signature in (APE_SIGNATURE, LYRICS3_SIGNATURE, b"ID3\x03\0", b"ID3\x04\0")
    ]
    if last_block >= 3 and search.read(offset + last_block, 3) == b"TAG":
        ends.append(last_block)
    if b"\xff" in block:
        ends.append(search.next_frame(offset + 3, offset + len(block)) - offset)
    return min(end for end in [*ends, len(block)] if end > 0)
