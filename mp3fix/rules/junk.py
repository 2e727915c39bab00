"""Words the diagnosis of junk."""

from collections.abc import Iterator

from mp3fix.diagnose.diagnosis import Diagnosis, JunkKind, JunkPiece
from mp3fix.diagnose.headers import reserved_value
from mp3fix.diagnose.losses import lost_seconds
from mp3fix.issue import Issue, plural
from mp3fix.scan.layout import Layout


def junk_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    for piece in diagnosis.junk:
        junk = piece.span
        if piece.spoilt_header:
            code, what = reserved_value(piece.spoilt_header)
            message = f"header {piece.spoilt_header:08x} has {what}, and cannot be restored"
            yield Issue(code, junk.offset, junk.length, message, True, junk.time)
        yield Issue(
            piece.kind.value, junk.offset, junk.length, _message(diagnosis.layout, piece), True, junk.time
        )


def _message(layout: Layout, piece: JunkPiece) -> str:
    junk, loss = piece.span, piece.loss
    if piece.kind is JunkKind.SHORT_FRAME:
        return f"frame has {junk.length} of its {junk.cut_length} bytes, but all of its audio bits"
    if piece.kind is JunkKind.CUT_FRAME:
        return f"frame has {junk.length} of its {junk.cut_length} bytes"
    if piece.kind is JunkKind.ZEROS_AFTER_TAG:
        return f"{piece.description} after the declared end of the ID3v2 tag"
    if loss:
        amount = plural(loss.frames, "frame") if loss.frames else "an unknown number of frames"
        seconds = f"{'' if loss.frames else 'about '}{lost_seconds(layout, loss):.3f} s"
        return f"{piece.description} in place of {amount} ({seconds})"
    if junk.frame == 0:
        return f"{piece.description} before the audio"
    if junk.frame == layout.index.frames:
        return f"{piece.description} after the audio"
    return f"{piece.description} between frames"
