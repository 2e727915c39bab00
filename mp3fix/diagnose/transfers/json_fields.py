"""Finds where the strings of JSON, JSON Lines or server-sent events lie, field by field.

    data: {"type": "speech.audio.delta", "audio": "SUQzBAAA"}
    data: {"type": "speech.audio.delta", "audio": "AAAAI1RT"}       the field `audio` has two strings
    data: [DONE]

The `json` module would need the whole text in memory, and gives nothing of a text that is cut short. This reader keeps
only offsets. A field is a path of keys: arrays and records add nothing to it, so that a stream's pieces share one field.
Commas and colons are passed over unchecked, since the audio's own frames prove or disprove the reading.
"""

import re
from array import array
from collections.abc import Iterator
from enum import Enum, auto
from typing import TypeAlias

from mp3fix.io.source import Source
from mp3fix.io.window import Window

Path: TypeAlias = tuple[bytes, ...]

# A byte-order mark and the response's head, as `curl -i` saves it; then a record or a line of an event.
_START = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:HTTP/[0-9.]{1,3} [0-9]{3}(?:[^\r\n]{0,2000}\r?\n){1,100}?\r?\n)?[\s\x1e]*"
    rb"(?=[\[{]\s*[\"\[{]|\[\s*[0-9]|(?:data|event|id|retry)?:)(?!data:[a-z]*/?[-+.\w]*;)"
)
_LONGEST_HEAD = 1 << 14
_LINE = re.compile(
    rb"[\s,\x1e]{0,1024}(?:(?P<done>(?:data: ?)?\[(?:DONE\]|D[ONE]{0,3}\Z))|(?:data:[ \t]{0,8})?(?P<record>[\[{])"
    rb"|(?P<data>data: ?)|event: ?(?P<event>[^\r\n]{0,1024})|(?P<ignored>(?:id|retry)?:))?"
)
# A row of numbers is one token. An event's record may go on over several lines.
_TOKEN = re.compile(
    rb'[\s,:]{0,1024}(?:(?<=\n)data:\s{0,64})?(?:"(?P<key>(?:[^"\\]|\\.){0,200})"\s{0,64}:\s{0,64})?'
    rb'(?:(?P<string>")|(?P<open>[\[{])|(?P<close>[\]}])'
    rb"|(?P<scalar>[-+.0-9eE][-+.0-9eE,\s]{0,1024}|true|false|null|NaN|Infinity))?"
)
_LONGEST_TOKEN = 4096
_WITHIN_A_STRING = re.compile(rb'(?s)[^"\\]*(?:\\.[^"\\]*){0,1000}')
# Services nest their answers a few levels deep, and have some dozens of fields.
_DEEPEST = 32
_MOST_FIELDS = 5000
# A cut token, or a line that a client added. A longer text that cannot be read may hold anything.
_LONGEST_REST = 512

# The keys by which a record says what it is.
_KIND_KEYS = (b"type", b"event", b"mimeType", b"mime_type", b"media_type", b"content_type", b"contentType")
_FINAL_KEYS = (b"isFinal", b"is_final", b"final", b"is_last", b"done")
_LONGEST_KIND = 80
# Such records use the same key as the audio's: `delta` for words at OpenAI, `data` for pictures at Gemini.
_OTHER_KIND = re.compile(rb"transcript|^image|^video|^text$|text\.delta")
_MORE_TO_COME = re.compile(rb"audio\.delta$")
_THE_END = re.compile(rb"(?:^|audio\.|response\.|message_)(?:done|end|stop|final|finish(?:ed)?|completed?)$")


class Progress(Enum):
    """What the last record to speak of it says about the stream."""

    UNSAID = auto()
    GOES_ON = auto()
    ENDED = auto()


class Field:
    def __init__(self) -> None:
        # The start and the end of each string that is not empty, without its quotes.
        self.edges = array("q")

    def __len__(self) -> int:
        return len(self.edges) // 2

    def __iter__(self) -> Iterator[tuple[int, int]]:
        edges = iter(self.edges)
        return zip(edges, edges, strict=True)


class Document:
    def __init__(self) -> None:
        self.fields: dict[Path, Field] = {}
        self.records = 0
        self.has_events = False
        # The text stops within a record, and perhaps within the string that ends at `end`.
        self.is_cut = False
        self.end = 0
        self.progress = Progress.UNSAID
        # MiniMax gives its pieces the status 1, and the status 2 to a last record that may have them all again.
        self.has_status = False


class _Unreadable(Exception):
    pass


class _Level:
    """An open object or array. An array shares the `added` of the object around it."""

    def __init__(self, path: Path, added: dict[Path, int], is_object: bool) -> None:
        self.path = path
        # For each field, how many edges it had before the object's own.
        self.added = added
        self.is_object = is_object
        self.other_kind = b""


def starts_as_json(source: Source, start: int) -> bool:
    return _START.match(source.read(start, _LONGEST_HEAD)) is not None


def read_document(source: Source, start: int, end: int, most_tokens: int) -> Document | None:
    """None if the bytes are no such text, or have more tokens than that."""
    head = _START.match(source.read(start, min(_LONGEST_HEAD, end - start)))
    if head is None:
        return None
    try:
        return _Reader(source, start + head.end(), end).read(most_tokens)
    except _Unreadable:
        return None


