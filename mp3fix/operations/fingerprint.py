"""What a file's bytes are known by, part by part, so that retagging leaves the audio's own fingerprint as it is.

    front        vbr              audio                   back
    | ID3v2 tag  | Xing frame     | first to last frame   | APE and ID3v1 tags |

Junk belongs to the part that it is in. The VBR frame is no audio, since a tagger such as FFmpeg writes it anew. Each
part has a digest, which proves it whole. It is also cut into pieces with a short hash each, which place a fault.
"""

import struct
from collections.abc import Iterator
from itertools import accumulate, count
from typing import NamedTuple

from xxhash import xxh3_64, xxh3_64_intdigest

from mp3fix.io.source import Source
from mp3fix.model.limits import DEFAULT_LIMITS
from mp3fix.mpeg import header as hdr
from mp3fix.scanning.layout import Layout
from mp3fix.scanning.scanner import Hints, scan

FRONT, VBR, AUDIO, BACK = PARTS = range(4)

# A piece's length in units, and its hash. The last piece of a part may be shorter than it says.
_PIECE = struct.Struct("<HI")
_UNIT = 256
_LONGEST_PIECE = 0xFFFF * _UNIT
# A piece of audio lasts a second. It is longer where six bytes for it would be over 0.05% of it, and shorter in a
# clip, so that a clip with one fault still has pieces by which it is known.
_FEWEST_BYTES_A_PIECE = 12_000
_FEWEST_PIECES = 16
_BYTES_A_PIECE_OF_TAGS = 1 << 15
_MARK_SIZE = 512
_OUTLINE = struct.Struct("<8Q")


class Outline(NamedTuple):
    """Two files with one outline have the same bytes."""

    lengths: tuple[int, ...]
    digests: tuple[int, ...]

    @property
    def audio(self) -> str:
        """The same for all files with these frames."""
        return f"{self.lengths[AUDIO]}-{self.digests[AUDIO]:016x}"

    @property
    def whole(self) -> str:
        return f"{xxh3_64_intdigest(self.packed()):016x}"

    @property
    def bounds(self) -> list[int]:
        """Where each part starts, and where the last one ends."""
        return [0, *accumulate(self.lengths)]

    def packed(self) -> bytes:
        return _OUTLINE.pack(*self.lengths, *self.digests)


class Piece(NamedTuple):
    # From the start of its part.
    offset: int
    length: int
    hash: int


class Fingerprint(NamedTuple):
    outline: Outline
    # For each part, its pieces as `_PIECE` packs them.
    packed_pieces: tuple[bytes, ...]
    seconds_a_piece: float
    marks: tuple[int, ...]

    def pieces(self, part: int) -> Iterator[Piece]:
        offset, end = 0, self.outline.lengths[part]
        for units, short_hash in _PIECE.iter_unpack(self.packed_pieces[part]):
            yield Piece(offset, min(units * _UNIT, end - offset), short_hash)
            offset += units * _UNIT


def unpacked_outline(data: bytes) -> Outline:
    values = _OUTLINE.unpack(data)
    return Outline(values[: len(PARTS)], values[len(PARTS) :])


def short_hash(data: bytes) -> int:
    return xxh3_64_intdigest(data) & 0xFFFFFFFF


def quick_layout(source: Source) -> Layout:
    """Enough to tell the parts apart. The audio data and the pictures are not read."""
    return scan(source, DEFAULT_LIMITS, hints=Hints(skips_pictures=True))


def bounds_of(layout: Layout) -> list[int]:
    """As `Outline.bounds`. A file without frames counts as audio from end to end."""
    size = layout.source.size
    if not layout.runs or layout.limit:
        return [0, 0, 0, size, size]
    start = layout.runs[0].offset
    return [0, layout.vbr.offset if layout.vbr else start, start, layout.runs[-1].end, size]


def outline_of(source: Source, bounds: list[int]) -> Outline:
    digests = []
    for part in PARTS:
        digest = xxh3_64()
        for chunk in source.chunks(bounds[part], bounds[part + 1]):
            digest.update(chunk)
        digests.append(digest.intdigest())
    return Outline(tuple(bounds[part + 1] - bounds[part] for part in PARTS), tuple(digests))


def outline_of_file(source: Source) -> Outline:
    return outline_of(source, bounds_of(quick_layout(source)))


def fingerprint_of(layout: Layout) -> Fingerprint:
    source, bounds = layout.source, bounds_of(layout)
    frames = _frames_a_piece(layout)
    digests, packed_pieces = [], []
    for part in PARTS:
        start, end = bounds[part], bounds[part + 1]
        is_timed = part == AUDIO and frames > 0
        cuts = _starts_of_frames(layout, frames) if is_timed else count(start, _BYTES_A_PIECE_OF_TAGS)
        digest, packed = xxh3_64(), bytearray()
        while start < end:
            cut = next(cuts, end + _UNIT)
            units = min(cut - start, _LONGEST_PIECE) // _UNIT
            if units > 0:
                data = source.read(start, min(units * _UNIT, end - start))
                digest.update(data)
                packed += _PIECE.pack(units, short_hash(data))
                start += len(data)
        digests.append(digest.intdigest())
        packed_pieces.append(bytes(packed))
    outline = Outline(tuple(bounds[part + 1] - bounds[part] for part in PARTS), tuple(digests))
    seconds = frames * hdr.seconds(layout.runs[0].header) if frames else 0.0
    return Fingerprint(outline, tuple(packed_pieces), seconds, marks_of(layout))


def _frames_a_piece(layout: Layout) -> int:
    """Zero for a file without frames."""
    if not layout.runs or layout.limit:
        return 0
    frames, size = int(layout.index.frames), int(layout.index.size)
    wanted = max(round(1 / hdr.seconds(layout.runs[0].header)), _FEWEST_BYTES_A_PIECE * frames // size)
    return max(min(wanted, frames // _FEWEST_PIECES), -(-_UNIT * frames // size))


def _starts_of_frames(layout: Layout, step: int) -> Iterator[int]:
    """Of every so many. In a long file they are estimates."""
    bytes_before = layout.index.bytes_before
    for run in layout.runs:
        for frame in range(run.frame + -run.frame % step, run.frame + run.frames, step):
            yield run.offset + bytes_before(frame) - run.audio_before


def marks_of(layout: Layout) -> tuple[int, ...]:
    """Hashes of a few places, ever further from each end of the audio. A damaged copy still shares some of them."""
    start, end = bounds_of(layout)[AUDIO : AUDIO + 2]
    distances = (_MARK_SIZE << shift for shift in (1, 5, 9))
    offsets = (at for far in distances if far < end - start for at in (start + far - _MARK_SIZE, end - far))
    return tuple(short_hash(layout.source.read(offset, _MARK_SIZE)) for offset in offsets)
