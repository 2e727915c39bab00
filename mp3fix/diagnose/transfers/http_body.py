"""An HTTP body that was saved as it came over the wire: in chunks, or compressed with gzip."""

import re
import zlib
from collections.abc import Iterator
from itertools import islice

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.received import PIECE_SIZE, Received
from mp3fix.io.source import WINDOW_SIZE, Source
from mp3fix.io.views import Edit
from mp3fix.model.issue import plural
from mp3fix.model.limits import LimitExceeded
from mp3fix.mpeg.header import MAX_FRAME_LENGTH
from mp3fix.scanning import formats
from mp3fix.scanning.layout import Layout

# --- HTTP chunk framing that was saved with the body (RFC 9112 7.1).
#
# Each chunk is a line with its size in hexadecimal, that many bytes, and a line end. A size of zero ends the body.
# HTTP clients cannot start inside a chunk, go on after damage or give offsets, so the framing is read here.

_SIZE_LINE = rb"([0-9A-Fa-f]{1,16})[ \t]{0,8}(?:;[\t -~]{0,500})?\r\n"
_RESPONSE_HEAD = rb"(?:(?:HTTP/1\.[01]|ICY) [0-9]{3}(?:[^\r\n]{0,2000}\r\n){1,100}?\r\n)?"
_FIRST = re.compile(_RESPONSE_HEAD + _SIZE_LINE)
_BETWEEN = re.compile(rb"\r\n" + _SIZE_LINE)
# Amazon's clients end a trailer's value with a bare line feed, and may put an empty line between trailers.
_TRAILERS = rb"(?:[-A-Za-z0-9]{1,100}:[\t -~]{0,1000}(?:\r?\n){0,2}){0,50}(?:\r\n?)?"
_CUT_LINE = rb"\r(?:\n(?:[0-9A-Fa-f]{1,16}[\t -~]{0,510}\r?)?)?"
_LONGEST_LINE = 540
_LONGEST_HEAD = 1 << 14
# Lines in lyrics can look like sizes, so only so many are followed up.
_MOST_STARTS = 200
_BYTES_FOR_A_CHUNK = 256


def find_chunks(received: Received) -> Recovery | None:
    """Framing that goes through from where it starts to the end of the file."""
    return _find(received, may_be_broken=False)


def find_broken_chunks(received: Received) -> Recovery | None:
    """Other damage can break the chain of sizes. So can a later accident, which must be undone first."""
    return _find(received, may_be_broken=True) if received.layout.runs else None


def _find(received: Received, may_be_broken: bool) -> Recovery | None:
    source = received.source
    most = received.limits.breaks + source.size // _BYTES_FOR_A_CHUNK
    cuts: list[Edit] = []
    unexplained = (
        line
        for line in _size_lines(received.layout)
        if not cuts or line[0].offset >= cuts[-1].offset + cuts[-1].removed
    )
    for start, size in islice(unexplained, _MOST_STARTS):
        chain, is_complete = _chain(source, start, size, most - len(cuts))
        if len(cuts) + len(chain) >= most:
            raise LimitExceeded("breaks", f"the file has HTTP chunk framing in more than {most} places")
        # One size that leads to another is no accident. One alone must lead past the end, in a file that was cut.
        if len(chain) > 1 and not (is_complete or may_be_broken):
            return None
        # The short last line of a hexadecimal text looks like such a size too, in a file that shows no audio.
        may_stand_alone = start.offset == 0 or bool(received.layout.runs)
        if len(chain) > 1 or (is_complete and size and may_stand_alone):
            cuts += chain
            if is_complete:
                break
    if not cuts:
        return None
    evidence = f"HTTP chunk framing in {plural(len(cuts), 'place')}"
    return Recovery(
        "transfer.chunked",
        received.patched(cuts),
        f"the file was saved with its {evidence}",
        f"cut out {evidence}",
        cuts,
    )


def _size_lines(layout: Layout) -> Iterator[tuple[Edit, int]]:
    """Where a chain may start: with the file, or anywhere in a recording that starts mid-chunk or is damaged."""
    source = layout.source
    if first := _FIRST.match(source.read(0, _LONGEST_HEAD)):
        yield Edit(0, first.end()), int(first[1], 16)
    for start, end in _around_breaks(layout):
        for offset in range(start, end, WINDOW_SIZE):
            size = min(WINDOW_SIZE, end - offset)
            for line in _BETWEEN.finditer(source.read(offset, size + _LONGEST_LINE)):
                if line.start() < size:
                    yield Edit(offset + line.start(), len(line[0])), int(line[1], 16)


