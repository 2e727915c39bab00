"""Collects the actions of a repair as its steps take them."""

from collections import Counter
from collections.abc import Callable

from mp3fix.result import Action
from mp3fix.rules.judge import MOST_OF_A_CODE


class Log:
    def __init__(self) -> None:
        # Turns an offset in what is being edited into one in the input.
        self.origin: Callable[[int], int] = int
        self.entries = 0
        self._actions: list[Action] = []
        self._latest: dict[str, int] = {}
        self._counts: Counter[str] = Counter()

    def add(
        self,
        code: str,
        offset: int,
        message: str,
        time: float | None = None,
        count: int = 1,
        lost: float = 0.0,
    ) -> None:
        self.entries += 1
        self._counts[code] += 1
        # Far more are listed than of findings, since a user may need the name of each thing dropped.
        if self._counts[code] > 10 * MOST_OF_A_CODE:
            last = self._actions[self._latest[code]]
            self._actions[self._latest[code]] = last.replace(
                count=last.count + count, lost_seconds=round(last.lost_seconds + lost, 6)
            )
            return
        self._latest[code] = len(self._actions)
        self._actions.append(
            Action(
                code,
                self.origin(offset),
                None if time is None else round(time, 6),
                count,
                round(lost, 6),
                message,
            )
        )

    def actions(self) -> tuple[Action, ...]:
        return tuple(sorted(self._actions, key=lambda action: action.offset))
