"""What --id3v2 and --ape ask of a file's tags.

They get a round of their own, once nothing else is left to repair. So they start from tags that are mended, merged and
in place, and a conversion that must be left undone holds up no repair.
"""

from collections.abc import Iterator

from mp3fix.diagnose.tag_issues import leading_id3v2
from mp3fix.model.budget import Budget
from mp3fix.model.issue import Issue, quote
from mp3fix.model.limits import Limits
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags import ape_move
from mp3fix.repairing.tags.carry import Carried, has_text, with_carried
from mp3fix.repairing.tags.common_fields import common_values, id3v1_values, values_of_id3v2
from mp3fix.scanning.layout import Layout, TagKind, TagSpan
from mp3fix.tags.id3v2.model import Tag
from mp3fix.tags.id3v2.versions import converted_tag

CONVERT = "id3v2.convert"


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
        if self._ape_code == ape_move.MOVE and not self.id3v2_tags and any(map(_is_opaque, layout.tags)):
            self.ape_tags = []
        self._items = {span: ape_move.items_of(span, layout.source, self._budget) for span in self.ape_tags}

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
        return self._ape_code == ape_move.MOVE and any(map(ape_move.has_value, items))

    def removal_steps(self, span: TagSpan) -> list[Step]:
        steps = [ape_move.removal_step(self._ape_code, span, self._layout.source, self._budget)]
        if not self.moves_values:
            steps += ape_move.dropping_steps(self._ape_code, span, self._items[span], self._budget)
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
        mover = ape_move.Mover(tag, self._budget)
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
                yield Carried(name, text, Step(ape_move.MOVE, self.ape_tags[-1].offset, message))
