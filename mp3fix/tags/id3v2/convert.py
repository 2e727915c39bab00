"""Gives a frame the form that it has in a tag of another version."""

from mp3fix.model.budget import Budget
from mp3fix.tags.id3v2.content import fields_of, read_content
from mp3fix.tags.id3v2.merge import upgraded
from mp3fix.tags.id3v2.model import Content, Frame
from mp3fix.tags.id3v2.table import V22_IDS
from mp3fix.tags.id3v2.writer import encode_text, strings_in, with_embedded

_UTF16 = 1
# Only ID3v2.4 has these text encodings.
LATER_CODECS = {2: "utf-16-be", 3: "utf-8"}


def converted(content: Content, major: int, target: int, budget: Budget) -> Content | None:
    """None if version `target` cannot hold it."""
    has_later_encoding = content.values.get("encoding") in LATER_CODECS
    if major <= target and (target == 4 or not has_later_encoding):
        return upgraded(content, major, target, budget)
    frame_id = V22_IDS.get(content.kind) if target == 2 else content.kind
    fields = fields_of(content.frame, major, budget.for_rereading())
    # An ID3v2.2 picture has other fields.
    if not (fields and frame_id and content.complete) or frame_id == "PIC":
        return None
    if "embedded" in content.values:
        embedded = [converted(inner, major, target, budget) for inner in content.values["embedded"]]
        kept = [inner for inner in embedded if inner]
        fields = with_embedded(content, fields, kept, target) if len(kept) == len(embedded) else None
    if fields is None:
        return None
    if has_later_encoding:
        fields = in_utf16(content.frame.id, fields, budget)
    result = read_content(Frame(frame_id, 0, fields), target, budget.for_rereading())
    return result if result.complete else None


def in_utf16(frame_id: str, fields: bytes, budget: Budget) -> bytes:
    codec = LATER_CODECS[fields[0]]
    pieces, position = [bytes([_UTF16])], 1
    for place in strings_in(frame_id, fields, 4, budget):
        if place.follows_encoding:
            text = fields[place.start : place.end].decode(codec, "replace").removesuffix("\0")
            pieces += [fields[position : place.start], encode_text(text, _UTF16)]
            position = place.end
    return b"".join(pieces) + fields[position:]
