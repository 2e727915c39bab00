"""An upload that was saved with its form-data framing (RFC 7578), as by a server that appends each request's body to a file.

    --A | chunk: 1 | --A | file: <piece> | --A--   --B | chunk: 2 | --B | file: <piece> | --B--

1. The audio is the file field that holds MPEG audio. Its pieces are joined, wherever they cut through tags and frames.
2. If a field numbers the pieces, they are put in that order, and one that was sent again is taken once.
3. Other fields go, and are named. One that holds a picture or another file needs --discard-foreign.
4. An upload is refused if it is cut short, lacks a number, or has fewer pieces or bytes than its fields promise.
5. So are two uploads: pieces that differ in their file's name or identifier, or that differ under one number.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from mp3fix.diagnose.names import other_suffix
from mp3fix.diagnose.recovery import Missing, Recovery
from mp3fix.diagnose.transfers.received import Received
from mp3fix.diagnose.transfers.wrappers import contents
from mp3fix.diagnose.transfers.wrappers.contents import Flaw
from mp3fix.io.compare import equal_after
from mp3fix.io.source import Source
from mp3fix.io.views import Edit
from mp3fix.io.window import Window
from mp3fix.model.issue import plural
from mp3fix.model.limits import LimitExceeded
from mp3fix.scanning import formats
from mp3fix.scanning.layout import Layout

# --- Divides one multipart/form-data body, or several in a row, into parts.
#
# The library reads one body whose boundary it is told. A saved upload has no HTTP header to tell it, and may have a new
# boundary for each piece, so this code finds where each body opens and ends. A body ends with its closing boundary.
# If it has none, it ends where the next body opens, or with the file. Its last part is then whole only if a line end follows it.

# With its two dashes. The standard allows 70 characters, which not every client heeds.
_BOUNDARY = rb"(?P<boundary>--[!-~]{1,100})[ \t]{0,8}\r?\n"
_HEADER_LINE = rb"[-A-Za-z0-9]{1,60}:[^\r\n]{0,2000}\r?\n"
_TO_FORM_DATA = rb"(?:%s){0,8}?(?i:content-disposition: ?)" % _HEADER_LINE
_REQUEST_HEAD = rb"(?:(?:POST|PUT|PATCH) [^\r\n]{1,2000}\r?\n)?(?:%s){1,100}\r?\n" % _HEADER_LINE
_OPENING = rb"(?:\r?\n){0,4}(?:%s)?%s%sform-data" % (_REQUEST_HEAD, _BOUNDARY, _TO_FORM_DATA)
_FIRST_OPENING = re.compile(_OPENING)
# A server may have written a line of its own between two bodies.
_NEXT_OPENING = re.compile(rb"[\t\r\n -,.-~]{0,200}?" + _OPENING)
_BEFORE_FORM_DATA = re.compile(rb"\n" + _TO_FORM_DATA + rb"\Z")
_LAST_BOUNDARY = re.compile(_BOUNDARY + rb"\Z")
_LONGEST_BOUNDARY_LINE = 112
_CUT_OPENING = re.compile(rb"\s*--[\t\r\n -~]*")
_LONGEST_HEAD = 1 << 14
_LOOKED_BACK = 512
# A tag in the audio may quote a form. So the closing boundary is sought past this many other bodies.
_MOST_QUOTED = 8


class Part(NamedTuple):
    name: str
    # None if it is no file.
    file_name: str | None
    # Of its content.
    start: int
    end: int
    is_whole: bool

    @property
    def size(self) -> int:
        return self.end - self.start


class _Opening(NamedTuple):
    offset: int
    boundary: bytes
    starts_a_line: bool


def read_form(source: Source, start: int, most: int) -> tuple[list[Part], int]:
    """The parts, and where their framing ends. `most` bounds them, together with the places that look like one."""
    window = Window(source)
    opening = _FIRST_OPENING.match(window.read(start, _LONGEST_HEAD))
    if opening is None:
        return [], start
    others = _new_openings(window, start, most)
    parts: list[Part] = []
    while opening:
        start += opening.start("boundary")
        end = _end_of_body(window, start, opening["boundary"], others)
        parts += _parts_of_body(window, start, end, opening["boundary"], most - len(parts))
        start, rest = end, window.read(end, _LONGEST_HEAD)
        opening = _NEXT_OPENING.match(rest)
    if start + len(rest) == source.size and _CUT_OPENING.fullmatch(rest):
        return [*parts, Part("", None, source.size, source.size, False)], source.size
    return parts, start + len(rest) - len(rest.lstrip(b"\r\n"))


def _too_many() -> LimitExceeded:
    return LimitExceeded("breaks", "the file has form-data framing in too many places")


def _new_openings(window: Window, position: int, most: int) -> list[_Opening]:
    """The boundaries that cannot go on with the body before them: they are not its own, or break into its content."""
    found: list[_Opening] = []
    boundary, size = b"", window.source.size
    for _ in range(most):
        position = window.find(b"form-data", position + 1, size)
        if position == size:
            return found
        first = max(0, position - _LOOKED_BACK)
        before = window.read(first, position - first)
        headers = _BEFORE_FORM_DATA.search(before)
        line_end = headers.start() + 1 if headers else 0
        if line := _LAST_BOUNDARY.search(before, max(0, line_end - _LONGEST_BOUNDARY_LINE), line_end):
            starts_a_line = before.endswith(b"\n", 0, line.start())
            if line["boundary"] != boundary or not starts_a_line:
                found.append(_Opening(first + line.start(), line["boundary"], starts_a_line))
            boundary = line["boundary"]
    raise _too_many()


def _end_of_body(window: Window, start: int, boundary: bytes, others: list[_Opening]) -> int:
    index = bisect_right(others, start, key=lambda other: other.offset)
    following = [*others[index : index + _MOST_QUOTED], _Opening(window.source.size, b"", True)]
    # A body that broke off and was sent again may have kept its boundary.
    resent = (other for other in following if other.boundary.endswith(boundary) and not other.starts_a_line)
    reach = next(resent, following[:_MOST_QUOTED][-1]).offset
    closing = b"\n" + boundary + b"--"
    found = window.find(closing, start, reach)
    return found + len(closing) if found < reach else following[0].offset


def _parts_of_body(window: Window, start: int, end: int, boundary: bytes, most: int) -> list[Part]:
    """If the body cannot be read to its end, what is left of it is one more part, which is not whole."""
    import logging

    from python_multipart import MultipartParser
    from python_multipart.exceptions import MultipartParseError
    from python_multipart.multipart import parse_options_header

    parts: list[Part] = []
    size = 0

    def add_content(_: bytes, first: int, last: int) -> None:
        nonlocal size
        size += last - first

    def end_part(is_whole: bool = True) -> None:
        """The library gives no offsets. The content starts after the empty line that ends the part's headers."""
        nonlocal size
        if len(parts) >= most:
            raise _too_many()
        head = parts[-1].end if parts else start
        lines = re.split(rb"(?<=\n)\r?\n", window.read(head, min(end - head, _LONGEST_HEAD)), maxsplit=1)[0]
        disposition = re.search(rb"(?im)^content-disposition:([^\r\n]*)", lines)
        options = parse_options_header(disposition[1] if disposition else None)[1]
        name, file_name = options.get(b"name", b"").decode("latin-1"), options.get(b"filename")
        first = min(head + len(lines) + 2, end)
        last = first + size if is_whole else end
        parts.append(
            Part(name, None if file_name is None else file_name.decode("latin-1"), first, last, is_whole)
        )
        size = 0

    parser = MultipartParser(boundary[2:], {"on_part_data": add_content, "on_part_end": end_part})
    # It would print a warning before each error that it raises.
    parser.logger = logging.Logger(__name__, logging.CRITICAL)
    closing = _rest_of_closing(
        window.read(max(start, end - _LOOKED_BACK), min(end - start, _LOOKED_BACK)), boundary
    )
    try:
        for chunk in window.source.chunks(start, end):
            parser.write(chunk)
        parser.write(closing or b"")
    except MultipartParseError:
        closing = None
    if closing is None:
        end_part(is_whole=False)
    return parts


