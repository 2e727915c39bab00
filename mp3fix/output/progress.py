"""A progress bar on a terminal. It appears only once a run has taken long enough to need one."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_SECONDS_BEFORE_SHOWING = 0.3
_SECONDS_BETWEEN_UPDATES = 0.1


class ProgressBar:
    def __init__(self, stream: TextIO, count_files: Callable[[], int | None]) -> None:
        self._stream = stream
        self._count_files = count_files
        self._done = 0
        self._next_update = time.monotonic() + _SECONDS_BEFORE_SHOWING
        self._bar: tuple[Progress, TaskID] | None = None

    def _start(self) -> "tuple[Progress, TaskID]":
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

        # Without a refresh thread, so that workers can still be forked.
        progress = Progress(
            BarColumn(),
            MofNCompleteColumn(),
            "files",
            TimeRemainingColumn(),
            console=Console(file=self._stream),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        return progress, progress.add_task("", total=self._count_files())

    def advance(self) -> None:
        self._done += 1
        if time.monotonic() >= self._next_update:
            progress, task = self._bar = self._bar or self._start()
            progress.update(task, completed=self._done)
            progress.start()
            progress.refresh()
            self._next_update = time.monotonic() + _SECONDS_BETWEEN_UPDATES

    def hide(self) -> None:
        """Call before anything else is written to the terminal. The next update brings the bar back."""
        if self._bar and self._bar[0].live.is_started:
            self._bar[0].stop()
