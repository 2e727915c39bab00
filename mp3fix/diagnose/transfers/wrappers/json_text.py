"""A service's answer in JSON, JSON Lines or server-sent events, saved in place of the audio in it.

    {"audioContent": "//NAxAAQMHqk...", "timepoints": []}

1. The audio is the field whose strings decode, from Base64 or hexadecimal, to MPEG audio. They are joined in order.
2. A last string that has all the others again replaces them.
3. Other fields go, and are named. One that holds a picture or another file needs --discard-foreign.
4. A text that is cut short, or whose piece numbers have a gap or go back, is refused.
5. So are different recordings, in two fields or in one. The events of one answer are one recording, since some services
   encode it a sentence at a time.
"""

import codecs
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.encodings import decoded_base64, decoded_hex
from mp3fix.diagnose.transfers.received import PIECE_SIZE, NotEncoded, Received, disorder
from mp3fix.diagnose.transfers.wrappers import contents
from mp3fix.diagnose.transfers.wrappers.contents import Flaw
from mp3fix.diagnose.transfers.wrappers.json_records import START, Document, Path, String, TooIntricate
from mp3fix.io.source import BytesSource, Source
from mp3fix.io.views import Recoded
from mp3fix.model.limits import LimitExceeded, Limits, too_many_breaks
from mp3fix.scanning.formats import SNIFFED
from mp3fix.scanning.layout import Span, TagSpan
from mp3fix.scanning.scanner import scan

_LONGEST_HEAD = 1 << 14
_PREFIX = re.compile(rb"(?i)\Adata:[ -+\--~]{0,200}?;base64,|\A0x(?=[0-9a-f]{8})")
_HEX_DIGITS = re.compile(rb"[0-9A-Fa-f]*")
# In a record that cannot be read: a string that is long enough for a frame, and the escapes that Base64 gets.
_LOOSE_STRING = re.compile(r'"([-\w+/=:;,\\]{96,})')
_ESCAPE = re.compile(r"\\(?:u00([2-7][0-9A-Fa-f])|u[0-9A-Fa-f]*|[nr]|)")
_STRINGS_SAMPLED = 64
_BYTES_FOR_A_PIECE = 512
# Less text holds no whole frame and no picture.
_SHORTEST_TEXT = 32
# Unknown bytes in a longer string are taken for a file, such as raw samples. Identifiers and keys are shorter.
_LONGEST_IDENTIFIER = 2048
_UNKNOWN_FILE = "encoded data"
_MPEG_AUDIO = "MPEG audio"
_SECRET = re.compile(r"(?i)signature|token")
# A client may add a line after the answer. A longer text may hold anything.
_LONGEST_REST = 512
# Fewer bytes may be alike by chance, as the starts of two tags are.
_TELLING_SIZE = 256


def find_json(received: Received) -> Recovery | None:
    source, start, limits = received.source, received.body_start, received.limits
    head = source.read(start, _LONGEST_HEAD)
    # Windows PowerShell redirects a program's output as UTF-16.
    is_utf16 = head.startswith(codecs.BOM_UTF16_LE)
    opening = START.match(head[2::2] if is_utf16 else head)
    if opening is None:
        return None
    ends = (span.end for span in reversed(received.layout.spans) if not _is_taggers(source, span))
    place = range(start, next(ends, source.size))
    if len(place) > limits.json_size:
        raise LimitExceeded("json_size", f"the JSON text has more than {limits.json_size} bytes")
    data = source.read(start, len(place))
    if is_utf16:
        data = data.decode("utf-16", "ignore").encode()
    try:
        return _Unwrapping(received, place, data, Document(data[opening.end() :], limits)).recovery()
    except (NotEncoded, TooIntricate):
        return None


def _is_taggers(source: Source, span: Span) -> bool:
    """Base64 has the letters TAG now and then. Near the document's end they pass for the start of an ID3v1 block."""
    if not isinstance(span, TagSpan):
        return False
    is_text = b"\0" not in span.block and span.block.rstrip().endswith((b"}", b"]"))
    return not is_text or source.read(span.offset - 1, 1) in b"}]\n"


