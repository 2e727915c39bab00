"""Tells whether a JPEG picture can still be drawn as it was made.

A JPEG has no checksum. But its header fixes the number of blocks, and bytes that were overwritten, put in or taken out
hardly ever code just as many as stood there. What decoders pass over is no damage: stray bytes between segments or
after the last block, and a missing end marker.
"""

from collections.abc import Iterator

from mp3fix.model.budget import Budget
from mp3fix.tags import Spoilt, Unfit
from mp3fix.tags.jpeg.scans import FRAME_MARKERS, OTHER_CODINGS, Component, Frame, intervals, walker_for
from mp3fix.tags.jpeg.tables import TABLE_MARKERS, Tables
from mp3fix.tags.jpeg.walker import History, Walker
from mp3fix.tags.picture import END_OF_IMAGE, MARKER, START_OF_SCAN

_START_OF_IMAGE = 0xD8
_FIRST_APPLICATION = 0xE0
# The history of a progressive picture takes a byte for every eight pixels of each component.
_MOST_PIXELS = 8192 * 8192
# The last block's last byte, and one more that some encoders flush.
_SLACK = 2
_RUN_OF_ZEROS = bytes(256)
_NO_END = "it ends before its end-of-image marker"
_SURPLUS = "its scan data has more blocks than the picture"


def check_jpeg(data: bytes, budget: Budget) -> None:
    """Raises Spoilt, or Unfit if the picture is of a kind that cannot be judged."""
    tables = Tables()
    histories: dict[Component, History] = {}
    frame: Frame | None = None
    marker = 0
    for marker, body, scan_data, is_closed in _segments(data, budget):
        if marker in TABLE_MARKERS:
            tables.define(marker, body)
        elif marker in FRAME_MARKERS and frame is None:
            frame = Frame(marker, body)
            if not 0 < frame.width * frame.height <= _MOST_PIXELS:
                raise Unfit("its size is not stated, or is too large")
        elif marker == START_OF_SCAN and frame:
            _check_scan(frame, tables, histories, body, scan_data, is_closed)
            if not frame.is_progressive and _is_sent_in_full(frame):
                return
        elif marker in OTHER_CODINGS and frame is None and is_closed:
            raise Unfit(f"it uses {OTHER_CODINGS[marker]} coding")
        elif marker < _FIRST_APPLICATION and marker != END_OF_IMAGE:
            raise Spoilt(f"its segment {marker:02X} is out of place")
    # A progressive picture may leave out its finest bits, so only the end marker shows that none are gone.
    if marker != END_OF_IMAGE and not (frame and _is_sent_in_full(frame)):
        raise Spoilt(_NO_END)
    if frame is None or not all(component.low_bits for component in frame.components):
        raise Spoilt("it has no scan of one of its components")


def _is_sent_in_full(frame: Frame) -> bool:
    return all(component.is_sent_in_full for component in frame.components)


def _segments(data: bytes, budget: Budget) -> Iterator[tuple[int, bytes, bytes, bool]]:
    """Each segment's marker, its body, the bytes up to the next marker, and whether that is one which JPEG defines."""
    found = MARKER.search(data, 2)
    has_scans = False
    while found:
        if not budget.may_read_list_entry():
            raise Unfit("it has too many segments")
        marker, start = found[0][1], found.end()
        end = start + (0 if marker == _START_OF_IMAGE else int.from_bytes(data[start : start + 2], "big"))
        if marker == END_OF_IMAGE:
            yield marker, b"", b"", True
            return
        if end > len(data):
            return
        found = MARKER.search(data, end)
        following = data[end : found.start() if found else len(data)]
        # Careless editors leave stray bytes among the metadata. Among the scans, they are a scan without its header.
        if has_scans and marker in TABLE_MARKERS and len(following.rstrip(b"\xff")) > _SLACK:
            raise Spoilt("one of its scans has lost its header")
        has_scans |= marker == START_OF_SCAN
        yield marker, data[start + 2 : end], following, found is not None and found[0][1] >= FRAME_MARKERS[0]


def _check_scan(
    frame: Frame,
    tables: Tables,
    histories: dict[Component, History],
    body: bytes,
    data: bytes,
    is_closed: bool,
) -> None:
    scan = frame.next_scan(body)
    for member in scan.members:
        tables.quantisation_steps(member.component.quantisation_table)
    mcus = frame.count_mcus(scan)
    walker = walker_for(scan, mcus, tables, histories)
    for _, coded, first, count in intervals(data, mcus, tables.restart_interval()):
        try:
            length = walker.coded_bits(coded, first, count)
        except Spoilt:
            # Some encoders do not flush their last bits.
            if is_closed and not frame.is_progressive and first + count == mcus and walker.is_in_last_mcu:
                return
            raise
        if coded.find(_RUN_OF_ZEROS, 0, length // 8) >= 0 and not walker.may_have_runs_of_zeros():
            raise Spoilt("a part of its scan data is zeros")
        if len(coded) - length // 8 > _SLACK:
            _check_unread(coded, length, walker, is_closed or first + count < mcus)


def _check_unread(coded: bytes, length: int, walker: Walker, is_closed: bool) -> None:
    """Bytes after the last block are harmless if they all have one value, or if they are stale and code no blocks.

    An encoder pads its last block with ones. Other bits there, or whole blocks after it, show that bytes were put in.
    """
    if not is_closed:
        raise Spoilt(_NO_END)
    whole, spare = divmod(length, 8)
    is_fill = not coded[whole + 1 :].strip(coded[-1:])
    is_padded = spare == 0 or ~coded[whole] & 0xFF >> spare == 0
    if not is_fill and (not is_padded or walker.has_further_mcus()):
        raise Spoilt(_SURPLUS)
