"""Reads the fields of one frame and checks them, with the pictures and frames inside it."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.model.limits import LimitExceeded
from mp3fix.tags import FORM, MISSING_PART, NO_TEXT
from mp3fix.tags.id3v2 import table
from mp3fix.tags.id3v2.fields import Cursor, Malformed, read_fields
from mp3fix.tags.id3v2.framing import Splitter
from mp3fix.tags.id3v2.model import (
    FRAME_FLAGS,
    FRAME_HAS_LENGTH,
    FRAME_UNSYNCHRONISED,
    Content,
    Frame,
    from_syncsafe,
)
from mp3fix.tags.id3v2.unsync import unstuff
from mp3fix.tags.payloads import recognise_markup, recognise_payload

MOST_CHILDREN = 255

_WRAP_OF_CHILDREN = rb"(?:[^\0]{1,255}\0){256}"
_HIDE_THE_VALUE = ("id3v2.byte-order-mark", "id3v2.terminator", "id3v2.text-encoding")
_UNREADABLE = ("id3v2.frame-flags", "id3v2.frame-id", "id3v2.terminator", "id3v2.text-encoding")
_PICTURE_LINK = "-->"
_LONGEST_LINK = 8192
_V22_FORMATS = {"jpeg": b"JPG", "png": b"PNG", "gif": b"GIF", "bmp": b"BMP", "tiff": b"TIF"}
# Readers know these too. FFmpeg shows no picture that is declared in any other way, or not at all.
_OTHER_SPELLINGS = {"image/jpg": "jpeg", "jpg": "jpeg", "png": "png"}


class Additions(NamedTuple):
    """The bytes that a frame's flags put before its fields."""

    size: int = 0
    group: bytes = b""
    method: bytes = b""
    length: int | None = None


def additions_of(frame: Frame, major: int) -> Additions:
    bit = FRAME_FLAGS[major]
    has_length = frame.flags & (FRAME_HAS_LENGTH if major == 4 else bit.compressed)
    sizes = {
        "group": bool(frame.flags & bit.grouped),
        "method": bool(frame.flags & bit.encrypted),
        "length": 4 * bool(has_length),
    }
    found = {}
    position = 0
    for name in sizes if major == 4 else reversed(sizes):
        found[name] = frame.data[position : position + sizes[name]]
        position += sizes[name]
    length = int.from_bytes(found["length"], "big")
    if major == 4:
        length = from_syncsafe(length)
    return Additions(position, found["group"], found["method"], length if has_length else None)


def _inflate(data: bytes, budget: Budget) -> bytes:
    import zlib  # Few frames are compressed.

    inflater = zlib.decompressobj()
    pieces = []
    try:
        # Charged piece by piece, so that a stream which fails late has still been paid for.
        for start in range(0, len(data), 4096):
            pieces.append(inflater.decompress(data[start : start + 4096], budget.inflatable + 1))
            budget.inflate(len(pieces[-1]))
            if inflater.eof:
                return b"".join(pieces)
    except zlib.error as error:
        budget.inflate(min(len(data), 4096) * 64)
        raise Malformed("id3v2.compression", "is flagged as compressed but is not valid zlib data") from error
    raise Malformed("id3v2.compression", "has compressed data that is cut short")


def _unpack(frame: Frame, major: int, budget: Budget, problems: list[tuple[str, str]]) -> bytes:
    bit = FRAME_FLAGS[major]
    undefined = frame.flags & ~bit.defined
    if undefined & 0xFF:
        raise Malformed(
            "id3v2.frame-flags", f"has the undefined format flags {undefined:#06x}, so its layout is unknown"
        )
    if undefined:
        problems.append(("id3v2.frame-flags", f"has the undefined flags {undefined:#06x}"))
    if frame.flags & bit.encrypted:
        raise Malformed("id3v2.encrypted-frame", "is encrypted, and is kept unread")
    additions = additions_of(frame, major)
    data = frame.data[additions.size :]
    if frame.flags & bit.compressed:
        data = _inflate(data, budget)
        if additions.length is None:
            problems.append(("id3v2.data-length", "is compressed but has no data length indicator"))
    if additions.length is not None and additions.length != len(data):
        problems.append(
            ("id3v2.data-length", f"declares {additions.length} bytes of data; it has {len(data)}")
        )
    return data


def fields_of(frame: Frame, major: int, budget: Budget) -> bytes | None:
    """The frame's data without what its flags add, and inflated; None if it cannot be read."""
    try:
        return _unpack(frame, major, budget, []) if frame.flags else frame.data
    except Malformed:
        return None


