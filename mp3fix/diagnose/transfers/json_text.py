"""A service's answer in JSON, JSON Lines or server-sent events, saved in place of the audio in it.

    {"audioContent": "//NAxAAQMHqk...", "timepoints": []}

1. The audio is the field whose strings decode, from Base64 or hexadecimal, to MPEG audio. They are joined in order.
2. A last string that has all the others again replaces them.
3. Other fields go, and are named. One that holds a picture or another file needs --discard-foreign.
4. Different recordings, in two fields or in one, are neither joined nor chosen from. Events are the exception: they are
   one answer, which some services encode a sentence at a time.
5. Audio is missing if the text stops within the audio, or before the end of a stream.
"""

import codecs
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import NamedTuple

from mp3fix.diagnose.recovery import Missing, Recovery
from mp3fix.diagnose.transfers import contents
from mp3fix.diagnose.transfers.contents import Several
from mp3fix.diagnose.transfers.json_fields import (
    Document,
    Field,
    Path,
    Progress,
    read_document,
    starts_as_json,
)
from mp3fix.diagnose.transfers.json_strings import Decoding, Strings, first_bytes, is_hex, may_be_unpadded
from mp3fix.diagnose.transfers.received import NotEncoded, Received, disorder
from mp3fix.io.compare import equal_after
from mp3fix.io.recoded import Recoded
from mp3fix.io.source import BytesSource, Source
from mp3fix.io.window import Window
from mp3fix.model.issue import quote
from mp3fix.model.limits import too_many_breaks
from mp3fix.scan.layout import Span, TagSpan

# The wordiest events have a token for each 15 bytes, and a piece of audio that is longer than all their tokens.
_BYTES_FOR_A_TOKEN = 64
_TOKENS_FOR_A_BREAK = 4
_BYTES_FOR_A_PIECE = 512
# Less text holds no whole frame and no picture.
_SHORTEST_TEXT = 32
# Unknown bytes in a longer string are taken for a file, such as raw samples. Identifiers and keys are shorter.
_LONGEST_IDENTIFIER = 2048
_UNKNOWN_FILE = "encoded data"
_SECRET = re.compile(rb"(?i)signature|token")
# So many bytes of a piece show where it stands in the whole. Fewer may be alike by chance, as two tags' starts are.
_TELLING_SIZE = 256
# Each field that holds MPEG audio is decoded in full, to see whether it is the same. More than a few never are.
_MOST_COMPARED = 4
# Enough to reach past a tag with a cover, in which a wrong reading may not show.
_STRINGS_TRIED = 4096


class _Audio(NamedTuple):
    view: Recoded
    # Where each string's bytes start in the view.
    starts: Sequence[int]
    is_hex: bool
    is_unpadded: bool = False


def find_json(received: Received) -> Recovery | None:
    text = _Text.of(received)
    document = text and text.document()
    if text is None or document is None:
        return None
    try:
        return _Unwrapping(received, text, document).recovery()
    except NotEncoded:
        return None


class _Text(NamedTuple):
    """The document in an encoding that extends ASCII, and where it lies between any tags that a tagger has added."""

    received: Received
    source: Source
    start: int
    end: int

    @staticmethod
    def of(received: Received) -> "_Text | None":
        source, spans = received.source, received.layout.spans
        if starts_as_json(source, received.body_start):
            ends = (span.end for span in reversed(spans) if not _is_taggers(source, span))
            return _Text(received, source, received.body_start, next(ends, source.size))
        # Windows PowerShell redirects a program's output as UTF-16.
        start = source.read(0, _TELLING_SIZE)
        if start.startswith(codecs.BOM_UTF16_LE) and starts_as_json(BytesSource(start[2::2]), 0):
            view = received.recoded(_as_utf8(received))
            return _Text(received, view, 0, view.size)
        return None

    def document(self) -> Document | None:
        most = _TOKENS_FOR_A_BREAK * self.received.limits.breaks + self.source.size // _BYTES_FOR_A_TOKEN
        return read_document(self.source, self.start, self.end, most)

    def decoded(self, strings: Strings, as_hex: bool, is_unpadded: bool = False) -> _Audio:
        """With the tags around it, and with offsets that lead back to the file."""
        received, source = self.received, self.source
        decoding = Decoding(source, strings, as_hex, is_unpadded)
        if isinstance(source, Recoded) and source is not received.source:
            view = received.recoded((source.to_base(used), piece) for used, piece in decoding)
        else:
            view = received.recoded(
                chain(received.pieces(0, self.start), decoding, received.pieces(self.end))
            )
        return _Audio(view, [self.start + start for start in decoding.starts], as_hex, is_unpadded)