class _Reader:
    def __init__(self, source: Source, start: int, end: int) -> None:
        self._window = Window(source)
        self._position = start
        self._end = end
        self._levels: list[_Level] = []
        self._document = Document()
        # What the `event:` line before a record says, if that is of another kind than audio.
        self._other_event = b""

    def read(self, most_tokens: int) -> Document:
        for _ in range(most_tokens):
            before = self._position
            if self._levels:
                self._read_token()
            else:
                self._read_line()
            if self._position in (before, self._end):
                break
        else:
            raise _Unreadable
        if self._end - self._position > _LONGEST_REST:
            raise _Unreadable
        self._document.is_cut |= bool(self._levels) or self._position < self._end
        self._document.end = self._end
        while self._levels:
            self._close()
        return self._document

    def _match(self, pattern: re.Pattern[bytes], longest: int = _LONGEST_TOKEN) -> re.Match[bytes]:
        """Moves on past the match. All the patterns match the empty string too."""
        window = self._window
        at = window.cover(self._position, longest)
        match = pattern.match(window.data, at, at + min(longest, self._end - self._position))
        if match is None:
            raise _Unreadable
        self._position += match.end() - at
        return match

    def _read_line(self) -> None:
        """Outside any record."""
        document = self._document
        line = self._match(_LINE)
        kind = line.lastgroup
        document.has_events |= kind == "event" or b"data:" in line[0]
        if kind == "done":
            document.progress = Progress.ENDED
        elif kind == "record":
            document.records += 1
            self._levels.append(_Level((), {}, True))
            self._levels[0].other_kind, self._other_event = self._other_event, b""
        elif kind == "event":
            self._other_event = self._note_kind(line["event"].strip())
        elif kind in ("data", "ignored"):
            start = self._position
            self._position = self._window.find(b"\n", start, self._end)
            if kind == "data":
                self._add_bare_data(start)

    def _add_bare_data(self, start: int) -> None:
        """An event whose data is the text itself, with no JSON around it."""
        document = self._document
        document.records += 1
        document.is_cut = self._position == self._end
        path = (b"data", self._other_event) if self._other_event else (b"data",)
        self._other_event = b""
        text = self._window.read(start, min(_LONGEST_KIND, self._position - start)).strip()
        # What comes with an `event: done` line is no audio.
        if text and document.progress is not Progress.ENDED:
            self._field(path).edges.extend((start, self._position))

    def _read_token(self) -> None:
        token = self._match(_TOKEN)
        kind, key, level = token.lastgroup, token["key"], self._levels[-1]
        path = level.path if key is None else (*level.path, key)
        if kind == "string":
            self._read_string(path, key, level)
        elif kind == "scalar":
            self._field(path)
            self._note_scalar(key, token["scalar"].rstrip(b", \t\r\n"))
        elif kind == "close":
            self._close()
        elif kind == "open":
            if len(self._levels) == _DEEPEST:
                raise _Unreadable
            is_object = token["open"] == b"{"
            self._levels.append(_Level(path, {} if is_object else level.added, is_object))

    def _read_string(self, path: Path, key: bytes | None, level: _Level) -> None:
        start = self._position
        while self._match(_WITHIN_A_STRING)[0]:
            pass
        is_closed = self._position < self._end and self._window.read(self._position, 1) == b'"'
        # Otherwise the text ends here, or after half an escape.
        end = self._position if is_closed else self._end
        self._position = min(end + 1, self._end)
        if key in _KIND_KEYS and end - start <= _LONGEST_KIND:
            level.other_kind = self._note_kind(self._window.read(start, end - start)) or level.other_kind
            self._field(path)
            return
        edges = self._field(path).edges
        if end > start:
            level.added.setdefault(path, len(edges))
            edges.extend((start, end))

    def _close(self) -> None:
        """The strings of an object of another kind move to fields of their own. It may say its kind after them."""
        level = self._levels.pop()
        if not (level.is_object and level.other_kind):
            return
        for path, count in level.added.items():
            edges = self._field(path).edges
            self._field((*path, level.other_kind)).edges.extend(edges[count:])
            del edges[count:]

    def _field(self, path: Path) -> Field:
        fields = self._document.fields
        if path not in fields:
            if len(fields) == _MOST_FIELDS:
                raise _Unreadable
            fields[path] = Field()
        return fields[path]

    def _note_kind(self, kind: bytes) -> bytes:
        """Returns a word for it if it is not audio."""
        if other := _OTHER_KIND.search(kind):
            return b"(%s)" % other[0]
        if _MORE_TO_COME.search(kind):
            self._document.progress = Progress.GOES_ON
        elif _THE_END.search(kind):
            self._document.progress = Progress.ENDED
        return b""

    def _note_scalar(self, key: bytes | None, value: bytes) -> None:
        document = self._document
        if key in _FINAL_KEYS and value in (b"true", b"false"):
            document.progress = Progress.ENDED if value == b"true" else Progress.GOES_ON
        elif key == b"status" and value == b"2":
            document.has_status, document.progress = True, Progress.ENDED
        # At the top of a record, 1 often just means success.
        elif key == b"status" and value == b"1" and self._levels[-1].path == (b"data",):
            document.has_status, document.progress = True, Progress.GOES_ON
