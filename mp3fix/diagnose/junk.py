"""Says what each piece of junk is."""

from itertools import pairwise

from mp3fix.diagnose.diagnosis import JunkKind, JunkPiece, Loss
from mp3fix.diagnose.headers import is_spoilt_header
from mp3fix.diagnose.losses import is_paddable
from mp3fix.issue import plural, quote
from mp3fix.mpeg.bits import word
from mp3fix.scan import formats
from mp3fix.scan.layout import Junk, Layout, Span, TagKind, TagSpan
from mp3fix.tags.payloads import recognise_payload

_SEARCHED = 1 << 20


def classify_junk(layout: Layout, losses: list[Loss]) -> list[JunkPiece]:
    loss_at = {loss.gap.offset: loss for loss in losses}
    pieces = []
    for previous, span in pairwise([None, *layout.spans]):
        if isinstance(span, Junk):
            loss = loss_at.get(span.offset)
            kind = _kind(layout, previous, span, loss)
            header = 0 if isinstance(previous, Junk) else _spoilt_header(layout, span)
            pieces.append(JunkPiece(span, kind, _describe(layout, span), header, loss))
    return pieces


def _kind(layout: Layout, previous: Span | None, junk: Junk, loss: Loss | None) -> JunkKind:
    if is_paddable(layout, junk):
        return JunkKind.SHORT_FRAME
    if loss:
        return JunkKind.GAP
    # Directly before a frame, a cut frame that is no gap is garbage like any other.
    if junk.cut_header and layout.run_at(junk.end).offset != junk.end:
        return JunkKind.CUT_FRAME
    follows_tag = isinstance(previous, TagSpan) and previous.kind is TagKind.ID3V2
    if follows_tag and junk.frame == 0 and layout.is_all_zeros(junk):
        return JunkKind.ZEROS_AFTER_TAG
    return JunkKind.GARBAGE


def _spoilt_header(layout: Layout, junk: Junk) -> int:
    start = layout.source.read(junk.offset, min(formats.SNIFFED, junk.length))
    found = word(start, 0)
    if len(start) < 4 or not is_spoilt_header(found, layout.run_at(junk.offset).header):
        return 0
    return 0 if _joined_format(start) else found


def _joined_format(junk: bytes) -> str | None:
    name = formats.container_format(junk[: formats.SNIFFED]) if len(junk) > 200 else None
    return name and f"the start of a file in another format, {name},"


def _describe(layout: Layout, junk: Junk) -> str:
    start = layout.source.read(junk.offset, min(junk.length, _SEARCHED))
    size = plural(junk.length, "byte")
    payload = recognise_payload(start) or _joined_format(start)
    if payload is None and junk.length > _SEARCHED:
        payload = recognise_payload(layout.source.read(junk.end - _SEARCHED, _SEARCHED))
    if payload:
        return f"{size} with {payload}"
    if layout.is_all_zeros(junk):
        return plural(junk.length, "zero byte")
    if formats.is_text(start):
        return f"{size} of text, {quote(start, 32)},"
    return f"{size} of junk"