def _rest_of_closing(last_bytes: bytes, boundary: bytes) -> bytes | None:
    """What a body lacks of its closing boundary, as some clients send it. None if it stops anywhere else."""
    delimiter = b"\r\n" + boundary
    if last_bytes.endswith((delimiter + b"--", delimiter + b"\r\n")):
        return b""
    if last_bytes.endswith(delimiter):
        return b"--"
    # A line end shows no end of content if it follows the part's headers, or the closing of some other boundary.
    framing = rb"(?:%s\r\n(?:[^\r\n]+\r\n)*(?:\r\n)?|\n--[!-~]+\r\n)\Z" % re.escape(boundary)
    return boundary + b"--" if last_bytes.endswith(b"\r\n") and not re.search(framing, last_bytes) else None


# --- Joins the pieces, by the rules at the top.

# Uploaders send pieces of many kilobytes, each with about a dozen fields.
_BYTES_FOR_A_PART = 1024
# Each different file is looked into. No form has so many.
_MOST_FILES = 100
_TOTAL_SIZE = re.compile(r"(?i)(?:resumable|flow|dz|qq)?total[-_]?(?:file)?size")
# Fields that are the same in every piece of one upload.
_IDENTIFIER = re.compile(r"(?i)(?:resumable|flow|dz|qq)(?:identifier|uuid|filename)|(?:upload|file)_?id")
_COUNTS_FROM_ZERO = ("dzchunkindex", "qqpartindex")
_LONGEST_VALUE = 300


