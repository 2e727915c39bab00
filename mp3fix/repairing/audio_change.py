"""What a repair does to the audio, as far as tags that describe it need to know."""

from collections.abc import Callable
from typing import NamedTuple

from mp3fix.scanning.layout import Layout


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