class _Unwrapping:
    def __init__(self, received: Received, place: range, data: bytes, document: Document) -> None:
        """`place` is where the text lies, between any tags that a tagger has added."""
        self._received = received
        self._place = place
        self._data = data
        self._document = document
        self._kinds = _kinds_of(document.fields, received.limits)
        # The audio may all be in the record that breaks off. It is read only so that the refusal can name the cause.
        if _MPEG_AUDIO not in self._kinds.values() and document.rest:
            document.fields[()] = [
                String(_unescaped(text), {}, 0) for text in _LOOSE_STRING.findall(document.rest)
            ]
            self._kinds = _kinds_of(document.fields, received.limits)

    def recovery(self) -> Recovery | None:
        fields, kinds, limits = self._document.fields, self._kinds, self._received.limits
        # Where no field is MPEG audio as it stands, the largest may have another accident in it.
        candidates = [path for path in kinds if kinds[path] == _MPEG_AUDIO]
        candidates = candidates or [
            path for path in [*kinds][:1] if kinds[path] in ("", _UNKNOWN_FILE, "gzip data")
        ]
        if not candidates:
            return None
        if (
            sum(len(fields[path]) for path in candidates)
            > limits.breaks + len(self._data) // _BYTES_FOR_A_PIECE
        ):
            raise too_many_breaks(limits.breaks)
        decoded = {path: _decoded(fields[path], limits) for path in candidates}
        path = max(decoded, key=lambda path: sum(map(len, decoded[path])))
        strings, pieces, notes = fields[path], decoded[path], []
        if self._last_piece_has_all(pieces):
            notes.append(f"took only the last of its {len(pieces)} pieces, which has all the others again")
            strings, pieces = strings[-1:], pieces[-1:]
        view = self._received.recoded(self._placed(strings, pieces))
        starts = list(accumulate(map(len, pieces), initial=self._place.start))
        flaw = self._cut(strings, starts[-1]) or self._misnumbered(strings, starts)
        # Another field may hold the same recording, or its start as a preview.
        whole = b"".join(decoded[path])
        if not all(whole.startswith(b"".join(other)) for other in decoded.values()):
            flaw = contents.in_other_fields(map(".".join, candidates))
        return contents.with_flaw(
            self._worded(path, strings, view, notes), flaw or self._several(strings, view, starts)
        )

    def _placed(self, strings: list[String], pieces: list[bytes]) -> Iterator[tuple[int, bytes]]:
        """The audio between the tags, each piece with about the offset at which its string ends."""
        data, place, position = self._data, self._place, 0
        yield from self._received.pieces(0, place.start)
        for string, piece in zip(strings, pieces, strict=True):
            # The first characters are enough to find it, unless the text has an escape among them.
            found = data.find(string.text[:16].encode("latin-1", "replace"), position, position + PIECE_SIZE)
            position = min(max(found, position) + len(string.text), len(data))
            yield place.start + position * len(place) // len(data), piece
        yield from self._received.pieces(place.stop)

    def _last_piece_has_all(self, pieces: list[bytes]) -> bool:
        *earlier, last = pieces
        joined = b"".join(earlier)
        if not _TELLING_SIZE <= len(joined) <= len(last):
            return False
        if not self._document.has_status:
            # With no word of it from the service, two strings that are alike may be a clip that is meant twice.
            return len(earlier) > 1 and joined == last
        # The whole may have another tag and VBR frame before the frames, and pieces that never came by themselves.
        runs = scan(BytesSource(joined), self._received.limits).runs
        position = 0
        for start, end in pairwise(accumulate(map(len, earlier), initial=0)):
            frames = joined[max(start, runs[0].offset if runs else 0) : end]
            position = last.find(frames, position)
            if position < 0:
                return False
            position += len(frames)
        return True

    def _cut(self, strings: list[String], end: int) -> Flaw | None:
        document = self._document
        is_a_stream = document.has_events or document.records > 1 or len(strings) > 1
        has_ended = document.goes_on is False
        # Between two records, the rest of a stream may be missing behind whatever stands there.
        is_a_record = document.rest.startswith(("[", "{"))
        if len(document.rest) > _LONGEST_REST or (
            document.rest and (is_a_stream or is_a_record) and not has_ended
        ):
            return contents.cut_short(f"it is cut short or broken in record {document.records + 1}", end)
        if is_a_stream and document.ends_in_an_error and not has_ended:
            return contents.cut_short("it is cut short by an error from the service", end)
        if is_a_stream and document.goes_on:
            return contents.cut_short("it is cut short before the end of the stream", end)
        return None

    def _misnumbered(self, strings: list[String], starts: list[int]) -> Flaw | None:
        first_numbers = strings[0].numbers
        counts = [
            count for key, count in first_numbers.items() if contents.PIECE_COUNT.fullmatch(_last_key(key))
        ]
        for key in first_numbers:
            own = [string.numbers[key] for string in strings if key in string.numbers]
            # A number that never changes is that of a speaker or a candidate.
            is_constant = len(set(own)) == 1 and (len(own) > 1 or not counts)
            if is_constant or contents.PIECE_COUNT.fullmatch(_last_key(key)) or not contents.are_counts(own):
                continue
            if own != sorted(own):
                name = contents.shown(key)
                return Flaw(
                    f"the numbers in the field {name} go back: it has two recordings, or pieces out of order"
                )
            # Some services count all their records together, whether or not they have audio.
            everywhere = self._document.numbers[key]
            is_shared = all(earlier < later for earlier, later in pairwise(everywhere))
            numbers = everywhere if is_shared else sorted(set(own))
            # The numbers of events may go on from an earlier answer on the same connection.
            first = numbers[0] if re.match(r"(?i)id$|seq", _last_key(key)) else min(numbers[0], 1)
            if gaps := contents.missing_pieces(numbers, first, max(counts, default=0)):
                piece_size = (starts[-1] - starts[0]) // len(strings)
                return contents.gap_in_numbers(key, gaps, starts[bisect_left(own, gaps[0].start)], piece_size)
        return None

    def _several(self, strings: list[String], view: Source, starts: list[int]) -> Flaw | None:
        document = self._document
        if len(strings) == 1:
            return None
        layout = self._received.after(view).layout
        if answers := len({string.answer for string in strings[1:]} - {strings[0].answer}):
            reason = f"it holds {answers + 1} answers, since more audio follows the end of the stream"
            return contents.parted_by_seams(layout, starts[:-1]) or Flaw(reason)
        is_about_the_whole = 2 * (starts[-1] - starts[-2]) > starts[-2]
        if (
            document.has_status
            and is_about_the_whole
            and contents.several_recordings(layout, starts[-2:-1], True)
        ):
            return Flaw("its last piece may be the whole audio again, but differs from the others")
        if document.has_events or document.goes_on is not None:
            return None
        return contents.several_recordings(layout, starts[:-1], document.records > 1)

    def _worded(self, path: Path, strings: list[String], view: Recoded, notes: list[str]) -> Recovery:
        document = self._document
        form = "JSON Lines" if document.records > 1 else "JSON"
        if document.has_events:
            form = "server-sent events"
        what = "hexadecimal text" if _is_hex(_texts(strings)) else "Base64 text"
        if path:
            what += f" in the field {contents.shown('.'.join(path))}"
        if len(strings) > 1:
            what = f"{len(strings)} pieces of {what}"
        files = [
            f"{kind} in the field {contents.shown('.'.join(other))}"
            for other, kind in self._kinds.items()
            if other != path and kind not in ("", _MPEG_AUDIO)
        ]
        if others := [".".join(_branch(other, path)) for other in document.fields if other and other != path]:
            notes.append(f"dropped the other fields: {contents.listed(others)}")
        if files:
            notes.append(f"discarded {contents.in_words(files)}")
        evidence, remedy = (
            f"the file is {form}, with the audio as {what}",
            "; ".join([f"decoded {what}", *notes]),
        )
        return Recovery(
            "transfer.json",
            view,
            evidence,
            remedy,
            is_wrapper=True,
            discards=contents.in_words(files),
            drops_fields=bool(others),
        )


