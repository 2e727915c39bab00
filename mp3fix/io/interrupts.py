"""Lets Ctrl-C stop a run between files, and abandon a file only while nothing of it has been stored.

Nothing here has an effect unless `deferred` or `defer` has taken over the process's signals.
"""

import signal
from _thread import _local
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _Thread(_local):
    # Handlers run in the main thread, so only its value ever counts.
    may_abandon = False


_thread = _Thread()
_requests: list[int] = []
# Called from the handler, to pass the request on to other processes.
listeners: list[Callable[[], None]] = []


def is_requested() -> bool:
    return bool(_requests)


def _request(number: int, frame: object) -> None:
    _requests.append(number)
    for listener in listeners:
        listener()
    if _thread.may_abandon:
        # The clean-up that follows must not be interrupted in turn.
        _thread.may_abandon = False
        raise KeyboardInterrupt


def _request_or_insist(number: int, frame: object) -> None:
    if number == signal.SIGINT and number in _requests:
        raise KeyboardInterrupt
    _request(number, frame)


def defer(second_is_immediate: bool) -> None:
    """For a process of our own. A worker hears of one Ctrl-C twice, from the terminal and from its parent."""
    listeners.clear()
    for number in STOP_SIGNALS:
        signal.signal(number, _request_or_insist if second_is_immediate else _request)


@contextmanager
def deferred() -> Iterator[None]:
    """For a call in someone else's process. As asyncio.run does, it replaces only Python's default handler."""
    import threading

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _request_or_insist)
    try:
        yield
        raise_if_requested()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _requests.clear()


def raise_if_requested() -> None:
    if _requests:
        raise KeyboardInterrupt


def abandonable(
    work: Callable[Arguments, Outcome], *arguments: Arguments.args, **named: Arguments.kwargs
) -> Outcome:
    """Raises KeyboardInterrupt if a stop is requested before the work ends or calls `commit`."""
    try:
        _thread.may_abandon = True
        raise_if_requested()
        return work(*arguments, **named)
    finally:
        _thread.may_abandon = False


def commit() -> None:
    """The work is about to change what the user sees, so it now runs to its end and is reported."""
    _thread.may_abandon = False
