"""Searches junk for what is left of tags, before anything decides that it is garbage."""

from mp3fix.diagnose.details import JunkKind, JunkPiece
from mp3fix.model.budget import Budget
from mp3fix.model.limits import DEFAULT_LIMITS
from mp3fix.scanning.layout import Layout, Span, TagKind
from mp3fix.tags.leftovers import holds_a_value, is_from_a_tag
from mp3fix.tags.remnants import Form, Remnant, between_remnants, find_remnants, ranges_to_search

_MOST_TAGS_IN_FRONT = 8
# After these, a tag may end before its last value does.
_CUT_OFF = ("id3v2.picture-data", "id3v2.damaged-picture", "id3v2.damaged")
# A longer piece of a JPEG shows what it is.
_LONGEST_UNSEEN = 4096


def remains_in(layout: Layout, span: Span, budget: Budget | None = None) -> list[Remnant]:
    """Searches of many spans share one budget, so that their work does not add up."""
    budget = budget or Budget(DEFAULT_LIMITS, span.length)
    usual_major = next((tag.id3v2.major for tag in layout.tags[:1] if tag.id3v2), 3)
    found = []
    for start, end in ranges_to_search(span.offset, span.end):
        found += find_remnants(layout.source.read(start, end - start), start, budget, usual_major)
    return found


def with_remains(layout: Layout, piece: JunkPiece, budget: Budget) -> JunkPiece:
    """Junk is known for a tag's by a whole field in it or, before the audio, by text or a piece of a picture.

    It is a destroyed tag if some of that has lost its field, or if the file has no other tag that took its place.
    """
    junk = piece.span
    # A frame that the junk has torn was taken at its full length, and so holds the junk's first bytes.
    run = layout.run_at(junk.offset)
    with_torn_frame = Span(run.last_frame if run.end == junk.offset else junk.offset, junk.end)
    remnants = [one for one in remains_in(layout, with_torn_frame, budget) if one.end > junk.offset]
    piece = piece._replace(remnants=remnants)
    has_fields = any(remnant.form is Form.ID3V2_FRAME for remnant in remnants)
    if piece.kind is JunkKind.SHORT_FRAME or (junk.frame and not has_fields):
        return piece
    in_front = [
        tag for tag in layout.tags[:_MOST_TAGS_IN_FRONT] if tag.kind is TagKind.ID3V2 and tag.frame == 0
    ]
    before = next((tag for tag in in_front if tag.end == junk.offset), None)
    # Plain text is also a tag's if it stands before one that lacks a part of a field.
    codes_after = {issue.code for tag in in_front if tag.offset == junk.end for issue in tag.issues}
    is_at_a_tag = before is not None or not codes_after.isdisjoint(("id3v2.frame-size", *_CUT_OFF))
    leftovers = []
    for start, end in ranges_to_search(junk.offset, junk.end):
        data = layout.source.read(start, end - start)
        if has_fields or is_from_a_tag(data, is_at_a_tag):
            places = between_remnants(remnants, start, end)
            leftovers += [
                place for place in places if holds_a_value(data[place.start - start : place.stop - start])
            ]
    if before and not (leftovers or remnants) and any(issue.code in _CUT_OFF for issue in before.issues):
        # A few bytes of a picture look like any others, but these are where its end would have been pushed to.
        size = len(layout.source.read(junk.offset, min(junk.length, _LONGEST_UNSEEN)).partition(bytes(16))[0])
        leftovers = [range(junk.offset, junk.offset + size)] if size else []
    has_cover = any(remnant.form is Form.PICTURE and remnant.start > junk.offset for remnant in remnants)
    if not leftovers and (junk.frame or in_front or not (has_fields or has_cover)):
        return piece
    kind = JunkKind.DESTROYED_TAG if piece.kind is JunkKind.GARBAGE else piece.kind
    return piece._replace(kind=kind, leftovers=leftovers, was_a_tag=True)
