"""Issues about single frames: their CRCs, side information, reservoir and audio data."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from mp3fix.diagnose.details import Damaged, Restored
from mp3fix.diagnose.diagnosis import Diagnosis, Endings
from mp3fix.diagnose.restore.header_faults import restoration_issue
from mp3fix.model.issue import Issue, plural
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.scan.walker import Stretch

# In the order of cause before effect: a frame is reported under the first that applies.
_BODY_FAULTS = (
    (fault.BAD_CRC, "frame.crc", "frame CRC does not match"),
    (
        fault.FORBIDDEN_ALLOCATION,
        "frame.forbidden-allocation",
        "a subband has the forbidden bit allocation 15",
    ),
    (fault.BIG_VALUES, "side-info.big-values", "big_values is more than the 288 pairs of a granule"),
    (fault.BLOCK_TYPE, "side-info.block-type", "window switching has the reserved block type 0"),
    (
        fault.MISSING_TABLE,
        "side-info.unused-table",
        "a region is coded with Huffman table 4 or 14, which do not exist",
    ),
    (fault.TOO_LONG, "frame.too-long", "the audio bits claimed run past the end of the frame"),
    (
        fault.RESERVOIR_OVERLAP,
        "reservoir.overlap",
        "main_data_begin points into bytes that an earlier frame used",
    ),
    (fault.BAD_AUDIO_DATA, "audio.damaged", "the audio data does not decode"),
    (
        fault.RESERVOIR_BEFORE_START,
        "reservoir.before-start",
        "main_data_begin points before the start of the stream",
    ),
    (
        fault.INEXACT_END,
        "audio.inexact-end",
        "the Huffman codes do not end with their granule, as they do elsewhere",
    ),
    (
        fault.IDLE_MISSING_TABLE,
        "side-info.idle-unused-table",
        "an empty region names Huffman table 4 or 14, which do not exist",
    ),
)


def frame_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    layout = diagnosis.layout
    for item in diagnosis.restorations:
        if item.kind is not Restored.FALSE_FRAME:
            yield restoration_issue(layout, item)
    if layout.walker.relabelled_frames:
        first = layout.runs[0]
        message = "the frame CRCs hold for the bitrate index that the frames had before they were marked as free format"
        yield Issue(
            "frame.relabelled",
            first.offset,
            first.length,
            message,
            False,
            0.0,
            layout.walker.relabelled_frames,
        )
    if not layout.walker.stretches and not diagnosis.damage:
        return
    ignored = 0 if diagnosis.endings is Endings.EXACT else fault.INEXACT_END
    if diagnosis.every_crc_is_wrong:
        ignored |= fault.BAD_CRC
        first, count = layout.runs[0], layout.walker.crc_failures
        message = f"the CRC is wrong in {count} of {layout.walker.protected_frames} frames, which is the encoder's doing"
        yield Issue(
            "frame.every-crc",
            first.offset,
            layout.runs[-1].end - first.offset,
            message,
            diagnosis.may_mute,
            0.0,
            count,
        )
    yield from _orphan_issues(diagnosis)
    for stretch in layout.walker.stretches:
        yield from _header_issues(diagnosis, stretch)
        damage = _damage_at(diagnosis.damage, stretch.offset)
        if not (damage and damage.orphaned):
            yield from _body_issues(diagnosis, stretch, stretch.faults & ~ignored, damage is not None)


def _damage_at(damage: Sequence[Damaged], offset: int) -> Damaged | None:
    index = bisect_right(damage, offset, key=lambda item: item.offset) - 1
    return damage[index] if index >= 0 and offset < damage[index].end else None


def _issue(diagnosis: Diagnosis, stretch: Stretch, code: str, message: str) -> Issue:
    time = diagnosis.layout.time_of(stretch.offset, stretch.frame)
    return Issue(code, stretch.offset, stretch.end - stretch.offset, message, False, time, stretch.count)


def _orphan_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    """After a gap that is reported as lost audio they are part of that finding."""
    gap_ends = {gap.junk.end for gap in diagnosis.gaps}
    for item in diagnosis.damage:
        if item.orphaned and item.offset not in gap_ends:
            message = f"the reservoir that {plural(item.frames, 'frame')} here borrowed from is gone"
            time = diagnosis.layout.time_of(item.offset, item.frame)
            yield Issue(
                "reservoir.overlap",
                item.offset,
                item.end - item.offset,
                message,
                False,
                time,
                item.frames,
            )


def _header_issues(diagnosis: Diagnosis, stretch: Stretch) -> Iterator[Issue]:
    header = stretch.header
    if stretch.faults & fault.RESERVED_EMPHASIS:
        message = f"header {header:08x} has the reserved emphasis value 2, and the other frames do not show what was meant"
        yield _issue(diagnosis, stretch, "header.reserved-emphasis", message)
    if stretch.faults & fault.BITRATE_MODE:
        message = (
            f"MPEG-1 Layer II does not allow {hdr.kbits(header)} kbit/s in {hdr.MODE_NAMES[hdr.mode(header)]}"
        )
        yield _issue(diagnosis, stretch, "header.bitrate-mode", message)


def _body_issues(diagnosis: Diagnosis, stretch: Stretch, faults: int, is_damaged: bool) -> Iterator[Issue]:
    if is_damaged and faults & fault.STUFFED_END:
        faults |= fault.INEXACT_END
    for flag, code, message in _BODY_FAULTS:
        if faults & flag:
            if is_damaged and flag == fault.INEXACT_END:
                code = "audio.damaged"
            elif flag == fault.BAD_CRC and not is_damaged:
                message += (
                    ", yet the frame decodes: the damage may be in the frame or in the CRC, so both stay"
                )
            if is_damaged and not diagnosis.may_mute:
                message += "; most frames fail, so none is muted"
            yield _issue(diagnosis, stretch, code, message)
            return
