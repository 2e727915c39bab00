"""Finds the tags of old programs that few files have: MusicMatch, the EXT block of ID3v1.2, and Lyrics3."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from mp3fix.io.source import Source
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import is_empty
from mp3fix.scanning.layout import Junk, Layout, Run, TagKind, TagSpan
from mp3fix.scanning.search import Searcher
from mp3fix.tags import id3v1, lyrics3, musicmatch

# --- Finds the tags that nothing at their start gives away, in what a first pass took for junk.
#
# A MusicMatch tag starts with a cover or with blank fields, and is known only by its footer. The EXT block of ID3v1.2
# has a signature of three letters, which counts only right before an ID3v1 block. Both are found here, and the file is
# then scanned again with their places given.

_SEARCHED = 1 << 16
# A cover may hold a few bytes that pass for frames, but not so many in a row.
_REAL_FRAMES = 6


def tags_in_junk(layout: Layout) -> list[TagSpan]:
    """In order and without overlap."""
    found: list[TagSpan] = []
    for tag in sorted([*_musicmatch_tags(layout), *_ext_blocks(layout)], key=lambda tag: tag.offset):
        if not found or found[-1].end <= tag.offset:
            found.append(tag)
    return found


def _ext_blocks(layout: Layout) -> Iterator[TagSpan]:
    junk_ends = {junk.end for junk in layout.junk}
    for tag in layout.tags:
        start = tag.offset - id3v1.SIZE
        if tag.kind is not TagKind.ID3V1 or tag.offset not in junk_ends or start < 0:
            continue
        block = layout.source.read(start, id3v1.SIZE)
        if block.startswith(id3v1.EXT_SIGNATURE):
            span = TagSpan(TagKind.ID3V1_EXT, start, tag.offset, ())
            span.block = block
            yield span


def _musicmatch_tags(layout: Layout) -> list[TagSpan]:
    found: list[TagSpan] = []
    for junk in layout.junk:
        earliest_start = found[-1].end if found else 0
        if tag := _musicmatch_tag_ending_in(layout, junk, earliest_start):
            found.append(tag)
    return found


def _musicmatch_tag_ending_in(layout: Layout, junk: Junk, earliest_start: int) -> TagSpan | None:
    """The tag ends in its text fields, a table of offsets and a footer. The table says where it starts."""
    footer = _last_footer_in(layout, junk)
    if footer is None:
        return None
    fields_end = footer - musicmatch.OFFSETS.size
    start, fields = _parts(layout.source, fields_end)
    if start < earliest_start or _covers_audio(layout, start, junk):
        # The offsets are wrong, so all the junk is taken for the tag. That guess is made only after the audio, where such tags stand.
        if junk.frame == 0:
            return None
        start = _past_a_muted_frame(layout, _start_of_junk(layout, junk, earliest_start))
    if fields_end - start < min(musicmatch.FIELDS_SIZES):
        return None
    tag = TagSpan(TagKind.MUSICMATCH, start, footer + musicmatch.FOOTER_SIZE, ())
    tag.block = fields
    return tag


def _last_footer_in(layout: Layout, junk: Junk) -> int | None:
    """Only one that is whole, and has room for the offsets before it."""
    if junk.length < musicmatch.OFFSETS.size + musicmatch.FOOTER_SIZE:
        return None
    start = max(junk.offset, junk.end - _SEARCHED)
    at = layout.source.read(start, junk.end - start).rfind(musicmatch.FOOTER_SIGNATURE)
    footer = start + at
    if at >= 0 and junk.offset + musicmatch.OFFSETS.size <= footer <= junk.end - musicmatch.FOOTER_SIZE:
        return footer
    return None


def _start_of_junk(layout: Layout, junk: Junk, floor: int) -> int:
    """Goes back through earlier junk, and through the tags and short runs between, which may be chance patterns in a cover."""
    start = junk.offset
    for index in reversed(range(bisect_left(layout.spans, start, key=lambda span: span.offset))):
        span = layout.spans[index]
        may_be_cover = isinstance(span, Junk | TagSpan) or (
            isinstance(span, Run) and span.frames < _REAL_FRAMES
        )
        spares_first_frames = span.frame > 0 or not layout.runs
        if not (may_be_cover and spares_first_frames and span.end > max(floor, junk.end - _SEARCHED)):
            break
        if isinstance(span, Junk):
            start = span.offset
    return max(start, floor)


def _past_a_muted_frame(layout: Layout, start: int) -> int:
    """A silent frame before junk has nothing to confirm it, and so passes for junk itself."""
    run = layout.run_at(start)
    header = word(layout.source.read(start, 4), 0)
    if run.end != start or not hdr.continues(run.header, header):
        return start
    frame = layout.source.read(start, hdr.frame_length(header, run.free_length))
    return start + len(frame) if is_empty(frame, 0, header) else start


def _parts(source: Source, fields_end: int) -> tuple[int, bytes]:
    """Where the tag starts, or -1, and its text fields.

    The offsets count from the start of the file as it once was, so only their differences hold.
    """
    offsets = musicmatch.OFFSETS.unpack(source.read(fields_end, musicmatch.OFFSETS.size))
    extension, cover, unused, version_block, _ = offsets
    for size in musicmatch.FIELDS_SIZES:
        block = fields_end - size - musicmatch.BLOCK_SIZE
        if not _starts_block(source, block):
            continue
        fields = source.read(fields_end - size, size)
        start = block - (version_block - extension)
        if (
            not 0 <= start <= block
            or int.from_bytes(source.read(start + 4, 4), "little") != unused - cover - 4
        ):
            return -1, fields
        header = start - musicmatch.BLOCK_SIZE
        return header if _starts_block(source, header) else start, fields
    return -1, b""


def _starts_block(source: Source, offset: int) -> bool:
    signature = musicmatch.BLOCK_SIGNATURE
    return offset >= 0 and source.read(offset, len(signature)) == signature


def _covers_audio(layout: Layout, start: int, junk: Junk) -> bool:
    """The last frame does not count: if it was cut, the tag starts inside it."""
    first, last = (
        bisect_right(layout.runs, edge, key=lambda run: run.last_frame) for edge in (start, junk.offset)
    )
    return any(run.frames >= _REAL_FRAMES for run in layout.runs[first:last])


# --- Decides where a Lyrics3 block ends.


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