def _kinds_of(fields: dict[Path, list[String]], limits: Limits) -> dict[Path, str]:
    """What each field of encoded text holds, the largest first. An empty word stands for nothing of value."""
    sizes = {path: sum(len(string.text) for string in strings) for path, strings in fields.items()}
    kinds = {}
    for path in sorted(
        (path for path in fields if sizes[path] >= _SHORTEST_TEXT), key=lambda path: -sizes[path]
    ):
        # The longest string is looked at too, since a field may have words in one record and a file in the next.
        longest = max(fields[path], key=lambda string: len(string.text))
        starts = _first_bytes(fields[path][:_STRINGS_SAMPLED]), _first_bytes([longest])
        is_long = len(longest.text) > _LONGEST_IDENTIFIER and not _SECRET.search(".".join(path))
        if any(contents.is_mpeg_audio(start, limits) for start in starts):
            kinds[path] = _MPEG_AUDIO
        elif any(starts):
            unknown = _UNKNOWN_FILE if starts[1] and (is_long or longest.text.startswith("data:")) else ""
            kinds[path] = contents.kind_of_file(starts[0]) or contents.kind_of_file(starts[1]) or unknown
    return kinds


def _first_bytes(strings: list[String]) -> bytes:
    """Enough to tell what they are. Empty if the strings are not encoded bytes."""
    with suppress(NotEncoded):
        return b"".join(_pieces(_texts([one._replace(text=one.text[: 3 * SNIFFED]) for one in strings])))[
            :SNIFFED
        ]
    return b""


