"""Finds the frames that decode, but to a crack at full scale. `mpeg.outliers` has the rule.

No checksum is needed for that. But a music CRC of LAME's own that holds shows that the encoder was given that sound,
and after MP3Gain any level is the user's doing.
"""

from mp3fix.diagnose.details import Damaged
from mp3fix.diagnose.gain_edit import undo_note
from mp3fix.diagnose.surroundings import surroundings_of
from mp3fix.mpeg import side_info
from mp3fix.mpeg.outliers import has_crack
from mp3fix.scan.layout import Layout


def cracked_frames(layout: Layout) -> list[Damaged]:
    if layout.is_as_lame_wrote_it or undo_note(layout) is not None:
        return []
    found = []
    for frame in layout.walker.spikes.frames:
        around = surroundings_of(layout, range(frame, frame + 1))
        passage, index = around.passage, around.index_of(frame)
        if has_crack(passage, index):
            offset, data = around.offsets[index], passage.frames[index]
            borrowed = side_info.main_data_begin(data, 0, passage.header(index))
            found.append(Damaged(offset, offset + len(data), frame, 1, borrowed, cracks=True))
    return found
