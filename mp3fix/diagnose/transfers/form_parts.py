"""Divides one multipart/form-data body, or several in a row, into parts.

The library reads one body whose boundary it is told. A saved upload has no HTTP header to tell it, and may have a new
boundary for each piece, so this module finds where each body opens and ends. A body ends with its closing boundary.
If it has none, it ends where the next body opens, or with the file. Its last part is then whole only if a line end follows it.
"""

import re
from bisect import bisect_right
from typing import NamedTuple

from mp3fix.io.source import Source
from mp3fix.io.window import Window
from mp3fix.model.limits import LimitExceeded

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
