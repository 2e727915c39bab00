"""Carries the items of APE tags into an ID3v2 tag, or lists them as they go.

A value that the ID3v2 tag has is never replaced. An item that says something else is kept beside it, under a
description such as "Title (APE)".
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterator

from mp3fix.io.source import Source
from mp3fix.model.budget import Budget
from mp3fix.model.issue import plural, quote
from mp3fix.repairing.plan import Step
from mp3fix.scan.layout import TagSpan
from mp3fix.tags import APE_SIGNATURE, KEPT_BYTES, ape_frames
from mp3fix.tags.ape import BOUNDARY_SIZE, Item
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.form import identity
from mp3fix.tags.id3v2.merge import is_blank
from mp3fix.tags.id3v2.model import UNSYNCHRONISED, Content, Frame, Tag
from mp3fix.tags.id3v2.table import V22_IDS
from mp3fix.tags.id3v2.version_frames import as_v22
from mp3fix.tags.id3v2.version_texts import genre_names
from mp3fix.tags.id3v2.versions import FrameConverter, listed_values, whole_texts
from mp3fix.tags.remnants import Form, find_remnants

MOVE, REMOVE = "ape.move", "ape.remove"

_BINARY = 2
_ICON_TYPES = (1, 2)
_UNREAD_KEY = b"Unread bytes of an APE tag"
_OTHER_COVER_KEY = b"Cover Art (Other)"
_LATER_DATES = {"TYER": "TDRC", "TORY": "TDOR"}


def items_of(span: TagSpan, source: Source, budget: Budget) -> list[Item]:
    """Of a damaged tag, also the items that follow the damage, and one that holds all the bytes from there on."""
    items = list(span.ape.items) if span.ape else []
    data = source.read(span.offset, span.length)
    start = items[-1].end if items else BOUNDARY_SIZE * data.startswith(APE_SIGNATURE)
    has_footer = data[-BOUNDARY_SIZE:].startswith(APE_SIGNATURE)
    unread = data[start : len(data) - BOUNDARY_SIZE * has_footer]
    if not any(unread):
        return items
    for remnant in find_remnants(unread, start, budget):
        if remnant.item:
            items.append(remnant.item._replace(start=remnant.start))
        elif remnant.form is Form.PICTURE:
            items.append(Item(_OTHER_COVER_KEY, _BINARY, b"\0" + remnant.data, remnant.start))
    return [*items, Item(_UNREAD_KEY, _BINARY, unread, start)]


def has_value(item: Item) -> bool:
    return bool(item.value.strip(b"\0") if ape_frames.is_text(item) else item.value)


def _described(item: Item) -> str:
    if item.key == _UNREAD_KEY:
        return f"{len(item.value)} bytes of the APE tag that cannot be read as items"
    if not ape_frames.is_text(item):
        return f"the APE item {quote(item.key)} ({len(item.value)} bytes)"
    values = ape_frames.text_of(item).split("\0")
    return f"the APE item {quote(item.key)} ({listed_values(values)})"


def _step(code: str, span: TagSpan, item: Item, message: str) -> Step:
    return Step(code, span.offset + item.start, message, names=frozenset({f"APE item {quote(item.key)}"}))


def removal_step(code: str, span: TagSpan, source: Source, budget: Budget) -> Step:
    """An item with a wrong size may run into the footer. It is among the unread bytes, which have a step of their own."""
    items = span.ape.items if span.ape else []
    start = items[-1].end if items else 0
    remnants = find_remnants(source.read(span.offset + start, span.length - start), 0, budget)
    names = frozenset(remnant.name for remnant in remnants if remnant.item)
    message = f"removed the APE tag ({plural(len(items), 'item')}, {span.length} bytes)"
    return Step(code, span.offset, message, names=names)


def dropping_steps(code: str, span: TagSpan, items: list[Item], budget: Budget) -> Iterator[Step]:
    for item in items:
        step = _step(code, span, item, f"dropped {_described(item)}")
        # What an item holds, such as a picture, goes with it.
        held = {remnant.name for remnant in find_remnants(item.value, 0, budget.for_rereading())}
        yield step._replace(names=step.names | held, drops_a_value=has_value(item))


def _place(content: Content) -> Hashable:
    """Readers show one value in each place. They ignore a comment's language and the case of a description."""
    if "description" in content.values:
        return content.kind, content.values["description"].lower()
    if content.kind in _LATER_DATES:
        return (_LATER_DATES[content.kind],)
    return identity(content)


def _value(content: Content) -> Hashable:
    """The same for two frames that say the same, in whichever encoding and version."""
    values = content.values
    if texts := whole_texts(content):
        if content.kind == "TCON":
            texts = genre_names(texts)
        if content.kind in ("TRCK", "TPOS"):
            texts = [re.sub("(?<![0-9])0+(?=[0-9])", "", text) for text in texts]
        return "/".join(texts)
    if "text" in values or ("prose" in values and len(content.frame.data) > KEPT_BYTES):
        return content.frame.data
    names = ("prose", "picture", "url", "data", "identifier")
    return next((values[name] for name in names if name in values), content.frame.data)


