"""APEv1 and APEv2: an optional header, items, and a footer. The items decide where a tag ends."""

import re
import struct
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.model.issue import Issue, quote
from mp3fix.tags import APE_SIGNATURE as SIGNATURE
from mp3fix.tags import DAMAGED_PICTURE, FORM, decode_bounded
from mp3fix.tags.payloads import recognise_markup, recognise_payload
from mp3fix.tags.picture import picture_format

BOUNDARY_SIZE = 32
LONGEST_ITEM_START = 8 + 256

_BOUNDARY = struct.Struct("<8sIIII8s")
_HAS_HEADER = 1 << 31
_NO_FOOTER = 1 << 30
_IS_HEADER = 1 << 29
_ITEM_START = re.compile(rb"(.{4})([\x00-\x07])\x00\x00\x00([\x20-\x7e\x80-\xff]{1,255})\x00", re.DOTALL)
# Its size, its flags, a key of two letters with its zero, and a byte of value.
_SHORTEST_ITEM = 12
_LONGEST_FILE_NAME = 1024
_FORBIDDEN_KEYS = (b"id3", b"tag", b"oggs", b"mp+")
# What stands in the brackets of "Cover Art (Front)", in the order of ID3v2's picture types.
_PICTURES = """
other, icon, other icon, front, back, leaflet, media, lead artist, artist, conductor, band, composer, lyricist,
recording location, during recording, during performance, video capture, fish, illustration, band logotype,
publisher logotype
"""
PICTURE_TYPES = {f"cover art ({name.strip()})": number for number, name in enumerate(_PICTURES.split(","))}


class Boundary(NamedTuple):
    """A header or a footer. `size` counts the items and the footer."""

    version: int
    size: int
    items: int
    flags: int
    reserved: bytes = bytes(8)

    @property
    def is_header(self) -> bool:
        return self.flags & _IS_HEADER != 0

    def to_bytes(self) -> bytes:
        return _BOUNDARY.pack(SIGNATURE, *self)


class Item(NamedTuple):
    key: bytes
    flags: int
    value: bytes
    start: int

    @property
    def end(self) -> int:
        """Its size and its flags take eight bytes, and a zero ends its key."""
        return self.start + 9 + len(self.key) + len(self.value)

    @property
    def is_binary(self) -> bool:
        return self.flags & 6 == 2

    @property
    def text(self) -> str:
        return decode_bounded(self.value, "utf-8")[0]


class ApeTag(NamedTuple):
    version: int
    items: list[Item]
    issues: list[Issue]
    # The tag with a header and a footer that fit its items; None if they already do.
    mended: bytes | None


def parse_boundary(data: bytes) -> Boundary | None:
    if len(data) < BOUNDARY_SIZE or not data.startswith(SIGNATURE):
        return None
    return Boundary(*_BOUNDARY.unpack_from(data)[1:])


def item_length(data: bytes, position: int = 0) -> int:
    """The length of the item that starts here, by its own word; 0 if none starts here."""
    start = _ITEM_START.match(data, position)
    return len(start[0]) + int.from_bytes(start[1], "little") if start else 0


def parse_ape(data: bytes, offset: int, has_header: bool, has_footer: bool, budget: Budget) -> ApeTag:
    """`data` is the whole tag, which has a header, a footer or both."""
    header = parse_boundary(data) if has_header else None
    footer = parse_boundary(data[-BOUNDARY_SIZE:]) if has_footer else None
    declared = footer or header
    if declared is None:
        raise ValueError("an APE tag has a header or a footer")
    start, end = BOUNDARY_SIZE * has_header, len(data) - BOUNDARY_SIZE * has_footer
    items, reached = read_items(data, start, end, budget)
    issues = [issue for item in items for issue in _check_item(item, offset, declared.version)]
    issues += _duplicates(items, offset)
    issues += _spoilt_pictures(items, offset, budget)
    if declared.version not in (1000, 2000):
        issues.append(
            Issue(
                "ape.version", offset, len(data), f"APE version is {declared.version}; expected 1000 or 2000"
            )
        )
    if any(boundary and any(boundary.reserved) for boundary in (header, footer)):
        issues.append(Issue(FORM, offset, len(data), "APE tag has reserved bytes that are not zero"))
    count = len(items)
    if count < declared.items and end - reached >= _SHORTEST_ITEM:
        last = f" after {quote(items[-1].key)}" if items else ""
        message = f"APE tag has only {count} of its {declared.items} items; the {end - reached} bytes{last} are no item"
        issues.append(Issue("ape.damaged", offset + reached, end - reached, message))
        count = min(declared.items, 0xFFFF)
    elif data.count(0, reached, end) < end - reached:
        message = f"APE tag has {end - reached} bytes that are no item, after {count} that are"
        issues.append(Issue("ape.item", offset + reached, end - reached, message))
        count = max(count, min(declared.items, 0xFFFF))
    flags = declared.flags & 1 | (_HAS_HEADER if has_header else 0)
    right = Boundary(declared.version, end - start + BOUNDARY_SIZE, count, flags)
    problem = _boundary_problem(header, footer, right)
    if problem is None:
        return ApeTag(declared.version, items, issues, None)
    issues.append(Issue("ape.boundary", offset, len(data), problem, fixable=True))
    front = right._replace(flags=flags | _IS_HEADER).to_bytes() if has_header else b""
    return ApeTag(declared.version, items, issues, front + data[start:end] + right.to_bytes())


def write_ape(items: list[Item]) -> bytes:
    """An APEv2 tag with a header and a footer."""
    body = b"".join(
        struct.pack("<II", len(item.value), item.flags) + item.key + b"\0" + item.value for item in items
    )
    return _enclosed(body, len(items))


