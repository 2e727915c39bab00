"""The types of field that frames are made of. Each reads and checks itself."""

import re
from collections.abc import Container
from typing import Any

from mypy_extensions import mypyc_attr

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.tags import FORM, decode_bounded

_WIDE_TEXT = re.compile(rb"(?:[^\0].|\0[^\0])*+", re.DOTALL)
_BYTE_ORDERS = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}
_MORE_EVENT_BYTES = re.compile(rb"\xff+")
MOST_VALUES = 256
# The start and the end of profanity.
_EVENTS_OF_V24 = (0x15, 0x16)
# The ISO 639-2 codes of the languages that have a two-letter code too, of Filipino, and for "unknown" and the like.
_LANGUAGES = """
    aar abk afr aka alb amh ara arg arm asm ava ave aym aze bak bam baq bel ben bih bis bod bos bre bul bur
    cat ces cha che chi chu chv cor cos cre cym cze dan deu div dut dzo ell eng epo est eus ewe fao fas fij
    fil fin fra fre fry ful geo ger gla gle glg glv gre grn guj hat hau heb her hin hmo hrv hun hye ibo ice
    ido iii iku ile ina ind ipk isl ita jav jpn kal kan kas kat kau kaz khm kik kin kir kom kon kor kua kur
    lao lat lav lim lin lit ltz lub lug mac mah mal mao mar may mis mkd mlg mlt mon mri msa mul mya nau nav
    nbl nde ndo nep nld nno nob nor nya oci oji ori orm oss pan per pli pol por pus que roh ron rum run rus
    sag san sin slk slo slv sme smo sna snd som sot spa sqi srd srp ssw sun swa swe tah tam tat tel tgk tgl
    tha tib tir ton tsn tso tuk tur twi uig ukr und urd uzb ven vie vol wel wln wol xho xxx yid yor zha zho
    zul zxx
"""


class Malformed(Exception):
    """The rest of the frame cannot be read."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.problem = (code, message)


@mypyc_attr(allow_interpreted_subclasses=True)
class Cursor:
    def __init__(self, data: bytes, major: int, budget: Budget) -> None:
        self.data = data
        self.major = major
        self.budget = budget
        self.position = 0
        self.encoding = 0
        # Whether no byte was left for the latest string, not even a terminator.
        self.has_run_out = False
        self.values: dict[str, Any] = {}
        self.problems: list[tuple[str, str]] = []
        self._byte_order = "utf-16-le"
        self._first_byte_order = ""

    @property
    def left(self) -> int:
        return len(self.data) - self.position

    def only_zeros_left(self) -> bool:
        return not self.left or (self.data[self.position] == 0 and self.data.endswith(bytes(self.left)))

    def note(self, code: str, message: str) -> None:
        if all(code != known for known, _ in self.problems):
            self.problems.append((code, message))

    def take(self, size: int, name: str) -> bytes:
        if size > self.left:
            raise Malformed("id3v2.frame-body", f"ends before its {name}")
        self.position += size
        return self.data[self.position - size : self.position]

    def string(self, name: str, encoding: int | None, terminated: bool) -> str:
        """In the frame's encoding, unless another is given."""
        if encoding is None:
            encoding = self.encoding
        wide = encoding in (1, 2)
        if wide:
            text = _WIDE_TEXT.match(self.data, self.position)
            end = text.end() if text and text.end() + 2 <= len(self.data) else -1
        else:
            end = self.data.find(0, self.position)
        if end < 0 and terminated:
            raise Malformed("id3v2.terminator", f"has no terminator after its {name}")
        raw = self.take(self.left if end < 0 else end - self.position, name)
        if end >= 0:
            self.position += 1 + wide
        elif wide and len(raw) % 2 and raw[-1] == 0:
            self.note("id3v2.terminator", f"ends its UTF-16 {name} with one zero byte instead of two")
            raw = raw[:-1]
        # FFmpeg drops a frame at such a string, unless it is the last.
        if encoding == 1 and terminated and not raw:
            self.note("id3v2.byte-order-mark", f"has no byte-order mark before its empty UTF-16 {name}")
        return self._decode(raw, name, encoding)

    def _note_byte_order(self, codec: str) -> None:
        if self._first_byte_order not in ("", codec):
            self.note(FORM, "has strings of both byte orders")
        self._first_byte_order = self._first_byte_order or codec

    def _decode(self, raw: bytes, name: str, encoding: int) -> str:
        codec = ("latin-1", self._byte_order, "utf-16-be", "utf-8")[encoding]
        if encoding == 1 and raw:
            if raw[:2] in _BYTE_ORDERS:
                codec = self._byte_order = _BYTE_ORDERS[raw[:2]]
                self._note_byte_order(codec)
                raw = raw[2:]
            else:
                self.note("id3v2.byte-order-mark", f"has no byte-order mark before its UTF-16 {name}")
        elif encoding == 2 and raw[:2] in _BYTE_ORDERS:
            self.note(
                "id3v2.byte-order-mark",
                f"has a byte-order mark before its {name}, though its encoding has none",
            )
        text, valid = decode_bounded(raw, codec)
        if not valid:
            self.note("id3v2.text-encoding", f"has a {name} that is not valid {codec.upper()}: {quote(text)}")
        return text


