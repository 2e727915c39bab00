"""Rules that relate the frames of one tag to each other."""

from collections.abc import Hashable, Iterator

from mp3fix.model.budget import Budget
from mp3fix.model.issue import Issue, quote
from mp3fix.model.limits import LimitExceeded
from mp3fix.tags.id3v2.model import Content
from mp3fix.tags.id3v2.table import declaration_of

_ICON_TYPES = (1, 2)


def identity(content: Content) -> Hashable:
    """No two frames of a tag may have the same one."""
    declaration = declaration_of(content.frame.id)
    if declaration is None or declaration.key is None or not content.complete:
        return content.kind, content.frame.data
    if content.values.get("picture type") in _ICON_TYPES:
        return content.kind, content.values["picture type"]
    return content.kind, *(content.values[name] for name in declaration.key)


def check_consistency(contents: list[Content], budget: Budget) -> list[Issue]:
    problems = [*_duplicates(contents), *_tables_of_contents(contents, budget.limits.chapter_depth)]
    return [
        Issue(
            code,
            content.frame.offset,
            content.frame.length,
            f"ID3v2 frame {content.frame.name} {message}",
        )
        for content, code, message in problems
    ]


def _duplicates(contents: list[Content]) -> Iterator[tuple[Content, str, str]]:
    seen: set[Hashable] = set()
    for content in contents:
        key = identity(content)
        if key in seen and content.complete:
            yield content, "id3v2.duplicate-frame", "repeats an earlier frame; a tag may have only one such"
        seen.add(key)


def _tables_of_contents(contents: list[Content], deepest: int) -> Iterator[tuple[Content, str, str]]:
    elements = {c.values["element"]: c for c in contents if c.kind in ("CHAP", "CTOC") and c.complete}
    tables = {name: content for name, content in elements.items() if content.kind == "CTOC"}
    for content in tables.values():
        missing = [child for child in content.values["children"] if child not in elements]
        if missing:
            yield (
                content,
                "id3v2.chapter",
                f"lists the element {quote(missing[0])}, which the tag does not have",
            )
    # Peels off, level by level, the tables that list no remaining table. What stays is in a cycle.
    depth = 0
    while tables:
        inner = {
            name: c for name, c in tables.items() if any(child in tables for child in c.values["children"])
        }
        if len(inner) == len(tables):
            yield (
                next(iter(inner.values())),
                "id3v2.chapter",
                "is in a cycle of tables of contents, or leads to one",
            )
            return
        depth += 1
        if depth > deepest:
            raise LimitExceeded("chapter_depth", f"tables of contents are nested more than {deepest} deep")
        tables = inner
