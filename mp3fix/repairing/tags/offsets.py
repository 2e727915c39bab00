"""Moves the byte offsets in chapters and in the seek index with the audio."""

from mp3fix.diagnose.tag_issues import is_frame_boundary
from mp3fix.repairing.audio_change import AudioChange
from mp3fix.tags.id3v2 import writer
from mp3fix.tags.id3v2.content import additions_of
from mp3fix.tags.id3v2.lengths import NO_OFFSET
from mp3fix.tags.id3v2.model import Content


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
    """An offset was written either for the file as found, or for the file before it was damaged."""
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
