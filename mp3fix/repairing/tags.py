"""Puts every tag back, mended and in its place, around the mended audio."""

from typing import NamedTuple

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.tags import leading_id3v2
from mp3fix.io.patched import Edit
from mp3fix.repairing.carry import values_to_carry
from mp3fix.repairing.id3v1 import id3v1_bytes
from mp3fix.repairing.id3v2 import TagEditor
from mp3fix.repairing.move import Move
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step
from mp3fix.scan.layout import Layout, TagKind, TagSpan
from mp3fix.scan.sync import has_tag_signature
from mp3fix.tags.id3v2.model import Tag

# Stuffing makes a tag's size depend on the offsets in it, which depend on its size.
_MOST_ATTEMPTS = 4

_MOVES = {
    "id3v2.misplaced": "moved the ID3v2 tag to the start",
    "id3v1.misplaced": "moved the ID3v1 block to the end",
}


class Arrangement(NamedTuple):
    steps: list[Step]
    # The bytes before and after the audio.
    front: bytes
    back: bytes
    # The readable ID3v2 tags among them, in order, for verification.
    id3v2: list[Tag]


def lifted_tags(layout: Layout) -> list[Edit]:
    """Takes the tags off the audio, to be put back. Where formats differ, inner ones stay to show the seams."""
    return [Edit(tag.offset, tag.length) for tag in layout.tags if not (tag.inner and layout.mixed_formats)]


def arrange_tags(diagnosis: Diagnosis, move: Move, options: RepairOptions) -> Arrangement | None:
    """None if neither the tags nor the audio change."""
    layout = diagnosis.layout
    tags, steps = _tags_that_stay(layout)
    steps += (
        Step(issue.code, issue.offset, _MOVES[issue.code])
        for issue in diagnosis.tag_issues
        if issue.code in _MOVES
    )
    leading = leading_id3v2(layout)
    front: list[TagEditor | bytes] = []
    back: list[TagEditor | bytes] = []
    carried, dropped = values_to_carry(layout, options.charset)
    steps += dropped
    if leading or carried:
        front.append(TagEditor(leading, diagnosis, move, options, carried))
    for tag, goes_in_front in _places(layout, tags, leading):
        side = front if goes_in_front else back
        if tag.id3v2:
            side.append(TagEditor([tag], diagnosis, move, options))
        else:
            side.append(_mended(layout, tag, steps))
    id3v1_steps: list[Step] = []
    back.append(id3v1_bytes(tags, options.id3v1, id3v1_steps))
    editors = [piece for piece in front + back if isinstance(piece, TagEditor)]
    if not (move.audio_edited or steps or id3v1_steps or any(editor.steps for editor in editors)):
        return None
    steps += (step for editor in editors for step in editor.steps)
    steps += id3v1_steps + _settle_offsets(front, editors)
    readable = [editor.tag for editor in editors if editor.tag.opaque is None]
    return Arrangement(steps, _joined(front, None), _joined(back, None), readable)


def _places(layout: Layout, tags: list[TagSpan], leading: list[TagSpan]) -> list[tuple[TagSpan, bool]]:
    """The tags other than the leading ID3v2 and the ID3v1 ones, each with whether it goes before the audio."""
    last_block = max((tag.offset for tag in tags if tag.kind is TagKind.ID3V1), default=-1)
    placed = {tag.offset for tag in leading}
    others = [tag for tag in tags if tag.offset not in placed and not tag.kind.belongs_to_id3v1]
    # Lyrics3 belongs directly before the ID3v1 block, and so moves with it.
    others.sort(key=lambda tag: tag.kind is TagKind.LYRICS3 and tag.end == last_block)

    def goes_in_front(tag: TagSpan) -> bool:
        if tag.inner:
            return tag.kind is TagKind.ID3V2
        # Without a header, an APE tag can be found only from the end.
        has_signature = has_tag_signature(layout.source.read(tag.offset, 8), 0)
        return tag.frame == 0 and tag.end != last_block and has_signature

    return [(tag, goes_in_front(tag)) for tag in others]


def _settle_offsets(front: list[TagEditor | bytes], editors: list[TagEditor]) -> list[Step]:
    if not any(content.kind in ("CHAP", "ASPI") for editor in editors for content in editor.tag.contents):
        return []
    audio_start = len(_joined(front, None))
    for _ in range(_MOST_ATTEMPTS):
        audio_start = len(_joined(front, audio_start))
    return [step for editor in editors for step in editor.settle(audio_start)]


def _joined(pieces: list[TagEditor | bytes], audio_start: int | None) -> bytes:
    return b"".join(piece if isinstance(piece, bytes) else piece.to_bytes(audio_start) for piece in pieces)


def _tags_that_stay(layout: Layout) -> tuple[list[TagSpan], list[Step]]:
    """Of the inner tags, the first of each kind that the file would otherwise be without stays too."""
    outer = [tag for tag in layout.tags if not tag.inner]
    if layout.mixed_formats:
        return outer, []
    kinds = {tag.kind for tag in outer} | {kind for kind in TagKind if kind.extends_id3v1}
    staying, steps = [], []
    for tag in layout.tags:
        if not tag.inner:
            staying.append(tag)
            continue
        if tag.kind in kinds:
            message = f"removed the inner {tag.description} ({tag.length} bytes)"
        else:
            kinds.add(tag.kind)
            staying.append(tag)
            place = "start" if tag.kind is TagKind.ID3V2 else "end"
            message = f"moved the inner {tag.description} to the {place}"
        steps.append(Step("stream.joined", tag.offset, message, tag.time))
    return staying, steps


def _mended(layout: Layout, tag: TagSpan, steps: list[Step]) -> bytes:
    parsed = tag.ape or tag.lyrics3
    if parsed is None or parsed.mended is None:
        return layout.source.read(tag.offset, tag.length)
    steps += (
        Step(issue.code, issue.offset, f"mended: {issue.message}") for issue in tag.issues if issue.fixable
    )
    return parsed.mended
