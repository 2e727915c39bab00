"""Keeps true the ID3v2 frames that describe the audio, when a repair changes that audio.

Lengths, sizes and gapless data get their new values, and the byte offsets of chapters move with the frames. A seek
index that no longer fits is dropped. A value that was already about something else is left as it is.
"""

from collections.abc import Callable, Container
from typing import NamedTuple

from mp3fix.diagnose.tag_issues import is_frame_boundary
from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.mpeg import header as hdr
from mp3fix.repairing.plan import Step
from mp3fix.scanning.layout import Layout
from mp3fix.tags import id3v1
from mp3fix.tags.id3v2 import writer
from mp3fix.tags.id3v2.content import additions_of
from mp3fix.tags.id3v2.lengths import (
    NO_OFFSET,
    ItunesGapless,
    declared_seconds,
    itunes_end_offset,
    itunes_gapless,
    last_lookup_point,
)
from mp3fix.tags.id3v2.model import Content, Tag
from mp3fix.tags.id3v2.table import is_known
from mp3fix.tags.id3v2.writer import with_fields

# By version: the flag of a frame that is to be discarded when the audio is altered.
_DISCARD_WITH_AUDIO = {2: 0, 3: 0x4000, 4: 0x2000}
_OPAQUE = ("PRIV", "GEOB")


class AudioChange(NamedTuple):
    """The audio before repair, and after it with no tags around it."""

    before: Layout
    after: Layout
    new_offset: Callable[[int], int]
    # Whether anything but tags was edited.
    audio_edited: bool
    lost_audio: bool
    # It is a conversion: every offset in the tags was true of the file before it.
    is_conversion: bool = False

    @property
    def changes_sound(self) -> bool:
        return self.audio_edited and (self.lost_audio or self.after.index.frames != self.before.index.frames)

    @property
    def keeps_distances(self) -> bool:
        """Whether every frame stays as far from the first, the VBR frame included, as it was."""
        if self.changes_sound or (self.is_conversion and self.before.is_vbr != self.after.is_vbr):
            return False
        before, after = self.before, self.after
        start = (before.vbr or before.runs[0]).offset
        is_same_audio = (before.index.frames, before.index.size) == (after.index.frames, after.index.size)
        return is_same_audio and before.runs[-1].end - start == after.source.size

    @property
    def was_pieced(self) -> bool:
        before = self.before
        has_seams = bool(before.inner_vbr_frames) or any(tag.inner for tag in before.tags)
        return has_seams or any(junk.cut_header for junk in before.junk)


