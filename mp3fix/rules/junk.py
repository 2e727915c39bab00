"""Words the bytes that are not MPEG audio: each piece of junk, or the whole of a file that has no frames."""

from collections.abc import Iterator

from mp3fix.diagnose.details import Gap, JunkKind, JunkPiece
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.junk.classify import other_audio_after_tags
from mp3fix.diagnose.junk.false_streams import is_noise, unplayable_stream
from mp3fix.diagnose.loss.gaps import starts_inside_a_frame
from mp3fix.diagnose.restore.frames import reserved_value
from mp3fix.model.issue import Issue, clock, plural, rounded
from mp3fix.mpeg.bits import word
from mp3fix.scanning import formats
from mp3fix.scanning.layout import Junk, Layout, TagSpan
from mp3fix.tags.leftovers import what_is_left
from mp3fix.tags.remnants import listed_remnants

_NEVER_SIMPLY_FIXED = (JunkKind.GAP, JunkKind.OTHER_AUDIO, JunkKind.DESTROYED_TAG, JunkKind.LEADING_ZEROS)
# So many like pieces have one cause.
_FEWEST_FOLDED = 3

_SEARCHED = 1 << 18


def junk_issues(diagnosis: Diagnosis) -> Iterator[Issue]:
    scattered = _scattered(diagnosis)
    if scattered:
        yield _of_scattered(scattered)
    folded = {piece.span.offset for piece in scattered}
    for piece in diagnosis.junk:
        junk = piece.span
        if junk.offset in folded:
            continue
        # A gap whose frames are counted as damaged has no time of its own, but is no less a loss.
        fixable = not piece.lost_seconds and piece.kind not in _NEVER_SIMPLY_FIXED
        if piece.damaged_header:
            code, what = reserved_value(piece.damaged_header)
            message = f"header {piece.damaged_header:08x} has {what}, and cannot be restored"
            yield Issue(code, junk.offset, junk.length, message, fixable, junk.time)
        if piece.was_a_tag and piece.kind is not JunkKind.DESTROYED_TAG:
            yield Issue(
                JunkKind.DESTROYED_TAG.value, junk.offset, junk.length, _of_a_tag(diagnosis.layout, piece)
            )
        message = _message(diagnosis.layout, piece)
        yield Issue(
            piece.kind.value, junk.offset, junk.length, message, fixable, junk.time, 1, piece.lost_seconds
        )


def _scattered(diagnosis: Diagnosis) -> list[JunkPiece]:
    """The pieces between frames that hold nothing and cost nothing, if there are many."""
    beside_damage = {edge for item in diagnosis.damage for edge in (item.offset, item.end)}
    pieces = [
        piece
        for piece in diagnosis.junk
        if piece.kind is JunkKind.GARBAGE
        and 0 < piece.span.frame < diagnosis.layout.index.frames
        and not (piece.lost_seconds or piece.damaged_header or piece.remnants or piece.was_a_tag)
        and piece.description.endswith(("of junk", "zero byte", "zero bytes"))
        and beside_damage.isdisjoint((piece.span.offset, piece.span.end))
    ]
    return pieces if len(pieces) >= _FEWEST_FOLDED else []


def _of_scattered(pieces: list[JunkPiece]) -> Issue:
    first, last = pieces[0].span, pieces[-1].span
    size = sum(piece.span.length for piece in pieces)
    message = f"{size} bytes of junk between frames, in {len(pieces)} pieces up to {clock(last.time)}"
    return Issue(
        JunkKind.GARBAGE.value, first.offset, last.end - first.offset, message, True, first.time, len(pieces)
    )


def _of_a_tag(layout: Layout, piece: JunkPiece) -> str:
    message = f"{plural(piece.span.length, 'byte')} are what is left of a destroyed ID3v2 tag"
    if piece.remnants:
        message += f"; whole in them: {listed_remnants(piece.remnants)}"
    parts = {what_is_left(layout.source.read(place.start, len(place))) for place in piece.leftovers}
    if parts:
        return f"{message}; of its other fields there is only {' and '.join(sorted(parts))}"
    return f"{message}; any other fields are gone"


