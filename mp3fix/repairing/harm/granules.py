"""The harm check's plain reading of Layer III main data: whose bytes a step takes, and whether that frame is damaged."""

from mp3fix.io.source import Source
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.outliers import has_crack
from mp3fix.mpeg.passage import Passage, passage_of
from mp3fix.repairing.harm.frames import CONTEXT, PlainFrame, plain_frames
from mp3fix.repairing.harm.grounds import Taking


def cracks(source: Source, frame: PlainFrame) -> bool:
    chain = _chain_around(source, frame.offset)
    indexes = [index for index, one in enumerate(chain) if one.offset == frame.offset]
    return bool(indexes) and has_crack(passage_of([one.data for one in chain]), indexes[0])


def takes_only_damaged_data(source: Source, taking: Taking) -> bool:
    """A frame's main data may lie in the frames before it, so each frame near the taking is asked for its bytes."""
    chain = _chain_around(source, taking.start)
    if not chain or taking.end > chain[-1].end:
        return False
    passage = passage_of([frame.data for frame in chain])
    for index, frame in enumerate(chain):
        is_taken = any(
            start < taking.end and taking.start < end for start, end in _bytes_of(chain, passage, index)
        )
        if is_taken and not (frame.faults or has_crack(passage, index)):
            return False
    return True


def _chain_around(source: Source, offset: int) -> list[PlainFrame]:
    """The adjacent Layer III frames near an offset, if one holds it."""
    chain: list[PlainFrame] = []
    for frame in plain_frames(source, max(0, offset - CONTEXT), min(offset + CONTEXT, source.size)):
        if chain and frame.offset != chain[-1].end:
            if chain[-1].end > offset:
                break
            chain = []
        chain.append(frame)
    holds_it = bool(chain) and chain[0].offset <= offset < chain[-1].end
    return chain if holds_it and hdr.layer(chain[0].header) == 3 else []


def _bytes_of(chain: list[PlainFrame], passage: Passage, index: int) -> list[tuple[int, int]]:
    """The starts and ends in the file of a frame's header and side information, and of its main data."""
    frame = chain[index]
    pieces = [(frame.offset, frame.offset + side_info.main_data_offset(frame.header))]
    start, end = max(0, passage.start(index, 0) // 8), (passage.end(index) + 7) // 8
    for holder, first, last in passage.pieces(start, end):
        pieces.append((chain[holder].offset + first, chain[holder].offset + last))
    return pieces
