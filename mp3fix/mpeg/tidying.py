"""Rewrites side information that decoders put up with, so that they decode the same from less."""

from collections.abc import Iterable, Iterator

from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.coded_frames import CodedFrame
from mp3fix.mpeg.editing import with_bits
from mp3fix.mpeg.frame import with_crc
from mp3fix.mpeg.granule import check_main_data, coded_length

_LENGTH_BITS = 12


def tidied(frames: Iterable[CodedFrame], trims: bool) -> Iterator[CodedFrame]:
    """Every frame must be of Layer III, and decodable unless it borrows from before the start."""
    for frame in frames:
        tidy = frame
        if frame.main_data_begin < side_info.main_data_begin(frame.head, 0, word(frame.head, 0)):
            tidy = _trimmed(_without_cut_granules(frame))
        elif trims:
            tidy = _trimmed(frame)
        yield frame if tidy.head == frame.head else _changed(tidy, with_crc(tidy.head), tidy.audio)


def _changed(frame: CodedFrame, head: bytes, audio: bytes) -> CodedFrame:
    return CodedFrame(head, frame.rest_size, frame.main_data_begin, audio)


def _bit_string(data: bytes, start: int, count: int) -> int:
    return int.from_bytes(data, "big") >> 8 * len(data) - start - count & (1 << count) - 1


def _as_bytes(bit_string: int, count: int) -> bytes:
    spare = -count % 8
    return (bit_string << spare).to_bytes((count + spare) // 8, "big")


def _lengths(head: bytes) -> list[int]:
    header = word(head, 0)
    positions = (
        side_info.granule_position(0, header, granule) for granule in range(side_info.granule_count(header))
    )
    return [int(side_info.part2_3_length(head, position)) for position in positions]


def _without_cut_granules(frame: CodedFrame) -> CodedFrame:
    """The frame with silence for the granules that start before the file does, and with the others as they are.

        before the file | the file
            granule 0 ..|.. granule 0 | granule 1        becomes        | granule 1

    That is what FFmpeg plays of it. `frame.audio` starts where the file's main data does.
    """
    header, lengths = word(frame.head, 0), _lengths(frame.head)
    missing = 8 * int(side_info.main_data_begin(frame.head, 0, header) - frame.main_data_begin)
    # Both channels of a granule go together.
    cut = int(hdr.channels(header))
    start, count = sum(lengths[:cut]) - missing, sum(lengths[cut:])
    if start >= 0 and start + count <= 8 * len(frame.audio):
        kept = _changed(frame, _blanked(frame, cut), _as_bytes(_bit_string(frame.audio, start, count), count))
        if not check_main_data(kept.head, 0, header, kept.audio, 0) & fault.BAD_AUDIO_DATA:
            return kept
    return _changed(frame, _blanked(frame, len(lengths)), b"")


def _blanked(frame: CodedFrame, granules: int) -> bytes:
    """The head with its first granules empty, and with a main_data_begin that stays within the file."""
    header = word(frame.head, 0)
    first = int(side_info.granule_position(0, header, 0))
    head = with_bits(frame.head, first, int(side_info.granule_position(0, header, granules)) - first, 0)
    width = int(side_info.reservoir_capacity(header)).bit_length()
    return with_bits(head, 8 * hdr.body_offset(header), width, frame.main_data_begin)


def _trimmed(frame: CodedFrame) -> CodedFrame:
    """Each granule without the bits after its last whole code."""
    head, header, lengths = frame.head, word(frame.head, 0), _lengths(frame.head)
    if sum(lengths) > 8 * len(frame.audio):
        return frame
    audio = size = start = 0
    for granule, declared in enumerate(lengths):
        length = int(coded_length(frame.head, header, granule, frame.audio, start))
        audio = audio << length | _bit_string(frame.audio, start, length)
        size += length
        start += declared
        if length != declared:
            head = with_bits(head, side_info.granule_position(0, header, granule), _LENGTH_BITS, length)
    return _changed(frame, head, _as_bytes(audio, size))
