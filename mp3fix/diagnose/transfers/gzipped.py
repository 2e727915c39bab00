"""A body that was sent with Content-Encoding: gzip and saved as it came."""

import zlib
from collections.abc import Iterator

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.received import PIECE_SIZE, Received
from mp3fix.model.limits import LimitExceeded
from mp3fix.scan import formats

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
    """Every member, as far as it goes, and then whatever follows them as it is."""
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
