"""A row of adjacent Layer III frames, with their main data joined, so that each granule can be found and read.

    frames      | header, side | payload ...... | header, side | payload ...... |
    main data                  | ... 0 | 1 | 2 | 3 | unused | 0 | 1 | 2 | 3 | ...

A frame's granules lie one after another, from main_data_begin bytes before its own payload on. As in `side_info`, a
granule is one channel's part. Frames are named by their index in the row.
"""

from bisect import bisect_right
from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import flip_bit
from mp3fix.mpeg.granule import check_granule
from mp3fix.mpeg.scale_factors import read_scale_factors
from mp3fix.mpeg.spectrum import DECIBELS_A_GAIN_STEP, SILENCE, Lines, code_reader, level_of

# The codes of such a granule cannot be checked.
UNREADABLE: Final = fault.UNSOUND | fault.RESERVOIR_BEFORE_START


class Passage:
    def __init__(self, frames: list[bytes], main: bytes, payload_starts: list[int]) -> None:
        self.frames = frames
        self.main = main
        # Where in `main` each frame's payload starts, and where the last one ends.
        self._payload_starts = payload_starts

    def header(self, index: i64) -> i64:
        return word(self.frames[index], 0)

    def granules(self, index: i64) -> i64:
        return side_info.granule_count(self.header(index))

    def fields(self, index: i64, granule: i64) -> i64:
        """The bit of its frame at which a granule's side information starts."""
        return side_info.granule_position(0, self.header(index), granule)

    def gain(self, index: i64, granule: i64) -> i64:
        return side_info.global_gain(self.frames[index], self.fields(index, granule))

    def is_empty(self, index: i64, granule: i64) -> bool:
        return side_info.part2_3_length(self.frames[index], self.fields(index, granule)) == 0

    def start(self, index: i64, granule: i64) -> i64:
        """The bit of `main` at which a granule starts; negative if that is before the passage.

        The granule after the last gives the end of the frame's data.
        """
        frame, header = self.frames[index], self.header(index)
        payload_start: i64 = self._payload_starts[index]
        position = 8 * (payload_start - side_info.main_data_begin(frame, 0, header))
        for earlier in range(granule):
            position += side_info.part2_3_length(frame, side_info.granule_position(0, header, earlier))
        return position

    def end(self, index: i64) -> i64:
        return self.start(index, self.granules(index))

    def side_fault(self, index: i64, granule: i64) -> i64:
        """What keeps a granule from being read."""
        frame, header, fields = self.frames[index], self.header(index), self.fields(index, granule)
        block = side_info.block_fields(frame, fields, header)
        faults = side_info.granule_faults(header, block, side_info.big_values(frame, fields))
        payload_end: i64 = self._payload_starts[index + 1]
        if self.start(index, 0) < 0:
            faults |= fault.RESERVOIR_BEFORE_START
        if self.start(index, granule + 1) > 8 * payload_end:
            faults |= fault.TOO_LONG
        return faults & UNREADABLE

    def fault(self, index: i64, granule: i64) -> i64:
        unreadable = self.side_fault(index, granule)
        if unreadable:
            return unreadable
        return check_granule(
            self.frames[index], 0, self.header(index), granule, self.main, self.start(index, granule)
        )

    def overlaps_the_one_before(self, index: i64) -> bool:
        if index == 0 or self.end(index) == self.start(index, 0):
            return False
        return self.start(index, 0) < self.end(index - 1)

    def room(self, index: i64, granule: i64) -> i64:
        """How many of the bits that a granule claims are its own: within its frame, and before the next one's data."""
        start, end = self.start(index, granule), self.start(index, granule + 1)
        payload_end: i64 = self._payload_starts[index + 1]
        limit = 8 * payload_end
        if index + 1 < len(self.frames) and self.overlaps_the_one_before(index + 1):
            limit = self.start(index + 1, 0)
        if start < 0 or start > limit:
            return 0
        return (end if end < limit else limit) - start

    def lines(self, index: i64, granule: i64) -> Lines:
        """The coded values of a granule, whose `room` must not be zero."""
        frame, header, start = self.frames[index], self.header(index), self.start(index, granule)
        return code_reader().read(frame, header, granule, self.main, start, start + self.room(index, granule))

    def level(self, index: i64, granule: i64) -> float:
        """In decibels, as `spectrum` has them, of what can be read of a granule."""
        if self.start(index, 0) < 0 or self.room(index, granule) == 0:
            return SILENCE
        factors = self._scale_factors(index, granule)
        return level_of(self.frames[index], self.header(index), granule, factors, self.lines(index, granule))

    def _scale_factors(self, index: i64, granule: i64) -> list[int]:
        frame, header = self.frames[index], self.header(index)
        first = granule - hdr.channels(header)
        reusable = self._scale_factors(index, first) if first >= 0 else []
        return read_scale_factors(frame, header, granule, self.main, self.start(index, granule), reusable)

    def neighbours(self, index: i64, granule: i64, direction: i64, count: i64) -> list[tuple[int, int]]:
        """The frames and granules of the same channel that come next: before it for -1, and after it for 1."""
        channels = hdr.channels(self.header(index))
        found: list[tuple[int, int]] = []
        while len(found) < count:
            granule += direction * channels
            if not 0 <= granule < self.granules(index):
                index += direction
                if not 0 <= index < len(self.frames) or hdr.channels(self.header(index)) != channels:
                    break
                granule %= self.granules(index)
            found.append((index, granule))
        return found

    def place_of(self, position: i64) -> tuple[int, int]:
        """The frame that holds a bit of `main`, and which bit of that frame it is."""
        index = bisect_right(self._payload_starts, position >> 3) - 1
        payload_start: i64 = self._payload_starts[index]
        return index, position + 8 * (side_info.main_data_offset(self.header(index)) - payload_start)

    def pieces(self, start: i64, end: i64) -> list[tuple[int, int, int]]:
        """Where some bytes of `main` lie: each frame that holds any, with their start and end in it."""
        found: list[tuple[int, int, int]] = []
        while start < end and start < len(self.main):
            index, bit = self.place_of(8 * start)
            size = min(int(end - start), len(self.frames[index]) - bit // 8)
            found.append((index, bit // 8, bit // 8 + size))
            start += size
        return found

    def whole_frame(self, index: i64) -> bytes:
        """With its payload as `main` has it."""
        head = self.frames[index][: side_info.main_data_offset(self.header(index))]
        return head + self.main[self._payload_starts[index] : self._payload_starts[index + 1]]

    def with_side_info(self, index: i64, frame: bytes) -> "Passage":
        """`frame` differs from the one at that index in its side information alone."""
        frames = self.frames.copy()
        frames[index] = frame
        return Passage(frames, self.main, self._payload_starts)

    def with_main(self, main: bytes) -> "Passage":
        """The payloads in `frames` stay as they were."""
        return Passage(self.frames, main, self._payload_starts)

    def with_flip(self, index: i64, bit: i64) -> "Passage":
        """The passage with one bit of a frame flipped, in its side information or in its payload."""
        in_payload = bit - 8 * side_info.main_data_offset(self.header(index))
        if in_payload < 0:
            return self.with_side_info(index, flip_bit(self.frames[index], bit))
        payload_start: i64 = self._payload_starts[index]
        return self.with_main(flip_bit(self.main, 8 * payload_start + in_payload))


def passage_of(frames: list[bytes]) -> Passage:
    payloads = [frame[side_info.main_data_offset(word(frame, 0)) :] for frame in frames]
    starts = [0]
    for payload in payloads:
        starts.append(starts[-1] + len(payload))
    return Passage(frames, b"".join(payloads), starts)


# Finds Layer III granules whose loudness is far out of line with that of their neighbours.
#
# One flipped bit in global_gain changes a granule's level by up to 190 dB, and leaves every code as it was. So such a
# granule decodes without a fault, and only its level gives it away.
#
# A *crack* is beyond what music can be. Windows overlap by half, so a sound that fills a granule at full scale also
# sounds in those beside it. Short windows can confine it better, and so must be louder than any 16-bit signal. Among
# 4,800 real files, the loudest granule that stood 18 dB above its neighbours was at -7 dB, in short windows.

_CRACK_LEVEL: Final = 0.0
_CRACK_LEVEL_WITH_SHORT_WINDOWS: Final = 6.0
_CRACK_MARGIN: Final = 24.0
# How many neighbours count on either side. With two, one transient or pause does not set the range alone.
_NEIGHBOURS: Final = 2


def is_crack(passage: Passage, index: i64, granule: i64) -> bool:
    block = side_info.block_fields(
        passage.frames[index], passage.fields(index, granule), passage.header(index)
    )
    level = passage.level(index, granule)
    if level < (_CRACK_LEVEL_WITH_SHORT_WINDOWS if side_info.switches_window(block) else _CRACK_LEVEL):
        return False
    before, after = level_beside(passage, index, granule, -1), level_beside(passage, index, granule, 1)
    # Silence beside it may be a cut, or a frame that was muted. That says nothing of the music.
    return min(before, after) > SILENCE and level - max(before, after) >= _CRACK_MARGIN


def has_crack(passage: Passage, index: i64) -> bool:
    return any(is_crack(passage, index, granule) for granule in range(int(passage.granules(index))))


def level_beside(passage: Passage, index: i64, granule: i64, direction: i64) -> float:
    """The level of the granule before this one for -1, or after it for 1.

    It is that of the louder channel, since the side channel of one frame may be the right channel of the next.
    """
    channels = hdr.channels(passage.header(index))
    level = SILENCE
    for other_index, other in passage.neighbours(index, granule - granule % channels, direction, 1):
        for channel in range(channels):
            level = max(level, passage.level(other_index, other + channel))
    return level


def steps_out_of_line(passage: Passage, index: i64, granule: i64, least: float) -> float:
    """By how many steps of gain both a granule's gain and its level lie beyond those of all its neighbours.

    Negative if they lie below. Zero if it is less than `least`, which spares reading the codes of most granules.
    """
    if passage.is_empty(index, granule):
        return 0.0
    around = passage.neighbours(index, granule, -1, _NEIGHBOURS) + passage.neighbours(
        index, granule, 1, _NEIGHBOURS
    )
    coded = [place for place in around if not passage.is_empty(place[0], place[1])]
    if len(coded) <= _NEIGHBOURS:
        return 0.0
    by_gain = _beyond(
        float(passage.gain(index, granule)), [float(passage.gain(one, other)) for one, other in coded]
    )
    if abs(by_gain) < least:
        return 0.0
    levels = [passage.level(one, other) for one, other in coded]
    by_level = _beyond(passage.level(index, granule), levels) / DECIBELS_A_GAIN_STEP
    if abs(by_level) < least or by_gain * by_level < 0:
        return 0.0
    return by_gain if abs(by_gain) < abs(by_level) else by_level


def _beyond(value: float, others: list[float]) -> float:
    """How far above the highest it is, or below the lowest; zero between them."""
    return value - min(max(value, min(others)), max(others))
