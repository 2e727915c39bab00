"""Notes the Layer III frames that may crack, by their side information alone.

A frame is noted if its gain and its largest possible line both stand well above those of the frames on either side.
That holds for about one frame in a thousand of real music, so `diagnose.cracks` reads the codes of only those.
"""

from typing import Final

from mypy_extensions import i64

# In steps of gain. They let through six in seven of the cracks that a gain 32 too high makes, and all the louder ones.
_GAIN_MARGIN: Final = 12
_LINE_MARGIN: Final = 16
# A line of this gain is within 8 dB of full scale.
_LOUD_LINE: Final = 205
# Enough for many hours of music.
_MOST_NOTED: Final = 4096
_UNKNOWN: Final = 1000


class Spikes:
    def __init__(self) -> None:
        self.frames: list[int] = []
        # The peaks of the last frame, and whether they rose above those before.
        self._gain: i64 = _UNKNOWN
        self._line: i64 = _UNKNOWN
        self._has_risen = False

    def start_run(self) -> None:
        self._gain = self._line = _UNKNOWN
        self._has_risen = False

    def see(self, frame: i64, gain: i64, line: i64) -> None:
        """Takes each frame in order: its number, its highest global_gain and its `level.highest_low_line`."""
        if (
            self._has_risen
            and _stands_above(self._gain, self._line, gain, line)
            and len(self.frames) < _MOST_NOTED
        ):
            self.frames.append(frame - 1)
        self._has_risen = _stands_above(gain, line, self._gain, self._line) and line >= _LOUD_LINE
        self._gain = gain
        self._line = line


def _stands_above(gain: i64, line: i64, other_gain: i64, other_line: i64) -> bool:
    return line - other_line >= _LINE_MARGIN and gain - other_gain >= _GAIN_MARGIN
