"""Finds the frames that decode, but to a crack at full scale. `mpeg.passage` has the measure.

Such a frame plays, so it is only ever a finding. It is none where the sound may be what the encoder was given: under a
music CRC that holds, after a change of volume, and in short windows, into which an encoder fits a burst however loud it is.
"""

from collections.abc import Iterator

from mp3fix.diagnose.details import Doubt
from mp3fix.diagnose.sound.gain_edit import gain_was_edited
from mp3fix.diagnose.sound.surroundings import surroundings_of
from mp3fix.mpeg import side_info
from mp3fix.mpeg.passage import is_crack
from mp3fix.scanning.layout import Layout

CODE = "audio.crack"
_SHORT_WINDOWS = 2


def _loud_granules(layout: Layout) -> Iterator[tuple[int, range, int]]:
    """Of each: the number of its frame, where that lies, and its block type."""
    if layout.music_crc_holds or gain_was_edited(layout):
        return
    for frame in layout.walker.spikes.frames:
        around = surroundings_of(layout, range(frame, frame + 1))
        passage, index = around.passage, around.index_of(frame)
        offset, data = around.offsets[index], passage.frames[index]
        for granule in range(passage.granules(index)):
            if is_crack(passage, index, granule):
                block = side_info.block_fields(data, passage.fields(index, granule), passage.header(index))
                yield frame, range(offset, offset + len(data)), side_info.window_kind(block) >> 1


def loud_frames(layout: Layout) -> list[int]:
    """The numbers of the frames that may crack, in any window. A checksum can still show that one does."""
    return sorted({frame for frame, _, _ in _loud_granules(layout)})


def cracks(layout: Layout) -> list[Doubt]:
    places = (place for _, place, block_type in _loud_granules(layout) if block_type != _SHORT_WINDOWS)
    message = "a granule is far above full scale and its neighbours, and plays as a crack"
    return [Doubt(CODE, place.start, place.stop, message) for place in dict.fromkeys(places)]