def _around_breaks(layout: Layout) -> Iterator[tuple[int, int]]:
    """All but the middle of each run. A line there would have moved the next header, and so ended the run.

    Nor can one be in a tag that the audio follows just where the tag's size says.
    """
    tags = [tag for tag in layout.tags[:1] if tag.offset == 0 and tag.id3v2 and not tag.id3v2.was_salvaged]
    is_exact = tags and layout.runs and tags[0].end == (layout.vbr or layout.runs[0]).offset
    has_faults = any(issue.fixable for tag in tags for issue in tag.issues if issue.code.endswith("-size"))
    start = tags[0].end if is_exact and not has_faults else 0
    for run in layout.runs:
        if run.length > 4 * MAX_FRAME_LENGTH:
            yield start, run.offset + MAX_FRAME_LENGTH
            start = run.end - MAX_FRAME_LENGTH
    yield start, layout.source.size


def _chain(source: Source, start: Edit, size: int, most: int) -> tuple[list[Edit], bool]:
    """The framing from one size line on, and whether it accounts for the rest of the file."""
    cuts = [start]
    while len(cuts) < most:
        position = cuts[-1].offset + cuts[-1].removed + size
        if position >= source.size:
            return cuts, True
        if size == 0:
            trailers = re.match(_TRAILERS, source.read(position, _LONGEST_HEAD))
            length = trailers.end() if trailers else 0
            cuts[-1] = Edit(cuts[-1].offset, cuts[-1].removed + length)
            # A recorder that reconnects appends the next response.
            if following := _FIRST.match(source.read(position + length, _LONGEST_HEAD)):
                cuts.append(Edit(position + length, following.end()))
                size = int(following[1], 16)
                continue
            return cuts, position + length == source.size
        data = source.read(position, _LONGEST_LINE)
        line = _BETWEEN.match(data)
        if line is None:
            is_cut = position + len(data) == source.size and re.fullmatch(_CUT_LINE, data) is not None
            return ([*cuts, Edit(position, len(data))], True) if is_cut else (cuts, False)
        cuts.append(Edit(position, line.end()))
        size = int(line[1], 16)
    return cuts, False


# --- A body that was sent with Content-Encoding: gzip and saved as it came.

_SIGNATURE = b"\x1f\x8b\x08"
_GZIP_FORMAT = 16 + zlib.MAX_WBITS
# Audio hardly compresses, so only silence and padding draw on the limit inflated_size.
_FREE_GROWTH = 2


def find_gzip(received: Received) -> Recovery | None:
    if received.source.read(0, len(_SIGNATURE)) != _SIGNATURE:
        return None
    try:
        start = zlib.decompressobj(_GZIP_FORMAT).decompress(
            received.source.read(0, PIECE_SIZE), formats.SNIFFED
        )
        if formats.container_format(start):
            return None
        view = received.recoded(_within_limits(_inflated(received), received))
    except zlib.error:
        # What comes out of a damaged stream is garbled from the damage on.
        return None
    return Recovery("transfer.gzip", view, "the file is compressed with gzip", "decompressed the gzip data")


def _inflated(received: Received) -> Iterator[tuple[int, bytes]]:
    """Every member, as far as it goes, and then whatever follows them as it is.

    The module `gzip` would fail on a stream that is cut, or has a tag after it.
    """
    position = 0
    while received.source.read(position, len(_SIGNATURE)) == _SIGNATURE:
        inflater = zlib.decompressobj(_GZIP_FORMAT)
        while not inflater.eof and position < received.source.size:
            piece = received.source.read(position, PIECE_SIZE // 8)
            inflated = inflater.decompress(piece)
            position += len(piece) - len(inflater.unused_data)
            yield position, inflated
    yield from received.pieces(position)


def _within_limits(pieces: Iterator[tuple[int, bytes]], received: Received) -> Iterator[tuple[int, bytes]]:
    limits, size = received.limits, 0
    for count, (used, piece) in enumerate(pieces):
        size += len(piece)
        if size > limits.file_size:
            raise LimitExceeded("file_size", f"the gzip data inflates to more than {limits.file_size} bytes")
        if size > _FREE_GROWTH * received.source.size + limits.inflated_size:
            raise LimitExceeded(
                "inflated_size", f"the gzip data grows by more than {limits.inflated_size} bytes"
            )
        if count > limits.breaks + received.source.size // 1024:
            raise LimitExceeded("breaks", f"the gzip data has more than {limits.breaks} members")
        yield used, piece
