"""Tells junk that was inserted from junk that took the place of audio, and counts what was lost."""

from bisect import bisect_left
from itertools import groupby, pairwise

from mp3fix.diagnose.diagnosis import Loss
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import crc_syndrome, measure
from mp3fix.mpeg.side_info import main_data_offset
from mp3fix.scan.layout import Junk, Layout, Run, VbrFrame


def find_losses(layout: Layout) -> list[Loss]:
    if not layout.junk or layout.music_crc_holds:
        return []
    # Each part of a joined file has its own counts.
    starts = [frame.offset for frame in layout.vbr_frames]
    ends = [*(frame.frame for frame in layout.vbr_frames[1:]), layout.index.frames]
    losses = []
    for number, gaps in groupby(_gaps(layout), key=lambda gap: bisect_left(starts, gap.gap.offset) - 1):
        part = layout.vbr_frames[number] if number >= 0 else None
        losses += _losses_of_part(layout, list(gaps), part, ends[number] - part.frame if part else 0)
    return losses


def _losses_of_part(layout: Layout, gaps: list[Loss], vbr: VbrFrame | None, frames: int) -> list[Loss]:
    missing = vbr.declared_frames - frames if vbr and vbr.declared_frames else None
    missing_bytes = vbr.declared_size - vbr.length - vbr.audio_size if vbr and vbr.declared_size else None
    if missing == 0 or missing_bytes == 0:
        return []
    inner = [gap for gap in gaps if gap.before and gap.after]
    losses = [gap._replace(frames=_frames_on_grid(layout, gap)) for gap in inner]
    losses = [loss for loss in losses if _shows_loss(layout, loss)]
    if vbr is None or missing is None or missing < 0:
        return losses
    # Overwriting keeps a file's size, so the header's byte count shows which gaps were audio.
    leading = [gap for gap in gaps if gap.after and gap.gap.offset == vbr.end]
    trailing = [gap for gap in gaps if gap.before and not gap.after and not gap.gap.cut_header]
    for group in (losses, inner, leading + losses, losses + trailing, leading + inner + trailing):
        if group and sum(loss.gap.length for loss in group) == missing_bytes:
            return (
                _share(group, missing) if missing * main_data_offset(vbr.header) <= missing_bytes else losses
            )
    # Bytes were deleted, or else the end was cut off.
    first = bisect_left(layout.junk, vbr.frame + frames, key=lambda junk: junk.frame)
    if any(junk.cut_header and junk.frame == vbr.frame + frames for junk in layout.junk[first : first + 2]):
        return losses
    losses = losses or [gap for gap in inner if not _is_continuous(layout, gap)]
    # A count far too high more likely belongs to a longer file that this was cut from.
    if len(losses) == 1 and missing <= max(2, frames // 4):
        return [losses[0]._replace(frames=losses[0].frames or missing)]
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
    return following.offset != junk.end or not (following.handover.borrowers or layout.music_crc_holds)


def _shows_loss(layout: Layout, loss: Loss) -> bool:
    if loss.after and layout.reservoir_breaks_at(loss.after):
        return True
    if _is_continuous(layout, loss):
        return False
    return (
        bool(loss.frames or loss.gap.cut_header)
        or _starts_with_a_real_frame(layout, loss)
        or overwritten_last_frame(layout, loss)
    )


def _is_continuous(layout: Layout, loss: Loss) -> bool:
    """Whether the frames after the gap go on exactly where those before it left the reservoir."""
    if loss.after is None or not (
        loss.after.handover.borrowers and loss.after.handover.is_contiguous and layout.ends_exactly
    ):
        return False
    stretches = layout.walker.stretches
    index = bisect_left(stretches, loss.gap.offset, key=lambda stretch: stretch.offset)
    return index == 0 or stretches[index - 1].end != loss.gap.offset


def _starts_with_a_real_frame(layout: Layout, loss: Loss) -> bool:
    """A false header has neither a CRC that holds, nor a bit allocation that fills its frame."""
    start = layout.source.read(loss.gap.offset, min(loss.gap.length, hdr.MAX_FRAME_LENGTH))
    header = word(start, 0)
    if loss.before is None or not hdr.continues(loss.before.header, header):
        return False
    if hdr.has_crc(header):
        return crc_syndrome(start, 0, header) == 0
    length = hdr.frame_length(header, loss.before.free_length)
    return hdr.layer(header) < 3 and 0 <= length - measure(start, 0, header, length)[1] <= (
        length // 4 if layout.is_vbr else 8
    )


def overwritten_last_frame(layout: Layout, loss: Loss) -> bool:
    """Whether the fill that the gap starts with reaches back into the samples of a Layer I or II frame."""
    run = loss.before
    if run is None or hdr.layer(run.header) == 3:
        return False
    frame = layout.source.read(run.last_frame, run.end - run.last_frame)
    fill = layout.source.read(run.end, min(8, loss.gap.length))
    used = measure(frame, 0, word(frame, 0), len(frame))[1]
    return len(set(fill)) == 1 and used > 64 and len(frame.rstrip(fill[:1])) <= used - 6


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
    # A few bytes that broke the reservoir went into a frame, whose muting accounts for them.
    in_a_frame = not loss.gap.cut_header and loss.after is not None and layout.reservoir_breaks_at(loss.after)
    frames = loss.frames or max(
        0 if in_a_frame else 1,
        round(loss.gap.length * int(layout.index.frames) / int(layout.index.size)),
    )
    return frames * hdr.seconds(layout.run_at(loss.gap.offset).header)