def read_content(frame: Frame, major: int, budget: Budget, depth: int = 0) -> Content:
    kind = table.kind_of(frame.id)
    declaration = table.declaration_of(frame.id)
    cursor = Cursor(frame.data, major, budget)
    if declaration is None:
        if re.fullmatch("[A-Z0-9]+", frame.id):
            cursor.note("id3v2.unknown-frame", "is declared by no ID3v2 standard, and is kept unread")
        else:
            cursor.note("id3v2.frame-id", "is no valid frame id; expected capitals and digits")
        _check_payload(cursor, recognise_payload(frame.data))
        return Content(frame, kind, {}, cursor.problems)
    if frame.id in table.PADDED_IDS:
        cursor.note("id3v2.frame-id", f"has the ID3v2.2 id for {kind}")
    if kind in table.FOREIGN_TO_VERSION[major]:
        cursor.note("id3v2.wrong-version", f"is not part of ID3v2.{major}")
    try:
        if frame.flags:
            cursor.data = _unpack(frame, major, budget, cursor.problems)
        read_fields(declaration.fields, cursor)
    except Malformed as malformed:
        _check_payload(cursor, recognise_payload(cursor.data))
        return Content(frame, kind, cursor.values, [*cursor.problems, malformed.problem])
    if declaration.fields == table.LINK.fields and link_after_encoding(cursor.data):
        cursor.note("id3v2.text-encoding", "has an encoding byte before its link, though a link has none")
    elif not cursor.only_zeros_left():
        cursor.note("id3v2.extra-bytes", f"has {cursor.left} bytes after its last field")
    if declaration.format:
        _check_format(cursor, *declaration.format)
    if cursor.has_run_out and kind in ("COMM", "USLT", "TXXX"):
        _note_lack_of_text(cursor)
    if kind == "APIC":
        _check_picture(cursor)
    elif kind in ("CHAP", "CTOC"):
        if not cursor.values["element"]:
            cursor.note(MISSING_PART, "has no element id")
        if kind == "CTOC":
            _read_uncounted_children(cursor)
        _read_subframes(cursor, frame.offset, depth + 1)
    elif "data" in cursor.values:
        _check_payload(cursor, recognise_payload(cursor.values["data"]))
    elif b"<" in cursor.data:
        _check_payload(cursor, recognise_markup(cursor.data[: 1 << 20].replace(b"\0", b"")))
    return Content(frame, kind, cursor.values, cursor.problems, complete=True)


def can_be_shown(content: Content) -> bool:
    """Whether mutagen, TagLib and FFmpeg all get the frame's value. It counts as mended only if they do."""
    values, codes = content.values, {code for code, _ in content.problems}
    if not content.complete or not codes.isdisjoint(_HIDE_THE_VALUE):
        return False
    if "image" in values:
        return values["image"].format is not None
    is_behind_its_end = "id3v2.extra-bytes" in codes and values.get("prose") == ""
    return (
        values.get("language", "").isascii() and values.get("date", "0").isdigit() and not is_behind_its_end
    )


def link_after_encoding(fields: bytes) -> bytes:
    """The link of a frame that was written like a text frame; empty for any other."""
    if not fields or fields[0] > 3:
        return b""
    codec = ("latin-1", "utf-16", "utf-16-be", "utf-8")[fields[0]]
    link = fields[1:_LONGEST_LINK].decode(codec, "replace").rstrip("\0")
    is_link = len(fields) < _LONGEST_LINK and link.isascii() and link.isprintable()
    return link.encode() if is_link else b""


def _check_payload(cursor: Cursor, payload: str | None) -> None:
    if payload:
        cursor.note("tag.payload", f"holds {payload}")


def _check_format(cursor: Cursor, pattern: str, expected: str) -> None:
    for text in cursor.values["text"]:
        if text and not re.fullmatch(pattern, text):
            # Many taggers write a zero for a value that they do not have.
            code = "id3v2.value-format" if text.strip("0 ") else FORM
            cursor.note(code, f"is {quote(text)}; expected {expected}")


def _note_lack_of_text(cursor: Cursor) -> None:
    description = cursor.values["description"]
    # A second byte-order mark is the start of the text.
    if "\ufeff" in description:
        cursor.note("id3v2.terminator", "has no terminator after its description")
    else:
        after = f"its description, {quote(description)}" if description else "an empty description"
        cursor.note(NO_TEXT, f"ends after {after}, with no text")