def _decoded(strings: list[String], limits: Limits) -> list[bytes]:
    """The bytes of each string. Services differ in how they cut Base64 into strings:

        "//uQRA==", "AAACTA=="      each piece is encoded by itself, and padded
        "//uQR", "AAAAkw="          one text is cut anywhere
        "//uQRA", "AAACTA"          each by itself, without padding

    The first two read alike, since padding ends a piece. The third looks like the second, so the better audio decides.
    """
    texts = _texts(strings)
    remainders = {len(text) % 4 for text in texts[:-1]} - {0}
    if _is_hex(texts) or not remainders or 1 in remainders:
        return _pieces(texts)

    def faults(pieces: list[bytes]) -> tuple[bool, int]:
        layout = scan(BytesSource(b"".join(pieces)), limits)
        return layout.limit is not None, disorder(layout)

    return min(_pieces(texts), _pieces([text + b"=" for text in texts]), key=faults)


def _texts(strings: list[String]) -> list[bytes]:
    texts = [
        _PREFIX.sub(b"", one.text.strip().encode("latin-1", "replace")).translate(None, b"\r\n")
        for one in strings
    ]
    # Words would pass for Base64, whose decoder skips the spaces between them.
    if any(b" " in text for text in texts):
        raise NotEncoded
    return texts


def _is_hex(texts: Sequence[bytes]) -> bool:
    return all(map(_HEX_DIGITS.fullmatch, texts))


def _pieces(texts: Sequence[bytes]) -> list[bytes]:
    slices = (
        (index, text[at : at + PIECE_SIZE])
        for index, text in enumerate(texts)
        for at in range(0, len(text), PIECE_SIZE)
    )
    pieces: list[list[bytes]] = [[] for _ in texts]
    for index, decoded in decoded_hex(slices) if _is_hex(texts) else decoded_base64(slices):
        pieces[index].append(decoded)
    return [b"".join(piece) for piece in pieces]


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)) if escape[1] else "", text)


def _last_key(name: str) -> str:
    return name.rpartition(".")[2]


def _branch(path: Path, audio_path: Path) -> Path:
    """The path as far as its first key that is not on the way to the audio. One name then stands for all below it."""
    for depth, key in enumerate(path):
        if audio_path[depth : depth + 1] != (key,):
            return path[: depth + 1]
    return path
