"""Divides one multipart/form-data body, or several in a row, into parts (RFC 7578).

    --Boundary
    Content-Disposition: form-data; name="file"; filename="a.mp3"

    <content>
    --Boundary--

A part's content ends at the line end before its own boundary. A body that was cut short lacks that. Its content ends where
the next body opens, with a boundary of about the same length, or else with the file.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.io.source import Source
from mp3fix.io.window import Window
from mp3fix.model.limits import LimitExceeded

# With its two dashes. The standard allows 70 characters, which not every client heeds.
_LONGEST_BOUNDARY = 102
_BOUNDARY = rb"--[!-~]{1,%d}" % (_LONGEST_BOUNDARY - 2)
_HEADER_LINE = rb"[-A-Za-z0-9]{1,60}:[^\r\n]{0,2000}\r?\n"
_REQUEST_HEAD = rb"(?:(?:POST|PUT|PATCH) [^\r\n]{1,2000}\r?\n)?(?:%s){1,100}\r?\n" % _HEADER_LINE
_OPENING = re.compile(
    rb"(?:\r?\n){0,4}(?:%s)?(?P<boundary>%s)[ \t]{0,8}(?P<newline>\r?\n)(?P<headers>(?:%s){1,16})\r?\n"
    % (_REQUEST_HEAD, _BOUNDARY, _HEADER_LINE)
)
# A server may have written a line of its own between two bodies.
_CLOSING = re.compile(rb"--(?:[\t\r\n -,.-~]{0,200}(?=--[!-~]{1,100}\r?\n[Cc]ontent-)|(?:\r?\n){0,4})")
_LONGEST_CLOSING = 320
_FORM_DATA = b"form-data"
# What stands before those words where a body opens.
_BEFORE_FORM_DATA = re.compile(
    rb"(?i)\r?\n(?:content-[a-z-]{1,30}:[^\r\n]{0,100}\r?\n){0,3}content-disposition: ?\Z"
)
_LAST_BOUNDARY = re.compile(rb"%s\Z" % _BOUNDARY)
_LOOKED_BACK = 512
# A client makes all its boundaries alike, but one that is a random number may lack a few digits.
_LENGTH_SPREAD = 4
# Each reads the rest of the file. After so many, the bodies are taken to lack their last boundaries by habit.
_MOST_SEARCHES_IN_VAIN = 4
_NAME = re.compile(rb'(?i)[; ]name=(?:"([^"\r\n]*)"|([^;\s]*))')
_FILE_NAME = re.compile(rb'(?i)[; ]filename\*?=(?:"([^"\r\n]*)"|([^;\s]*))')
_LONGEST_HEAD = 1 << 14
# More than anyone needs to tell two parts apart.
_LONGEST_NAME = 100


class Part(NamedTuple):
    name: bytes
    # None if it is no file.
    file_name: bytes | None
    # Of its content.
    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start


class Form(NamedTuple):
    parts: list[Part]
    # Where the last framing ends. What follows is none of the form's.
    end: int
    # The file ends within the headers of a further part.
    is_cut_in_headers: bool


def read_form(source: Source, start: int, most: int) -> Form | None:
    """None if no form opens at `start`. `most` bounds the parts, together with the places that look like one."""
    return _Reader(source, most).read(start)


class _Reader:
    def __init__(self, source: Source, most: int) -> None:
        self._source = source
        self._window = Window(source)
        self._most = most
        self._steps = 0
        self._searches_in_vain = 0

    def read(self, position: int) -> Form | None:
        size = self._source.size
        parts: list[Part] = []
        while opening := self._opening_at(position):
            self._count_step()
            start = position + opening.end() - opening.start()
            boundary, newline = opening["boundary"], opening["newline"]
            end = self._end_of_content(start, newline + boundary)
            headers = opening["headers"]
            parts.append(Part(_value(_NAME, headers) or b"", _value(_FILE_NAME, headers), start, end))
            position = self._after_closing(end, newline + boundary)
        if not parts:
            return None
        rest = self._window.read(position, _LONGEST_HEAD)
        # A line end, or the start of a boundary and its headers.
        if position + len(rest) == size and re.fullmatch(rb"\s*(?:-(?:-[^\0-\x08\xff]*)?)?", rest):
            return Form(parts, size, b"\nContent-" in rest.title())
        return Form(parts, position, False)

    def _count_step(self) -> None:
        self._steps += 1
        if self._steps > self._most:
            raise LimitExceeded("breaks", f"the file has form-data framing in more than {self._most} places")

    def _opening_at(self, position: int) -> re.Match[bytes] | None:
        at = self._window.cover(position, _LONGEST_HEAD)
        opening = _OPENING.match(self._window.data, at, at + _LONGEST_HEAD)
        return opening if opening and _FORM_DATA in opening["headers"] else None

    def _after_closing(self, position: int, delimiter: bytes) -> int:
        """Past the boundary that closes a body, if that stands here."""
        data = self._window.read(position, len(delimiter) + _LONGEST_CLOSING)
        closing = _CLOSING.match(data, len(delimiter)) if data.startswith(delimiter) else None
        return position + closing.end() if closing else position

    def _end_of_content(self, start: int, delimiter: bytes) -> int:
        size = self._source.size
        # The own boundary is looked for only as far as the next header, so that no byte is searched twice.
        for searched, header in self._stretches(start):
            # The words may be part of the boundary itself.
            end = self._window.find(delimiter, searched, header + len(delimiter))
            if end <= header:
                return end
            if header < size and (opening := self._other_opening(start, header, delimiter)) is not None:
                return self._own_delimiter_after(opening, delimiter) or opening
        return size - self._cut_delimiter(start, size, delimiter)

    def _own_delimiter_after(self, position: int, delimiter: bytes) -> int | None:
        """If there is one, the other body at `position` is part of the content, as a form quoted in a tag is."""
        boundary = delimiter.lstrip()
        has_same_boundary = self._window.read(position, len(boundary)) == boundary
        if has_same_boundary or self._searches_in_vain == _MOST_SEARCHES_IN_VAIN:
            return None
        found = self._window.find(delimiter, position, self._source.size)
        if found < self._source.size:
            return found
        self._searches_in_vain += 1
        return None

    def _stretches(self, start: int) -> Iterator[tuple[int, int]]:
        """From `start` to the end of the file, divided wherever the words "form-data" stand."""
        size = self._source.size
        while start < size:
            header = self._window.find(_FORM_DATA, start, size)
            yield start, header
            self._count_step()
            start = header + 1

    def _other_opening(self, start: int, header: int, delimiter: bytes) -> int | None:
        first = max(start, header - _LOOKED_BACK)
        before = self._window.read(first, header - first)
        lines = _BEFORE_FORM_DATA.search(before)
        if lines is None:
            return None
        boundary = _LAST_BOUNDARY.search(before, max(0, lines.start() - _LONGEST_BOUNDARY), lines.start())
        if boundary is None:
            return None
        # The content's last bytes may be such as boundaries are made of.
        own_length = len(delimiter.lstrip())
        offset = boundary.start()
        if len(boundary[0]) > own_length and before.startswith(
            delimiter.lstrip()[:3], boundary.end() - own_length
        ):
            offset = boundary.end() - own_length
        if abs(boundary.end() - offset - own_length) > _LENGTH_SPREAD or not self._opening_at(first + offset):
            return None
        return first + offset - self._cut_delimiter(start, first + offset, delimiter)

    def _cut_delimiter(self, start: int, end: int, delimiter: bytes) -> int:
        """How many bytes before `end` are the start of the delimiter. A single one is as likely the content's."""
        first = max(start, end - len(delimiter))
        last_bytes = self._window.read(first, end - first)
        lengths = range(len(delimiter), 1, -1)
        return next((length for length in lengths if last_bytes.endswith(delimiter[:length])), 0)


def _value(parameter: re.Pattern[bytes], headers: bytes) -> bytes | None:
    found = parameter.search(headers)
    return (found[1] or found[2] or b"")[:_LONGEST_NAME] if found else None
