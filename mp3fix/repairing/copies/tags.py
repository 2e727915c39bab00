"""Takes a copy's ID3v2 tag in place of one that is destroyed, and its picture in place of one that is spoilt.

The file may have been retagged since the copy was made. So its own fields win, unless they have a fault or touch the
damage, and its leftovers stay unless the copy's tag has them. It may have got another cover too. So the copy's must be
the same picture: it must have a stretch of the spoilt one's bytes at the same distance from its start or its end.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

from mp3fix.diagnose.details import JunkPiece
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.metadata.loss_note import seconds_in
from mp3fix.diagnose.tag_issues import leading_id3v2
from mp3fix.io.views import Edit
from mp3fix.model.budget import Budget
from mp3fix.repairing.copies.copy import Copy
from mp3fix.repairing.plan import Step
from mp3fix.scanning.layout import Layout, Span, TagSpan
from mp3fix.tags import DAMAGED, DAMAGED_PICTURE
from mp3fix.tags.ape import Item, picture_in, write_ape
from mp3fix.tags.id3v2.content import fields_of, pictures_in, spoilt_pictures_in
from mp3fix.tags.id3v2.convert import converted
from mp3fix.tags.id3v2.merge import is_blank, says_the_same, slot
from mp3fix.tags.id3v2.model import UNSYNCHRONISED, Content, Tag
from mp3fix.tags.id3v2.writer import with_embedded, with_fields, write_tag
from mp3fix.tags.leftovers import pieces_of_values
from mp3fix.tags.remnants import between_remnants, find_remnants
from mp3fix.tags.spoilt_pictures import picture_damage, picture_name

# Given a picture and its type, the one that is to stand in its place.
_Mend = Callable[[bytes, int], bytes]

_PLACES_COMPARED = 64
_STRETCH = 32
# Flat areas and tables are alike in many pictures, and have fewer different bytes than coded detail.
_FEWEST_VALUES = 16


def tag_step(file: Diagnosis, copy: Copy) -> Step | None:
    """None unless the file's tag is destroyed and the copy's is not."""
    theirs = leading_id3v2(copy.layout)
    if len(theirs) != 1 or not theirs[0].id3v2 or theirs[0].id3v2.was_salvaged or _destroyed(copy.diagnosis):
        return None
    own = _destroyed(file) or _overwritten(file, theirs[0]) or _wiped_out(file, theirs[0])
    if not own:
        return None
    stored = copy.layout.source.read(theirs[0].offset, theirs[0].length)
    data = b"".join(file.layout.source.read(span.offset, span.length) for span in own)
    tag, kept = _with_own_values(theirs[0].id3v2, stored, data, Budget(file.limits, len(data)))
    edits = [Edit(0, 0, stored if tag == theirs[0].id3v2 else write_tag(tag))]
    edits += (Edit(span.offset, span.length) for span in own)
    message = f"took the ID3v2 tag from {copy.name}" + (
        f", and kept the file's own {', '.join(kept)}" if kept else ""
    )
    return Step("copy.filled", 0, message, edits=lambda: edits)


def _junk_in_front(diagnosis: Diagnosis) -> list[JunkPiece]:
    return [piece for piece in diagnosis.junk if piece.span.frame == 0]


def _tags_in_front(layout: Layout) -> list[TagSpan]:
    return [tag for tag in leading_id3v2(layout) if tag.frame == 0 and not tag.in_wrapper]


def _destroyed(diagnosis: Diagnosis) -> list[Span]:
    """The spans that were the tag, in order; none if it is whole."""
    tags = _tags_in_front(diagnosis.layout)
    junk: list[Span] = [piece.span for piece in _junk_in_front(diagnosis) if piece.was_a_tag]
    if not (junk or any(issue.code == DAMAGED for tag in tags for issue in tag.issues)):
        return []
    return sorted([*tags, *junk], key=lambda span: span.offset)


def _overwritten(diagnosis: Diagnosis, theirs: TagSpan) -> list[Span]:
    """Alone, these faults may be a tagger's. They are damage if a tag of just that size is without them."""
    tags: list[Span] = [*_tags_in_front(diagnosis.layout)]
    if [tag.length for tag in tags] != [theirs.length] or not theirs.id3v2:
        return []
    (own,) = _tags_in_front(diagnosis.layout)
    codes = {issue.code for issue in own.issues} - {issue.code for issue in theirs.issues}
    # A picture's frame with other faults has lost more than `copies.pictures` brings back.
    faulty = [content for content in (own.id3v2.contents if own.id3v2 else ()) if content.problems]
    has_lost_a_frame = DAMAGED_PICTURE in codes and any(
        _is_rest_of_a_picture(one, theirs.id3v2) for one in faulty
    )
    return tags if has_lost_a_frame or codes & {"id3v2.padding", "id3v2.picture-data"} else []


def _is_rest_of_a_picture(own: Content, theirs: Tag) -> bool:
    pictures = (content.values["picture"] for content in pictures_in(theirs.contents))
    return any(is_the_same_picture(own.frame.data, picture) for picture in pictures)


def _wiped_out(diagnosis: Diagnosis, theirs: TagSpan) -> list[Span]:
    """Nothing in the junk shows that it was a tag, but it stands just where the copy has one."""
    junk = _junk_in_front(diagnosis)[:1]
    if _tags_in_front(diagnosis.layout) or not junk or junk[0].span.offset or junk[0].span.end < theirs.end:
        return []
    return [Span(0, theirs.end)]


def _with_own_values(theirs: Tag, stored: bytes, own: bytes, budget: Budget) -> tuple[Tag, list[str]]:
    """The copy's tag with what only the file has, and the names of that."""
    contents = {slot(content): content for content in theirs.contents if not seconds_in(content)}
    kept = []
    for content, is_trusted in _fields(own, theirs.major, budget):
        rival = contents.get(slot(content))
        # What is left of a field that the damage has reached may read as another field.
        is_new = rival is None and (
            is_trusted
            or not (content.frame.data.strip(b"\0") in stored or _is_rest_of_a_picture(content, theirs))
        )
        if is_new or (rival and is_trusted and not says_the_same(content, rival)):
            contents[slot(content)] = content
            kept.append(content.frame.name)
    tag = theirs
    if kept or any(map(seconds_in, theirs.contents)):
        tag = theirs._replace(flags=theirs.flags & ~UNSYNCHRONISED, contents=tuple(contents.values()))
    parts = (
        own[place.start : place.stop]
        for place in between_remnants(find_remnants(own, 0, budget, theirs.major), 0, len(own))
    )
    leftovers = [part for part in parts if not all(_is_in(piece, stored) for piece in pieces_of_values(part))]
    return tag.with_leftovers(leftovers), kept + ["leftovers"] * bool(leftovers)


def _fields(own: bytes, major: int, budget: Budget) -> Iterator[tuple[Content, bool]]:
    """Each with whether it is above suspicion: it has no fault, and a field or nothing but padding follows it."""
    remnants = find_remnants(own, 0, budget, major)
    for remnant, following in pairwise([*remnants, None]):
        found = remnant and remnant.content
        if remnant and found and not is_blank(found):
            is_closed = following.start == remnant.end if following else not any(own[remnant.end :])
            if content := converted(found, remnant.major, major, budget):
                is_spoilt = any(spoilt_pictures_in(found, budget))
                yield content, is_closed and not (found.problems or is_spoilt)


def _is_in(piece: bytes, tag: bytes) -> bool:
    """The damage may have run into either end of it."""
    return piece[len(piece) // 4 : len(piece) - len(piece) // 4] in tag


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
