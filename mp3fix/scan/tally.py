"""Counts the frames that deviate from a rule, in bounded memory however many do."""

from typing import Final

from mypy_extensions import i64

# Enough to tell whether they are all among frames that turn out to be damaged.
_MOST_PLACES: Final = 256


class Place:
    def __init__(self, offset: i64, length: i64, frame: i64) -> None:
        self.offset = offset
        self.length = length
        self.frame = frame


class Tally:
    """The frames with one kind of deviation."""

    def __init__(self) -> None:
        self.count: i64 = 0
        self.first_places: list[Place] = []


class Tallies:
    def __init__(self) -> None:
        # All the deviations that any frame has, as a mask.
        self.kinds: i64 = 0
        self.by_kind: dict[int, Tally] = {}

    def add(self, deviations: i64, offset: i64, length: i64, frame: i64) -> None:
        while deviations:
            kind = deviations & -deviations
            deviations ^= kind
            if not self.kinds & kind:
                self.kinds |= kind
                self.by_kind[kind] = Tally()
            tally = self.by_kind[kind]
            tally.count += 1
            if tally.count <= _MOST_PLACES:
                tally.first_places.append(Place(offset, length, frame))
