"""GNU's sparse members, which store only the parts of a file that are not zeros.

A map gives the offset and the length of each stored part. It has four forms:

    old GNU    in the header and in further blocks, before the data
    pax 0.0    as repeated records GNU.sparse.offset and GNU.sparse.numbytes
    pax 0.1    as the one record GNU.sparse.map
    pax 1.0    as lines at the start of the data, the first of which counts the parts
"""

from collections.abc import Generator, Iterator

from mp3fix.storage.packed import PIECE_SIZE, Unreadable
from mp3fix.storage.tape import Tape
from mp3fix.storage.tar_fields import HEADER_SIZE, decimal, octal

Records = list[tuple[bytes, bytes]]

# A map is held in memory. These blocks make 1 MiB, enough for 40,000 parts.
_MOST_MAP_BLOCKS = 2048
_MAP_TOO_LONG = "the map of a sparse member is too long"
_MAP_DAMAGED = "the map of a sparse member is damaged"
_OLD_NUMBER_SIZE = 12


def old_map(header: bytes, tape: Tape) -> Generator[None, None, list[int]]:
    """Offsets and lengths in turn. The byte after each run of entries says whether a further block follows."""
    numbers: list[int] = []
    entries, is_extended = header[386:482], header[482]
    for _ in range(_MOST_MAP_BLOCKS):
        starts = range(0, len(entries), _OLD_NUMBER_SIZE)
        numbers += (octal(entries[start : start + _OLD_NUMBER_SIZE]) for start in starts)
        if not is_extended:
            return numbers
        block = yield from tape.read(HEADER_SIZE)
        entries, is_extended = block[:504], block[504]
    raise Unreadable(_MAP_TOO_LONG)


def pax_map(records: Records, tape: Tape, end: int) -> Generator[None, None, list[int]]:
    """Offsets and lengths in turn. `end` is where the member's data ends."""
    values = dict(records)
    if b"GNU.sparse.map" in values:
        return [decimal(digits) for digits in values[b"GNU.sparse.map"].split(b",")]
    if b"GNU.sparse.major" not in values:
        keywords = (b"GNU.sparse.offset", b"GNU.sparse.numbytes")
        return [decimal(value) for keyword, value in records if keyword in keywords]
    numbers: list[int] = []
    unfinished = b""
    for _ in range(_MOST_MAP_BLOCKS):
        if tape.position + HEADER_SIZE > end or len(unfinished) > HEADER_SIZE:
            raise Unreadable(_MAP_DAMAGED)
        block = yield from tape.read(HEADER_SIZE)
        *lines, unfinished = (unfinished + block).split(b"\n")
        for line in lines:
            numbers.append(decimal(line))
            if len(numbers) > 2 * numbers[0]:
                return numbers[1:]
    raise Unreadable(_MAP_TOO_LONG)


def expanded(numbers: list[int], size: int, tape: Tape, end: int) -> Iterator[bytes]:
    """The whole file, of `size` bytes."""
    if len(numbers) % 2 or sum(numbers[1::2]) > end - tape.position:
        raise Unreadable(_MAP_DAMAGED)
    position = 0
    for offset, length in zip(numbers[::2], numbers[1::2], strict=True):
        # An entry that is not in use is empty.
        if not length:
            continue
        if not position <= offset <= size - length:
            raise Unreadable(_MAP_DAMAGED)
        yield from _zeros(offset - position)
        yield from tape.pieces(length)
        position = offset + length
    yield from _zeros(size - position)


def _zeros(count: int) -> Iterator[bytes]:
    for start in range(0, count, PIECE_SIZE):
        yield bytes(min(PIECE_SIZE, count - start))
