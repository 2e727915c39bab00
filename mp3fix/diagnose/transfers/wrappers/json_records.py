"""Reads JSON, JSON Lines or server-sent events, and gathers their strings field by field.

    data: {"type": "speech.audio.delta", "audio": "SUQzBAAA"}
    data: {"type": "speech.audio.delta", "audio": "AAAAI1RT"}       the field `audio` has two strings
    data: [DONE]

A field is a path of keys. Arrays and records add nothing to it, so that the pieces of a stream share one field.
The text is read as Latin-1, which never fails and keeps the bytes of names as they are.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

from mp3fix.diagnose.transfers.wrappers.contents import PIECE_COUNT, PIECE_NUMBER, whole_number
from mp3fix.model.limits import LimitExceeded, Limits

Path: TypeAlias = tuple[str, ...]
# An object is read as a tuple of pairs, so that a key which comes twice keeps both its values.
_Pairs: TypeAlias = tuple[tuple[str, Any], ...]

# A byte-order mark and the response's head, as `curl -i` saves it; then a record or a line of an event.
START = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:HTTP/[0-9.]{1,3} [0-9]{3}(?:[^\r\n]{0,2000}\r?\n){1,100}?\r?\n)?[\s\x1e]*"
    rb"(?=[\[{]\s*[\"\[{]|\[\s*[0-9]|(?:data|event|id|retry)?:)(?!data:[a-z]*/?[-+.\w]*;)"
)
_NO_EVENT_LINE = re.compile(rb"\n(?!(?:data|event|id|retry)?:|\r?\n|\r?\Z)")
_NEXT_RECORD = re.compile(r"\[DONE\]|[^\s,]")
# A value of two bytes takes some hundred in memory, so the limit on the size bounds their number too.
_BYTES_FOR_A_VALUE = 64
# Services nest their answers a few levels deep, and have some dozens of fields.
_DEEPEST = 32
_MOST_FIELDS = 5000

# The keys by which a record says what it is, and whether it is the last.
_KIND_KEYS = ("type", "event", "mimeType", "mime_type", "media_type", "content_type", "contentType")
_FINAL_KEYS = ("isFinal", "is_final", "final", "is_last", "done")
# Such records use the same key as the audio's: `delta` for words at OpenAI, `data` for pictures at Gemini.
_OTHER_KIND = re.compile(r"transcript|^image|^video|^text$|text\.delta")
_MORE_TO_COME = re.compile(r"audio\.delta$")
_THE_END = re.compile(r"(?:^|audio\.|response\.|message_)(?:done|end|stop|final|finish(?:ed)?|completed?)$")


class TooIntricate(Exception):
    """The text is nested more deeply, or has more fields, than any service's answer."""


class String(NamedTuple):
    text: str
    # The numbers in the objects around it that may count pieces, by their keys.
    numbers: dict[str, int]
    # How many streams had ended before its record.
    answer: int


class _Context(NamedTuple):
    numbers: dict[str, int]
    answer: int
    # Empty, or a word for what the object holds in place of audio. It gives the object's strings fields of their own.
    other_kind: Path = ()


