"""Tries out a change to a few frames by checking them again, together with their neighbours."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from mp3fix.diagnose.diagnosis import Endings
from mp3fix.diagnose.loss.habits import endings_of
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import vbr_signature_offset
from mp3fix.mpeg.music_crc import carried, crc_of
from mp3fix.mpeg.side_info import main_data_offset, reservoir_capacity
from mp3fix.scanning.layout import Layout
from mp3fix.scanning.walker import Walker

GRAVE = fault.UNDECODABLE | fault.BAD_CRC | fault.BITRATE_MODE | fault.RESERVED_EMPHASIS

# Enough frames, and enough bytes, to fill the reservoir at all but the lowest bitrates.
_NEIGHBOURS = 10
_NEIGHBOURING_BYTES = 2048
# Enough to see the rhythm of padding twice.
_DISTANT_NEIGHBOURS = 60


class Allowance:
    """Bounds the bytes that one file's rechecks read, so that time stays linear however much is damaged."""

    def __init__(self, layout: Layout) -> None:
        self._left = (64 << 20) + layout.source.size
        # The faults that are the encoder's habit, and count against no frame.
        self.overlooked = fault.LOOSE_END if endings_of(layout) is Endings.LOOSE else fault.STUFFED_END

    def spend(self, size: int) -> None:
        self._left -= size

    @property
    def is_spent(self) -> bool:
        return self._left < 0


class Outcome(NamedTuple):
    # By offset in the bytes that were tried.
    faults: dict[int, int]

    @property
    def score(self) -> int:
        return sum(
            3 if faults & GRAVE else bool(faults & fault.INEXACT_END) for faults in self.faults.values()
        )


class Site:
    """The bytes at `start` that are in doubt, and the whole frames on either side."""

    def __init__(
        self,
        start: int,
        data: bytes,
        before: list[bytes],
        after: list[bytes],
        free_length: int,
        allowance: Allowance,
    ) -> None:
        self.start = start
        self.data = data
        self.before = before
        self.after = after
        self.free_length = free_length
        self.allowance = allowance
        count = max(_NEIGHBOURS, _NEIGHBOURING_BYTES // min(map(len, before[-1:] + after[:1]), default=1))
        self._prefix = b"".join(before[-count:])
        self._suffix = b"".join(after[:count])
        self.headers = [word(frame, 0) for frame in before + after]
        allowance.spend(2048 + 100 * len(self.headers))

    def try_as(self, data: bytes) -> Outcome | None:
        """None unless the whole is a chain of frames. Offsets count from the start of `data`."""
        whole = self._prefix + data + self._suffix
        self.allowance.spend(len(whole) + 4096)
        walker = Walker(True, len(whole))
        first = word(whole, 0)
        walker.start_run(self.free_length)
        faults = {}
        position = 0
        while position < len(whole):
            header = word(whole, position)
            length = hdr.frame_length(header, self.free_length)
            if (
                not hdr.is_valid(header)
                or not hdr.continues(first, header)
                or not 0 < length <= len(whole) - position
            ):
                return None
            if not vbr_signature_offset(whole, position, header, length):
                walker.take(whole, position, length, position)
                if walker.stretches and walker.stretches[-1].end > position:
                    faults[position - len(self._prefix)] = (
                        walker.stretches[-1].faults & ~self.allowance.overlooked
                    )
            self.allowance.spend(100)
            position += length
        return Outcome(faults)

    def is_sound_as(self, data: bytes) -> bool:
        """Whether nothing is then wrong with those frames, nor with the ones that borrow from them."""
        outcome = self.try_as(data)
        if outcome is None:
            return False
        end = len(data) + self._borrowers_length()
        return not any(
            faults & (GRAVE | fault.INEXACT_END)
            for offset, faults in outcome.faults.items()
            if 0 <= offset < end
        )

    def _borrowers_length(self) -> int:
        """Of the next frame and those whose reservoir can reach back to here. A later one's fault has another cause."""
        length = payload = 0
        for frame in self.after:
            header = word(frame, 0)
            if length and (hdr.layer(header) != 3 or payload > reservoir_capacity(header)):
                break
            length += len(frame)
            payload += len(frame) - main_data_offset(header)
        return length

    def common(self, field: int) -> int | None:
        """The value of header bits on which all neighbours agree."""
        values = {header & field for header in self.headers}
        return values.pop() if len(values) == 1 else None

    def padding_is_regular(self, lengths: list[int]) -> bool:
        """Whether frames of these lengths keep the stream within one slot of its nominal bitrate."""
        if self.common(hdr.BITRATE) in (None, 0):
            return False
        mean = hdr.mean_length(self.headers[0])
        drift = lowest = highest = 0.0
        for length in [*map(len, self.before), *lengths, *map(len, self.after)]:
            drift += length - mean
            lowest, highest = min(lowest, drift), max(highest, drift)
        return highest - lowest < int(hdr.slot_size(self.headers[0])) - 1e-6


def site_between(layout: Layout, start: int, end: int, allowance: Allowance) -> Site:
    """`start` is at the end of a run or at its last frame, and `end` at the start of one, if any are near."""
    earlier, later = layout.run_at(start), layout.run_at(end)
    before = (
        frames_between(layout, earlier.context, start) if earlier.last_frame <= start <= earlier.end else []
    )
    after = frames_from(layout, end) if later.offset == end else []
    return Site(start, layout.source.read(start, end - start), before, after, earlier.free_length, allowance)


def frames_between(layout: Layout, start: int, end: int) -> list[bytes]:
    return [frame for _, frame in layout.frames(start, end)]


def frames_from(layout: Layout, start: int) -> list[bytes]:
    """The next frames of the run that `start` is in."""
    frames: list[bytes] = []
    for _, frame in layout.frames(start, start + (1 << 16)):
        frames.append(frame)
        if len(frames) == _DISTANT_NEIGHBOURS:
            break
    return frames


def with_header(data: bytes, position: int, header: int) -> bytes:
    return data[:position] + header.to_bytes(4, "big") + data[position + 4 :]


# --- Holds replacements for a few places in a stream against its music CRC, at the cost of one pass for all.


def declared_music_crc(layout: Layout) -> int | None:
    """None unless one music CRC is to cover all the audio."""
    lame = layout.vbr.lame if layout.vbr and not layout.inner_vbr_frames else None
    return lame.music_crc if lame and lame.music_crc and not lame.continues_a_track else None


def audio_between(layout: Layout, start: int, end: int) -> Iterator[bytes]:
    for run in layout.runs_between(start, end):
        yield from layout.source.chunks(max(start, run.offset), min(end, run.end))


def crc_test(layout: Layout, places: Sequence[tuple[int, int]]) -> Callable[[Sequence[bytes]], bool] | None:
    """A function that takes the audio for each of the places, which are starts and ends in order."""
    declared = declared_music_crc(layout)
    if declared is None:
        return None
    edges = [0, *(edge for place in places for edge in place), layout.source.size]
    kept = []
    for start, end in list(pairwise(edges))[::2]:
        size = sum(min(end, run.end) - max(start, run.offset) for run in layout.runs_between(start, end))
        kept.append((crc_of(audio_between(layout, start, end)), size))

    def holds(replacements: Sequence[bytes]) -> bool:
        register = kept[0][0]
        for replacement, (crc, size) in zip(replacements, kept[1:], strict=True):
            register = carried(crc_of([replacement], register), size) ^ crc
        return register == declared

    return holds