def with_items(tag: bytes, items: list[Item]) -> bytes:
    """A tag with these items before its own bytes, which may not all be items. It has a header, a footer or both."""
    header, footer = (
        parse_boundary(tag),
        parse_boundary(tag[-BOUNDARY_SIZE:]) if len(tag) > BOUNDARY_SIZE else None,
    )
    own = tag[BOUNDARY_SIZE * bool(header) : len(tag) - BOUNDARY_SIZE * bool(footer)]
    body = write_ape(items)[BOUNDARY_SIZE:-BOUNDARY_SIZE] + own
    declared = footer or header
    count = min(len(items) + (declared.items if declared else 0), 0xFFFF)
    return _enclosed(body, count)


def _enclosed(body: bytes, count: int) -> bytes:
    footer = Boundary(2000, len(body) + BOUNDARY_SIZE, count, _HAS_HEADER)
    return footer._replace(flags=_HAS_HEADER | _IS_HEADER).to_bytes() + body + footer.to_bytes()


def items_lead_to_footer(data: bytes) -> bool:
    """`data` is a tag that has a footer and no header."""
    position, end = 0, len(data) - BOUNDARY_SIZE
    while position < end and (length := item_length(data, position)):
        position += length
    return position == end


def with_header(data: bytes) -> bytes:
    """`data` is a tag that has a footer and no header."""
    footer = Boundary(*_BOUNDARY.unpack(data[-BOUNDARY_SIZE:])[1:])
    footer = footer._replace(size=len(data), flags=footer.flags | _HAS_HEADER)
    header = footer._replace(flags=footer.flags | _IS_HEADER)
    return header.to_bytes() + data[:-BOUNDARY_SIZE] + footer.to_bytes()


def read_items(data: bytes, position: int, end: int, budget: Budget) -> tuple[list[Item], int]:
    """The items that follow one another from `position` on, and where the last of them ends."""
    items: list[Item] = []
    while (start := _ITEM_START.match(data, position, end)) and position + item_length(data, position) <= end:
        budget.count_frame(len(items) + 1)
        following = position + item_length(data, position)
        items.append(Item(start[3], start[2][0], data[start.end() : following], position))
        position = following
    return items, position


def _boundary_problem(header: Boundary | None, footer: Boundary | None, right: Boundary) -> str | None:
    if header and footer is None:
        if not header.flags & _NO_FOOTER:
            return "APE header promises a footer, which is missing"
        right = right._replace(size=right.size - BOUNDARY_SIZE)
    for name, found in (("header", header), ("footer", footer)):
        if found is None:
            continue
        if found.size != right.size:
            return f"APE {name} says that the tag takes {found.size} bytes; it takes {right.size}"
        if found.items != right.items:
            return f"APE {name} says {found.items} items; the tag has {right.items}"
        if found.version != right.version:
            return f"APE header says version {found.version}; the footer says {right.version}"
        if found.is_header != (name == "header"):
            return f"APE {name} is flagged as its opposite"
    if footer and footer.version != 1000 and (footer.flags ^ right.flags) & _HAS_HEADER:
        return (
            "APE footer promises a header, which is missing"
            if header is None
            else "APE footer denies the header"
        )
    return None


def _check_item(item: Item, offset: int, version: int) -> list[Issue]:
    problems: list[tuple[str, str]] = []
    if len(item.key) < 2 or not item.key.isascii() or item.key.lower() in _FORBIDDEN_KEYS:
        problems.append(
            ("ape.item", "has a forbidden key; expected 2 to 255 ASCII characters, and no signature")
        )
    if item.flags & 6 == 6:
        problems.append(("ape.item", "has the reserved type 3"))
    elif version != 1000 and not item.is_binary and not decode_bounded(item.value, "utf-8")[1]:
        problems.append(("ape.item", "is not valid UTF-8"))
    payload = None
    if not item.is_binary:
        payload = recognise_markup(item.value)
    elif picture_format(item.value[:1024].partition(b"\0")[2]) is None:
        payload = recognise_payload(item.value)
    if payload:
        problems.append(("tag.payload", f"holds {payload}"))
    length = item.end - item.start
    return [
        Issue(code, offset + item.start, length, f"APE item {quote(item.key)} {text}")
        for code, text in problems
    ]


def picture_in(item: Item) -> tuple[bytes, int] | None:
    """A cover's bytes, whole or not, and its ID3v2 picture type. A file name and a zero mostly stand before them."""
    if not item.key.lower().startswith(b"cover art"):
        return None
    after_name = item.value[item.value.find(0, 0, _LONGEST_FILE_NAME) + 1 :]
    has_no_name = picture_format(item.value) and not picture_format(after_name)
    return item.value if has_no_name else after_name, PICTURE_TYPES.get(item.key.lower().decode("latin-1"), 0)


def _spoilt_pictures(items: list[Item], offset: int, budget: Budget) -> list[Issue]:
    issues = []
    for item in items:
        if picture := picture_in(item):
            from mp3fix.tags.spoilt_pictures import picture_damage

            if damage := picture_damage(*picture, budget):
                message = f"APE item {quote(item.key)} holds {damage}"
                issues.append(Issue(DAMAGED_PICTURE, offset + item.start, item.end - item.start, message))
    return issues


def _duplicates(items: list[Item], offset: int) -> list[Issue]:
    seen: set[bytes] = set()
    issues = []
    for item in items:
        if item.key.lower() in seen:
            message = f"APE item {quote(item.key)} occurs twice; keys must differ in more than letter case"
            issues.append(Issue("ape.item", offset + item.start, 8 + len(item.key), message))
        seen.add(item.key.lower())
    return issues
