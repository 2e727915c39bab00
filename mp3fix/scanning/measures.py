"""What the walker keeps as it passes the frames, each in bounded memory: positions, deviations, spikes and main data."""

from typing import Final

from librt.vecs import append, vec
from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.granule import MOST_GRANULES_IN_A_FRAME, add_frame, faults_of_frame, has_position_over_7
from mp3fix.mpeg.lockstep import READ_AHEAD, Lockstep

# --- A sample of frame positions, of bounded size however long the stream is.

_CAPACITY: Final = 4096


class FrameIndex:
    """Counts audio frames and their bytes alone, as if junk and tags were not there."""

    def __init__(self) -> None:
        self.frames: i64 = 0
        self.size: i64 = 0
        self._stride: i64 = 1
        self._points = vec[i64](capacity=128)

    def add(self, length: i64) -> None:
        if self.frames & (self._stride - 1) == 0:
            if len(self._points) == _CAPACITY:
                self._thin_out()
            self._points = append(self._points, self.size)
        self.frames += 1
        self.size += length

    def _thin_out(self) -> None:
        kept = vec[i64](capacity=_CAPACITY)
        for index in range(i64(_CAPACITY // 2)):
            kept = append(kept, self._points[2 * index])
        self._points = kept
        self._stride *= 2

    def sampled_frame(self, frame: i64) -> i64:
        """The last frame up to this one whose position is known exactly."""
        return frame & -self._stride

    def bytes_before(self, frame: i64) -> i64:
        """Exact at the sampled frames, interpolated between them."""
        if frame <= 0:
            return 0
        if frame >= self.frames:
            return self.size
        if self._stride == 1:
            return self._points[frame]
        slot = frame // self._stride
        first = slot * self._stride
        last = slot + 1 == len(self._points)
        span = (self.size if last else self._points[slot + 1]) - self._points[slot]
        return self._points[slot] + span * (frame - first) // (self.frames - first if last else self._stride)

    def seek_table(self, header_length: i64) -> bytes:
        """Xing's table: for each hundredth of the duration, the position in 256ths of the stream."""
        total = self.size + header_length
        points = [0]
        for percent in range(1, 100):
            points.append(
                int(256 * (header_length + self.bytes_before(self.frames * percent // 100)) // total)
            )
        return bytes(points)

    def first_stray_entry(self, table: bytes, header_length: i64) -> i64:
        """The first entry of a Xing table that no way of sampling this stream explains; -1 if none."""
        # Encoders keep a coarse sample, count the Xing frame or not, and round either way.
        frame_slack = 2 + self.frames // 50
        total = self.size + header_length
        byte_slack = header_length + total // 100
        previous: i64 = 0
        percent: i64 = 0
        while percent < 100:
            entry: i64 = table[percent]
            frame = self.frames * percent // 100
            position = (entry * total) >> 8
            if entry < previous or position < self.bytes_before(frame - frame_slack) - byte_slack:
                return percent
            if position > self.bytes_before(frame + frame_slack) + byte_slack:
                return percent
            previous = entry
            percent += 1
        return -1


# --- Counts the frames that deviate from a rule, in bounded memory however many do.

# Enough to tell whether they are all among frames that turn out to be damaged.
_MOST_PLACES: Final = 256


class Place:
    def __init__(self, offset: i64, length: i64, frame: i64) -> None:
        self.offset = offset
        self.length = length
        self.frame = frame


class Tally:
    """The frames with one kind of deviation."""

    def __init__(self) -> None:
        self.count: i64 = 0
        self.first_places: list[Place] = []


class Tallies:
    def __init__(self) -> None:
        # All the deviations that any frame has, as a mask.
        self.kinds: i64 = 0
        self.by_kind: dict[int, Tally] = {}

    def add(self, deviations: i64, offset: i64, length: i64, frame: i64) -> None:
        while deviations:
            kind = deviations & -deviations
            deviations ^= kind
            if not self.kinds & kind:
                self.kinds |= kind
                self.by_kind[kind] = Tally()
            tally = self.by_kind[kind]
            tally.count += 1
            if tally.count <= _MOST_PLACES:
                tally.first_places.append(Place(offset, length, frame))


# --- Notes the Layer III frames that may crack, by their side information alone.
#
# A frame is noted if its gain and its largest possible line both stand well above those of the frames on either side.
# That holds for about one frame in a thousand of real music, so `diagnose.sound.cracks` reads the codes of only those.

# In steps of gain. They let through six in seven of the cracks that a gain 32 too high makes, and all the louder ones.
_GAIN_MARGIN: Final = 12
_LINE_MARGIN: Final = 16
# A line of this gain is within 8 dB of full scale.
_LOUD_LINE: Final = 205
# Enough for many hours of music.
_MOST_NOTED: Final = 4096
_UNKNOWN: Final = 1000


class Spikes:
    def __init__(self) -> None:
        self.frames: list[int] = []
        # The peaks of the last frame, and whether they rose above those before.
        self._gain: i64 = _UNKNOWN
        self._line: i64 = _UNKNOWN
        self._has_risen = False

    def start_run(self) -> None:
        self._gain = self._line = _UNKNOWN
        self._has_risen = False

    def see(self, frame: i64, gain: i64, line: i64) -> None:
        """Takes each frame in order: its number, its highest global_gain and its `level.highest_low_line`."""
        if (
            self._has_risen
            and _stands_above(self._gain, self._line, gain, line)
            and len(self.frames) < _MOST_NOTED
        ):
            self.frames.append(frame - 1)
        self._has_risen = _stands_above(gain, line, self._gain, self._line) and line >= _LOUD_LINE
        self._gain = gain
        self._line = line


def _stands_above(gain: i64, line: i64, other_gain: i64, other_line: i64) -> bool:
    return line - other_line >= _LINE_MARGIN and gain - other_gain >= _GAIN_MARGIN


# --- Joins the main data of Layer III frames as the scan comes to them, and checks its codes many frames at a time.

LARGEST_RESERVOIR: Final = 511


class MainData:
    """`read` some adjacent frames, and then ask about each by its place among them."""

    def __init__(self) -> None:
        self._capacity: i64 = 0
        self._lanes = Lockstep(0)
        # The reservoir from before these frames, their payloads, and the bytes that are read ahead.
        self._bytes = b""
        # By frame: the byte at which its main data starts, and the lane of its first granule.
        self._starts = vec[i64]()
        self._first_lanes = vec[i64]()

    def empty_reservoir(self) -> None:
        self._bytes = b""

    def read(self, data: bytes, position: i64, lengths: vec[i64], count: i64) -> None:
        if count > self._capacity:
            self._make_room(count)
        lanes, starts, first_lanes = self._lanes, self._starts, self._first_lanes
        lanes.size = 0
        reservoir = self._bytes[-LARGEST_RESERVOIR - READ_AHEAD : -READ_AHEAD]
        pieces = [reservoir]
        size: i64 = len(reservoir)
        for place in range(count):
            header = word(data, position)
            payload = data[position + side_info.main_data_offset(header) : position + lengths[place]]
            pieces.append(payload)
            starts[place] = start = size - side_info.main_data_begin(data, position, header)
            first_lanes[place] = lanes.size
            size += len(payload)
            # Data that lies before the reservoir or past its frame is a fault which the walker finds by itself.
            if start >= 0 and add_frame(lanes, data, position, header, start) > size << 3:
                lanes.size = first_lanes[place]
            position += lengths[place]
        pieces.append(b"\0" * READ_AHEAD)
        self._bytes = b"".join(pieces)
        lanes.walk(self._bytes)

    def _make_room(self, frames: i64) -> None:
        self._capacity = frames
        self._lanes = Lockstep(frames * MOST_GRANULES_IN_A_FRAME)
        self._starts = vec[i64]([0] * frames)
        self._first_lanes = vec[i64]([0] * frames)

    def faults(self, place: i64, data: bytes, position: i64, header: i64) -> i64:
        """Of a frame whose side information is sound, and whose main data is all there."""
        return faults_of_frame(self._lanes, self._first_lanes[place], data, position, header, self._bytes)

    def has_intensity_position_over_7(self, place: i64, data: bytes, position: i64, header: i64) -> bool:
        is_intensity = hdr.is_mpeg1(header) and hdr.has_intensity_stereo(header)
        return is_intensity and has_position_over_7(data, position, header, self._bytes, self._starts[place])
