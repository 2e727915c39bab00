"""Checks a repair by comparing a fresh scan of its result with the scan that it started from."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mp3fix.io.compare import Unverified
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.header import has_crc
from mp3fix.scanning.layout import Layout
from mp3fix.tags.id3v2.model import Tag
from mp3fix.tags.id3v2.unsync import unstuff


class Change(NamedTuple):
    """A stretch of the audio that may differ afterwards. Positions count audio bytes alone."""

    position: int
    old_length: int
    new_length: int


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


def compare_tags(planned: list[Tag], after: Layout) -> None:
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
