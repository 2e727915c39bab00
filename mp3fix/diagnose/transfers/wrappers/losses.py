"""Adds to the account what only the wrapper around the audio could show.

A stream of events that stops between two frames leaves flawless audio, and only its missing last event shows the loss.
The packets of a transport stream show a hole that the frames beside it may not. The rules:

1. A witness in the audio itself, such as a Xing header, has counted the same frames, and stands.
2. A hole becomes a gap. Its length is only estimated from the missing bytes, so no silence takes its place.
3. Any other loss is a shortfall. One of unknown length counts as a frame, unless the end shows a loss already.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import groupby

from mp3fix.diagnose.details import JunkPiece, Place, Shortfall
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.account import Account
from mp3fix.diagnose.loss.gaps import frames_by_size, possible_gaps
from mp3fix.diagnose.recovery import HOLE_SIZE, Missing
from mp3fix.mpeg import header as hdr
from mp3fix.scanning.layout import Layout


def with_wrappers_losses(account: Account, diagnosis: Diagnosis) -> Account:
    layout = diagnosis.layout
    losses = list(_losses(diagnosis))
    if not losses or _is_counted_whole(layout):
        return account
    if not account.explains_counts:
        account = _with_losses(account, layout, losses)
    holes = {_junk_around(layout, loss) for loss in losses}
    gaps = [
        gap._replace(is_counted=False, fill_size=0) if gap.junk.offset in holes else gap
        for gap in account.gaps
    ]
    return account._replace(gaps=gaps)


def _with_losses(account: Account, layout: Layout, losses: list[Missing]) -> Account:
    candidates = {gap.junk.offset: gap for gap in possible_gaps(layout)}
    gaps = {gap.junk.offset: gap for gap in account.gaps}
    shortfalls = list(account.shortfalls)
    # A frame or two between holes are too few for the scan to find, so one piece of junk may hold several.
    for offset, group in groupby(losses, key=lambda loss: _junk_around(layout, loss)):
        own, gap = list(group), candidates.get(offset)
        if gap is None:
            shortfalls += (_shortfall(layout, loss) for loss in own if not _is_shown(layout, account, loss))
            continue
        frames = sum(_frames_of(layout, loss) for loss in own)
        frames += frames_by_size(layout, max(0, gap.junk.length - HOLE_SIZE * len(own)))
        gaps[offset] = gap._replace(frames=frames)
    in_order = [gaps[offset] for offset in sorted(gaps)]
    return account._replace(gaps=in_order, shortfalls=sorted(shortfalls, key=lambda item: item.offset))


def _junk_around(layout: Layout, loss: Missing) -> int:
    """The offset of the junk that holds a loss's hole; -1 if there is none."""
    index = bisect_right(layout.junk, loss.offset, key=lambda junk: junk.offset) - 1
    if loss.hole and index >= 0 and loss.offset < layout.junk[index].end:
        return layout.junk[index].offset
    return -1


def _frames_of(layout: Layout, loss: Missing) -> int:
    return max(1, frames_by_size(layout, loss.size))


def with_holes_named(pieces: list[JunkPiece], diagnosis: Diagnosis) -> list[JunkPiece]:
    """The zeros in a hole are not the input's, so no message should speak of them."""
    names = {_junk_around(diagnosis.layout, loss): loss.hole for loss in _losses(diagnosis) if loss.hole}
    return [piece._replace(description=names.get(piece.span.offset, piece.description)) for piece in pieces]


def _losses(diagnosis: Diagnosis) -> Iterator[Missing]:
    """With their offsets after all the recoveries."""
    for number, recovery in enumerate(diagnosis.recoveries):
        for loss in recovery.missing:
            offset = loss.offset
            for later in diagnosis.recoveries[number + 1 :]:
                offset = bisect_left(range(later.view.size), offset, key=later.view.to_base)
            yield loss._replace(offset=offset)


def _is_counted_whole(layout: Layout) -> bool:
    """In a joined file, the headers say nothing of a part that is missing altogether."""
    vbr = layout.vbr
    return vbr is not None and not layout.inner_vbr_frames and vbr.declared_frames == layout.index.frames


def _is_shown(layout: Layout, account: Account, loss: Missing) -> bool:
    """Whether it is a loss of unknown length at the end, where the account has one already."""
    if loss.size or loss.offset <= layout.runs[0].offset:
        return False
    junk = [*account.lost_frames, *(gap.junk for gap in account.gaps if gap.frames)]
    if any(piece.frame == layout.index.frames for piece in junk):
        return True
    return any(item.place is Place.END for item in account.shortfalls)


def _shortfall(layout: Layout, loss: Missing) -> Shortfall:
    frames = _frames_of(layout, loss)
    place, offset = Place.INSIDE, loss.offset
    if offset <= layout.runs[0].offset:
        place, offset = Place.START, layout.runs[0].offset
    elif offset >= layout.runs[-1].end:
        place, offset = Place.END, layout.runs[-1].end
    seconds = frames * hdr.seconds(layout.run_at(offset).header)
    expected = layout.seconds + seconds
    time = layout.time_at(offset)
    return Shortfall(offset, time, place, frames, seconds, expected, loss.witness, may_be_intended=False)
