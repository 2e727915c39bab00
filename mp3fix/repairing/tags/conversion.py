"""What --id3v2 and --ape ask of a file's tags.

They get a round of their own, once nothing else is left to repair. So they start from tags that are mended, merged and
in place, and a conversion that must be left undone holds up no repair.

Moving an APE tag never replaces a value that the ID3v2 tag has. An item that says something else is kept beside it,
under a description such as "Title (APE)".
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterator

from mp3fix.diagnose.tag_issues import leading_id3v2
from mp3fix.io.source import Source
from mp3fix.model.budget import Budget
from mp3fix.model.issue import Issue, plural, quote
from mp3fix.model.limits import Limits
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.carry import Carried, has_text, with_carried
from mp3fix.repairing.tags.common_fields import common_values, id3v1_values, values_of_id3v2
from mp3fix.scanning.layout import Layout, TagKind, TagSpan
from mp3fix.tags import APE_SIGNATURE, KEPT_BYTES, ape_frames
from mp3fix.tags.ape import BOUNDARY_SIZE, Item
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.form import identity
from mp3fix.tags.id3v2.merge import is_blank
from mp3fix.tags.id3v2.model import UNSYNCHRONISED, Content, Frame, Tag
from mp3fix.tags.id3v2.table import V22_IDS
from mp3fix.tags.id3v2.version_frames import as_v22
from mp3fix.tags.id3v2.version_texts import genre_names
from mp3fix.tags.id3v2.versions import FrameConverter, converted_tag, listed_values, whole_texts
from mp3fix.tags.remnants import Form, find_remnants

CONVERT = "id3v2.convert"

MOVE, REMOVE = "ape.move", "ape.remove"

_BINARY = 2
_ICON_TYPES = (1, 2)
_UNREAD_KEY = b"Unread bytes of an APE tag"
_OTHER_COVER_KEY = b"Cover Art (Other)"
_LATER_DATES = {"TYER": "TDRC", "TORY": "TDOR"}


def _other_versions(layout: Layout, options: RepairOptions) -> list[TagSpan]:
    major = options.conversions.id3v2_major
    if major is None or not options.choice.takes(CONVERT):
        return []
    return [span for span in layout.tags if span.id3v2 and span.id3v2.major != major]


def _ape_tags(layout: Layout, options: RepairOptions) -> list[TagSpan]:
    mode = options.conversions.ape
    if mode == "keep" or not options.choice.takes(f"ape.{mode}"):
        return []
    return [span for span in layout.tags if span.kind is TagKind.APE and not span.inner]


def _is_opaque(span: TagSpan) -> bool:
    return span.id3v2 is not None and span.id3v2.opaque is not None


def unmade_conversions(layout: Layout, options: RepairOptions) -> Iterator[tuple[str, Issue]]:
    """`layout` is that of the result. Gives the code of each conversion that it still calls for, and a finding."""
    reason = "a repair that it needs is left undone"
    if any(map(_is_opaque, layout.tags)):
        reason = "the file has an ID3v2 tag that cannot be read"
    codes = [CONVERT] if _other_versions(layout, options) else []
    codes += [f"ape.{options.conversions.ape}"] if _ape_tags(layout, options) else []
    for code in codes:
        yield code, Issue("repair.skipped", 0, 0, f"{code} is left undone, as {reason}")


def values_to_be_moved(layout: Layout, options: RepairOptions) -> dict[str, str]:
    """The common fields that --ape move is going to bring."""
    tags = _ape_tags(layout, options) if options.conversions.ape == "move" else []
    return common_values(tags, (TagKind.APE,))


class Conversion:
    def __init__(self, layout: Layout, options: RepairOptions, limits: Limits) -> None:
        self._layout = layout
        self._budget = Budget(limits, layout.source.size)
        self._ape_code = f"ape.{options.conversions.ape}"
        others = [span for span in _other_versions(layout, options) if not _is_opaque(span)]
        self._major = options.conversions.id3v2_major if others else None
        # Those that become the one tag at the start. Only ID3v2.4 has tags that update another or follow the audio.
        self.id3v2_tags = leading_id3v2(layout)
        if self._major == 3:
            self.id3v2_tags = [span for span in layout.tags if span.id3v2 and not _is_opaque(span)]
        self.ape_tags = _ape_tags(layout, options)
        # A new tag would hide the one that cannot be read.
        if self._ape_code == MOVE and not self.id3v2_tags and any(map(_is_opaque, layout.tags)):
            self.ape_tags = []
        self._items = {span: items_of(span, layout.source, self._budget) for span in self.ape_tags}

    @property
    def code(self) -> str:
        """That of the steps which only follow from the conversion, such as moving the chapters' offsets."""
        return CONVERT if self._major else self._ape_code

    @property
    def is_needed(self) -> bool:
        return bool(self._major or self.ape_tags)

    @property
    def moves_values(self) -> bool:
        items = (item for span in self.ape_tags for item in self._items[span])
        return self._ape_code == MOVE and any(map(has_value, items))

    def removal_steps(self, span: TagSpan) -> list[Step]:
        steps = [removal_step(self._ape_code, span, self._layout.source, self._budget)]
        if not self.moves_values:
            steps += dropping_steps(self._ape_code, span, self._items[span], self._budget)
        return steps

    def applied_to(self, tag: Tag, steps: list[Step]) -> Tag:
        """`tag` is what `id3v2_tags` were merged into. What is done to it is added to `steps`."""
        if self._major:
            tag = self._in_version(tag, self._major, steps)
        return self._with_ape_values(tag, steps) if self.moves_values else tag

    def _in_version(self, tag: Tag, major: int, steps: list[Step]) -> Tag:
        offset = self.id3v2_tags[0].offset
        steps.append(Step(CONVERT, offset, f"converted the ID3v2.{tag.major} tag to ID3v2.{major}"))
        tag, notes = converted_tag(tag, major, self._budget)
        for note in notes:
            steps.append(
                Step(CONVERT, offset, note.message, names=note.kinds, drops_a_value=note.drops_a_value)
            )
        return tag

    def _with_ape_values(self, tag: Tag, steps: list[Step]) -> Tag:
        mover = Mover(tag, self._budget)
        # Readers use the last APE tag, so its values come first.
        for span in reversed(self.ape_tags):
            for item in self._items[span]:
                mover.move(span, item)
        steps += mover.steps
        if has_text(tag):
            return mover.tag()
        carried = list(self._hidden_id3v1_values(mover.tag()))
        steps += (item.step for item in carried)
        return with_carried(mover.tag(), carried, self._budget)

    def _hidden_id3v1_values(self, tag: Tag) -> Iterator[Carried]:
        """Readers that find any text in an ID3v2 tag no longer look at ID3v1."""
        present = values_of_id3v2(tag)
        for name, text in id3v1_values(self._layout.tags).items():
            is_no_year = name == "year" and not (len(text) == 4 and text.isascii() and text.isdigit())
            if text.strip() and not (present[name] or is_no_year):
                message = f"carried the ID3v1 {name} {quote(text)} into ID3v2, which would hide it"
                yield Carried(name, text, Step(MOVE, self.ape_tags[-1].offset, message))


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