class Field:
    def __init__(self, name: str, *, optional: bool = False, start_pattern: bytes = b"") -> None:
        """`start_pattern` finds the field where the string before it has lost its terminator."""
        self.name = name
        self.optional = optional
        self.start_pattern = start_pattern

    def read(self, cursor: Cursor) -> object:
        raise NotImplementedError


def read_fields(fields: tuple[Field, ...], cursor: Cursor) -> None:
    for field in fields:
        if cursor.left or not field.optional:
            cursor.values[field.name] = field.read(cursor)


class Encoding(Field):
    def read(self, cursor: Cursor) -> int:
        encoding = cursor.take(1, self.name)[0]
        if encoding > 3:
            raise Malformed("id3v2.text-encoding", f"has text encoding {encoding}; only 0 to 3 exist")
        if encoding > 1 and cursor.major < 4:
            cursor.note(
                "id3v2.text-encoding", f"has text encoding {encoding}; ID3v2.{cursor.major} has only 0 and 1"
            )
        cursor.encoding = encoding
        return encoding


class EncodingIfAny(Encoding):
    """iTunes writes a podcast's feed as a text frame, and mutagen as a link, which has no encoding byte."""

    def read(self, cursor: Cursor) -> int:
        return 0 if cursor.left and cursor.data[cursor.position] >= 0x20 else super().read(cursor)


class Text(Field):
    """A string in the frame's encoding. Only the last field of a frame may lack a terminator."""

    def __init__(
        self,
        name: str,
        *,
        last: bool = False,
        latin: bool = False,
        optional: bool = False,
        start_pattern: bytes = b"",
        is_often_empty: bool = False,
    ) -> None:
        super().__init__(name, optional=optional, start_pattern=start_pattern)
        self.last = last
        self.latin = latin
        self.is_often_empty = is_often_empty

    def read(self, cursor: Cursor) -> str:
        cursor.has_run_out = not cursor.left
        return cursor.string(self.name, 0 if self.latin else None, not self.last)


class Texts(Field):
    """The strings that fill the rest of the frame."""

    def read(self, cursor: Cursor) -> list[str]:
        cursor.has_run_out = not cursor.left
        texts = [cursor.string(self.name, None, False)]
        while (
            not cursor.only_zeros_left() and len(texts) < MOST_VALUES and cursor.budget.may_read_list_entry()
        ):
            texts.append(cursor.string(self.name, None, False))
        cursor.position = len(cursor.data)
        return texts


class Characters(Field):
    """A fixed number of Latin-1 characters."""

    def __init__(self, name: str, size: int, pattern: str, expected: str) -> None:
        super().__init__(name)
        self._size = size
        self._pattern = pattern
        self._expected = expected

    def read(self, cursor: Cursor) -> str:
        text = cursor.take(self._size, self.name).decode("latin-1")
        if not re.fullmatch(self._pattern, text):
            cursor.note("id3v2.value-format", f"has the {self.name} {quote(text)}; expected {self._expected}")
        return text


def is_language(letters: str) -> bool:
    return letters.isalpha() and letters.lower() in _LANGUAGES


