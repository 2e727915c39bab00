"""Plain edits of a file's bytes, which know nothing of MPEG audio and keep track of where each byte came from."""

from typing import NamedTuple

from corpus import streams

KINDS = ("insert", "delete", "overwrite", "repeat", "swap", "cut", "pad")
# Besides any other: a few bytes, and those of sectors and of a network's packets.
_USUAL_SIZES = (1, 2, 3, 4, 16, 64, 512, 1000, 1460, 2048, 4096)
_MOST_EDITS = 5


class Piece(NamedTuple):
    # The offset in the original; None for bytes that an edit brought in.
    origin: int | None
    data: bytes

    @property
    def end(self):
        return self.origin + len(self.data)


class Edit(NamedTuple):
    kind: str
    offset: int
    size: int
    # The byte that new bytes are made of; None for noise.
    fill: int | None = None
    # How far back a repeat is taken from, or how far apart two ranges lie that change places.
    distance: int = 0


def _between(pieces, start, end):
    found, position = [], 0
    for origin, data in pieces:
        first, last = max(start - position, 0), min(end - position, len(data))
        if first < last:
            found.append(Piece(None if origin is None else origin + first, data[first:last]))
        position += len(data)
    return found


def _applied(pieces, edit):
    """An offset past the end counts from the start again."""
    total = sum(len(piece.data) for piece in pieces)
    start = edit.offset % (total + 1)
    end = start + edit.size
    new = streams.noise(edit.size, edit.offset) if edit.fill is None else bytes([edit.fill]) * edit.size
    before, inside, after = (
        _between(pieces, 0, start),
        _between(pieces, start, end),
        _between(pieces, end, total),
    )
    other = end + edit.distance
    match edit.kind:
        case "insert":
            return [*before, Piece(None, new), *inside, *after]
        case "delete":
            return before + after
        case "overwrite":
            return _between([*before, Piece(None, new), *after], 0, total)
        case "repeat":
            return (
                before
                + _between(pieces, start - edit.distance - edit.size, start - edit.distance)
                + inside
                + after
            )
        case "swap":
            later, rest = (
                _between(pieces, other, other + edit.size),
                _between(pieces, other + edit.size, total),
            )
            return before + later + _between(pieces, end, other) + inside + rest
        case "cut":
            return _between(pieces, 0, total - edit.size)
    return [*pieces, Piece(None, new)]


def edited(data, edits):
    """The pieces of the result. No two that follow one another did so in the original."""
    pieces = [Piece(0, data)]
    for edit in edits:
        pieces = _applied(pieces, edit)
    joined = []
    for piece in pieces:
        if joined and joined[-1].origin is not None and joined[-1].end == piece.origin:
            joined[-1] = joined[-1]._replace(data=joined[-1].data + piece.data)
        else:
            joined.append(piece)
    return joined


def random_edits(song, number):
    """`number(least, most)` makes each choice.

    An edit often has the size of the one before. Bytes then move and move back, so that the stream falls in step again.
    """
    total, frames = len(song.data), song.frames
    edits = []
    for _ in range(number(1, _MOST_EDITS)):
        frame = frames[number(0, len(frames) - 1)]
        anywhere = number(0, total)
        places = (anywhere, anywhere, anywhere & -512, frame.start, frame.start + number(0, 40))
        places += (number(0, frames[0].start), number(frames[-1].start, total))
        sizes = (_USUAL_SIZES[number(0, len(_USUAL_SIZES) - 1)], number(1, 600), number(1, total // 8))
        sizes += (number(1, 4) * (frame.end - frame.start), *(edit.size for edit in edits[-1:] * 3))
        edits.append(
            Edit(
                KINDS[number(0, len(KINDS) - 1)],
                places[number(0, len(places) - 1)],
                sizes[number(0, len(sizes) - 1)],
                (None, None, 0, 0, 0xFF)[number(0, 4)],
                number(0, 1) * number(0, total // 4),
            )
        )
    return edits
