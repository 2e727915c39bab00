"""What a repair is going to do. The edits that are made and the actions that are reported both come from it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from heapq import merge
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

from mp3fix.io.patched import Edit, Patched
from mp3fix.io.source import Source
from mp3fix.model.result import Action
from mp3fix.repairing.harm.grounds import Grounds

# Far more are listed than of findings, since a user may need the name of each thing dropped.
_MOST_ACTIONS_OF_A_CODE = 1000


class Step(NamedTuple):
    """One change. Its offset counts in the source of the diagnosed layout."""

    code: str
    offset: int
    message: str
    time: float | None = None
    repeats: int = 1
    # What it costs: the audio that it mutes, drops or gives up for lost.
    lost_seconds: float = 0.0
    # Made on demand, as there may be one for every frame. A step has none of its own if the diagnosis
    # has made them already, or if it changes a tag: the tags are written out together.
    edits: Callable[[], Iterable[Edit]] = tuple
    # Why it may take away what it does, and the tag frames, items and VBR headers that its message names.
    # The harm check holds it to both.
    grounds: Grounds = Grounds.NONE
    names: frozenset[str] = frozenset()
    # It drops what a tag says, or may say, so a lossless repair leaves it out.
    drops_a_value: bool = False


def edits_of(*sequences: Iterable[Step], also: Iterable[Edit] = ()) -> Iterator[Edit]:
    """All edits in order. Within each sequence, a step's edits must come before the next step's."""
    ordered = (chain.from_iterable(step.edits() for step in steps) for steps in sequences)
    return merge(*ordered, also, key=attrgetter("offset"))


class Views(ExitStack):
    """Makes patched views, and closes them when it is closed."""

    def patch(self, base: Source, edits: Iterable[Edit]) -> Patched:
        view = Patched(base, edits)
        self.callback(view.close)
        return view


def actions_of(steps: Iterable[Step]) -> tuple[Action, ...]:
    """In the order of the file. Past a limit, the last action of a code stands for the rest."""
    actions: list[Action] = []
    latest: dict[str, int] = {}
    counts: Counter[str] = Counter()
    for step in steps:
        counts[step.code] += 1
        if counts[step.code] > _MOST_ACTIONS_OF_A_CODE:
            last = actions[latest[step.code]]
            lost = round(last.lost_seconds + step.lost_seconds, 6)
            actions[latest[step.code]] = last.replace(count=last.count + step.repeats, lost_seconds=lost)
            continue
        latest[step.code] = len(actions)
        time = None if step.time is None else round(step.time, 6)
        lost = round(step.lost_seconds, 6)
        actions.append(Action(step.code, step.offset, time, step.repeats, lost, step.message))
    return tuple(sorted(actions, key=attrgetter("offset")))