class Language(Characters):
    """Players and taggers write zeros or spaces for an unknown one, though the standard says XXX."""

    def __init__(self) -> None:
        super().__init__("language", 3, r"[A-Za-z]{3}|[\0 ]{3}", "three letters")

    def read(self, cursor: Cursor) -> str:
        text = super().read(cursor)
        # Without a language, the first letters of a word such as "iTunNORM" are read in its place.
        is_in_mixed_case = text.isalpha() and not (text.islower() or text.isupper())
        goes_on = cursor.encoding in (0, 3) and cursor.data[cursor.position : cursor.position + 1] >= b" "
        if is_in_mixed_case and goes_on and not is_language(text):
            cursor.note("id3v2.value-format", f"has the language {quote(text)}, which is the start of a word")
        return text


class Number(Field):
    def __init__(
        self,
        name: str,
        size: int = 1,
        allowed: Container[int] | None = None,
        *,
        optional: bool = False,
        stand_in: bytes = b"",
    ) -> None:
        """`stand_in` is the value that says nothing, if there is one. A frame that lacks the field gets it."""
        super().__init__(name, optional=optional)
        self.stand_in = stand_in
        self._size = size
        self._allowed = allowed

    def read(self, cursor: Cursor) -> int:
        number = int.from_bytes(cursor.take(self._size, self.name), "big")
        if self._allowed is not None and number not in self._allowed:
            cursor.note("id3v2.reserved-value", f"has the {self.name} {number}, which is reserved")
        return number


class Event(Number):
    """FF says that one more byte of the event's type follows."""

    def read(self, cursor: Cursor) -> int:
        more = _MORE_EVENT_BYTES.match(cursor.data, cursor.position)
        if more is None:
            event = super().read(cursor)
            if cursor.major < 4 and event in _EVENTS_OF_V24:
                cursor.note(FORM, f"has the event type {event}, which only ID3v2.4 defines")
            return event
        cursor.position = more.end()
        return cursor.take(1, self.name)[0]


class Frequency(Field):
    """EQUA's fifteen bits, after the one that gives the sign of the adjustment."""

    def read(self, cursor: Cursor) -> int:
        return int.from_bytes(cursor.take(2, self.name), "big") & 0x7FFF


class Bits(Field):
    """A number whose width in bits an earlier field gives."""

    def __init__(self, name: str, width: str, *, optional: bool = False) -> None:
        super().__init__(name, optional=optional)
        self._width = width

    def read(self, cursor: Cursor) -> int:
        return int.from_bytes(cursor.take((cursor.values[self._width] + 7) // 8, self.name), "big")


class Tempo(Field):
    """One byte, or FF and a second one to add to it."""

    def read(self, cursor: Cursor) -> int:
        tempo = cursor.take(1, self.name)[0]
        return tempo + cursor.take(1, self.name)[0] if tempo == 0xFF else tempo


class Binary(Field):
    """The rest of the frame."""

    def __init__(
        self,
        name: str,
        least: int = 0,
        most: int = 1 << 32,
        *,
        optional: bool = False,
        start_pattern: bytes = b"",
    ) -> None:
        super().__init__(name, optional=optional, start_pattern=start_pattern)
        self._least = least
        self._most = most

    def read(self, cursor: Cursor) -> bytes:
        if not self._least <= cursor.left <= self._most:
            bound = f"at least {self._least}" if cursor.left < self._least else f"at most {self._most}"
            cursor.note("id3v2.frame-body", f"has a {self.name} of {cursor.left} bytes; expected {bound}")
        return cursor.take(cursor.left, self.name)


class Repeated(Field):
    """A group of fields, again and again to the frame's end. Its value is how many were read."""

    def __init__(self, name: str, *fields: Field, ordered_by: str = "") -> None:
        super().__init__(name)
        self._fields = fields
        self._ordered_by = ordered_by

    def read(self, cursor: Cursor) -> int:
        count = previous = 0
        while cursor.left and cursor.budget.may_read_list_entry():
            read_fields(self._fields, cursor)
            count += 1
            key = cursor.values.get(self._ordered_by, 0)
            if key < previous:
                cursor.note(FORM, f"does not list its {self.name} by rising {self._ordered_by}")
            previous = key
        for field in self._fields:
            cursor.values.pop(field.name, None)
        cursor.position = len(cursor.data)
        return count


class ElementIds(Field):
    """A count, then that many identifiers."""

    def read(self, cursor: Cursor) -> list[str]:
        count = cursor.take(1, "entry count")[0]
        if not all(cursor.budget.may_read_list_entry() for _ in range(count)):
            cursor.position = len(cursor.data)
            return []
        return [cursor.string(self.name, 0, True) for _ in range(count)]
