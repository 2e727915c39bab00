"""Stores a frame as another version does: its id, its flags and the encoding of its text."""

from mp3fix.model.budget import Budget
from mp3fix.tags.id3v2.content import additions_of
from mp3fix.tags.id3v2.convert import LATER_CODECS
from mp3fix.tags.id3v2.merge import later_picture
from mp3fix.tags.id3v2.model import FRAME_FLAGS, FRAME_HAS_LENGTH, Content, Frame, to_syncsafe
from mp3fix.tags.id3v2.table import LATER_IDS, V22_IDS, is_known
from mp3fix.tags.id3v2.writer import StringPlace, encode_text, strings_in

_LATIN1, _UTF16 = 0, 1
# By version: the three flags that say whether a frame may be discarded or changed start at this bit.
_STATUS_SHIFT = {2: 0, 3: 13, 4: 12}


def repacked(frame: Frame, fields: bytes | None, major: int, target: int) -> Frame | None:
    """`fields` are stored plain, since few players inflate a frame. Without them, the data stays as it is.

    None if the frame's flags cannot be put in the terms of version `target`.
    """
    old, new = FRAME_FLAGS[major], FRAME_FLAGS[target]
    if frame.flags & ~old.defined & 0xFF:
        return None
    additions = additions_of(frame, major)
    flags = (frame.flags >> _STATUS_SHIFT[major] & 7) << _STATUS_SHIFT[target]
    flags |= new.grouped if additions.group else 0
    flags |= new.encrypted if additions.method else 0
    length = b""
    if fields is None and frame.flags & old.compressed:
        if additions.length is None:
            return None
        flags |= new.compressed | (FRAME_HAS_LENGTH if target == 4 else 0)
        length = to_syncsafe(additions.length) if target == 4 else (additions.length % 2**32).to_bytes(4)
    # The two versions put these in opposite orders.
    added = [additions.group, additions.method, length]
    data = b"".join(added if target == 4 else added[::-1])
    data += frame.data[additions.size :] if fields is None else fields
    # Ids that start with X are free for anyone's use.
    frame_id = LATER_IDS.get(frame.id, "X" + frame.id) if major == 2 else frame.id
    return Frame(frame_id, flags, data, frame.offset) if data else None


def later_fields(frame_id: str, fields: bytes) -> bytes:
    """Two frames of ID3v2.2 have a field of three letters that is longer in the later versions."""
    if frame_id == "PIC" and len(fields) > 4:
        return later_picture(fields)
    if frame_id == "LNK" and (linked := LATER_IDS.get(fields[:3].decode("latin-1"))):
        return linked.encode() + fields[3:]
    return fields


def as_v22(content: Content) -> Frame:
    """`content` is a plain ID3v2.3 frame of a kind that ID3v2.2 has."""
    data = content.frame.data
    if content.kind == "APIC":
        mime_type, _, rest = data[1:].partition(b"\0")
        letters = b"JPG" if mime_type == b"image/jpeg" else mime_type.removeprefix(b"image/")[:3].upper()
        data = data[:1] + letters + rest
    return Frame(V22_IDS[content.kind], 0, data)


def readable_id(frame_id: str) -> str:
    """The standards make every frame whose id starts with T a text frame, also those that they do not list."""
    return "TIT1" if frame_id.startswith("T") and not is_known(frame_id) else frame_id


def without_filler(content: Content, fields: bytes, budget: Budget) -> bytes:
    """Zeros after the last string are ignored in ID3v2.3, but read as further, empty values in ID3v2.4."""
    if not (_ends_in_text(content) and fields.endswith(b"\0\0")):
        return fields
    end = strings_in(content.frame.id, fields, 4, budget)[-1].end
    is_list_of_pairs = content.kind in ("IPLS", "TIPL", "TMCL")
    return fields if is_list_of_pairs or any(fields[end:]) else fields[:end]


def in_an_older_encoding(content: Content, fields: bytes, budget: Budget) -> bytes:
    """UTF-8 and UTF-16BE become Latin-1 if the text is ASCII, and otherwise UTF-16.

    Other Latin-1 letters are left to UTF-16 because many players read that encoding in a local code page.
    Text that is not valid keeps its bytes.
    """
    if content.values.get("encoding") not in LATER_CODECS:
        return fields
    places = [place for place in strings_in(content.frame.id, fields, 4, budget) if place.follows_encoding]
    if _ends_in_text(content):
        # The reader stops after so many values, and after the first of a comment.
        places[-1] = places[-1]._replace(end=len(fields))
    elif len(places) > budget.limits.tag_frames:
        return fields
    try:
        texts = [fields[place.start : place.end].decode(LATER_CODECS[fields[0]]) for place in places]
    except UnicodeDecodeError:
        return fields
    # In ID3v2.3, mutagen takes an empty Latin-1 value for filler, and then drops the frame.
    is_empty = _ends_in_text(content) and not texts[-1].strip("\0")
    encoding = _LATIN1 if all(map(str.isascii, texts)) and not is_empty else _UTF16
    return _with_strings(fields, places, texts, encoding)


def _ends_in_text(content: Content) -> bool:
    return "text" in content.values or "prose" in content.values


def _with_strings(fields: bytes, places: list[StringPlace], texts: list[str], encoding: int) -> bytes:
    pieces, position = [bytes([encoding])], 1
    for place, text in zip(places, texts, strict=True):
        pieces.append(fields[position : place.start])
        # In UTF-16, each value of a list starts with a byte-order mark of its own.
        marked = text.removesuffix("\0").replace("\0", "\0\ufeff" if encoding == _UTF16 else "\0")
        pieces.append(encode_text(marked, encoding))
        position = place.end
    return b"".join(pieces) + fields[position:]
