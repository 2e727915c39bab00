"""What a repair is going to do. The edits that are made and the actions that are reported both come from it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from heapq import merge
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

from mp3fix.io.source import Source
from mp3fix.io.views import Edit, Patched
from mp3fix.model.result import Action
from mp3fix.repairing.harm.grounds import Grounds, Taking
from mp3fix.scanning.layout import Layout, TagSpan
from mp3fix.tags.id3v2.model import Tag

# Far more are listed than of findings, since a user may need the name of each thing dropped.
_MOST_ACTIONS_OF_A_CODE = 1000


ANYWHERE = -1


class Need(NamedTuple):
    """Another step, without which one must not be made.

    With no offset, it is the repair of that code wherever it is. With no code, it is whichever step changes the
    span at that offset.
    """

    code: str = ""
    offset: int = ANYWHERE
    is_implied: bool = False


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
    needs: Sequence[Need] = ()
    # It is chosen along with the repair that needs it, unless the user skips it by name.
    is_implied: bool = False


class Stage(NamedTuple):
    """Takings that count in one source, and do not overlap."""

    source: Source
    takings: list[Taking]


class Staying(NamedTuple):
    """The faults that a plan leaves in the file, by which the result could be misread."""

    codes: frozenset[str] = frozenset()
    broken_tags: Sequence[TagSpan] = ()
    # The tags that stay in their places, since they are not to be moved past such a fault.
    pinned_tags: Sequence[TagSpan] = ()
    has_damaged_headers: bool = False


class Plan(NamedTuple):
    steps: list[Step]
    # The steps' edits, stage by stage, each view made from the one before. The last is the result.
    views: list[Patched]
    # The layout of the result's audio, and the view that takes its offsets to those of the result.
    audio: Layout
    with_tags: Patched
    # What verification holds the result to. The first takes the layouts before and after, and raises Unverified.
    compare: Callable[[Layout, Layout], None]
    tags: list[Tag]
    # What the harm check holds it to: the bytes that it takes, and those of the tags that it writes.
    stages: list[Stage]
    written_tags: bytes
    staying: Staying = Staying()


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
