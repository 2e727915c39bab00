"""An upload that was saved with its form-data framing, as by a server that appends each request's body to a file.

    --A | chunk: 1 | --A | file: <piece> | --A--   --B | chunk: 2 | --B | file: <piece> | --B--

1. The audio is the file field that holds MPEG audio. Its pieces are joined, wherever they cut through tags and frames.
2. If a field numbers the pieces, they are put in that order, and one that was sent again is taken once.
3. Other fields go, and are named. One that holds a picture or another file needs --discard-foreign.
4. Different recordings are neither joined nor chosen from.
5. Audio is missing if a number is, or if the fields promise more pieces or bytes than came.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from mp3fix.diagnose.names import other_suffix
from mp3fix.diagnose.recovery import Missing, Recovery
from mp3fix.diagnose.transfers import contents
from mp3fix.diagnose.transfers.contents import Several
from mp3fix.diagnose.transfers.form_parts import Form, Part, read_form
from mp3fix.diagnose.transfers.received import Received
from mp3fix.io.compare import equal_after
from mp3fix.io.patched import Edit, Patched
from mp3fix.io.recoded import Recoded
from mp3fix.io.source import Source
from mp3fix.model.issue import plural, quote
from mp3fix.scan import formats
from mp3fix.scan.layout import Layout

# Uploaders send pieces of many kilobytes, each with about a dozen fields.
_BYTES_FOR_A_PART = 1024
# Each different file is looked into. No form has so many.
_MOST_FILES = 100
# The fields of resumable.js, flow.js, Dropzone, Fine Uploader and plupload, and the usual home-made ones.
_NUMBER = re.compile(
    rb"(?i)(?:resumable|flow|dz|qq|current)?_?(?:chunk|part)[-_]?(?:number|index|num|no)?|index"
)
_COUNT = re.compile(
    rb"(?i)(?:resumable|flow|dz|qq)?total[-_]?(?:chunks|chunkcount|parts)|chunks|chunk_?count"
)
_TOTAL_SIZE = re.compile(rb"(?i)(?:resumable|flow|dz|qq)?total[-_]?(?:file)?size")
_COUNTS_FROM_ZERO = (b"dzchunkindex", b"qqpartindex")
_COUNTS_FROM_ONE = (b"resumableChunkNumber", b"flowChunkNumber")
# The digits of a terabyte.
_LONGEST_NUMBER = 13
# Larger steps are those of offsets or identifiers, which give the order but count nothing.
_LARGEST_STEP = 100


def find_form_data(received: Received) -> Recovery | None:
    source = received.source
    most = received.limits.breaks + source.size // _BYTES_FOR_A_PART
    form = read_form(source, received.body_start, most)
    files = _files_of(form, source) if form else []
    if form is None or not 0 < len(files) <= _MOST_FILES:
        return None
    recordings = [parts for parts in files if _is_mpeg_audio(received, parts)]
    # Where no field is MPEG audio as it stands, the largest may have another accident in it.
    sent = (recordings or files)[0]
    numbering = _Numbering(source, form, sent)
    pieces = numbering.pieces
    view, cuts = _joined(received, form, pieces)
    starts = list(accumulate((piece.size for piece in pieces), initial=received.body_start))

    several = None
    if len(recordings) > 1:
        several = contents.in_other_fields(parts[0].name for parts in recordings)
    elif len(pieces) > 1:
        several = _several_among_pieces(received.after(view, cuts).layout, numbering, starts)
    if numbering.has_rivals and not several:
        several = Several("different pieces of the upload have the same number")

    other_files = [parts for parts in files if parts is not sent and parts not in recordings]
    discards = contents.in_words([_described(source, parts) for parts in other_files])
    framing = f"form-data framing around {plural(len(sent), 'piece')}"
    notes = [f"cut out the {framing}", *numbering.notes(), *_notes_on_the_rest(form, sent, discards)]
    return Recovery(
        "transfer.form-data",
        view,
        f"the file was saved with the {framing} of its upload",
        "; ".join(notes),
        cuts,
        is_wrapper=True,
        missing=list(numbering.missing(starts)),
        discards=discards,
        doubt=several.reason if several else "",
        can_be_split=several is not None and several.can_be_split,
    )


def _several_among_pieces(joined: Layout, numbering: "_Numbering", starts: list[int]) -> Several | None:
    """Whether the pieces of one field are different recordings. Sound numbers show that they are one, unless a seam parts them."""
    if several := contents.parted_by_seams(joined, starts):
        return several
    if numbering.is_sound:
        return None
    is_one_file = len({piece.file_name for piece in numbering.pieces}) == 1
    return contents.several_recordings(joined, starts[:-1], is_one_file)


def _notes_on_the_rest(form: Form, sent: list[Part], discards: str) -> Iterator[str]:
    own = set(sent)
    if others := [part.name for part in form.parts if part not in own]:
        yield f"dropped the other fields: {contents.listed(others)}"
    if discards:
        yield f"discarded {discards}"


def _files_of(form: Form, source: Source) -> list[list[Part]]:
    """The parts of each field that holds a file, the largest first. `file0` and `file1` are one field."""
    fields: dict[tuple[bytes, str | None], list[Part]] = {}
    for part in form.parts:
        if part.size:
            fields.setdefault((part.name.translate(None, b"0123456789"), _type_by_name(part)), []).append(
                part
            )
    by_size = sorted(fields.values(), key=lambda parts: -sum(part.size for part in parts))
    files = [parts for parts in by_size if _is_file(source, parts)]
    return files or by_size[:1]


def _type_by_name(part: Part) -> str | None:
    """A form for several files sends the cover in the song's field. Pieces may have a name each, such as `a.part2`."""
    if part.file_name is None:
        return None
    suffix = other_suffix(part.file_name.decode("latin-1")) or ""
    return suffix.rstrip("0123456789").lower().removesuffix(".part")