def _is_taggers(source: Source, span: Span) -> bool:
    """Base64 has the letters TAG now and then. Near the document's end they pass for the start of an ID3v1 block."""
    if not isinstance(span, TagSpan):
        return False
    is_text = b"\0" not in span.block and span.block.rstrip().endswith((b"}", b"]"))
    return not is_text or source.read(span.offset - 1, 1) in b"}]\n"


def _as_utf8(received: Received) -> Iterator[tuple[int, bytes]]:
    decoder = codecs.getincrementaldecoder("utf-16")("replace")
    for used, piece in received.pieces():
        yield used, decoder.decode(piece).encode()


class _Unwrapping:
    def __init__(self, received: Received, text: _Text, document: Document) -> None:
        self._received = received
        self._text = text
        self._document = document
        self._sizes = {path: _size_of(field) for path, field in document.fields.items()}
        long_enough = [path for path, size in self._sizes.items() if size >= _SHORTEST_TEXT]
        self._encoded: list[Path] = []
        self._recordings: list[Path] = []
        # What the other fields hold of value.
        self._files: dict[Path, str] = {}
        for path in sorted(long_enough, key=lambda path: -self._sizes[path]):
            self._sort_in(path, document.fields[path])

    def _sort_in(self, path: Path, field: Field) -> None:
        """The longest string is looked at too, since a field may have text in one record and a file in the next."""
        source, limits = self._text.source, self._received.limits
        start, end = max(field, key=lambda string: string[1] - string[0])
        first, longest = first_bytes(source, field), first_bytes(source, [(start, end)])
        if first:
            self._encoded.append(path)
        kind = contents.kind_of_file(first) or contents.kind_of_file(longest)
        if contents.is_mpeg_audio(first, limits) or contents.is_mpeg_audio(longest, limits):
            self._recordings.append(path)
        elif kind:
            self._files[path] = kind
        elif longest:
            is_data_url = source.read(start, 5) == b"data:"
            is_long = end - start > _LONGEST_IDENTIFIER and not _SECRET.search(_name(path))
            if is_data_url or is_long:
                self._files[path] = _UNKNOWN_FILE

    def recovery(self) -> Recovery | None:
        # Where no field is MPEG audio as it stands, the largest may have another accident in it.
        candidates = self._recordings or [path for path in self._encoded[:1] if self._may_hide_audio(path)]
        if not candidates:
            return None
        path, audio, several = self._chosen(candidates)
        field = self._document.fields[path]
        stops_in_audio = field.edges[-1] == self._document.end
        is_cut = stops_in_audio or self._stops_early(field)
        notes = []
        if self._last_string_repeats_a_part(audio, stops_in_audio):
            is_cut = self._end_of(audio) - audio.starts[-1] < _TELLING_SIZE
            audio = self._text.decoded(islice(field, len(field) - 1), audio.is_hex, audio.is_unpadded)
            notes.append("dropped the cut last piece, which starts the same audio again")
        elif self._last_string_has_all(audio):
            audio = self._text.decoded([(field.edges[-2], field.edges[-1])], audio.is_hex)
            notes.append(f"took only the last of its {len(field)} pieces, which has all the others again")
        several = several or self._several_in(audio)
        return self._worded(path, audio, notes, is_cut, several)

    def _may_hide_audio(self, path: Path) -> bool:
        return self._files.get(path, _UNKNOWN_FILE) in (_UNKNOWN_FILE, "gzip data")

    def _chosen(self, candidates: list[Path]) -> tuple[Path, _Audio, Several | None]:
        """The field with the most audio. The others must be the same, or the same but cut short."""
        decoded = {path: self._decoded(self._document.fields[path]) for path in candidates[:_MOST_COMPARED]}
        path = max(decoded, key=lambda path: decoded[path].view.size)
        view = decoded[path].view
        are_same = all(_are_equal(view, 0, other.view, 0, other.view.size) for other in decoded.values())
        if are_same and len(candidates) <= _MOST_COMPARED:
            return path, decoded[path], None
        return path, decoded[path], contents.in_other_fields(map(_name, candidates))

    def _decoded(self, field: Field) -> _Audio:
        source, limits = self._text.source, self._received.limits
        if len(field) > limits.breaks + source.size // _BYTES_FOR_A_PIECE:
            raise too_many_breaks(limits.breaks)
        if is_hex(source, field):
            return self._text.decoded(field, True)
        # The first strings nearly always tell, which spares decoding and scanning all the audio twice.
        for strings in (list(islice(field, _STRINGS_TRIED)), field):
            if may_be_unpadded(source, strings):
                readings = (self._text.decoded(strings, False, is_unpadded) for is_unpadded in (False, True))
                return self._text.decoded(field, False, min(readings, key=self._disorder).is_unpadded)
        return self._text.decoded(field, False)

    def _disorder(self, audio: _Audio) -> tuple[bool, int]:
        layout = self._received.after(audio.view).layout
        return layout.limit is not None, disorder(layout)

    def _stops_early(self, field: Field) -> bool:
        document = self._document
        is_a_stream = document.has_events or document.records > 1 or len(field) > 1
        if not is_a_stream or document.progress is Progress.ENDED:
            return False
        errors = (other for path, other in document.fields.items() if path[:1] == (b"error",) and other)
        ends_in_an_error = any(error.edges[-1] > field.edges[-1] for error in errors)
        return document.is_cut or ends_in_an_error or document.progress is Progress.GOES_ON

    def _end_of(self, audio: _Audio) -> int:
        """Before the tags that follow the text."""
        return audio.view.size - (self._text.source.size - self._text.end)

    def _last_string_repeats_a_part(self, audio: _Audio, stops_in_audio: bool) -> bool:
        """The record with the whole audio comes once every piece has, so a cut in it loses nothing."""
        first, last = audio.starts[0], audio.starts[-1]
        size = self._end_of(audio) - last
        if not (self._document.has_status and stops_in_audio and 0 < size <= last - first):
            return False
        return _are_equal(audio.view, first, audio.view, last, size)

    def _last_string_has_all(self, audio: _Audio) -> bool:
        view, first, last, end = audio.view, audio.starts[0], audio.starts[-1], self._end_of(audio)
        if end - last < last - first or last - first < _TELLING_SIZE:
            return False
        if self._document.has_status:
            return self._has_every_piece(audio, end)
        # With no word of it from the service, two strings that are alike may be a clip that is meant twice.
        is_as_long = end - last == last - first
        return len(audio.starts) > 2 and is_as_long and _are_equal(view, first, view, last, end - last)

    def _has_every_piece(self, audio: _Audio, end: int) -> bool:
        """In order, though perhaps with more between them. The whole may have another tag and VBR frame before them."""
        runs = self._received.after(audio.view).layout.runs
        position = audio.starts[-1]
        if not runs or runs[0].offset >= position:
            return False
        window = Window(audio.view)
        for start, stop in pairwise(audio.starts):
            start = max(start, runs[0].offset)
            if start < stop:
                position = window.find(
                    audio.view.read(start, min(_TELLING_SIZE, stop - start)), position, end
                )
                if not _are_equal(audio.view, start, audio.view, position, stop - start):
                    return False
                position += stop - start
        return True

    def _several_in(self, audio: _Audio) -> Several | None:
        document = self._document
        if len(audio.starts) == 1:
            return None
        layout = self._received.after(audio.view).layout
        if document.has_status:
            several = contents.several_recordings(layout, audio.starts[-1:], True)
            is_about_the_whole = 2 * (self._end_of(audio) - audio.starts[-1]) > audio.starts[-1]
            if several and is_about_the_whole:
                return several._replace(
                    reason="its last piece may be the whole audio again, but differs from the others"
                )
        if document.has_events or document.progress is not Progress.UNSAID:
            return None
        return contents.several_recordings(layout, audio.starts, document.records > 1)

    def _worded(
        self, path: Path, audio: _Audio, notes: list[str], is_cut: bool, several: Several | None
    ) -> Recovery:
        document = self._document
        form = "JSON Lines" if document.records > 1 else "JSON"
        if document.has_events:
            form = "server-sent events"
        what = "hexadecimal text" if audio.is_hex else "Base64 text"
        if path:
            what += f" in the field {quote(_name(path))}"
        if len(audio.starts) > 1:
            what = f"{len(audio.starts)} pieces of {what}"
        files = [
            f"{kind} in the field {quote(_name(other))}"
            for other, kind in self._files.items()
            if other != path
        ]
        others = [_name(_branch(other, path)) for other in document.fields if other and other != path]
        if others:
            notes.append(f"dropped the other fields: {contents.listed(others)}")
        if files:
            notes.append(f"discarded {contents.in_words(files)}")
        witness = f"the {form}, cut short there; that is the least that is missing"
        return Recovery(
            "transfer.json",
            audio.view,
            f"the file is {form}, with the audio as {what}",
            "; ".join([f"decoded {what}", *notes]),
            is_wrapper=True,
            missing=[Missing(audio.view.size, witness)] if is_cut else (),
            discards=contents.in_words(files),
            doubt=several.reason if several else "",
            can_be_split=several is not None and several.can_be_split,
        )


def _size_of(field: Field) -> int:
    return sum(field.edges[1::2]) - sum(field.edges[::2])


def _are_equal(one: Source, start: int, other: Source, other_start: int, size: int) -> bool:
    return equal_after(one, start, other, other_start, size) == size


def _name(path: Path) -> bytes:
    return b".".join(path)


def _branch(path: Path, audio_path: Path) -> Path:
    """The path as far as its first key that is not on the way to the audio. One name then stands for all below it."""
    for depth, key in enumerate(path):
        if audio_path[depth : depth + 1] != (key,):
            return path[: depth + 1]
    return path
