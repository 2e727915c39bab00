"""Holds a repair against the undamaged file and the edits that were made to it.

It is known by construction which frames and values the edits left intact. Nothing of mp3fix has a say but its output,
and the loss that it reports.
"""

import io
from bisect import bisect_left, bisect_right
from collections import Counter
from itertools import dropwhile

import mp3fix
from fuzz.edits import edited

# Shorter pieces of a text or a picture cannot be told from chance.
_SHORTEST_TEXT = 24
_SHORTEST_PART_OF_A_PICTURE = 2048
_MOST_PARTS = 3
# A decoder that has lost its place looks for so many headers in a row before it plays again.
FRAMES_TO_RESUME = 3
# A break may spoil a frame more or less on either side than its bytes say.
_FRAMES_A_BREAK = 2


def whole_frames(frames, start, end):
    """The numbers of those that lie between two offsets."""
    first = bisect_left(frames, start, key=lambda frame: frame.start)
    return range(first, bisect_right(frames, end, key=lambda frame: frame.end))


def intact_frames(frames, start, end):
    """Those that a decoder plays of these bytes alone, as it does in the whole file."""
    whole = whole_frames(frames, start, end)
    if len(whole) < FRAMES_TO_RESUME:
        return []
    return [number for number in whole if frames[number].needs_from >= start]


def _has_frame_at(output, shift, data, frame):
    """A frame before it may have been muted, but must still be a frame and hold the bytes that this one borrows."""
    sync = frame.needs_from, frame.needs_from + 1
    # The third byte of a header only gives the frame's length.
    places = (sync, (frame.start, frame.start + 2), (frame.start + 3, frame.own[0][1]), *frame.own[1:])
    return frame.needs_from + shift >= 0 and all(
        output[start + shift : end + shift] == data[start:end] for start, end in places
    )


def missing_frames(data, frames, numbers, output):
    """Those of these frames of `data` that are not in the output."""
    missing, shift = [], 0
    for number in numbers:
        frame = frames[number]
        head, position = data[frame.start + 3 : frame.own[0][1]], -1
        while not _has_frame_at(output, shift, data, frame):
            position = output.find(head, position + 1)
            if position < 0:
                missing.append(number)
                break
            shift = position - frame.start - 3
    return missing


def _unbroken(song, pieces):
    """The starts and ends in the original of what is still in one piece, or parted only by new bytes between two frames."""
    frame_starts = {frame.start for frame in song.frames}
    found, position, may_go_on = [], 0, False
    for piece in pieces:
        position += len(piece.data)
        if piece.origin is None:
            continue
        # Frames that have landed inside the tag are a part of that, and no decoder plays them.
        is_heard = position > song.audio_start and intact_frames(song.frames, piece.origin, piece.end)
        if is_heard and may_go_on and piece.origin == found[-1][1] and piece.origin in frame_starts:
            found[-1][1] = piece.end
        elif is_heard:
            found.append([piece.origin, piece.end])
        may_go_on = bool(is_heard)
    return found


def _check_frames(song, pieces, output):
    numbers = [number for place in _unbroken(song, pieces) for number in intact_frames(song.frames, *place)]
    missing = missing_frames(song.data, song.frames, numbers, output)
    assert not missing, f"{len(missing)} intact frames were lost, from frame {missing[0]} on"


def _is_kept(content, output):
    """A field's wrong size may end inside it, and so part it. A byte at either end may pass for its neighbour's."""
    rest = content[2:-2]
    for _ in range(_MOST_PARTS):
        rest = rest[bisect_left(range(len(rest)), True, key=lambda size: rest[: size + 1] not in output) :]
    return not rest