class Describer:
    def __init__(self, tag: Tag, change: AudioChange, budget: Budget, take: Callable[[Step], bool]) -> None:
        """`take` gets the step for each frame that is to change, and says whether it is made."""
        self._tag = tag
        self._change = change
        self._budget = budget
        self._take = take

    def true_tag(self, disproved: Container[int], is_merged: bool) -> Tag:
        """`disproved` has the offsets of the TLEN frames that the audio proves wrong."""
        contents = (self._true_frame(c, c.frame.offset in disproved, is_merged) for c in self._tag.contents)
        return self._tag._replace(contents=tuple(content for content in contents if content is not None))

    def _true_frame(self, content: Content, is_disproved: bool, is_merged: bool) -> Content | None:
        change = self._change
        if seconds := declared_seconds(content):
            is_stale = is_disproved or (change.audio_edited and self._length_is_stale(seconds))
            return self._with_length(content, seconds) if is_stale else content
        if gapless := itunes_gapless(content):
            if change.is_conversion:
                return self._with_end_offset(content)
            if change.audio_edited or change.lost_audio:
                return self._with_gapless(content, gapless)
            return content
        if not (change.audio_edited or (is_merged and content.kind == "SEEK")):
            return content
        if content.kind == "TSIZ" and content.complete:
            return self._with_size(content)
        if reason := self._why_untrue(content, is_merged):
            message = (
                f"dropped the ID3v2 frame {_label_of(content)} ({len(content.frame.data)} bytes), {reason}"
            )
            if self._takes("id3v2.stale-frame", content, message):
                return None
        return content

    def _takes(self, code: str, content: Content, message: str) -> bool:
        step = Step(code, content.frame.offset, message, names=frozenset({content.kind}))
        return self._take(step._replace(drops_a_value=code == "id3v2.stale-frame"))

    def _why_untrue(self, content: Content, is_merged: bool) -> str | None:
        change, values = self._change, content.values
        size = change.after.source.size
        if content.kind == "SEEK":
            return None if values.get("next tag") == size and not is_merged else "as the next tag has moved"
        if content.kind in ("ASPI", "MLLT"):
            holds = change.keeps_distances or (content.complete and self._index_holds(content))
            return None if holds else "whose seek points no longer fit the audio"
        if not content.frame.flags & _DISCARD_WITH_AUDIO[self._tag.major]:
            return None
        # The standard means the flag for frames that an editor cannot judge. Any other still says what it said.
        is_opaque = content.kind in _OPAQUE or not is_known(content.frame.id)
        return "which asks to be discarded when the audio is altered" if is_opaque else None

    def _index_holds(self, index: Content) -> bool:
        """Whether a seek index fits the repaired audio. It can, if it was written before the damage."""
        after = self._change.after
        if index.kind == "ASPI":
            return not self._change.changes_sound and index.values["length"] in (
                after.source.size,
                after.index.size,
            )
        frames, size = last_lookup_point(index)
        if not 0 <= after.index.frames - frames <= index.values["frames"]:
            return False
        # Writers differ on whether the VBR frame counts.
        readings = ((after.runs[0].offset + size, frames), (size, frames - bool(after.vbr)))
        for offset, number in readings:
            is_end = (offset, number) == (after.runs[-1].end, after.index.frames)
            if is_end or after.frame_starting_at(offset) == number:
                return True
        return False

    def _rewritten(self, content: Content, fields: bytes, message: str) -> Content:
        if not self._takes("id3v2.length", content, message):
            return content
        return with_fields(content, fields, self._tag.major, self._budget)

    def _with_size(self, content: Content) -> Content:
        after, old = self._change.after, content.values["text"][0]
        size = after.source.size
        if old in map(str, (size, after.index.size, size + id3v1.SIZE)):
            return content
        return self._rewritten(
            content, b"\0%d" % size, f"changed {content.frame.name} from {quote(old)} to {size} bytes"
        )

    def _length_is_stale(self, seconds: float) -> bool:
        change = self._change
        before, after = change.before, change.after
        if abs(seconds - after.duration) < 0.001:
            return False
        declared = before.vbr.declared_frames if before.vbr else None
        keeps_count = after.index.frames == before.index.frames and declared in (None, after.index.frames)
        if keeps_count and not (change.lost_audio or change.was_pieced):
            return False
        # A value that was about something else is not this repair's to change.
        declared_length = (declared or 0) * hdr.seconds(before.runs[0].header)
        lengths = [before.seconds, declared_length, *(run.time for run in before.runs)]
        return seconds >= after.duration or any(abs(seconds - length) <= 0.15 for length in lengths)

    def _with_length(self, content: Content, seconds: float) -> Content:
        milliseconds = round(self._change.after.duration * 1000)
        message = f"changed {content.frame.name} from {round(seconds * 1000)} to {milliseconds} ms"
        return self._rewritten(content, b"\0%d" % milliseconds, message)

    def _with_gapless(self, content: Content, gapless: ItunesGapless) -> Content:
        change, after = self._change, self._change.after
        frame_samples = hdr.samples(after.runs[0].header)
        samples = after.index.frames * frame_samples
        is_shorter = sum(gapless) > samples
        # One that never described these frames is not this repair's to change.
        is_explained = change.lost_audio if is_shorter else change.was_pieced
        if sum(gapless) == samples or sum(gapless) % frame_samples or not is_explained:
            return content
        delay = min(gapless.delay, samples)
        padding = max(0, gapless.padding - (sum(gapless) - samples)) if is_shorter else 0
        true = ItunesGapless(delay, padding, samples - delay - padding)
        fields = _gapless_fields(content, true.to_text(after.index.size))
        return self._rewritten(
            content, fields, f"changed iTunSMPB from {gapless.samples} to {true.samples} samples"
        )

    def _with_end_offset(self, content: Content) -> Content:
        """Moves the byte offset in iTunSMPB by which iTunes finds the end of a track."""
        before, match = self._change.before, itunes_end_offset(content)
        if match is None:
            return content
        old = int(match["offset"], 16)
        offset = (before.vbr or before.runs[0]).offset + old
        new = min(self._change.new_offset(offset), 0xFFFFFFFF)
        if new == old or not old or before.frame_starting_at(offset) is None:
            return content
        text = f"{match.string[: match.start('offset')]}{new:08X}{match.string[match.end() :]}"
        message = f"changed the end offset in iTunSMPB from {old} to {new} bytes"
        return self._rewritten(content, _gapless_fields(content, text), message)


