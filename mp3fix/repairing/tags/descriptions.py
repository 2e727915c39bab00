"""Keeps true, or drops, the ID3v2 frames that describe the audio."""

from collections.abc import Container

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.mpeg import header as hdr
from mp3fix.repairing.audio_change import AudioChange
from mp3fix.repairing.chooser import Chooser
from mp3fix.repairing.plan import Step
from mp3fix.tags import id3v1
from mp3fix.tags.id3v2.lengths import (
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


class Describer:
    def __init__(
        self, tag: Tag, change: AudioChange, budget: Budget, steps: list[Step], chooser: Chooser
    ) -> None:
        self._chooser = chooser
        self._tag = tag
        self._change = change
        self._budget = budget
        self._steps = steps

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
        if self._chooser.choice.takes(code):
            step = Step(code, content.frame.offset, message, names=frozenset({content.kind}))
            self._steps.append(step._replace(drops_a_value=code == "id3v2.stale-frame"))
            return True
        if self._change.audio_edited:
            self._chooser.note("keeping the tag true of the repaired audio", [code])
        return False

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
        """It may have been written before the damage that is being undone."""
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
        """iTunes finds the end of a track by it."""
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
