"""Finds Layer III granules whose loudness is far out of line with that of their neighbours.

One flipped bit in global_gain changes a granule's level by up to 190 dB, and leaves every code as it was. So such a
granule decodes without a fault, and only its level gives it away.

A *crack* is beyond what music can be. Windows overlap by half, so a sound that fills a granule at full scale also
sounds in those beside it. Short windows can confine it better, and so must be louder than any 16-bit signal. Among
4,800 real files, the loudest granule that stood 18 dB above its neighbours was at -7 dB, in short windows.
"""

from typing import Final

from mypy_extensions import i64

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.passage import Passage
from mp3fix.mpeg.spectrum import DECIBELS_A_GAIN_STEP, SILENCE

_CRACK_LEVEL: Final = 0.0
_CRACK_LEVEL_WITH_SHORT_WINDOWS: Final = 6.0
_CRACK_MARGIN: Final = 24.0
# On either side. Two, so that a neighbour which is a transient or a pause does not set the range alone.
_NEIGHBOURS: Final = 2


def is_crack(passage: Passage, index: i64, granule: i64) -> bool:
    block = side_info.block_fields(
        passage.frames[index], passage.fields(index, granule), passage.header(index)
    )
    level = passage.level(index, granule)
    if level < (_CRACK_LEVEL_WITH_SHORT_WINDOWS if side_info.switches_window(block) else _CRACK_LEVEL):
        return False
    before, after = level_beside(passage, index, granule, -1), level_beside(passage, index, granule, 1)
    # Silence beside it may be a cut, or a frame that was muted. That says nothing of the music.
    return min(before, after) > SILENCE and level - max(before, after) >= _CRACK_MARGIN


def has_crack(passage: Passage, index: i64) -> bool:
    return any(is_crack(passage, index, granule) for granule in range(int(passage.granules(index))))


def level_beside(passage: Passage, index: i64, granule: i64, direction: i64) -> float:
    """Of the louder channel, since the side channel of one frame may be the right channel of the next."""
    channels = hdr.channels(passage.header(index))
    level = SILENCE
    for other_index, other in passage.neighbours(index, granule - granule % channels, direction, 1):
        for channel in range(channels):
            level = max(level, passage.level(other_index, other + channel))
    return level


def steps_out_of_line(passage: Passage, index: i64, granule: i64, least: float) -> float:
    """By how many steps of gain both a granule's gain and its level lie beyond those of all its neighbours.

    Negative if they lie below. Zero if it is less than `least`, which spares reading the codes of most granules.
    """
    if passage.is_empty(index, granule):
        return 0.0
    around = passage.neighbours(index, granule, -1, _NEIGHBOURS) + passage.neighbours(
        index, granule, 1, _NEIGHBOURS
    )
    coded = [place for place in around if not passage.is_empty(place[0], place[1])]
    if len(coded) <= _NEIGHBOURS:
        return 0.0
    by_gain = _beyond(
        float(passage.gain(index, granule)), [float(passage.gain(one, other)) for one, other in coded]
    )
    if abs(by_gain) < least:
        return 0.0
    levels = [passage.level(one, other) for one, other in coded]
    by_level = _beyond(passage.level(index, granule), levels) / DECIBELS_A_GAIN_STEP
    if abs(by_level) < least or by_gain * by_level < 0:
        return 0.0
    return by_gain if abs(by_gain) < abs(by_level) else by_level


def _beyond(value: float, others: list[float]) -> float:
    """How far above the highest it is, or below the lowest; zero between them."""
    return value - min(max(value, min(others)), max(others))