def declared_format(name: str | None, major: int) -> bytes:
    """How a frame declares a picture of this format; empty if it has no way to."""
    if name is None:
        return b""
    return _V22_FORMATS.get(name, b"") if major == 2 else f"image/{name}".encode()


def _declares(declared: str, name: str, major: int) -> bool:
    proper = declared_format(name, major).decode()
    return not proper or declared.lower() == proper.lower() or _OTHER_SPELLINGS.get(declared.lower()) == name


def _check_picture(cursor: Cursor) -> None:
    data, declared = cursor.values["picture"], cursor.values["MIME type"]
    if declared == _PICTURE_LINK:
        return
    # Imported here, since many tags have no picture.
    from mp3fix.tags.picture import read_picture

    picture = cursor.values["image"] = read_picture(data, cursor.budget)
    if picture.format is None:
        cursor.note("id3v2.picture-data", f"holds no picture of a known format, but {quote(data, 12)}")
    elif not _declares(declared, picture.format, cursor.major):
        claim = f"is declared as {quote(declared)}" if declared.strip("\0 ") else "declares no format,"
        cursor.note("id3v2.picture-format", f"{claim} but is {picture.format.upper()}")
    if picture.problem:
        cursor.note("id3v2.picture-data", f"holds a damaged picture: {picture.problem}")
    if picture.end < len(data):
        _check_payload(cursor, recognise_payload(data[picture.end :]))


def _read_uncounted_children(cursor: Cursor) -> None:
    """FFmpeg lists any number of chapters, and lets the byte that counts them wrap around."""
    data, children = cursor.values["subframes"], cursor.values["children"]
    counted, position = len(children), 0
    while (more := re.compile(_WRAP_OF_CHILDREN).match(data, position)) and len(children) < MOST_CHILDREN**2:
        if not all(cursor.budget.may_read_list_entry() for _ in range(MOST_CHILDREN)):
            break
        children += more[0].decode("latin-1").split("\0")[:-1]
        position = more.end()
    if position:
        cursor.values["subframes"] = data[position:]
        message = (
            f"lists {len(children)} elements but counts {counted}, as its count holds only {MOST_CHILDREN}"
        )
        cursor.note("id3v2.chapter-count", message)


def _read_subframes(cursor: Cursor, offset: int, depth: int) -> None:
    budget, major = cursor.budget, cursor.major
    if depth > budget.limits.chapter_depth:
        raise LimitExceeded(
            "chapter_depth", f"chapters are nested more than {budget.limits.chapter_depth} deep"
        )
    data = cursor.values.pop("subframes")
    # Every level of nesting holds its own copy of what is inside it.
    if depth > 1:
        budget.inflate(len(data))
    splitter = Splitter(data, major, budget).split(0)
    if splitter.misformatted or not splitter.is_tidy():
        cursor.note("id3v2.frame-body", "has embedded frames whose sizes are wrong")
    contents = []
    for place in splitter.places:
        body = data[place.body : place.end]
        stuffed = body if major == 4 and place.flags & FRAME_UNSYNCHRONISED else None
        frame = Frame(place.id, place.flags, body if stuffed is None else unstuff(body), offset, stuffed)
        contents.append(read_content(frame, major, budget, depth))
        for code, message in contents[-1].problems:
            cursor.note(code, f"embeds {frame.name}, which {message}")
    cursor.values["embedded"] = contents
    cursor.values["embedded size"] = len(data)


def pictures_in(contents: Iterable[Content]) -> Iterator[Content]:
    """Those in chapters too."""
    for content in contents:
        if "image" in content.values:
            yield content
        yield from pictures_in(content.values.get("embedded", ()))


def spoilt_pictures_in(content: Content, budget: Budget) -> Iterator[str]:
    """Damage that starts in a frame's header leaves a frame that cannot be read, and that ends as a picture."""
    # Imported here, since many tags have no picture.
    from mp3fix.tags.spoilt_pictures import format_by_end, picture_damage

    for picture in pictures_in([content]):
        if damage := picture_damage(picture.values["picture"], picture.values["picture type"], budget):
            yield damage
    is_unreadable = not content.complete and any(code in _UNREADABLE for code, _ in content.problems)
    if (
        is_unreadable
        and format_by_end(content.frame.data)
        and (damage := picture_damage(content.frame.data, 0, budget))
    ):
        yield damage