def find_form_data(received: Received) -> Recovery | None:
    source, start = received.source, received.body_start
    parts, end = read_form(source, start, received.limits.breaks + source.size // _BYTES_FOR_A_PART)
    files = _files_among(parts, source)
    if not 0 < len(files) <= _MOST_FILES:
        return None
    recordings = [file for file in files if _is_mpeg_audio(received, file)]
    # Where no field is MPEG audio as it stands, the largest may have another accident in it.
    sent = (recordings or files)[0]
    upload = _Upload(source, parts, sent)
    pieces = upload.pieces
    # The harm check lets no cut take frames, but lets a recoding drop those that its result has too.
    cuts = _framing(pieces, start, end) if pieces == sent else []
    view = received.patched(cuts) if cuts else received.recoded(_rearranged(received, pieces, end))

    others = [file for file in files if file is not sent and file not in recordings]
    discards = contents.in_words([_described(source, file) for file in others])
    framing = f"form-data framing around {plural(len(sent), 'piece')}"
    evidence = f"the file was saved with the {framing} of its upload"
    remedy = "; ".join([f"cut out the {framing}", *upload.notes(discards)])
    recovery = Recovery(
        "transfer.form-data",
        view,
        evidence,
        remedy,
        cuts,
        is_wrapper=True,
        discards=discards,
        drops_fields=len(parts) > len(sent),
    )
    if len(recordings) > 1:
        return contents.with_flaw(recovery, contents.in_other_fields(file[0].name for file in recordings))
    starts = list(accumulate((piece.size for piece in pieces), initial=start))
    layout = received.after(view, cuts).layout
    return contents.with_flaw(recovery, upload.several(layout, starts) or upload.lack(starts))


def _files_among(parts: list[Part], source: Source) -> list[list[Part]]:
    """The parts of each field that holds a file, the largest first. `file0` and `file1` are one field."""
    fields: dict[tuple[str, str | None], list[Part]] = {}
    for part in parts:
        if part.size:
            fields.setdefault((_without_digits(part.name), _type_by_name(part)), []).append(part)
    by_size = sorted(fields.values(), key=lambda field: -sum(part.size for part in field))
    return [field for field in by_size if _is_file(source, field)] or by_size[:1]


def _without_digits(name: str) -> str:
    return re.sub(r"[0-9]+", "", name)


def _type_by_name(part: Part) -> str | None:
    """A form for several files sends the cover in the song's field. Pieces may have a name each, such as `a.part2`."""
    if part.file_name is None:
        return None
    return _without_digits(other_suffix(part.file_name) or "").lower().removesuffix(".part")


def _is_file(source: Source, parts: list[Part]) -> bool:
    """Some clients give a file no name, or send it as a data: URL. Browsers name any nameless value "blob"."""
    if parts[0].file_name not in (None, "blob"):
        return True
    return re.search(rb"[\0-\x08]|\Adata:[ -~]{0,200};base64,", _start_of(source, parts)) is not None


def _start_of(source: Source, parts: list[Part]) -> bytes:
    found = b""
    for part in parts:
        found += source.read(part.start, min(part.size, formats.SNIFFED - len(found)))
    return found


def _is_mpeg_audio(received: Received, parts: list[Part]) -> bool:
    """The first piece to arrive may be from the middle of a large tag, but then the last is not."""
    starts = (_start_of(received.source, some) for some in (parts, parts[-1:]))
    return any(contents.is_mpeg_audio(start, received.limits) for start in starts)


def _described(source: Source, parts: list[Part]) -> str:
    kind = contents.kind_of_file(_start_of(source, parts)) or "a file"
    return f"{kind} in the field {contents.shown(parts[0].name)}"


def _framing(pieces: list[Part], start: int, end: int) -> list[Edit]:
    edges = [start, *(edge for piece in pieces for edge in (piece.start, piece.end)), end]
    return [Edit(first, last - first) for first, last in list(pairwise(edges))[::2] if last > first]


def _rearranged(received: Received, pieces: list[Part], end: int) -> Iterator[tuple[int, bytes]]:
    """Offsets must grow, so those of a piece that came early are traced back only to the end of the one before it."""
    yield from received.pieces(0, received.body_start)
    reached = 0
    for piece in pieces:
        for used, data in received.pieces(piece.start, piece.end):
            reached = max(reached, used)
            yield reached, data
    yield from received.pieces(end)


class _Upload:
    """The pieces that were sent in one field, and what the form's other fields say of them."""

    def __init__(self, source: Source, parts: list[Part], sent: list[Part]) -> None:
        self._parts = parts
        self._sent = sent
        self._values: dict[str, list[str]] = {}
        for part in parts:
            if part.file_name is None and part.is_whole and part.size <= _LONGEST_VALUE:
                self._values.setdefault(part.name, []).append(
                    source.read(part.start, part.size).decode("latin-1")
                )
        self._field, numbers = self._numbers_in(contents.PIECE_NUMBER)
        self._count = max(self._numbers_in(contents.PIECE_COUNT)[1], default=0)
        # A lone `index` or `part` that never changes may as well be a song's place in an album.
        if len(set(numbers)) == 1 and not (self._count or "chunk" in self._field.lower()):
            numbers = []
        self._by_number: dict[int, Part] = {}
        # Two pieces have the same number, and neither is the start of the other.
        self._has_rivals = False
        # A file that is cut short may end with a number that has no piece.
        if len(numbers) - len(sent) in (0, 1):
            for number, piece in zip(numbers, sent, strict=False):
                other = self._by_number.get(number, piece)
                shorter, longer = sorted((other, piece), key=lambda part: (part.size, part.is_whole))
                if shorter is not longer:
                    self._has_rivals |= (
                        equal_after(source, other.start, source, piece.start, shorter.size) < shorter.size
                    )
                self._by_number[number] = longer
        self._lacks_a_piece = len(numbers) > len(sent)
        in_order = [self._by_number[number] for number in sorted(self._by_number)]
        self.pieces = sent if self._has_rivals or not in_order else in_order

    def _numbers_in(self, names: re.Pattern[str]) -> tuple[str, list[int]]:
        """The first field of such a name that holds numbers, and those."""
        for name in filter(names.fullmatch, self._values):
            if numbers := [
                number for number in map(contents.whole_number, self._values[name]) if number is not None
            ]:
                return name, numbers
        return "", []

    def notes(self, discards: str) -> Iterator[str]:
        if any(later.start < earlier.start for earlier, later in pairwise(self.pieces)):
            yield f"put them in the order of the field {contents.shown(self._field)}"
        if repeats := len(self._sent) - len(self.pieces):
            yield f"dropped {plural(repeats, 'piece')} that came again"
        sent = set(self._sent)
        if others := [part.name for part in self._parts if part not in sent]:
            yield f"dropped the other fields: {contents.listed(others)}"
        if discards:
            yield f"discarded {discards}"

    def several(self, layout: Layout, starts: list[int]) -> Flaw | None:
        """`starts` has the offset of each piece in the joined audio, and then the end of the last."""
        if flaw := contents.parted_by_seams(layout, starts):
            return flaw
        if self._has_rivals:
            return Flaw("it holds two uploads, since different pieces have the same number")
        for name, values in self._values.items():
            if (_IDENTIFIER.fullmatch(name) or _TOTAL_SIZE.fullmatch(name)) and len(set(values)) > 1:
                return Flaw(f"it holds several uploads, since the field {contents.shown(name)} changes")
        names = list(dict.fromkeys(piece.file_name or "" for piece in self.pieces))
        # Names that differ may be those of pieces or of songs, so it takes two signs that they are pieces.
        is_numbered, share_frames = bool(self._by_number), _share_frames(layout, starts[1:-1])
        differ_in_digits = len(set(map(_without_digits, names))) == 1
        if len(names) > 1 and is_numbered + share_frames + differ_in_digits < 2:
            return Flaw(f"it holds {len(names)} uploads, named {contents.listed(names)}")
        return (
            None
            if is_numbered and len(names) == 1
            else contents.several_recordings(layout, starts[:-1], True)
        )

    def lack(self, starts: list[int]) -> Flaw | None:
        size, count = max(self._numbers_in(_TOTAL_SIZE)[1], default=0), self._count
        absent = size - (starts[-1] - starts[0])
        if numbers := sorted(self._by_number):
            first = 0 if self._field in _COUNTS_FROM_ZERO else min(numbers[0], 1)
            # Uploaders round the count of pieces in their own ways, so a stated size that is met settles the matter.
            gaps = contents.missing_pieces(numbers, first, count)
            if gaps and (absent > 0 or not size):
                offset = starts[bisect_left(numbers, gaps[0].start)]
                return contents.gap_in_numbers(
                    self._field, gaps, offset, max(piece.size for piece in self.pieces)
                )
        if absent > 0:
            missing = Missing(starts[-1], "the size that the upload states", absent)
            return Flaw(f"it is cut short: it lacks {absent} of the {size} bytes that it states", missing)
        # A piece that broke off does no harm if it came again.
        replaced = set(self._sent) - set(self.pieces)
        broken = [part for part in self._parts if not part.is_whole and part not in replaced]
        if broken or (not size and (self._lacks_a_piece or count > len(self.pieces))):
            ends = (end for piece, end in zip(self.pieces, starts[1:], strict=True) if not piece.is_whole)
            return contents.cut_short("it is cut short, or its framing is broken", next(ends, starts[-1]))
        return None


def _share_frames(layout: Layout, joints: list[int]) -> bool:
    """Whether the audio runs on unbroken, and some joint lies inside a frame or a tag."""
    is_unbroken = not any(0 < junk.frame < layout.index.frames for junk in layout.junk)
    return is_unbroken and any(
        not layout.source.read(joint, 3).startswith((b"\xff", b"ID3")) for joint in joints
    )
