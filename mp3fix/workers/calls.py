"""Runs a task on untrusted files in an isolated worker, under the policy's sandbox, time and memory."""

import errno
import os
import threading
import weakref
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import cache
from itertools import islice
from typing import Any

from mp3fix.model.limits import Limits
from mp3fix.rules.policy import Policy
from mp3fix.workers import seccomp
from mp3fix.workers.channel import Value, WorkerFailed, read_reply
from mp3fix.workers.guest import Request, Setup
from mp3fix.workers.hosts import Host, NoWorker, TimedOut, WorkerDied
from mp3fix.workers.sandbox import ConfinedHost

# What the work on one file can end in. An OSError is this process's own, or means that no worker can start.
FAILURES = (TimedOut, WorkerDied, WorkerFailed, MemoryError)

_LONGEST_WAIT = 1 << 21
# The views of one repair hold the output a few times over.
_SPOOLS_OF_AN_OUTPUT = 8


def unconfined_notice(policy: Policy) -> str | None:
    """What to tell a user who expects confined workers and does not get them."""
    obstacle = seccomp.obstacle() if policy.sandbox == "auto" else None
    return obstacle and f"the workers are not confined, since {obstacle}"


def largest_output(size: int, limits: Limits) -> int:
    """Unpacking may double a file and add `inflated_size`. Silence may then make it five times, and relabelling twice, that."""
    return 10 * (2 * size + limits.inflated_size)


def _largest_report(limits: Limits) -> int:
    """In JSON: the actions, the findings before and after, and the spans."""
    return (8 << 20) + 512 * limits.findings + 64 * (limits.breaks + limits.tags)


class Workers:
    """Idle workers, shared by threads. A thread that finds none starts one."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.are_confined = setup.sandbox != "off" and seccomp.obstacle() is None
        self._idle: list[Host | ConfinedHost] = []
        self._lock = threading.Lock()
        self._owner = os.getpid()
        weakref.finalize(self, _end_all, self._idle, self._owner)

    def __reduce__(self) -> tuple[Callable[[Setup], "Workers"], tuple[Setup]]:
        return _workers_of_this_process, (self._setup,)

    def check(self) -> None:
        if self._setup.sandbox == "required" and not self.are_confined:
            message = f"the policy requires a sandbox, but workers cannot be confined here, since {seccomp.obstacle()}"
            raise NoWorker(errno.ENOSYS, message)

    def start_one(self) -> None:
        """A template then gets ready while this process does."""
        if self.are_confined and not self._idle:
            self._idle.append(ConfinedHost(self._setup))

    def _take(self) -> Host | ConfinedHost:
        self.check()
        with self._lock:
            # After a fork, as in a pre-forking web server, the idle workers are the parent's.
            if self._owner != os.getpid():
                self._idle.clear()
                self._owner = os.getpid()
            while self._idle:
                host = self._idle.pop()
                if host.is_alive():
                    return host
                host.close()
        return ConfinedHost(self._setup) if self.are_confined else Host(self._setup)

    def run(
        self,
        task: Callable[..., None],
        paths: Sequence[str],
        arguments: tuple[Any, ...],
        timeout: float,
        limits: Limits,
        most_bytes: int,
        most_values: int | None = None,
    ) -> Generator[bytes | Value, None, None]:
        """The task is given a Channel, the files and the arguments. This gives what it writes and sends.

        It may write `most_bytes`, and send `most_values`, or else one value for each file.
        Close the generator when done with it.
        """
        most_spooled = min(_SPOOLS_OF_AN_OUTPUT * most_bytes, 1 << 62)
        request = Request(task, arguments, min(timeout, _LONGEST_WAIT), paths, 0, most_spooled)
        host = self._take()
        values = size = 0
        try:
            with closing(_parts_from(host, request, _largest_report(limits))) as parts:
                for part in parts:
                    values += isinstance(part, Value)
                    size += 0 if isinstance(part, Value) else max(1, len(part))
                    if values > (most_values or len(paths)) or size > most_bytes:
                        raise WorkerFailed("the worker's reply is larger than its files can explain")
                    yield part
        finally:
            with self._lock:
                self._idle.append(host)

    def close(self) -> None:
        with self._lock:
            _end_all(self._idle, self._owner)


def _parts_from(
    host: Host | ConfinedHost, request: Request, largest_value: int
) -> Generator[bytes | Value, None, None]:
    """A worker that lacked a module is followed by one that has them all, and that says the same up to there."""
    given = 0
    while True:
        may_lack_a_module = not host.has_every_module
        try:
            with host.call(request) as read:
                for part in islice(read_reply(read, largest_value), given, None):
                    given += 1
                    yield part
            return
        except WorkerDied:
            if not (may_lack_a_module and host.is_alive()):
                raise


def _end_all(idle: list[Host | ConfinedHost], owner: int) -> None:
    while idle and owner == os.getpid():
        idle.pop().close()


def workers_for(policy: Policy, *task_modules: str) -> Workers:
    """They wait between calls, and end with this process."""
    return _workers_of_this_process(Setup(policy.memory, policy.sandbox, task_modules))


@cache
def _workers_of_this_process(setup: Setup) -> Workers:
    """They outlive each call, and in an executor's process each batch. They end when that process does."""
    return Workers(setup)
