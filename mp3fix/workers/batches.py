"""Runs a function over a stream of items on any executor, in batches, and yields the results in order."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from itertools import islice
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_LARGEST_BATCH = 128
# Long enough to hide the cost of handing a batch over; short enough to share the work evenly.
_SECONDS_A_BATCH = 0.006
_BATCHES_AHEAD = 4


class Pending(Protocol):
    def result(self) -> Any: ...
    def cancel(self) -> bool: ...


class Submitter(Protocol):
    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Pending: ...


def _run_batch(function: Callable[[Item], Outcome], batch: list[Item]) -> tuple[list[Outcome], float]:
    start = time.perf_counter()
    return [function(item) for item in batch], time.perf_counter() - start


class _Unsubmitted:
    def __init__(self, error: Exception) -> None:
        self._error = error

    def result(self) -> Any:
        raise self._error

    def cancel(self) -> bool:
        return True


def in_order(
    function: Callable[[Item], Outcome],
    items: Iterable[Item],
    executor: Submitter,
    workers: int,
    on_failure: Callable[[Item, BaseException], Outcome],
    seconds_a_batch: float = _SECONDS_A_BATCH,
) -> Generator[Outcome, None, None]:
    """Gives exactly one result for each item. A batch that fails is run again one item at a time."""
    from_items = iter(items)
    pending: deque[tuple[list[Item], Pending]] = deque()
    size = 1

    def submit(batch: list[Item]) -> Pending:
        try:
            return executor.submit(_run_batch, function, batch)
        except RuntimeError as error:
            return _Unsubmitted(error)

    def alone(item: Item) -> Outcome:
        try:
            outcome: Outcome = submit([item]).result()[0][0]
        except Exception as error:  # noqa: BLE001 - each executor has its own word for a lost worker
            return on_failure(item, error)
        return outcome

    try:
        while True:
            while len(pending) < _BATCHES_AHEAD * workers and (batch := list(islice(from_items, size))):
                pending.append((batch, submit(batch)))
            if not pending:
                return
            batch, future = pending.popleft()
            try:
                outcomes, seconds = future.result()
            except Exception:  # noqa: BLE001 - the items report it, if it happens again
                outcomes = [alone(item) for item in batch]
            else:
                size = max(
                    1, min(_LARGEST_BATCH, 2 * size, int(len(batch) * seconds_a_batch / max(seconds, 1e-6)))
                )
            yield from outcomes
    finally:
        for _, future in pending:
            future.cancel()
