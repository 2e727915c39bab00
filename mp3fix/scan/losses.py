"""Tells junk that was inserted from junk that took the place of audio, and counts what was lost."""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.side_info import main_data_offset
from mp3fix.scan.layout import Junk, Layout, Run
from mp3fix.scan.walker import Stretch


class Loss(NamedTuple):
    gap: Junk
    # The runs that touch the gap.
    before: Run | None
    after: Run | None
    # How many frames are gone; 0 if nothing says.
    frames: int


def find_losses(layout: Layout) -> list[Loss]:
    if not layout.junk or layout.music_crc_holds:
        return []
    gaps = _gaps(layout)
    vbr = layout.vbr if not layout.inner_vbr_frames and not layout.mixed_formats else None
    declared = vbr.declared_frames if vbr else None
    missing = declared - layout.index.frames if declared else None
    missing_bytes = vbr.declared_size - vbr.length - layout.index.size if vbr and vbr.declared_size else None
    if missing == 0 or missing_bytes == 0:
        return []
    inner = [gap for gap in gaps if gap.before and gap.after]
    losses = [gap._replace(frames=_frames_on_grid(layout, gap)) for gap in inner]
    losses = [loss for loss in losses if _shows_loss(layout, loss)]
    if missing is None or missing < 0:
        return losses
    # Overwriting keeps a file's size, so the header's byte count shows which gaps were audio.
    leading = [gap for gap in gaps if gap.after and gap.gap.frame == 0 and vbr and gap.gap.offset == vbr.end]
    trailing = [gap for gap in gaps if gap.before and not gap.after and not gap.gap.cut_header]
    for group in (losses, inner, leading + losses, losses + trailing, leading + inner + trailing):
        if group and sum(loss.gap.length for loss in group) == missing_bytes:
            return (
                _share(group, missing)
                if missing * main_data_offset(layout.runs[0].header) <= missing_bytes
                else losses
            )
    # Bytes were deleted. A count far too high more likely belongs to a longer file that this was cut from.
    ends_whole = not any(junk.cut_header and junk.frame == layout.index.frames for junk in layout.junk)
    if (
        len(losses) == 1
        and not losses[0].frames
        and ends_whole
        and missing <= max(2, layout.index.frames // 4)
    ):
        return [losses[0]._replace(frames=missing)]
    return losses


def _gaps(layout: Layout) -> list[Loss]:
    gaps = []
    spans = layout.spans
    for index, span in enumerate(spans):
        if isinstance(span, Junk):
            previous, following = (
                spans[index - 1] if index else None,
                spans[index + 1] if index + 1 < len(spans) else None,
            )
            before = previous if isinstance(previous, Run) else None
            after = following if isinstance(following, Run) else None
            if not is_paddable(layout, span) and not (
                before and after and not hdr.continues(before.header, after.header)
            ):
                gaps.append(Loss(span, before, after, 0))
    return gaps


def is_paddable(layout: Layout, junk: Junk) -> bool:
    """Whether this is a cut frame with all its audio bits, and with no bytes that a later frame misses."""
    if not junk.bits_complete or not layout.runs:
        return False
    # The length of free-format frames is a guess until a few agree on it.
    if hdr.is_free_format(junk.cut_header) and layout.index.frames < 3:
        return False
    following = layout.run_at(junk.end)
    return following.offset != junk.end or not (following.seam.borrowers or layout.music_crc_holds)


def _shows_loss(layout: Layout, loss: Loss) -> bool:
    if loss.after is None:
        return False
    seam = loss.after.seam
    if layout.reservoir_breaks_at(loss.after):
        return True
    ends_in_damage = any(stretch.end == loss.gap.offset for stretch in _stretch_before(layout, loss.gap))
    if seam.borrowers and seam.snug and layout.ends_exactly and not ends_in_damage:
        return False
    return bool(loss.frames or loss.gap.cut_header)


def _stretch_before(layout: Layout, gap: Junk) -> list[Stretch]:
    index = bisect_left(layout.walker.stretches, gap.offset, key=lambda stretch: stretch.offset)
    return layout.walker.stretches[max(0, index - 1) : index]


def _frames_on_grid(layout: Layout, loss: Loss) -> int:
    """How many frames of a constant bitrate fill the gap exactly; 0 if no whole number does."""
    if layout.is_vbr or loss.after is None:
        return 0
    header, size, count = loss.after.header, int(layout.index.size), int(layout.index.frames)
    slot = int(hdr.slot_size(header))
    mean = hdr.mean_length(header)
    # Free format has no nominal length, and some encoders never pad.
    if abs(size - mean * count) > slot * len(layout.runs):
        mean = size / count
    frames = round(loss.gap.length / mean)
    return frames if loss.gap.length % slot == 0 and abs(loss.gap.length - frames * mean) < slot else 0


def _share(losses: list[Loss], missing: int) -> list[Loss]:
    """Divides the missing frames among the gaps by their size."""
    total = sum(loss.gap.length for loss in losses)
    marks, passed = [0], 0
    for loss in losses:
        passed += loss.gap.length
        marks.append(round(missing * passed / total))
    return [
        loss._replace(frames=end - start) for loss, (start, end) in zip(losses, pairwise(marks), strict=True)
    ]


def lost_seconds(layout: Layout, loss: Loss) -> float:
    """Exact if the number of frames is known; otherwise what the gap would hold at the mean bitrate."""
    frames = loss.frames or max(1, round(loss.gap.length * int(layout.index.frames) / int(layout.index.size)))
    return frames * hdr.seconds(layout.run_at(loss.gap.offset).header)
