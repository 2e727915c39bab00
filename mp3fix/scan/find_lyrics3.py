"""Decides where a Lyrics3 block ends."""

from mp3fix.scan.layout import TagKind, TagSpan
from mp3fix.scan.search import Searcher
from mp3fix.tags import lyrics3


def find_lyrics3(search: Searcher, offset: int) -> TagSpan | None:
    for reach in (1 << 13, lyrics3.LONGEST):
        data = search.read(offset, reach)
        search.budget.read_tag_bytes(min(len(data), search.budget.limits.tag_size))
        length = lyrics3.block_length(data, search.budget)
        if length:
            break
    else:
        length = lyrics3.fields_length(data, search.budget)
    if not length:
        return None
    # A block must not take in audio frames. But if it states its size truly, what looks like a frame in it is its own text.
    if (
        not lyrics3.states_its_size(data[:length])
        and search.next_frame(offset, offset + length) < offset + length
    ):
        return None
    block = lyrics3.parse_lyrics3(data[:length], offset, search.budget)
    span = TagSpan(TagKind.LYRICS3, offset, offset + length, block.issues)
    span.lyrics3 = block
    return span
