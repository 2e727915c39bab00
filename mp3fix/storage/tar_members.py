"""The members of a tar, in bounded memory.

tarfile will not do for hostile input: it reads long names, pax headers and sparse maps whole, whatever size they
declare, and takes a damaged header for the end of the archive.
"""

from collections.abc import Generator, Iterator
from typing import BinaryIO

from mp3fix.storage.decompression import all_streams, format_of
from mp3fix.storage.packed import LONGEST_NAME, Member, Unreadable, blocks, refused, too_large
from mp3fix.storage.tape import PlainTape, Tape
from mp3fix.storage.tar_fields import (
    HEADER_SIZE,
    Header,
    decimal,
    is_header,
    octal,
    padded,
    parse_header,
    pax_records,
    text,
)
from mp3fix.storage.tar_sparse import Records, expanded, old_map, pax_map

# The values of a header's typeflag.
_REGULAR = (b"0", b"\0", b"7")
_OLD_SPARSE = b"S"
_FOLDER = b"5"
# Links, devices, folders and FIFOs have no data, whatever size their header gives.
_WITHOUT_DATA = (b"1", b"2", b"3", b"4", _FOLDER, b"6")
_LONG_NAME = b"L"
_PAX = (b"x", b"X")
# These describe what follows them. A long link target (K) and a global header (g) say nothing that is needed here.
_EXTENSIONS = (_LONG_NAME, *_PAX, b"K", b"g")

# Of all the extended headers before one member.
_MOST_EXTENDED_BYTES = 1 << 20


def tar_members(file: BinaryIO, length: int, archive_size: int) -> Iterator[Member | None]:
    tape = yield from _verified_tape(file, length, archive_size)
    while True:
        header, records = yield from _next_header(tape)
        if header is None:
            return
        yield from _member(header, records, tape)


def _verified_tape(file: BinaryIO, length: int, archive_size: int) -> Generator[None, None, Tape]:
    """A compressed stream's checksum comes after the bytes that it covers, so the whole is decompressed once first."""
    start = b"".join(blocks(file, 0, HEADER_SIZE))
    # A plain tar starts with a name, which may look like any signature.
    new_decompressor = None if is_header(start) else format_of(start)
    if new_decompressor is None:
        return PlainTape(file, length)
    size = 0
    for piece in all_streams(new_decompressor, blocks(file, 0, length)):
        size += len(piece)
        if size > archive_size:
            raise too_large(archive_size)
        yield None
    return Tape(all_streams(new_decompressor, blocks(file, 0, length)))


def _next_header(tape: Tape) -> Generator[None, None, tuple[Header | None, Records]]:
    """A member's own header, or None at the end of the archive, and what the extended headers before it say."""
    records: Records = []
    start = tape.position
    while True:
        block = yield from tape.read(HEADER_SIZE)
        if block == bytes(HEADER_SIZE) and not records:
            return None, records
        header = parse_header(block)
        if header.typeflag not in _EXTENSIONS:
            return header, records
        if tape.position - start + header.size > _MOST_EXTENDED_BYTES:
            raise Unreadable(f"a member's extended headers are longer than {_MOST_EXTENDED_BYTES} bytes")
        data = yield from tape.read(padded(header.size))
        if header.typeflag == _LONG_NAME:
            records.append((b"path", text(data[: header.size])))
        elif header.typeflag in _PAX:
            records += pax_records(data[: header.size])


def _member(header: Header, records: Records, tape: Tape) -> Iterator[Member | None]:
    """Leaves the tape at the next header, however much of the content was read."""
    values = dict(records)
    name = values.get(b"GNU.sparse.name") or values.get(b"path") or header.name
    if len(name) > LONGEST_NAME:
        raise Unreadable(f"a member's name is longer than {LONGEST_NAME} bytes")
    # Before ustar, only the slash told a folder from a file.
    if header.typeflag == _FOLDER or (header.typeflag == b"\0" and name.endswith(b"/")):
        yield Member(name, None)
        return
    stored = decimal(values[b"size"]) if values.get(b"size") else header.size
    if header.typeflag in _WITHOUT_DATA:
        stored = 0
    numbers = []
    if header.typeflag == _OLD_SPARSE:
        numbers = yield from old_map(header.block, tape)
    start, end = tape.position, tape.position + stored
    if header.typeflag == _OLD_SPARSE:
        content = expanded(numbers, octal(header.block[483:495]), tape, end)
    elif header.typeflag not in _REGULAR:
        content = refused("it is not a regular file")
    elif real_size := values.get(b"GNU.sparse.realsize") or values.get(b"GNU.sparse.size"):
        numbers = yield from pax_map(records, tape, end)
        content = expanded(numbers, decimal(real_size), tape, end)
    else:
        content = tape.pieces(stored)
    yield Member(name, content)
    yield from tape.skip_to(start + padded(stored))
