"""Checks the result of a plan, by comparing its diagnosis with the layout that the plan started from."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.rescanner import scan_around
from mp3fix.io.compare import Unverified
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.io.views import Patched
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.header import has_crc
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.plan import Plan
from mp3fix.scanning.layout import Layout, Run, TagKind
from mp3fix.tags.id3v2.model import Tag
from mp3fix.tags.id3v2.unsync import unstuff


class Change(NamedTuple):
    """A stretch of the audio that may differ afterwards. Positions count audio bytes alone."""

    position: int
    old_length: int
    new_length: int


def examined_result(plan: Plan, draft: Draft) -> Diagnosis:
    """Frames that the planner has a walk of are not walked again. `verify` still compares their bytes."""
    result, layout = plan.views[-1], None
    if not plan.staying.has_damaged_headers:
        start = plan.with_tags.from_base(plan.audio.runs[0].offset)
        layout = scan_around(result, draft.diagnosis.limits, plan.audio, start)
    if layout and draft.diagnosis.terms.trusts_lame and _has_more_than_a_check_reads(layout):
        layout = None
    return draft.examined(result, layout)


def _has_more_than_a_check_reads(layout: Layout) -> bool:
    """The result is to be reported as a later check will find it, and that reads no audio data under LAME's own music CRC."""
    is_confirmed = layout.music_crc_holds and all(frame.has_lames_own_crc for frame in layout.vbr_frames)
    return bool(
        is_confirmed and layout.is_deep and (layout.walker.stretches or layout.walker.deviations.kinds)
    )


def verify(plan: Plan, before: Layout, result: Diagnosis) -> None:
    # A damaged header that stays hides its frame from a plain scan, so the plan's own scan stands in for that.
    plan.compare(before, plan.audio if plan.staying.has_damaged_headers else result.as_found)
    _compare_tags(plan.tags, result.as_found)
    # Junk or a broken tag that stays can take in the frames which the other repairs move up to it. The next round
    # would then strip those frames as junk, or write again what the tag has taken in.
    if plan.staying.codes and not (_has_planned_frames(plan, result) and _has_kept_tags(plan, result.layout)):
        raise Unverified("the result would be misread")


def _has_planned_frames(plan: Plan, result: Diagnosis) -> bool:
    """Whether the diagnosis of the result finds every frame where the plan put it."""
    layout = result.layout
    if layout.index.size < plan.audio.index.size:
        return False
    # A recovery moves the frames.
    if result.recoveries:
        return True
    return all(_is_found_whole(run, plan.with_tags, layout) for run in plan.audio.runs)


def _is_found_whole(run: Run, with_tags: Patched, result: Layout) -> bool:
    """Every byte of a planned run must be in a run of its format. Only a tag that was put into it may part it."""
    start, end = with_tags.from_base(run.offset), with_tags.from_base(run.end - 1) + 1
    found = result.runs_between(start, end)
    holds_tags = end - start > run.length
    if (len(found) > 1 and not holds_tags) or any(other.differs_from(run) for other in found):
        return False
    return sum(min(end, other.end) - max(start, other.offset) for other in found) >= run.length


def _has_kept_tags(plan: Plan, result: Layout) -> bool:
    """Whether the tags that stay in place are found, and those whose faults stay end where they did."""
    codes = {step.code for step in plan.steps}
    removed = {TagKind.APE} if "ape.move" in codes or "ape.remove" in codes else set()
    found = Counter(tag.kind for tag in result.tags if not tag.inner)
    missing = set(Counter(tag.kind for tag in plan.staying.pinned_tags) - found) - removed
    if any(not (kind.belongs_to_id3v1 and "id3v1.remove" in codes) for kind in missing):
        return False
    lengths = {tag.length for tag in result.tags}
    return all(tag.length in lengths for tag in plan.staying.broken_tags if tag.kind not in removed)


class _AudioReader:
    """The bytes of a layout's audio frames, one after another."""

    def __init__(self, layout: Layout, without_crcs: bool) -> None:
        self._chunks = _without_crcs(layout) if without_crcs else audio_chunks(layout)
        self._pending = b""

    def read(self, length: int) -> bytes:
        pieces = [self._pending]
        available = len(self._pending)
        while available < length and (chunk := next(self._chunks, b"")):
            pieces.append(chunk)
            available += len(chunk)
        data = b"".join(pieces)
        self._pending = data[length:]
        return data[:length]

    def pieces(self, length: int) -> Iterator[bytes]:
        for done in range(0, length, WINDOW_SIZE):
            yield self.read(min(WINDOW_SIZE, length - done))

    def skip(self, length: int) -> None:
        for _ in self.pieces(length):
            pass


def audio_chunks(layout: Layout) -> Iterator[bytes]:
    for run in layout.runs:
        yield from layout.source.chunks(run.offset, run.end)


def _without_crcs(layout: Layout) -> Iterator[bytes]:
    for frame in layout.all_frames():
        yield frame[:4] + b"\0\0" + frame[6:] if has_crc(word(frame, 0)) else frame


def compare_audio(before: Layout, after: Layout, changes: list[Change], crcs_rewritten: bool) -> None:
    """Outside the changes that were reported, the audio must be the same byte for byte."""
    if after.limit:
        raise Unverified(f"the result is past a limit: {after.limit.message}")
    expected = before.index.size + sum(change.new_length - change.old_length for change in changes)
    if after.index.size != expected:
        raise Unverified(f"the result has {after.index.size} bytes of audio instead of {expected}")
    old, new = _AudioReader(before, crcs_rewritten), _AudioReader(after, crcs_rewritten)
    position = 0
    for change in [*changes, Change(before.index.size, 0, 0)]:
        kept = change.position - position
        if any(one != other for one, other in zip(old.pieces(kept), new.pieces(kept), strict=True)):
            raise Unverified("audio that was to be kept differs in the result")
        old.skip(change.old_length)
        new.skip(change.new_length)
        position = change.position + change.old_length


def compare_frames(before: Layout, after: Layout, essence: Callable[[bytes], bytes]) -> None:
    """For a repair that may rewrite every frame. `essence` gives what must stay the same in one."""
    if after.limit or after.index.frames != before.index.frames:
        raise Unverified(f"the result has {after.index.frames} frames instead of {before.index.frames}")
    for old, new in zip(before.all_frames(), after.all_frames(), strict=True):
        if old != new and essence(old) != essence(new):
            raise Unverified("a frame that was to keep its sound differs in the result")


def _compare_tags(planned: list[Tag], after: Layout) -> None:
    """Every ID3v2 frame must read back as it was meant.

    Mending or merging can uncover more damage, or a second layer of stuffing, for the next round to mend.
    The frames' bytes must then still be there.
    """
    found = {(frame.id, frame.data) for span in after.tags if span.id3v2 for frame in span.id3v2.frames}
    stored = [
        after.source.read(span.offset, span.length)
        for span in after.tags
        if span.id3v2 and (span.id3v2.was_salvaged or any(issue.fixable for issue in span.issues))
    ]
    stored += [unstuff(data) for data in stored]
    for frame in (frame for tag in planned for frame in tag.frames):
        if (frame.id, frame.data) not in found and not any(frame.data in data for data in stored):
            raise Unverified(f"the ID3v2 frame {frame.name} does not read back as it was written")
