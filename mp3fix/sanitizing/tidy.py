"""Rewrites side information that decoders put up with, so that they decode the same from less."""

from collections.abc import Iterable, Iterator

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import with_crc
from mp3fix.mpeg.granule import coded_length
from mp3fix.mpeg.huffman import code_skipper
from mp3fix.sanitizing.scrub import CodedFrame

_LENGTH_BITS = 12
_TABLE_BITS = 5
_MISSING_TABLES = (4, 14)


def tidied(frames: Iterable[CodedFrame], trims: bool) -> Iterator[CodedFrame]:
    """Every frame must be of Layer III and decodable, so that a table that does not exist is an idle one."""
    for frame in frames:
        head, audio = _trimmed(frame) if trims else (frame.head, frame.audio)
        head = _without_missing_tables(head)
        yield (
            frame
            if head == frame.head
            else CodedFrame(with_crc(head), frame.rest_size, frame.main_data_begin, audio)
        )


def _with_bits(data: bytes, position: int, count: int, value: int) -> bytes:
    shift = 8 * len(data) - position - count
    number = int.from_bytes(data, "big") & ~((1 << count) - 1 << shift) | value << shift
    return number.to_bytes(len(data), "big")


def _trimmed(frame: CodedFrame) -> tuple[bytes, bytes]:
    """Each granule without the bits after its last whole code."""
    head, header = frame.head, word(frame.head, 0)
    old, old_size = int.from_bytes(frame.audio, "big"), 8 * len(frame.audio)
    new = new_size = start = 0
    for granule in range(side_info.granule_count(header)):
        fields = int(side_info.granule_position(0, header, granule))
        declared = int(side_info.part2_3_length(head, fields))
        if start + declared > old_size:
            return frame.head, frame.audio
        length = int(coded_length(code_skipper(), frame.head, header, granule, frame.audio, start))
        new = new << length | old >> old_size - start - length & (1 << length) - 1
        new_size += length
        start += declared
        if length != declared:
            head = _with_bits(head, fields, _LENGTH_BITS, length)
    spare = -new_size % 8
    return head, (new << spare).to_bytes((new_size + spare) // 8, "big")


def _without_missing_tables(head: bytes) -> bytes:
    header = word(head, 0)
    for granule in range(side_info.granule_count(header)):
        fields = int(side_info.granule_position(0, header, granule))
        block = side_info.block_fields(head, fields, header)
        # The tables follow the window switch, and the block type if that is set.
        first = fields + (34 if hdr.is_mpeg1(header) else 39) + (3 if side_info.switches_window(block) else 0)
        for region in range(3):
            if side_info.table_select(block, region) in _MISSING_TABLES:
                head = _with_bits(head, first + _TABLE_BITS * region, _TABLE_BITS, 0)
    return head
