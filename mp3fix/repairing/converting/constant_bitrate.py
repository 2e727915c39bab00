"""Finds the lowest bitrate that holds a stream, and makes its frames. `mpeg.repacking` has the arithmetic.

Two bytes for each frame are kept in spools and read a block at a time, so that memory does not grow with the file.
"""

from array import array
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

from mp3fix.io.source import Spool
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.coded_frames import CodedFrame, coded_frames, scrubbed
from mp3fix.mpeg.repacking import Rhythm, borrowings, own_audio, repacked
from mp3fix.mpeg.tidying import tidied
from mp3fix.scanning.layout import Layout

_FRAMES_A_BLOCK = 1 << 14
_BYTES_A_NUMBER = 2


def must_blank_the_start(layout: Layout) -> bool:
    """After a cut, the first frame can go on borrowing from before the start. Those after it would then find bytes there."""
    cut = (stretch for stretch in layout.walker.stretches if stretch.faults & fault.RESERVOIR_BEFORE_START)
    return any(stretch.frame + stretch.count > 1 for stretch in cut)


def audio_of(layout: Layout) -> Iterator[CodedFrame]:
    frames = coded_frames(layout.all_frames())
    return tidied(frames, trims=False) if must_blank_the_start(layout) else own_audio(frames)


class Repacker:
    """Close it when done."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._block_starts = range(0, layout.index.frames, _FRAMES_A_BLOCK)
        # How many bytes each frame needs, with its header and side information.
        self._needs = Spool()
        self._total_need = 0
        sizes = (len(frame.head) + len(frame.audio) for frame in audio_of(layout))
        while block := array("H", islice(sizes, _FRAMES_A_BLOCK)):
            self._needs.append(block.tobytes())
            self._total_need += sum(block)

    def lowest_rhythm(self) -> Rhythm | None:
        """None if the audio fits no bitrate."""
        header = self._layout.runs[0].header & ~hdr.BITRATE
        for bitrate in range(hdr.LOWEST_BITRATE, hdr.BITRATE, hdr.LOWEST_BITRATE):
            rhythm = Rhythm(header | bitrate)
            has_room_in_all = rhythm.bytes_before(self._layout.index.frames) >= self._total_need
            if has_room_in_all and self._fits(rhythm):
                return rhythm
        return None

    def frames(self, rhythm: Rhythm) -> Iterator[bytes]:
        """Many at a time, for a rhythm that fits."""
        with closing(Spool()) as backwards:
            sizes = []
            for block in self._borrowed_backwards(rhythm):
                backwards.append(block.tobytes())
                sizes.append(len(block) * _BYTES_A_NUMBER)
            yield from scrubbed(repacked(audio_of(self._layout), _forwards(backwards, sizes), rhythm))

    def _fits(self, rhythm: Rhythm) -> bool:
        blocks = first_borrows = 0
        for block in self._borrowed_backwards(rhythm):
            blocks += 1
            first_borrows = block[0]
        return blocks == len(self._block_starts) and first_borrows == 0

    def _borrowed_backwards(self, rhythm: Rhythm) -> Iterator["array[int]"]:
        """The last block first. It stops at one in which a frame would have to borrow too much."""
        next_borrows = 0
        for first in reversed(self._block_starts):
            needs = array("H", self._needs.read(first * _BYTES_A_NUMBER, _FRAMES_A_BLOCK * _BYTES_A_NUMBER))
            block = borrowings(needs, first, rhythm, next_borrows)
            if block is None:
                return
            next_borrows = block[0]
            yield block

    def close(self) -> None:
        self._needs.close()


def _forwards(backwards: Spool, sizes: list[int]) -> Iterator[int]:
    end = backwards.size
    for size in reversed(sizes):
        end -= size
        yield from array("H", backwards.read(end, size))