def _check_values(song, pieces, output):
    """A whole field counts wherever it is. A part of its content counts while no audio has come between."""
    is_in_front = True
    for piece in pieces:
        for value in song.values if piece.origin is not None else ():
            is_whole = piece.origin <= value.start and value.end <= piece.end
            assert not is_whole or value.content in output, f"the whole field {value.name} was lost"
            part = value.content[
                max(0, piece.origin - value.content_start) : max(0, piece.end - value.content_start)
            ]
            shortest = _SHORTEST_PART_OF_A_PICTURE if value.name == "APIC" else _SHORTEST_TEXT
            if is_in_front and value.end <= song.audio_start and len(part) >= shortest:
                assert _is_kept(part, output), f"what was left of {value.name} was lost"
        is_in_front &= piece.origin is None or piece.end <= song.audio_start


def true_loss(song, pieces):
    """The least and the most frames that an honest account may call lost, going by what the file can show."""
    frames = song.frames
    kept = [piece for piece in pieces if piece.origin is not None]
    whole, intact, spoilt = Counter(), set(), 0
    for piece in kept:
        own = intact_frames(frames, piece.origin, piece.end)
        touched = bisect_left(frames, piece.end, key=lambda frame: frame.start)
        touched -= bisect_right(frames, piece.origin, key=lambda frame: frame.end)
        whole.update(whole_frames(frames, piece.origin, piece.end))
        intact.update(own)
        spoilt += touched - len(own) if intact.issuperset(own) else 0
    gone = len(frames) - len(whole)
    slack = _FRAMES_A_BREAK * len(pieces)
    is_counted = song.has_vbr_frame and any(
        piece.origin <= song.audio_start and frames[0].start + 4 <= piece.end for piece in kept[:1]
    )
    # A frame that comes twice makes up for a missing one in any count.
    least = gone - (whole.total() - len(whole)) - slack if is_counted else 0
    if not (is_counted or song.is_vbr):
        least = sum(map(len, _filled_over(frames, pieces))) - slack
    most = gone + spoilt + slack + (0 if is_counted else _frames_of_doubt(song, pieces))
    # A tag or a VBR frame that has come to stand among the audio starts a second song, for all that the file shows.
    after_audio = list(dropwhile(lambda piece: piece.end <= song.audio_start, kept))[1:]
    songs = sum(piece.origin == 0 or piece.origin <= song.audio_start < piece.end for piece in after_audio)
    return least, most + len(frames) * songs * song.has_vbr_frame


def _filled_over(frames, pieces):
    """The frames under each fill that has only overwritten. At a constant bitrate its length counts them."""
    for before, fill, after in zip(pieces, pieces[1:], pieces[2:], strict=False):
        is_between_frames = all(
            piece.origin is not None and intact_frames(frames, piece.origin, piece.end)
            for piece in (before, after)
        )
        if is_between_frames and len(set(fill.data)) == 1 and after.origin - before.end == len(fill.data):
            yield whole_frames(frames, before.end, after.origin)


def _frames_of_doubt(song, pieces):
    """Without a count, bytes that were put in among the frames may as well have overwritten some."""
    mean_length = (song.audio_end - song.audio_start) / len(song.frames)
    sizes = (
        len(piece.data)
        if piece.origin is None
        else len(piece.data) - max(0, min(piece.end, song.audio_end) - max(piece.origin, song.audio_start))
        for piece in pieces
    )
    return round(sum(sizes) / mean_length)


def check_repair(song, edits):
    """Returns the result and the output. Only a file whose pieces are out of order may be refused."""
    pieces = edited(song.data, edits)
    damaged, written = b"".join(piece.data for piece in pieces), io.BytesIO()
    result = mp3fix.repair(damaged, written)
    output = written.getvalue()
    origins = [piece.origin for piece in pieces if piece.origin is not None]
    if not output and result.remaining[0].code == "transfer.jumbled" and origins != sorted(origins):
        return result, output
    assert output, f"the repair was refused: {result.remaining[0].message}"
    _check_frames(song, pieces, output)
    _check_values(song, pieces, output)
    least, most = true_loss(song, pieces)
    lost = round(result.lost_seconds / song.frame_seconds)
    assert least <= lost <= most, f"{lost} frames were called lost; it is {max(0, least)} to {most}"
    return result, output
