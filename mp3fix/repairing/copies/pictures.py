"""Takes a copy's picture in place of a spoilt one.

The file may have got another cover since the copy was made. So the copy's must be the same picture: it must have a
stretch of the spoilt one's bytes at the same distance from its start or its end.
"""

from collections.abc import Callable, Iterator

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.io.patched import Edit
from mp3fix.model.budget import Budget
from mp3fix.repairing.copies.copy import Copy
from mp3fix.repairing.plan import Step
from mp3fix.scan.layout import TagSpan
from mp3fix.tags import DAMAGED_PICTURE
from mp3fix.tags.ape import Item, picture_in, write_ape
from mp3fix.tags.id3v2.content import fields_of, pictures_in
from mp3fix.tags.id3v2.model import Content
from mp3fix.tags.id3v2.writer import with_embedded, with_fields, write_tag
from mp3fix.tags.spoilt_pictures import picture_damage, picture_name

# Given a picture and its type, the one that is to stand in its place.
_Mend = Callable[[bytes, int], bytes]

_PLACES_COMPARED = 64
_STRETCH = 32
# Flat areas and tables are alike in many pictures, and have fewer different bytes than coded detail.
_FEWEST_VALUES = 16


def picture_steps(file: Diagnosis, copy: Copy) -> Iterator[Step]:
    budget = Budget(file.limits, 0)
    theirs = [picture for span in copy.layout.tags for picture in _pictures_of(span)]
    names: list[str] = []

    def mend(own: bytes, picture_type: int) -> bytes:
        if picture_damage(own, picture_type, budget):
            for other in theirs:
                if not budget.may_read_list_entry():
                    break
                if is_the_same_picture(own, other) and not picture_damage(other, picture_type, budget):
                    names.append(picture_name(picture_type))
                    return other
        return own

    for span in file.layout.tags:
        if any(issue.code == DAMAGED_PICTURE for issue in span.issues):
            stored = _mended_tag(span, file.layout.source.read(span.offset, span.length), mend, budget)
            if names and stored:
                message = f"took the {', the '.join(dict.fromkeys(names))} from {copy.name}"
                yield _step(Edit(span.offset, span.length, stored), message)
            names.clear()


def _step(edit: Edit, message: str) -> Step:
    return Step("copy.filled", edit.offset, message, edits=lambda: [edit])


def _pictures_of(span: TagSpan) -> list[bytes]:
    if span.id3v2:
        return [content.values["picture"] for content in pictures_in(span.id3v2.contents)]
    return [found[0] for found in map(picture_in, span.ape.items if span.ape else ()) if found]


def is_the_same_picture(own: bytes, other: bytes) -> bool:
    if other.startswith(own):
        return True
    # The first kilobyte or so is the encoder's tables and profile, so the comparison starts from the middle.
    step = max(1, len(own) // (2 * _PLACES_COMPARED))
    starts = range(0 if len(own) == len(other) else len(own) // 2, len(own), step)
    stretches = ((start, own[start : start + _STRETCH]) for start in starts)
    return any(
        other.startswith(stretch, start) or other.startswith(stretch, max(0, start + len(other) - len(own)))
        for start, stretch in stretches
        if len(set(stretch)) >= _FEWEST_VALUES
    )


def _mended_tag(span: TagSpan, stored: bytes, mend: _Mend, budget: Budget) -> bytes | None:
    """A picture of the same size goes into the very bytes. Else the tag is written anew, if that mends nothing unsaid."""
    if span.id3v2:
        tag = span.id3v2
        contents = tuple(_mended_frame(content, tag.major, mend, budget) for content in tag.contents)
        pairs = zip(pictures_in(tag.contents), pictures_in(contents), strict=True)
        changes = [(old.values["picture"], new.values["picture"]) for old, new in pairs]
        written = write_tag(tag._replace(contents=contents))
    else:
        old_items = span.ape.items if span.ape else []
        items = [_mended_item(item, mend) for item in old_items]
        changes = [(old.value, new.value) for old, new in zip(old_items, items, strict=True)]
        written = write_ape(items)
    changes = [(old, new) for old, new in changes if old != new]
    if all(len(old) == len(new) and stored.count(old) == 1 for old, new in changes):
        for old, new in changes:
            stored = stored.replace(old, new)
        return stored
    has_unread_items = any(issue.code in ("ape.item", "ape.damaged") for issue in span.issues)
    return None if has_unread_items or any(issue.fixable for issue in span.issues) else written


def _mended_frame(content: Content, major: int, mend: _Mend, budget: Budget) -> Content:
    values = content.values
    fields = fields_of(content.frame, major, budget) if any(pictures_in([content])) else None
    if fields is None:
        return content
    if "image" in values:
        own = values["picture"]
        mended: bytes | None = fields[: len(fields) - len(own)] + mend(own, values["picture type"])
    else:
        embedded = [_mended_frame(inner, major, mend, budget) for inner in values["embedded"]]
        mended = with_embedded(content, fields, embedded, major)
    return with_fields(content, mended, major, budget) if mended and mended != fields else content


def _mended_item(item: Item, mend: _Mend) -> Item:
    found = picture_in(item)
    return item._replace(value=item.value.removesuffix(found[0]) + mend(*found)) if found else item
