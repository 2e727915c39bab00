"""Searches junk for what is left of tags, before anything decides that it is garbage."""

from mp3fix.model.budget import Budget
from mp3fix.model.limits import DEFAULT_LIMITS
from mp3fix.scan.layout import Layout, Span
from mp3fix.tags.remnants import Remnant, find_remnants, ranges_to_search


def remains_in(layout: Layout, span: Span, budget: Budget | None = None) -> list[Remnant]:
    """Searches of many spans share one budget, so that their work does not add up."""
    budget = budget or Budget(DEFAULT_LIMITS, span.length)
    usual_major = next((tag.id3v2.major for tag in layout.tags[:1] if tag.id3v2), 3)
    found = []
    for start, end in ranges_to_search(span.offset, span.end):
        found += find_remnants(layout.source.read(start, end - start), start, budget, usual_major)
    return found