def _gapless_fields(content: Content, text: str) -> bytes:
    language: bytes = content.values.get("language", "").encode("latin-1")
    return b"\0" + language + b"iTunSMPB\0" + text.encode("latin-1", "replace")


def _label_of(content: Content) -> str:
    """The frame's name, with its first text or whatever else tells it from its like."""
    values = content.values
    detail = values.get("description") or values.get("owner")
    if texts := values.get("text"):
        detail = texts[0]
    return f"{content.frame.name} {quote(detail)}" if detail else content.frame.name


def with_true_offsets(content: Content, major: int, change: AudioChange, audio_start: int) -> Content:
    """The same object if nothing changes. `audio_start` is where the audio is going to start."""
    if content.kind == "ASPI":
        return _seek_index(content, major, change, audio_start)
    return _chapter(content, major, change, audio_start) if content.kind == "CHAP" else content


def _seek_index(index: Content, major: int, change: AudioChange, audio_start: int) -> Content:
    data, at = index.frame.data, additions_of(index.frame, major).size
    if not index.complete or data[at : at + 4] != index.values["start"].to_bytes(4, "big"):
        return index
    # It runs to the end of the audio, from the VBR frame or from the first frame after it.
    if index.values["length"] in (change.after.source.size, change.after.index.size):
        start = audio_start + change.after.source.size - index.values["length"]
    else:
        start = audio_start + change.new_offset(index.values["start"])
    new = min(start, NO_OFFSET).to_bytes(4, "big")
    return index if data[at : at + 4] == new else writer.with_data(index, data[:at] + new + data[at + 4 :])


def _chapter(chapter: Content, major: int, change: AudioChange, audio_start: int) -> Content:
    data, values = chapter.frame.data, chapter.values
    start = additions_of(chapter.frame, major).size + len(values.get("element", "")) + 9
    old = b"".join(values.get(f"{edge} offset", 0).to_bytes(4, "big") for edge in ("start", "end"))
    # In a compressed frame the offsets are not where they can be overwritten.
    if not chapter.complete or data[start : start + 8] != old:
        return chapter
    offsets = (
        _true_offset(change, values[f"{edge} offset"], values[f"{edge} time"] / 1000, audio_start)
        for edge in ("start", "end")
    )
    new = b"".join(min(offset, NO_OFFSET).to_bytes(4, "big") for offset in offsets)
    return chapter if new == old else writer.with_data(chapter, data[:start] + new + data[start + 8 :])


def _true_offset(change: AudioChange, offset: int, time: float, audio_start: int) -> int:
    """A chapter's offset in the result.

    It was written either for the file as found, and then moves with its frame, or for the file before the damage, and
    then is right again as it is. A reading must point at a frame. If both do, the one nearer the chapter's time wins.
    """
    before, after, new_offset, *_ = change
    if offset in (0, NO_OFFSET):
        return offset
    moved = new_offset(offset)
    if offset == before.source.size or offset > before.runs[-1].end:
        moved = (
            after.runs[-1].end
            if change.audio_edited or offset == before.source.size
            else offset - audio_start
        )
    options = [moved] if is_frame_boundary(before, offset) or offset > before.runs[-1].end else []
    if offset >= audio_start and is_frame_boundary(after, offset - audio_start):
        options.append(offset - audio_start)
    if not options or (offset == before.source.size and not change.audio_edited):
        return offset
    return audio_start + min(options, key=lambda option: abs(after.time_at(option) - time))
