"""Runs work over a stream of items on any executor, in batches, and yields the results in order."""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, NoReturn, Protocol, TypeVar

from mp3fix.io import interrupts

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_LARGEST_BATCH = 512
# Long enough to hide the cost of handing a batch over; short enough to share the work evenly.
_SECONDS_A_BATCH = 0.006
_BATCHES_AHEAD = 4


class ExecutorLost(OSError):
    """No item is to blame, and none can be done any more."""


class Pending(Protocol):
    def result(self) -> Any: ...
    def cancel(self) -> bool: ...


class Submitter(Protocol):
    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Pending: ...


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each(function: Callable[[Item], Outcome], batch: list[Item]) -> list[Outcome]:
    """The outcomes of the items up to an interruption."""
    outcomes = []
    with suppress(KeyboardInterrupt):
        for item in batch:
            outcomes.append(interrupts.abandonable(function, item))
    return outcomes


def one_by_one(
    function: Callable[[Item], Outcome], items: Iterator[Item]
) -> Generator[tuple[Item, Outcome], None, None]:
    while (item := interrupts.abandonable(next, items, None)) is not None:
        yield item, interrupts.abandonable(function, item)


def _timed(work: Callable[[list[Item]], list[Outcome]], batch: list[Item]) -> tuple[list[Outcome], float]:
    start = time.perf_counter()
    return work(batch), time.perf_counter() - start


class _Later(NamedTuple):
    """A call that is made when its result is wanted."""

    result: Callable[[], Any]

    def cancel(self) -> bool:
        return True


class InThisProcess:
    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Pending:
        return _Later(partial(function, *arguments))


def _raise(error: Exception) -> NoReturn:
    raise error


def in_batches(
    work: Callable[[list[Item]], list[Outcome]],
    items: Iterable[Item],
    executor: Submitter,
    workers: int,
    on_failure: Callable[[Item, BaseException], Outcome],
    seconds_a_batch: float = _SECONDS_A_BATCH,
) -> Generator[list[tuple[Item, Outcome]], None, None]:
    """Gives exactly one outcome for each item. A batch that fails is run again one item at a time.

    `work` gives fewer outcomes than it has items only if it is interrupted. After an interruption, or an error in
    finding the items, all that was done is still yielded before the exception is raised.
    """
    from_items = iter(items)
    pending: deque[tuple[list[Item], Pending]] = deque()
    size = 1
    ending: BaseException | None = None

    def submit(batch: list[Item]) -> Pending:
        try:
            return executor.submit(_timed, work, batch)
        except RuntimeError as error:
            return _Later(partial(_raise, error))

    def alone(item: Item) -> list[Outcome]:
        try:
            outcomes: list[Outcome] = submit([item]).result()[0]
        except ExecutorLost:
            raise
        except Exception as error:  # noqa: BLE001 - each executor has its own word for a lost worker
            # Ctrl-C also reaches an executor's processes, and that is not the item's fault.
            return [] if interrupts.is_requested() else [on_failure(item, error)]
        return outcomes

    try:
        while True:
            try:
                while ending is None and len(pending) < _BATCHES_AHEAD * workers:
                    batch = interrupts.abandonable(list, islice(from_items, size))
                    if not batch:
                        break
                    pending.append((batch, submit(batch)))
            except (KeyboardInterrupt, OSError, ValueError) as error:
                ending = error
            if not pending:
                break
            batch, future = pending.popleft()
            try:
                outcomes, seconds = future.result()
            except ExecutorLost:
                raise
            except Exception:  # noqa: BLE001 - the items report it, if it happens again
                done = [(item, outcome) for item in batch for outcome in alone(item)]
            else:
                done = list(zip(batch, outcomes, strict=False))
                fitting = int(len(batch) * seconds_a_batch / max(seconds, 1e-6))
                size = max(1, min(_LARGEST_BATCH, 2 * size, fitting))
            if len(done) < len(batch):
                ending = ending or KeyboardInterrupt()
            yield done
        if ending:
            raise ending
    finally:
        _wind_up([future for _, future in pending])


def in_order(
    work: Callable[[list[Item]], list[Outcome]],
    items: Iterable[Item],
    executor: Submitter,
    workers: int,
    on_failure: Callable[[Item, BaseException], Outcome],
) -> Generator[tuple[Item, Outcome], None, None]:
    """As `in_batches`, an item at a time."""
    with closing(in_batches(work, items, executor, workers, on_failure)) as batches:
        for batch in batches:
            yield from batch


def _wind_up(futures: list[Pending]) -> None:
    """Work that is under way must end before its scratch files are removed."""
    for future in [future for future in futures if not future.cancel()]:
        with suppress(Exception):
            future.result()