def _is_file(source: Source, parts: list[Part]) -> bool:
    """Some clients give a file no name, or send it as a data: URL. Browsers name any nameless value "blob"."""
    if parts[0].file_name not in (None, b"blob"):
        return True
    start = _start_of(source, parts)
    is_binary = re.search(rb"[\0-\x08]", start) is not None
    return is_binary or re.match(rb"data:[ -~]{0,200};base64,", start) is not None


def _start_of(source: Source, parts: list[Part]) -> bytes:
    found = bytearray()
    for part in parts:
        found += source.read(part.start, min(part.size, formats.SNIFFED - len(found)))
        if len(found) == formats.SNIFFED:
            break
    return bytes(found)


def _is_mpeg_audio(received: Received, parts: list[Part]) -> bool:
    """The first piece to arrive may be from the middle of a large tag, but then the last is not."""
    starts = (_start_of(received.source, some) for some in (parts, parts[-1:]))
    return any(contents.is_mpeg_audio(start, received.limits) for start in starts)


def _described(source: Source, parts: list[Part]) -> str:
    kind = contents.kind_of_file(_start_of(source, parts)) or "a file"
    return f"{kind} in the field {quote(parts[0].name)}"


def _joined(received: Received, form: Form, pieces: list[Part]) -> tuple[Patched | Recoded, list[Edit]]:
    """The view, and its cuts if cutting is all that it takes."""
    in_file_order = sorted(pieces, key=lambda piece: piece.start)
    if pieces != in_file_order or _has_repeats(form, pieces):
        return received.recoded(_rearranged(received, form, pieces)), []
    ends = [received.body_start, *(piece.end for piece in pieces)]
    starts = [*(piece.start for piece in pieces), form.end]
    cuts = [Edit(end, start - end) for end, start in zip(ends, starts, strict=True) if start > end]
    return received.patched(cuts), cuts


def _has_repeats(form: Form, pieces: list[Part]) -> bool:
    """The harm check lets no cut take frames, but lets a recoding drop those that its result has too."""
    fields = {(piece.name, piece.file_name) for piece in pieces}
    return sum(part.size > 0 and (part.name, part.file_name) in fields for part in form.parts) > len(pieces)


def _rearranged(received: Received, form: Form, pieces: list[Part]) -> Iterator[tuple[int, bytes]]:
    """Offsets must grow, so those of a piece that came early are traced back only to the end of the one before it."""
    yield from received.pieces(0, received.body_start)
    reached = 0
    for piece in pieces:
        for used, data in received.pieces(piece.start, piece.end):
            reached = max(reached, used)
            yield reached, data
    yield from received.pieces(form.end)