def _message(layout: Layout, piece: JunkPiece) -> str:
    junk = piece.span
    if piece.kind is JunkKind.DESTROYED_TAG:
        return _of_a_tag(layout, piece)
    if piece.kind is JunkKind.SHORT_FRAME:
        ending = "which is how Shine ends a file"
        if junk.bits_complete:
            ending = "but all of its own audio bits; nothing shows whether more followed"
        return f"frame has {junk.length} of its {junk.cut_length} bytes, {ending}"
    if piece.kind is JunkKind.CUT_FRAME:
        message = f"frame has {junk.length} of its {junk.cut_length} bytes"
        if not piece.lost_seconds and starts_inside_a_frame(layout):
            message += "; the file starts inside a frame too, as an excerpt does"
        return message
    if piece.kind is JunkKind.ZEROS_AFTER_TAG:
        return f"{piece.description} after the declared end of the ID3v2 tag"
    if piece.kind is not JunkKind.OTHER_AUDIO and piece.gap:
        if not piece.gap.frames:
            return f"{piece.description} where bytes were put in or taken out"
        return f"{piece.description} in place of {_amount(piece.gap, piece.lost_seconds)}"
    message = f"{piece.description} {_place(layout, junk)}"
    if piece.remnants:
        message += f", with {listed_remnants(piece.remnants)}"
    if piece.kind is JunkKind.GARBAGE and piece.lost_seconds:
        has_crc = layout.music_crc_holds is False
        reason = "the music CRC fails" if has_crc else "nothing shows that it starts just here"
        message += f"; {reason}, so the frame before it counts as damaged"
    if piece.kind is JunkKind.OTHER_AUDIO:
        message += "; mp3fix split separates them"
    return message


def _amount(gap: Gap, seconds: float) -> str:
    amount = f"an unknown number of frames (about {seconds:.3f} s)"
    if gap.is_counted:
        amount = f"{plural(gap.frames, 'frame')} ({seconds:.3f} s)"
    if gap.expected_seconds and seconds >= 1:
        amount += f"; about {rounded(seconds)} of {rounded(gap.expected_seconds)} are missing"
    return amount


def _place(layout: Layout, junk: Junk) -> str:
    if junk.frame == 0:
        return "before the audio"
    return "after the audio" if junk.frame == layout.index.frames else "between frames"


def no_audio_issues(layout: Layout, advice: str) -> list[Issue]:
    size = layout.source.size
    if size == 0:
        return [Issue("file.empty", 0, 0, "the file is empty")]
    junk = (span for span in layout.spans if isinstance(span, Junk))
    # The first that is more than padding shows what the file is.
    content = next((span for span in junk if not layout.is_all_zeros(span)), None)
    offset, start = 0, b""
    if content:
        offset, start = content.offset, layout.source.read(content.offset, formats.SNIFFED)
    if name := layout.foreign_format or formats.likely_format(start):
        return [
            Issue("file.foreign-format", offset, size - offset, _other_format_message(layout, name, advice))
        ]

    if content and (name := formats.beheaded_format(_both_ends(layout, content))):
        message = f"the file is {name} that has lost its start, not MPEG audio"
        return [Issue("file.foreign-format", offset, size - offset, message)]

    message = f"no whole MPEG audio frame in {plural(size, 'byte')}"
    if content is None and (names := _names_of_metadata(layout)):
        message += f"; there is only {' and '.join(names)} data"
    issues = [Issue("file.no-audio", 0, size, message)]
    # One header with a reserved value is chance, and so are those that the samples of a tone repeat. Zeros may be padding.
    if unplayable_stream(layout) and is_noise(start.replace(b"\0", b"")):
        code, what = reserved_value(word(start, 0))
        issues.append(Issue(code, offset, 4, f"header {start[:4].hex()} has {what}"))
    return issues


def _both_ends(layout: Layout, junk: Junk) -> bytes:
    """Containers keep their index at one end or the other."""
    length = min(_SEARCHED, junk.length)
    return layout.source.read(junk.offset, length) + layout.source.read(junk.end - length, length)


def _other_format_message(layout: Layout, name: str, advice: str) -> str:
    message = f"the file is {name}, not MPEG audio"
    other = other_audio_after_tags(layout)
    if other and not other.may_follow_id3v2:
        message += "; the ID3v2 tag before it stops players from opening it, and mp3fix split writes it without the tag"
    if advice:
        message += f"; {advice}"
    return message


def _names_of_metadata(layout: Layout) -> list[str]:
    names = {span.name for span in layout.spans if isinstance(span, TagSpan)}
    if layout.vbr_frames:
        names.add("VBR")
    return sorted(names)
