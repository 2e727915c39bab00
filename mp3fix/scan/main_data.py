"""Joins the main data of Layer III frames as the scan comes to them, and checks its codes many frames at a time."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.granule import MOST_GRANULES_IN_A_FRAME, add_frame, faults_of_frame, has_position_over_7
from mp3fix.mpeg.lockstep import READ_AHEAD, Lockstep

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