class _Numbering:
    """What the form's other fields say of the pieces."""

    def __init__(self, source: Source, form: Form, sent: list[Part]) -> None:
        self._source = source
        self._form = form
        self._sent = sent
        # Two pieces have the same number, and neither is the start of the other.
        self.has_rivals = False
        self._field, numbers = self._values(_NUMBER)
        by_number = self._by_number(numbers)
        self._numbers = sorted(by_number)
        self.is_sound = bool(by_number)
        self.pieces = [by_number[number] for number in self._numbers] or sent

    def _values(self, pattern: re.Pattern[bytes]) -> tuple[bytes, list[int]]:
        """The first field of such a name that holds numbers, and those."""
        fields: dict[bytes, list[int]] = {}
        for part in self._form.parts:
            if part.file_name is None and part.size <= _LONGEST_NUMBER and pattern.fullmatch(part.name):
                text = self._source.read(part.start, part.size)
                if text.isdigit():
                    fields.setdefault(part.name, []).append(int(text))
        return next(iter(fields.items()), (b"", []))

    def _by_number(self, numbers: list[int]) -> dict[int, Part]:
        """Empty if the numbers are not those of the pieces. A cut file may end with a number that has no piece."""
        if len(numbers) - len(self._sent) not in (0, 1):
            return {}
        found: dict[int, Part] = {}
        for number, piece in zip(numbers, self._sent, strict=False):
            shorter, longer = sorted((found.get(number, piece), piece), key=lambda part: part.size)
            if shorter is not longer and not self._is_start_of(shorter, longer):
                self.has_rivals = len(set(numbers)) > 1
                return {}
            found[number] = longer
        return found

    def _is_start_of(self, one: Part, other: Part) -> bool:
        return equal_after(self._source, one.start, self._source, other.start, one.size) == one.size

    def notes(self) -> Iterator[str]:
        if any(later.start < earlier.start for earlier, later in pairwise(self.pieces)):
            yield f"put them in the order of the field {quote(self._field)}"
        if repeats := len(self._sent) - len(self.pieces):
            yield f"dropped {plural(repeats, 'piece')} that came again"

    def missing(self, starts: Sequence[int]) -> Iterator[Missing]:
        """`starts` has each piece's offset in the view, and then the last one's end."""
        total_sizes = self._values(_TOTAL_SIZE)[1]
        absent = max(total_sizes, default=0) - (starts[-1] - starts[0])
        if total_sizes and absent <= 0:
            return
        piece_size = max(piece.size for piece in self.pieces)
        numbers, first = self._numbers, self._first_number()
        steps = [later - earlier for earlier, later in pairwise([first - 1, *numbers])]
        does_count = bool(steps) and max(steps) <= _LARGEST_STEP
        for start, step in zip(starts, steps if does_count else [], strict=False):
            if step > 1:
                absent -= (step - 1) * piece_size
                yield Missing(start, "the numbers of the upload's pieces", size=(step - 1) * piece_size)
        seen = numbers[-1] + 1 - first if does_count else len(self.pieces)
        pieces_to_come = max(self._values(_COUNT)[1], default=0) - seen
        if absent > 0:
            yield Missing(starts[-1], "the size that the upload states", size=absent)
        elif pieces_to_come > 0 and not total_sizes:
            yield Missing(starts[-1], "the upload's count of pieces", size=pieces_to_come * piece_size)
        elif not total_sizes and self._stops_before_a_piece():
            yield Missing(starts[-1], "the upload, cut short there; that is the least that is missing")

    def _first_number(self) -> int:
        if self._field in _COUNTS_FROM_ONE:
            return 1
        return 0 if self._field in _COUNTS_FROM_ZERO or 0 in self._numbers[:1] else 1

    def _stops_before_a_piece(self) -> bool:
        """Whether the file ends among the fields that come before a piece, rather than those that come after one."""
        parts, last = self._form.parts, self._form.parts[-1]
        leading = {part.name for part in parts if part.start < self._sent[0].start}
        if last.start > self._sent[-1].start and last.name in leading | {self._sent[0].name}:
            return last.name in leading or last.end == self._source.size
        return self._form.is_cut_in_headers and last is self._sent[-1] and len(self._sent) > 1
