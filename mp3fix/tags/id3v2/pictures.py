"""The pictures among a tag's frames."""

from collections.abc import Iterable, Iterator

from mp3fix.model.budget import Budget
from mp3fix.tags.id3v2.model import Content
from mp3fix.tags.spoilt_pictures import format_by_end, picture_damage

_UNREADABLE = ("id3v2.frame-flags", "id3v2.frame-id", "id3v2.terminator", "id3v2.text-encoding")


def pictures_in(contents: Iterable[Content]) -> Iterator[Content]:
    """Those in chapters too."""
    for content in contents:
        if "image" in content.values:
            yield content
        yield from pictures_in(content.values.get("embedded", ()))


def spoilt_pictures_in(content: Content, budget: Budget) -> Iterator[str]:
    """Damage that starts in a frame's header leaves a frame that cannot be read, and that ends as a picture."""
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
