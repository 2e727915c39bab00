"""Two downloads that appended their chunks to one file.

    A1 A2 B1 A3 B2 B3 B4 A4 A5

Whichever writer is ahead adds new bytes, and the other repeats them in the same order. So the file is read from its
start: wherever the next bytes that the slower writer owes turn up, they are cut out, and all before them is new.

Those bytes may also turn up by chance, in padding or silence. Chunks of one size leave no such doubt, so those are
tried first. Only the music CRC makes a reading a recovery.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice
from math import isqrt
from typing import NamedTuple

from mp3fix.diagnose.loss.habits import suspect_stretches
from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.received import Received
from mp3fix.diagnose.transfers.repeats import goes_through
from mp3fix.io.compare import equal_after, equal_before
from mp3fix.io.source import WINDOW_SIZE, Source
from mp3fix.io.views import Edit, Patched
from mp3fix.model.issue import Issue, plural
from mp3fix.mpeg.music_crc import MOST_GUESSES_FOR_A_PROOF
from mp3fix.scanning.layout import Layout

# A file's first bytes, up to the first field of a Xing header or of a tag. No chunk is shorter.
_START = 48
# Headers, side information and padding recur all over a stream, but do not have so many different bytes.
_TELLING_VALUES = 16
_LONGEST_PROBE = 2048
_JOINTS_LOOKED_AT = 64
# A torn frame may pass for whole, and the break then shows at its end.
_TORN_FRAME = 1441
# The searches of one reading may go through the file so many times.
_PASSES = 8
_LEAST_ALLOWANCE = 32 << 20


class _Copy(NamedTuple):
    """Bytes that the slower writer wrote, and where they stand for the first time."""

    offset: int
    length: int
    original: int


def find_two_writers(received: Received) -> Recovery | Issue | None:
    """The issue says that the file is such a mixture, and that nothing proves a way to part it."""
    layout = received.layout
    is_broken = len(layout.runs) > 1 or layout.inner_vbr_frames or suspect_stretches(layout)
    if layout.music_crc_holds or not is_broken:
        return None
    # Less than a long frame is a repeat of some other kind.
    unproved, most_removed = None, _TORN_FRAME
    for guesses, copies in enumerate(islice(_readings(received), MOST_GUESSES_FOR_A_PROOF), 1):
        cuts = [Edit(copy.offset, copy.length) for copy in copies]
        view = received.patched(cuts)
        after = received.after(view, cuts).layout
        starts = sorted({cut.offset for cut in cuts} - {cut.offset + cut.removed for cut in cuts})
        if not _shows_two_writers(layout, view, after, starts):
            continue
        removed = received.source.size - view.size
        size = plural(removed, "byte")
        evidence = f"{size} in {plural(len(starts), 'range')} repeat earlier ones, as when two downloads append to one file"
        if after.music_crc_holds and all(map(after.is_all_zeros, after.junk)):
            periods = [copy.offset - copy.original for copy in copies]
            remedy = f"cut out {size} that came twice"
            return Recovery("transfer.repeat", view, evidence, remedy, cuts, guesses, periods)
        if removed > most_removed:
            message = f"at least {evidence}; no music CRC proves what the file was, so get it again"
            unproved, most_removed = Issue("transfer.jumbled", 0, received.source.size, message), removed
    return unproved


def _shows_two_writers(before: Layout, view: Patched, after: Layout, starts: list[int]) -> bool:
    """Songs that were joined may start alike too. But they stay several, and the stream is no better for the cuts.

    Between two writers it is broken where a repeat starts, and goes on unbroken once that is cut out.
    """
    if not after.runs or after.limit or after.inner_vbr_frames:
        return False
    joints = {start: view.from_base(start) for start in starts[:_JOINTS_LOOKED_AT]}
    inner = {start: joint for start, joint in joints.items() if joint < after.runs[-1].end}
    if after.music_crc_holds:
        return bool(inner)
    mended = sum(
        goes_through(after, joint, joint + _TORN_FRAME)
        and not goes_through(before, start, start + _TORN_FRAME)
        for start, joint in inner.items()
    )
    return mended >= max(1, min(2, len(inner)), len(inner) // 4)


def _readings(received: Received) -> Iterator[list[_Copy]]:
    """The different ones. A tag at the start was either downloaded with the rest, or added later."""
    source = received.source
    first_audio = (received.layout.vbr or received.layout.runs[0]).offset
    seen = []
    for start in sorted({0, received.body_start}):
        second = _Reading(source, start, 1, 0).find(source.read(start, _START), start + _START)
        if second is None:
            continue
        alike = equal_after(source, start, source, second, second - start)
        for chunk_size in [*_chunk_sizes(second - start, alike), 1]:
            copies = _Reading(source, start, chunk_size, received.limits.breaks).copies()
            # One range that repeats what is just before it, or only a tag, is some other accident.
            is_one_range = len(copies) == 1 and (
                copies[0].length == second - start or start + alike <= first_audio + _START
            )
            if copies and not is_one_range and hash(tuple(copies)) not in seen:
                seen.append(hash(tuple(copies)))
                yield copies


def _chunk_sizes(lead: int, alike: int) -> list[int]:
    """The second writer starts after a whole number of chunks, and writes at least one."""
    divisors = {size for n in range(1, isqrt(lead) + 1) if lead % n == 0 for size in (n, lead // n)}
    return sorted((size for size in divisors if _START <= size <= min(alike, WINDOW_SIZE * 8)), reverse=True)[
        :12
    ]


def _telling_start(data: bytes) -> bytes:
    values = list(dict.fromkeys(data))
    return data[: data.index(values[_TELLING_VALUES - 1]) + 1] if len(values) >= _TELLING_VALUES else data


class _Reading:
    """One pass over the file. A `chunk_size` of 1 allows chunks of any sizes."""

    def __init__(self, source: Source, start: int, chunk_size: int, most_copies: int) -> None:
        self._source = source
        self._chunk_size = chunk_size
        self._most_copies = most_copies
        self._left = _LEAST_ALLOWANCE + _PASSES * source.size
        # Where each piece of new bytes starts, in the download and in the file. The last reaches to the next copy.
        self._starts = [0]
        self._places = [start]
        # How much of the download the slower writer has written.
        self._repeated = 0

    def copies(self) -> list[_Copy]:
        copies: list[_Copy] = []
        while len(copies) < self._most_copies and (offset := self._next_copy()) is not None:
            if copies and (shared := self._shared_end(offset, copies[-1].length - 1)):
                copies[-1] = copies[-1]._replace(length=copies[-1].length - shared)
                self._repeated -= shared
                self._places[-1] -= shared
                offset -= shared
            written = self._starts[-1] + offset - self._places[-1]
            length = self._length_of_copy(offset, written)
            if length <= 0:
                break
            for original, size in self._pieces(self._repeated, length):
                copies.append(_Copy(offset, size, original))
                offset += size
            self._repeated += length
            self._starts.append(written)
            self._places.append(offset)
        return copies

    def _pieces(self, start: int, length: int) -> Iterator[tuple[int, int]]:
        """The offsets and sizes in the file of a range of the download."""
        end = start + length
        while start < end:
            index = bisect_right(self._starts, start) - 1
            stop = min(end, self._starts[index + 1]) if index + 1 < len(self._starts) else end
            yield self._places[index] + start - self._starts[index], stop - start
            start = stop

    def _owed(self, length: int) -> bytes:
        return b"".join(self._source.read(*piece) for piece in self._pieces(self._repeated, length))

    def _next_copy(self) -> int | None:
        lead = self._starts[-1] - self._repeated
        for probe in self._probes():
            # The faster writer must have written it first.
            offset = self._find_between_chunks(probe, self._places[-1] + max(0, len(probe) - lead))
            if offset is not None:
                return offset
        # The last chunk is shorter than the others. If both wrote it, the slower one writes half of what is left.
        last = (self._source.size + self._places[-1] - lead) // 2
        rest = self._source.size - last
        is_last = last >= self._places[-1] and 0 < rest <= max(self._chunk_size, _LONGEST_PROBE)
        return last if is_last and self._source.read(last, rest) == self._owed(rest) else None

    def _probes(self) -> Iterator[bytes]:
        if self._chunk_size > 1:
            yield self._owed(self._chunk_size)
            return
        owed = self._owed(_LONGEST_PROBE)
        if self._repeated:
            yield _telling_start(owed)
        # The chunk may end before that does.
        yield owed[:_START]

    def _find_between_chunks(self, probe: bytes, start: int) -> int | None:
        """Silence matches at many offsets. One inside a chunk is right only after the short chunk that ends a download."""
        first = offset = self.find(probe, start)
        while offset is not None and (rest := (start - offset) % self._chunk_size):
            offset = self.find(probe, offset + rest)
        return first if offset is None else offset

    def find(self, probe: bytes, offset: int) -> int | None:
        step = 2 * len(probe) + _LONGEST_PROBE
        while probe and offset + len(probe) <= self._source.size and self._left > 0:
            at = self._source.read(offset, step + len(probe) - 1).find(probe)
            self._left -= step
            if at >= 0:
                return offset + at
            offset += step
            step = max(step, min(2 * step, WINDOW_SIZE))
        return None

    def _length_of_copy(self, offset: int, written: int) -> int:
        lead, length = written - self._repeated, 0
        for original, size in self._pieces(self._repeated, lead):
            same = equal_after(
                self._source,
                original,
                self._source,
                offset + length,
                min(size, self._source.size - offset - length),
            )
            length += same
            if same < size:
                break
        if length == lead or offset + length == self._source.size:
            return length
        return length - length % self._chunk_size

    def _shared_end(self, next_copy: int, most: int) -> int:
        """How many bytes at the end of the last copy are really the faster writer's, whose next chunk started alike.

        They then stand before the next copy too, and before the place where that chunk is repeated.
        """
        source, end = self._source, self._places[-1]
        shared = equal_before(source, end, source, next_copy, most) if self._chunk_size == 1 else 0
        later = self.find(_telling_start(source.read(end, _LONGEST_PROBE)), next_copy) if shared else None
        return 0 if later is None else equal_before(source, end, source, later, shared)