class Mover:
    def __init__(self, tag: Tag, budget: Budget) -> None:
        self.steps: list[Step] = []
        self._tag = tag
        self._budget = budget
        self._added: list[Content] = []
        present = [content for content in tag.contents if not is_blank(content)]
        self._places = {_place(content): _value(content) for content in reversed(present)}
        self._pictures = {content.values.get("picture") for content in present}
        self._identities = set(map(identity, present))
        self._numbers: Counter[str] = Counter()

    def tag(self) -> Tag:
        tag = self._tag
        if not self._added:
            return tag
        # A blank frame would stand in the way of a new one.
        filled = set(map(_place, self._added))
        kept = [content for content in tag.contents if not (is_blank(content) and _place(content) in filled)]
        # In ID3v2.4 the header's flag says that every frame is unsynchronised, and the new ones need not be.
        flags = tag.flags & ~UNSYNCHRONISED if tag.major == 4 else tag.flags
        # Readers stop at a frame that they cannot read, and the last frame may go on into the padding.
        is_sound = all(content.complete or not content.values for content in kept) and not any(tag.padding)
        contents = (*kept, *self._added) if is_sound else (*self._added, *kept)
        return tag._replace(flags=flags, contents=contents)

    def move(self, span: TagSpan, item: Item) -> None:
        self.steps.append(_step(MOVE, span, item, self._moved(item)))

    def _moved(self, item: Item) -> str:
        """Returns what became of it."""
        if not has_value(item):
            return f"dropped the empty APE item {quote(item.key)}"
        description = ape_frames.description_for(item)
        frames = self._own_frames(item) or self._in_this_version(
            ape_frames.described_frame(item, description)
        )
        if self._is_said_already(frames):
            return f"dropped {_described(item)}, which the ID3v2 tag has too"
        if self._is_free(frames):
            return f"moved {_described(item)} to {self._add(frames)}"
        names = self._add(self._set_aside(item, frames[0]))
        return (
            f"moved {_described(item)} to {names}, as {frames[0].frame.name} has another value, which stays"
        )

    def _set_aside(self, item: Item, blocked: Content) -> list[Content]:
        """Its frame under the first description that is free."""
        key = ape_frames.key_of(item)
        # A tag may have only one icon of each type, whatever its description.
        if blocked.values.get("picture type") in _ICON_TYPES:
            item = item._replace(key=_OTHER_COVER_KEY)
        while True:
            self._numbers[key.lower()] += 1
            number = self._numbers[key.lower()]
            description = f"{key} (APE)" if number == 1 else f"{key} (APE {number})"
            frames = self._in_this_version(ape_frames.described_frame(item, description))
            if self._is_free(frames):
                return frames

    def _own_frames(self, item: Item) -> list[Content]:
        """Empty if the value does not have the form that its frame prescribes, as the track "A1" does not."""
        frame = ape_frames.own_frame(item)
        if frame is None or any(code == "id3v2.value-format" for code, _ in self._read(frame, 4).problems):
            return []
        return self._in_this_version(frame)

    def _read(self, frame: Frame, major: int) -> Content:
        return read_content(frame, major, self._budget.for_rereading())

    def _in_this_version(self, frame: Frame) -> list[Content]:
        """A date may take several frames. Empty if ID3v2.2 has no such frame."""
        frames = [self._read(frame, 4)]
        if self._tag.major < 4:
            frames = FrameConverter(4, 3, self._budget).frames(frames)
        if self._tag.major > 2:
            return frames
        if any(content.kind not in V22_IDS for content in frames):
            return []
        return [self._read(as_v22(content), 2) for content in frames]

    def _is_said_already(self, frames: list[Content]) -> bool:
        if frames[0].kind == "APIC":
            return frames[0].values.get("picture") in self._pictures
        return all(self._has(content) for content in frames)

    def _has(self, content: Content) -> bool:
        new, present = _value(content), self._places.get(_place(content))
        if not (isinstance(new, str) and isinstance(present, str)):
            return new == present
        # "2004-06-03" says all that "2004" does, and "3/9" all that "3" does.
        separator = {"TDRC": "-", "TYER": "-", "TRCK": "/", "TPOS": "/"}.get(content.kind)
        return new == present or (separator is not None and present.startswith(new + separator))

    def _is_free(self, frames: list[Content]) -> bool:
        return not any(_place(one) in self._places or identity(one) in self._identities for one in frames)

    def _add(self, frames: list[Content]) -> str:
        """Returns their names."""
        names = []
        for content in frames:
            self._added.append(content)
            self._places[_place(content)] = _value(content)
            self._identities.add(identity(content))
            self._pictures.add(content.values.get("picture"))
            description = content.values.get("description")
            names.append(f"{content.frame.name} {quote(description)}" if description else content.frame.name)
        return ", ".join(names)
