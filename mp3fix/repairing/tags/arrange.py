"""Puts every tag back, mended and in its place, around the mended audio."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from mp3fix.diagnose.details import JunkPiece, Restored
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.tag_issues import leading_id3v2
from mp3fix.io.source import BytesSource
from mp3fix.io.views import Edit
from mp3fix.model.limits import Limits
from mp3fix.repairing.filtering import StepFilter
from mp3fix.repairing.harm.grounds import NAMES_IT_WHOLE
from mp3fix.repairing.plan import Need, Step
from mp3fix.repairing.tags.carry import Carried, Note, values_to_carry, values_to_merge
from mp3fix.repairing.tags.conversion import Conversion, values_to_be_moved
from mp3fix.repairing.tags.descriptions import AudioChange
from mp3fix.repairing.tags.id3v1 import id3v1_bytes
from mp3fix.repairing.tags.id3v2 import BETWEEN_FRAMES, TagEditor, mending_steps
from mp3fix.repairing.tags.salvage import Salvage
from mp3fix.scanning.layout import Layout, Span, TagKind, TagSpan
from mp3fix.scanning.scanner import scan
from mp3fix.tags import APE_SIGNATURE
from mp3fix.tags.ape import items_lead_to_footer, with_header, with_items, write_ape
from mp3fix.tags.id3v2.model import HEADER_SIZE, Tag
from mp3fix.tags.id3v2.writer import true_header, write_tag

_MOST_ATTEMPTS = 4

_MOVES = {
    "id3v2.misplaced": "moved the ID3v2 tag to the start",
    "id3v2.appended-without-footer": "moved the ID3v2 tag from after the audio to the start",
    "id3v1.misplaced": "moved the ID3v1 block to the end",
}

# Merging two tags moves at least one of them.
_MERGES = ("id3v2.duplicate-tag", "id3v1.duplicate")
_VALUES_LOST = ("id3v2.damaged", "id3v2.damaged-picture", "id3v2.picture-data", "ape.damaged", "ape.item")

_WRONG_SIZES = ("ape.boundary", "lyrics3.size", "id3v2.frame-size", *BETWEEN_FRAMES)


class Arrangement(NamedTuple):
    steps: list[Step]
    # Where the tags go into the audio.
    insertions: list[Edit]
    # The readable ID3v2 tags among them, in order, for verification.
    id3v2: list[Tag]

    @property
    def written(self) -> bytes:
        return b"".join(edit.inserted for edit in self.insertions)


def moving_codes(diagnosis: Diagnosis) -> set[str]:
    """Those of the repairs that take a tag from its place."""
    return {issue.code for issue in diagnosis.tag_issues if issue.code in _MOVES or issue.code in _MERGES}


def lifted_tags(layout: Layout, joins: bool) -> list[TagSpan]:
    """Those that are taken off the audio, to be put back. Unless the parts are joined, inner ones show the seams."""
    return [tag for tag in layout.tags if joins or not tag.inner]


class Arranger:
    """Makes each tag as it is going to be written, and gathers the steps. Call one of its three public methods, once."""

    def __init__(self, diagnosis: Diagnosis, change: AudioChange, step_filter: StepFilter) -> None:
        self._steps: list[Step] = []
        self._diagnosis = diagnosis
        self._layout = diagnosis.layout
        self._change = change
        self._options = step_filter.options
        self._filter = step_filter
        self._editors: list[TagEditor] = []
        self._id3v1_steps: list[Step] = []

    def around_the_audio(
        self, joins: bool, kept_junk: Sequence[JunkPiece], noted_loss: float | None
    ) -> Arrangement:
        """Merges the tags, and puts each where readers look for it. `noted_loss` is what the ID3v2 tag is to note."""
        layout, options = self._layout, self._options
        tags, self._steps = _tags_that_stay(layout, joins)
        moves = (issue for issue in self._diagnosis.tag_issues if issue.code in _MOVES)
        self._steps += (Step(issue.code, issue.offset, _MOVES[issue.code]) for issue in moves)
        leading = leading_id3v2(layout)
        moved = values_to_be_moved(layout, options)
        carried, dropped = values_to_carry(layout, options.charset, moved)
        if options.id3v1 == "merge" and options.choice.takes("id3v1.merge"):
            carried += values_to_merge(layout, {*moved, *(one.name for one in carried)})
        self._steps += dropped
        salvage = Salvage(self._diagnosis, kept_junk)
        salvaged = salvage.tag
        others = _places(layout, tags, leading)
        block = self._id3v1(tags)
        # A first ID3v2 tag that comes from inside the audio gets the note once it is in its place.
        is_moving_in = not leading and any(tag.inner and tag.kind is TagKind.ID3V2 for tag in tags)
        note = (
            None
            if noted_loss is None or is_moving_in
            else Note(noted_loss, block, bool(others or salvage.items))
        )
        has_id3v2 = leading or carried or salvaged or (note and note.seconds)
        front = [self._id3v2(leading, carried, salvaged, note)] if has_id3v2 else []
        # A tag that stays as it is gains nothing, and the harm check then keeps the junk.
        if not (salvaged and any(isinstance(piece, bytes) for piece in front)):
            self._steps += salvage.steps
        # Readers use only the last APE tag, so that one gets the salvaged items.
        last_ape = next((tag for tag in reversed(tags) if tag.kind is TagKind.APE), None)
        back: list[TagEditor | bytes] = [write_ape(salvage.items)] if salvage.items and not last_ape else []
        for tag, goes_in_front in others:
            piece = self._other(tag)
            if tag is last_ape and salvage.items and isinstance(piece, bytes):
                piece = with_items(piece, salvage.items)
            (front if goes_in_front else back).append(piece)
        return self._arranged(front, [(0, front), (self._change.after.source.size, [*back, block])])

    def in_place(self, place_of: Callable[[TagSpan], int]) -> Arrangement:
        """Mends each tag where it is, and neither moves nor merges any."""
        outer = [tag for tag in self._layout.tags if not tag.inner]
        values = [tag for tag in outer if not tag.kind.belongs_to_id3v1]
        made = [
            (tag, self._id3v1([*values, tag]) if tag.kind is TagKind.ID3V1 else self._other(tag))
            for tag in outer
        ]
        places = [(place_of(tag), [piece]) for tag, piece in made]
        if len(values) == len(outer):
            places.append((self._change.after.source.size, [self._id3v1(values)]))
        return self._arranged([piece for tag, piece in made if tag.frame == 0], places)

    def converted(self, place_of: Callable[[TagSpan], int]) -> Arrangement:
        """Makes the conversions that were asked for, in a file that needs no other repair. Other tags keep their bytes."""
        layout = self._layout
        conversion = Conversion(layout, self._options, self._diagnosis.limits)
        conversion.ape_tags = [tag for tag in conversion.ape_tags if self._may_remove(tag, conversion)]
        if not conversion.is_needed:
            return Arrangement([], [], [])
        merged = conversion.id3v2_tags
        editor = self._id3v2(merged, conversion=conversion) if merged or conversion.moves_values else b""
        if isinstance(editor, bytes):
            # An APE tag goes only if its values have somewhere to go.
            if conversion.moves_values:
                return Arrangement([], [], [])
            merged, editor = [], b""
        self._steps += (step for tag in conversion.ape_tags for step in conversion.removal_steps(tag))

        gone = {tag.offset for tag in (*merged, *conversion.ape_tags)}
        # A new ID3v2 tag starts the file, and so does one after the audio that loses the footer by which it was found.
        replaced = merged[0] if merged and merged[0] in leading_id3v2(layout) else None
        front: list[TagEditor | bytes] = [] if replaced else [editor]
        places = [(0, list(front))]
        for tag in layout.tags:
            if tag.inner:
                continue
            piece: TagEditor | bytes = b""
            if tag is replaced:
                piece = editor
            elif tag.offset not in gone:
                piece = self._as_found([tag])
            places.append((place_of(tag), [piece]))
            if tag.frame == 0:
                front.append(piece)
        return self._arranged(front, places)

    def _may_remove(self, ape_tag: TagSpan, conversion: Conversion) -> bool:
        # An APE item in junk may be known only by the tag that follows it. Without that, the next round would strip it.
        junk_before = [junk for junk in self._layout.junk if junk.end == ape_tag.offset]
        return self._may_rewrite([*junk_before, ape_tag], conversion.removal_steps(ape_tag))

    def _may_rewrite(self, spans: Iterable[Span], steps: Sequence[Step]) -> bool:
        """Writing a tag out mends all its faults, so it is left as it is unless all those steps pass."""
        needs = [*(Need(step.code) for step in steps), *(Need(offset=span.offset) for span in spans)]
        return self._filter.admits_together(steps, needs)

    def _as_found(self, tags: Iterable[TagSpan]) -> bytes:
        return b"".join(self._diagnosis.layout.source.read(tag.offset, tag.length) for tag in tags)

    def _id3v2(
        self,
        tags: list[TagSpan],
        carried: Sequence[Carried] = (),
        salvaged: Tag | None = None,
        note: Note | None = None,
        conversion: Conversion | None = None,
    ) -> TagEditor | bytes:
        editor = TagEditor(
            tags, self._diagnosis, self._change, self._options, carried, salvaged, note, conversion
        )
        if self._change.audio_edited:
            self._filter.explain("keeping the tag true of the repaired audio", editor.unchosen)
        if not self._may_rewrite(tags, editor.steps):
            return self._as_found(tags)
        self._editors.append(editor)
        return editor

    def _other(self, tag: TagSpan) -> TagEditor | bytes:
        if tag.id3v2:
            return self._id3v2([tag])
        data, steps = self._mended(tag)
        if not self._may_rewrite([tag], steps):
            return self._as_found([tag])
        self._steps += steps
        return data

    def _mended(self, tag: TagSpan) -> tuple[bytes, list[Step]]:
        parsed = tag.ape or tag.lyrics3
        data = self._as_found([tag])
        steps: list[Step] = []
        if tag.inner:
            data, steps = with_true_sizes(self._diagnosis.layout, tag, self._diagnosis.limits)
        if parsed and parsed.mended:
            data = parsed.mended
            steps = [
                Step(issue.code, issue.offset, f"mended: {issue.message}")
                for issue in tag.issues
                if issue.fixable
            ]
        if not (
            tag.inner
            or self._change.audio_edited
            or any(issue.fixable for issue in self._diagnosis.tag_issues)
        ):
            return data, steps
        data, header_steps = _with_signature(tag, data)
        return data, steps + header_steps

    def _id3v1(self, tags: list[TagSpan]) -> bytes:
        steps: list[Step] = []
        block = id3v1_bytes(tags, self._options.id3v1, steps)
        blocks = [tag for tag in tags if tag.kind.belongs_to_id3v1]
        if not self._may_rewrite(blocks, steps):
            return self._as_found(blocks)
        self._id3v1_steps += steps
        return block

    def _signature_steps(self) -> Iterator[Step]:
        """The diagnosed layout has these restorations already."""
        for item in self._diagnosis.restorations:
            if item.kind is Restored.TAG_SIGNATURE:
                yield Step("tag.signature", item.offset, f"restored the {item.name} to {item.restored.hex()}")

    def _arranged(
        self, front: list[TagEditor | bytes], places: list[tuple[int, list[TagEditor | bytes]]]
    ) -> Arrangement:
        """`front` is all that comes before the audio."""
        editors = self._editors
        steps = [
            *self._signature_steps(),
            *self._steps,
            *(step for editor in editors for step in editor.steps),
            *self._id3v1_steps,
        ]
        if not (steps or self._change.audio_edited):
            return Arrangement([], [], [])
        steps += _update_offsets(front, editors)
        insertions = [Edit(place, 0, _joined(pieces, None)) for place, pieces in places]
        return Arrangement(steps, insertions, [editor.tag for editor in editors if editor.tag.opaque is None])


def _with_signature(tag: TagSpan, data: bytes) -> tuple[bytes, list[Step]]:
    """Without a header, an APE tag is found by following its items, or else only by searching for its footer."""
    if tag.kind is not TagKind.APE or data.startswith(APE_SIGNATURE) or items_lead_to_footer(data):
        return data, []
    message = "gave the APE tag a header, as its items do not show where it starts"
    return with_header(data), [Step("ape.boundary", tag.offset, message)]


def _places(layout: Layout, tags: list[TagSpan], leading: list[TagSpan]) -> list[tuple[TagSpan, bool]]:
    """The tags other than the leading ID3v2 and the ID3v1 ones, each with whether it goes before the audio."""
    last_block = max((tag.offset for tag in tags if tag.kind is TagKind.ID3V1), default=-1)
    placed = {tag.offset for tag in leading}
    others = [tag for tag in tags if tag.offset not in placed and not tag.kind.belongs_to_id3v1]
    # Lyrics3 belongs directly before the ID3v1 block, and so moves with it.
    others.sort(key=lambda tag: tag.kind is TagKind.LYRICS3 and tag.end == last_block)

    def goes_in_front(tag: TagSpan) -> bool:
        if tag.kind is TagKind.ID3V2:
            return tag.inner or tag.frame == 0
        # Without a header, an APE tag can be found only from the end.
        has_signature = not tag.inner and layout.has_signature(tag)
        return tag.frame == 0 and tag.end != last_block and has_signature

    return [(tag, goes_in_front(tag)) for tag in others]


def _update_offsets(front: list[TagEditor | bytes], editors: list[TagEditor]) -> list[Step]:
    if not any(content.kind in ("CHAP", "ASPI") for editor in editors for content in editor.tag.contents):
        return []
    audio_start = len(_joined(front, None))
    # Stuffing makes a tag's size depend on the offsets in it, which depend on its size. But a tag whose offsets change
    # is written without stuffing, unless --unsync apply asks for it. Only then can this take more than one attempt.
    for _ in range(_MOST_ATTEMPTS):
        size = len(_joined(front, audio_start))
        if size == audio_start:
            break
        audio_start = size
    return [step for editor in editors for step in editor.update_offsets(audio_start)]


def _joined(pieces: list[TagEditor | bytes], audio_start: int | None) -> bytes:
    return b"".join(piece if isinstance(piece, bytes) else piece.to_bytes(audio_start) for piece in pieces)


def _tags_that_stay(layout: Layout, joins: bool) -> tuple[list[TagSpan], list[Step]]:
    """Of the inner tags, the first of each kind that the file would otherwise be without stays too."""
    outer = [tag for tag in layout.tags if not tag.inner]
    if not joins:
        return outer, []
    kinds = {tag.kind for tag in outer} | {kind for kind in TagKind if kind.extends_id3v1}
    # An inner tag may be a piece or a copy of one that has lost values. The harm check then keeps what only it has.
    broken = {tag.kind for tag in outer if any(issue.code in _VALUES_LOST for issue in tag.issues)}
    staying, steps = [], []
    for tag in layout.tags:
        if not tag.inner:
            staying.append(tag)
            continue
        if tag.kind in kinds:
            message = f"removed the inner {tag.description} ({tag.length} bytes)"
            names = frozenset() if tag.kind in broken else NAMES_IT_WHOLE
            steps.append(Step("stream.joined", tag.offset, message, tag.time, names=names))
        else:
            kinds.add(tag.kind)
            staying.append(tag)
            place = "start" if tag.kind is TagKind.ID3V2 else "end"
            message = f"moved the inner {tag.description} to the {place}"
            steps.append(Step("stream.joined", tag.offset, message, tag.time))
    return staying, steps


def with_true_sizes(layout: Layout, inner: TagSpan, limits: Limits) -> tuple[bytes, list[Step]]:
    """The bytes of an inner tag that moves to the start or the end, and the steps that changed them.

    Inside the audio, the frames after a tag show where it ends, whatever size it declares. Once it is moved, other bytes
    follow it, and a wrong size would take them in. So its sizes are made true. Its other faults are left to the next round.
    """
    data = layout.source.read(inner.offset, inner.length)
    steps = []
    if inner.kind is TagKind.ID3V2:
        header = true_header(data[:HEADER_SIZE], data[-HEADER_SIZE:], len(data))
        if not data.startswith(header):
            data = header + data[HEADER_SIZE:]
            message = f"corrected the size of the inner {inner.description}"
            steps.append(Step("id3v2.tag-size", inner.offset, message, inner.time))
    # The scan keeps nothing of an inner tag, to bound memory, so it is read again by itself.
    tags = scan(BytesSource(data), limits).tags if inner.had_faults else []
    if not tags or tags[0].length != len(data):
        return data, steps
    tag = tags[0]
    fixable = [issue for issue in tag.issues if issue.fixable]
    if not any(issue.code in _WRONG_SIZES for issue in fixable):
        return data, steps
    names = frozenset(name for step in mending_steps(tag) for name in step.names)
    for issue in fixable:
        message = f"mended the inner {inner.description}: {issue.message}"
        steps.append(Step(issue.code, inner.offset + issue.offset, message, inner.time, names=names))
    return _written(tag) or data, steps


def _written(tag: TagSpan) -> bytes | None:
    if tag.id3v2:
        return write_tag(tag.id3v2)
    parsed = tag.ape or tag.lyrics3
    return parsed.mended if parsed else None
