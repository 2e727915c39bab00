"""For a person at a terminal: findings grouped under their file and broken between words to fit, and a progress bar."""

import os
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, TextIO

from mp3fix.model.issue import clock, printable
from mp3fix.model.report import Finding
from mp3fix.model.result import Action
from mp3fix.output.summary import Summary, explained
from mp3fix.output.writers import Block, Line, TextWriter
from mp3fix.storage.failures import NOT_JUDGED

_STYLES = {"error": "1;31", "warning": "1;33", "info": "36", "done": "1;32", "would do": "1;32", "path": "1"}
_NARROWEST = 30
_WIDEST = 120
# Holds the words of a note together while a line is broken.
_GLUE = "\0"

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_SECONDS_BEFORE_SHOWING = 0.3
_SECONDS_BETWEEN_UPDATES = 0.1


class TerminalWriter(TextWriter):
    def __init__(
        self, stream: TextIO, summary: Summary, shown: tuple[str, ...], chatty: bool, verbose: bool
    ) -> None:
        super().__init__(stream, summary, shown, chatty, verbose)
        self._coloured = (
            not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb" and _takes_colours()
        )
        self._width = line_width(stream)

    def worded(self, path: str, block: Block) -> Iterator[str]:
        yield self._styled(path, "path")
        for line in block.lines:
            first, *rest = self._wrapped(_sentence(line))
            yield first.replace(line.label, self._styled(line.label, line.label), 1)
            yield from rest
        for remark in (*block.remarks, *filter(None, [block.outcome])):
            yield from self._wrapped(explained(remark))
        yield ""

    def may_fold(self, item: Finding | Action) -> bool:
        """Each place where repair muted or dropped audio is always named."""
        return isinstance(item, Finding) or not item.lost_seconds

    def fitted(self, line: str) -> str:
        """An indented line holds a path or a command, which must stay in one piece to be copied."""
        return line if line.startswith(" ") else textwrap.fill(line, self._width, break_on_hyphens=False)

    def _wrapped(self, text: str) -> list[str]:
        lines = textwrap.wrap(
            text, self._width, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False
        )
        return [line.replace(_GLUE, " ") for line in lines]

    def _styled(self, text: str, style: str) -> str:
        return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if self._coloured else text


def line_width(terminal: TextIO) -> int:
    columns = 0
    with suppress(OSError):
        columns = os.get_terminal_size(terminal.fileno()).columns
    with suppress(KeyError, ValueError):
        columns = columns or int(os.environ["COLUMNS"])
    return min(max((columns or 80) - 1, _NARROWEST), _WIDEST)


def _sentence(line: Line) -> str:
    item = line.item
    # These have no place in the file, and their messages say all.
    if item.code in NOT_JUDGED:
        return f"{line.label}: {printable(item.message)}"
    place = f" at byte {item.offset}" if item.offset else ""
    if item.time is not None:
        place = f" at {clock(item.time)}"
    notes = "".join(f" [{note.replace(' ', _GLUE)}]" for note in line.notes)
    return f"{line.label} {item.code}{place}: {printable(item.message)}{notes}"


def _takes_colours() -> bool:
    """The old console of Windows prints the codes for colours as they are."""
    return os.name != "nt" or any(name in os.environ for name in ("WT_SESSION", "TERM", "TERM_PROGRAM"))


class ProgressBar:
    """It appears only once a run has taken long enough to need one."""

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
