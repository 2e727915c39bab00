"""Puts every tag back, mended and in its place, around the mended audio."""

from typing import NamedTuple

from mp3fix.limits import Limits
from mp3fix.repairing.id3v1 import Id3v1Mode, id3v1_bytes
from mp3fix.repairing.id3v2 import Move, TagEditor, Unsync
from mp3fix.repairing.plan import Log
from mp3fix.rules.catalogue import is_fixable
from mp3fix.rules.stream import describe_inner
from mp3fix.rules.tags import leading_id3v2, placement_issues
from mp3fix.scan.layout import Layout, TagSpan
from mp3fix.scan.sync import has_tag_signature
from mp3fix.tags.id3v2.model import Tag

# Stuffing makes a tag's size depend on the offsets in it, which depend on its size.
_MOST_ATTEMPTS = 4


class Surroundings(NamedTuple):
    front: bytes
    back: bytes
    # The readable ID3v2 tags among them, in order, for verification.
    id3v2: list[Tag]


def arrange_tags(move: Move, unsync: Unsync, id3v1: Id3v1Mode, limits: Limits, log: Log) -> Surroundings:
    layout = move.before
    rescued = _deal_with_inner_tags(layout, log)
    for issue in placement_issues(layout):
        if issue.code.endswith(".misplaced") and is_fixable(issue):
            log.add(
                issue.code,
                issue.offset,
                "moved the ID3v2 tag to the start"
                if "id3v2" in issue.code
                else "moved the ID3v1 block to the end",
            )
    leading = leading_id3v2(layout)
    tags = sorted([*(tag for tag in layout.tags if not tag.inner), *rescued], key=lambda tag: tag.offset)
    front: list[TagEditor | bytes] = [TagEditor(leading, unsync, move, limits, log)] if leading else []
    back: list[TagEditor | bytes] = []
    # Lyrics3 belongs directly before the ID3v1 block, and so moves with it.
    last_block = max((tag.offset for tag in tags if tag.kind == "id3v1"), default=-1)
    placed = {tag.offset for tag in leading}
    for tag in sorted(tags, key=lambda tag: tag.kind == "lyrics3" and tag.end == last_block):
        if tag.offset not in placed and not tag.kind.startswith("id3v1"):
            # Without a header, an APE tag can be found only from the end.
            has_signature = has_tag_signature(layout.source.read(tag.offset, 8), 0)
            goes_in_front = (
                tag.kind == "id3v2"
                if tag.inner
                else tag.frame == 0 and tag.end != last_block and has_signature
            )
            (front if goes_in_front else back).append(
                TagEditor([tag], unsync, move, limits, log) if tag.id3v2 else _mended(layout, tag, log)
            )
    back.append(id3v1_bytes(tags, id3v1, log))
    editors = [piece for piece in front + back if isinstance(piece, TagEditor)]
    if log.entries and any(content.kind == "CHAP" for editor in editors for content in editor.tag.contents):
        audio_start = len(_joined(front, None))
        for _ in range(_MOST_ATTEMPTS):
            audio_start = len(_joined(front, audio_start))
        for editor in editors:
            editor.settle(audio_start)
    if not log.entries:
        return Surroundings(b"", b"", [])
    return Surroundings(
        _joined(front, None),
        _joined(back, None),
        [editor.tag for editor in editors if editor.tag.opaque is None],
    )


def _joined(pieces: list[TagEditor | bytes], audio_start: int | None) -> bytes:
    return b"".join(piece if isinstance(piece, bytes) else piece.to_bytes(audio_start) for piece in pieces)


def _deal_with_inner_tags(layout: Layout, log: Log) -> list[TagSpan]:
    """Returns those that stay: the first of each kind that the file would otherwise be without."""
    if layout.mixed_formats:
        return []
    kinds = {tag.kind for tag in layout.tags if not tag.inner} | {"id3v1-extension"}
    rescued = []
    for tag in layout.tags:
        if tag.inner and tag.kind not in kinds:
            kinds.add(tag.kind)
            rescued.append(tag)
            place = "start" if tag.kind == "id3v2" else "end"
            log.add(
                "stream.joined", tag.offset, f"moved the inner {describe_inner(tag)} to the {place}", tag.time
            )
        elif tag.inner:
            log.add(
                "stream.joined",
                tag.offset,
                f"removed the inner {describe_inner(tag)} ({tag.length} bytes)",
                tag.time,
            )
    return rescued


def _mended(layout: Layout, tag: TagSpan, log: Log) -> bytes:
    mended = tag.ape.mended if tag.ape else tag.lyrics3.mended if tag.lyrics3 else None
    if mended is None:
        return layout.source.read(tag.offset, tag.length)
    for issue in tag.issues:
        if is_fixable(issue):
            log.add(issue.code, issue.offset, f"mended: {issue.message}")
    return mended
