"""Decides what is least harmful for each granule of a damaged Layer III frame.

A granule's codes run from its lowest line to its highest, and most of its energy is in the lowest. So when one bit
spoils the codes half way, what still decodes is far closer to the music than silence is. Such a granule is a *blemish*,
and is kept. It is only cut after its last whole code, so that every decoder plays it alike.

| A granule that                                       | Is      | Because                                                |
|------------------------------------------------------|---------|--------------------------------------------------------|
| Has the reserved block type, or no codes to read     | Muted   | There is nothing to keep                               |
| Cracks, or fails and is louder than its neighbours   | Muted   | Its noise is louder than the music that it replaces    |
| Follows the first of two that fail                   | Muted   | A wrong length has moved it, or one burst has hit all  |
| Fails otherwise                                      | Trimmed | It is a blemish                                        |
| Does not fail                                        | Kept    |                                                        |

A `Passage` is the frame with those around it. A granule's `room` is the part of its bits that no other frame claims,
and its `level` is its loudness in decibels.

The rules were chosen by the decoded error against the undamaged file, which `bench flips` measures.
"""

from enum import Enum, auto

from mp3fix.mpeg import faults as fault
from mp3fix.mpeg.passage import Passage, is_crack, level_beside
from mp3fix.mpeg.scale_factors import scale_factor_bits

# In decibels above the louder neighbour. Keeping a granule is better than silence as long as over half of its energy
# is the music's. Twice the energy is 3 dB, and music often stands out by as much again.
_LOUDER = 6.0


class Care(Enum):
    KEEP = auto()
    TRIM = auto()
    MUTE = auto()


def cares_for(passage: Passage, index: int, telling_faults: int) -> list[Care]:
    """One for each granule of the frame. `telling_faults` are those that are not this encoder's habit."""
    granules = range(passage.granules(index))
    failing = [granule for granule in granules if _fails(passage, index, granule, telling_faults)]
    cares = []
    for granule in granules:
        is_moved = len(failing) > 1 and granule > failing[0]
        if passage.is_empty(index, granule) and granule not in failing:
            cares.append(Care.KEEP)
        elif is_moved or is_crack(passage, index, granule):
            cares.append(Care.MUTE)
        elif granule in failing:
            cares.append(Care.TRIM if _is_a_blemish(passage, index, granule) else Care.MUTE)
        else:
            cares.append(Care.KEEP)
    return cares


def _fails(passage: Passage, index: int, granule: int, telling_faults: int) -> bool:
    claimed = passage.start(index, granule + 1) - passage.start(index, granule)
    return bool(passage.fault(index, granule) & telling_faults or passage.room(index, granule) < claimed)


def _is_a_blemish(passage: Passage, index: int, granule: int) -> bool:
    if passage.side_fault(index, granule) & fault.BLOCK_TYPE:
        return False
    if scale_factor_bits(passage.frames[index], 0, passage.header(index), granule) >= passage.room(
        index, granule
    ):
        return False
    beside = max(level_beside(passage, index, granule, -1), level_beside(passage, index, granule, 1))
    return passage.level(index, granule) < beside + _LOUDER
