"""The steps for the faults that an ID3v2 tag loses by being written out."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from mp3fix.model.issue import Issue, quote
from mp3fix.repairing.plan import Step
from mp3fix.scanning.layout import TagSpan
from mp3fix.tags.id3v2.model import Content

_DONE = {
    "id3v2.damaged": "closed up the fields, and of the other bytes kept those that read as text or a picture",
    "id3v2.padding": "zeroed",
    "id3v2.unreadable-bytes": "dropped",
    "id3v2.empty-frame": "dropped",
    "id3v2.duplicate-frame": "dropped",
}
# These are about bytes that belong to no frame, so their messages name none.
BETWEEN_FRAMES = ("id3v2.damaged", "id3v2.padding", "id3v2.unreadable-bytes")


def mending_steps(span: TagSpan) -> Iterator[Step]:
    contents = span.id3v2.contents if span.id3v2 else ()
    for issue in span.issues:
        if issue.fixable:
            message = f"{_DONE.get(issue.code, 'mended')}: {issue.message}"
            if issue.code == "id3v2.value-format":
                message += _new_values(issue, contents)
            step = Step(issue.code, issue.offset, message, names=_frames_named_by(issue, contents))
            yield step._replace(drops_a_value=issue.code == "id3v2.unreadable-bytes")


def _new_values(issue: Issue, contents: Sequence[Content]) -> str:
    frames = _frames_at(issue, contents)
    return "; it is now " + ", ".join(
        f"{one.frame.name} {quote(one.values['text'][0])}" for one in frames if "text" in one.values
    )


def _frames_named_by(issue: Issue, contents: Sequence[Content]) -> frozenset[str]:
    """The kinds of the frames that an issue lies in."""
    if issue.code in BETWEEN_FRAMES:
        return frozenset()
    return frozenset(content.kind for content in _frames_at(issue, contents))


def _frames_at(issue: Issue, contents: Sequence[Content]) -> Sequence[Content]:
    first = bisect_right(
        contents, issue.offset, key=lambda content: content.frame.offset + content.frame.length
    )
    last = bisect_right(contents, issue.offset + issue.length - 1, key=lambda content: content.frame.offset)
    return contents[first:last]
