"""Says what each piece of junk is.

The kind decides what repair does with it. Junk of 417 bytes, for example, may stand for a destroyed frame and become
silence, be a last frame that was cut, be another recording that must stay, or be garbage that goes at no cost.
Other audio is asked for first, then a gap that `diagnose/loss` has found, then a cut frame. The rest is garbage.
"""

from collections.abc import Sequence
from heapq import nlargest
from itertools import pairwise

from mp3fix.diagnose.details import Gap, JunkKind, JunkPiece
from mp3fix.diagnose.junk.other_recordings import SHORTEST, OtherAudio, find_other_audio
from mp3fix.diagnose.loss.account import Account
from mp3fix.diagnose.loss.frame_ends import is_paddable
from mp3fix.diagnose.loss.gaps import frames_by_size, is_cut_frame
from mp3fix.diagnose.restore.frames import is_damaged_header
from mp3fix.model.issue import plural, quote
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scanning import formats
from mp3fix.scanning.layout import Junk, Layout, Span, TagKind, TagSpan
from mp3fix.tags.payloads import recognise_payload

_SEARCHED = 1 << 20
_MP3WRAP_INDEX = b"WRAP0"
# Other audio that was joined on is among the largest pieces, so the search for it is bounded by these.
_MOST_SEARCHED_FOR_AUDIO = 1000
_MOST_SEARCHED_FOR_RAW_AUDIO = 8
_MOST_ZEROS_AFTER_TAG = 4096
# A sector of zeros at the very start may be all that is left of a tag.
_SECTOR = 512


def other_audio_in_junk(layout: Layout) -> dict[int, OtherAudio]:
    """By the offset of the junk that holds it."""
    found = {}
    largest = nlargest(_MOST_SEARCHED_FOR_AUDIO, layout.junk, key=lambda junk: junk.length)
    for rank, junk in enumerate(largest):
        # Little comes before the frames in an MP4 file that holds MPEG audio itself.
        if junk.length < SHORTEST and layout.source.read(junk.offset + 4, 4) != b"ftyp":
            continue
        # If the MPEG audio was cut, the other file starts inside its last frame.
        run = layout.run_at(junk.offset)
        start = run.last_frame if run.end == junk.offset else junk.offset
        end = min(max(junk.end, junk.offset + SHORTEST), layout.source.size)
        if foreign := find_other_audio(layout.source, start, end, rank < _MOST_SEARCHED_FOR_RAW_AUDIO):
            found[junk.offset] = foreign
    return found


def other_audio_after_tags(layout: Layout) -> OtherAudio | None:
    """The file in another format that a tagger took for an MP3, and put an ID3v2 tag before."""
    rest = next((span for span in layout.spans if not isinstance(span, TagSpan)), None)
    if rest is None or not layout.tags or layout.tags[0].kind is not TagKind.ID3V2 or layout.tags[0].offset:
        return None
    found = find_other_audio(
        layout.source, rest.offset, min(rest.offset + _SEARCHED, layout.source.size), False
    )
    return found if found and found.offset == rest.offset else None


def classify_junk(
    layout: Layout,
    account: Account,
    uncleared: Sequence[Junk],
    foreign: dict[int, OtherAudio],
    discard_foreign: bool,
) -> list[JunkPiece]:
    gaps = {gap.junk.offset: gap for gap in account.gaps}
    costs_a_frame = {junk.offset for junk in (*account.lost_frames, *uncleared)}
    pieces = []
    for previous, junk in pairwise([None, *layout.spans]):
        if not isinstance(junk, Junk):
            continue
        gap = gaps.get(junk.offset)
        frames = gap.frames if gap else int(junk.offset in costs_a_frame)
        lost = frames * hdr.seconds(layout.run_at(junk.offset).header)
        if other := foreign.get(junk.offset):
            seconds = _playing_time(layout, junk, other)
            description = f"{plural(junk.length, 'byte')} of {other.name}, about {seconds:.1f} s,"
            lost += seconds if discard_foreign else 0.0
            pieces.append(JunkPiece(junk, JunkKind.OTHER_AUDIO, description, 0, gap, lost))
        else:
            header = 0 if isinstance(previous, Junk) else _damaged_header(layout, junk)
            pieces.append(
                JunkPiece(
                    junk, _kind(layout, previous, junk, gap), _describe(layout, junk), header, gap, lost
                )
            )
    return pieces


def _playing_time(layout: Layout, junk: Junk, other: OtherAudio) -> float:
    """By its own headers, or else as if it had the MPEG audio's bitrate."""
    return other.seconds or max(1, frames_by_size(layout, junk.length)) * hdr.seconds(layout.runs[0].header)


def _kind(layout: Layout, previous: Span | None, junk: Junk, gap: Gap | None) -> JunkKind:
    if gap:
        return JunkKind.GAP
    if is_paddable(layout, junk):
        return JunkKind.SHORT_FRAME
    if is_cut_frame(layout, junk):
        return JunkKind.CUT_FRAME
    follows_tag = isinstance(previous, TagSpan) and previous.kind is TagKind.ID3V2
    if (follows_tag or previous is None) and _is_passed_over(layout, junk, follows_tag):
        return JunkKind.LEADING_ZEROS
    if follows_tag and junk.frame == 0 and layout.is_all_zeros(junk):
        return JunkKind.ZEROS_AFTER_TAG
    return JunkKind.GARBAGE


def _is_passed_over(layout: Layout, junk: Junk, follows_tag: bool) -> bool:
    """Readers search past a few zeros for the first frame. But FFmpeg misses a VBR frame behind even one.

    At a constant bitrate that costs only the trimming of some silence. So there the one zero that many taggers leave
    is still passed over.
    """
    most = _MOST_ZEROS_AFTER_TAG if follows_tag else _SECTOR - 1
    if layout.vbr_frames:
        most = 1 if follows_tag and not layout.is_vbr else 0
    is_before_audio = junk.end == (layout.vbr or layout.runs[0]).offset
    return is_before_audio and junk.length <= most and layout.is_all_zeros(junk)


def _damaged_header(layout: Layout, junk: Junk) -> int:
    found = word(layout.source.read(junk.offset, 4), 0)
    return found if junk.length >= 4 and is_damaged_header(found, layout.run_at(junk.offset).header) else 0


def _describe(layout: Layout, junk: Junk) -> str:
    start = layout.source.read(junk.offset, min(junk.length, _SEARCHED))
    size = plural(junk.length, "byte")
    payload = recognise_payload(start)
    if payload is None and junk.length > SHORTEST:
        payload = formats.container_format(start[: formats.SNIFFED])
    if payload is None and junk.length > _SEARCHED:
        payload = recognise_payload(layout.source.read(junk.end - _SEARCHED, _SEARCHED))
    if payload is None and start.startswith(_MP3WRAP_INDEX):
        payload = "the index of mp3wrap, which lists the files that it joined"
    if payload:
        return f"{size} with {payload}"
    if layout.is_all_zeros(junk):
        return plural(junk.length, "zero byte")
    if formats.is_text(start):
        return f"{size} of text, {quote(start, 32)},"
    return f"{size} of junk"