class Document:
    def __init__(self, data: bytes, limits: Limits) -> None:
        """`data` starts where a match of START ends. Raises TooIntricate and LimitExceeded."""
        most = limits.json_size // _BYTES_FOR_A_VALUE
        if sum(map(data.count, b",[{\r\n")) > most:
            raise LimitExceeded("json_size", f"the JSON text has more than {most} values and lines")
        self.fields: dict[Path, list[String]] = defaultdict(list)
        # The values of each key that may count pieces, in records of every kind.
        self.numbers: dict[str, list[int]] = defaultdict(list)
        self.records = 0
        self.has_events = not data.startswith((b"[", b"{"))
        # Whether more is to come, by the last record that speaks of it. None if none does.
        self.goes_on: bool | None = None
        self.ends_in_an_error = False
        # MiniMax gives its pieces the status 1, and the status 2 to a last record that may have them all again.
        self.has_status = False
        self._answers = 0
        # The first text that is no whole record. Nothing after it is read.
        self.rest = (
            self._read_events(data) if self.has_events else self._read_records(data.decode("latin-1"), {})
        )

    def _read_events(self, data: bytes) -> str:
        from sseclient import SSEClient

        # The library passes over lines that it does not know, but such a line may be the rest of a piece.
        stray = _NO_EVENT_LINE.search(data)
        end = stray.end() if stray else len(data)
        for event in SSEClient((part for part in [data[:end]]), "latin-1").events():
            numbers = self._counted({"id": whole_number(event.id)})
            name = (("event", event.event),)
            kind = _other_kind(name)
            if event.data.lstrip().startswith(("[", "{")):
                if rest := self._read_records(event.data, numbers, kind):
                    return rest + data[end:].decode("latin-1")
            elif not (_THE_END.search(event.event) or event.event == "error"):
                self.records += 1
                self._add(event.data.split("\n"), ("data",), _Context(numbers, self._answers, kind))
                # Bare text has no closing bracket, so only a line end shows that it is whole.
                if not data.endswith(b"\n"):
                    self.goes_on = True
            self.ends_in_an_error |= event.event == "error"
            self._note_progress(name, ())
        return data[end:].decode("latin-1")

    def _read_records(self, text: str, numbers: dict[str, int], kind: Path = ()) -> str:
        """Returns what is left of the text."""
        import json

        decoder = json.JSONDecoder(object_pairs_hook=tuple, parse_int=float, strict=False)
        position = 0
        while start := _NEXT_RECORD.search(text, position):
            if start[0] == "[DONE]":
                self._end_answer()
                position = start.end()
                continue
            try:
                record, position = decoder.raw_decode(text, start.start())
            except json.JSONDecodeError:
                return text[start.start() :]
            except RecursionError:
                raise TooIntricate from None
            if not isinstance(record, tuple | list):
                return text[start.start() :]
            self.records += 1
            self.ends_in_an_error = isinstance(record, tuple) and bool(dict(record).get("error"))
            self._add(record, (), _Context(numbers, self._answers, kind))
        return ""

    def _add(self, value: object, path: Path, context: _Context, depth: int = 0) -> None:
        if depth > _DEEPEST or len(self.fields) > _MOST_FIELDS:
            raise TooIntricate
        if isinstance(value, list):
            for item in value:
                self._add(item, path, context, depth + 1)
        elif isinstance(value, tuple):
            numbers = context.numbers | self._counted(dict(_numbers_in(value)))
            context = _Context(numbers, context.answer, _other_kind(value) or context.other_kind)
            for key, item in value:
                self._add(item, (*path, key), context, depth + 1)
            if not context.other_kind:
                self._note_progress(value, path)
        elif isinstance(value, str) and value.strip():
            self.fields[(*path, *context.other_kind)].append(String(value, context.numbers, context.answer))
        else:
            self.fields.setdefault(path, [])

    def _counted(self, found: dict[str, int | None]) -> dict[str, int]:
        numbers = {key: number for key, number in found.items() if number is not None}
        for key, number in numbers.items():
            self.numbers[key].append(number)
        return numbers

    def _note_progress(self, pairs: _Pairs, path: Path) -> None:
        for key, value in pairs:
            kind = value if key in _KIND_KEYS and isinstance(value, str) else ""
            # At the top of a record, the status 1 often just means success.
            is_status = key == "status" and (value == 2 or (value == 1 and path == ("data",)))
            self.has_status |= is_status
            if _THE_END.search(kind) or (key in _FINAL_KEYS and value is True) or (is_status and value == 2):
                self._end_answer()
            elif _MORE_TO_COME.search(kind) or (key in _FINAL_KEYS and value is False) or is_status:
                self.goes_on = True

    def _end_answer(self) -> None:
        self.goes_on = False
        self._answers += 1


def _other_kind(pairs: _Pairs) -> Path:
    kinds = (
        _OTHER_KIND.search(value) for key, value in pairs if key in _KIND_KEYS and isinstance(value, str)
    )
    return next(((f"({kind[0]})",) for kind in kinds if kind), ())


def _numbers_in(pairs: _Pairs) -> Iterator[tuple[str, int | None]]:
    """The object's own, and those in an object directly below it, such as `"meta": {"index": 3}`."""
    below = [(f"{key}.", value) for key, value in pairs if isinstance(value, tuple)]
    for prefix, members in [("", pairs), *below]:
        for key, value in members:
            if PIECE_NUMBER.fullmatch(key) or PIECE_COUNT.fullmatch(key):
                yield prefix + key, whole_number(value)
