"""Something that was found to be wrong. The catalogue decides how much it matters."""

from typing import NamedTuple


class Issue(NamedTuple):
    code: str
    offset: int
    length: int
    message: str
    # Whoever finds the issue decides this, and repair mends just the issues that say so.
    fixable: bool = False
    time: float | None = None
    repeats: int = 1


def quote(text: str | bytes, most: int = 60) -> str:
    """Text from a file, shortened and with control characters escaped, for use in a message."""
    shown = text[:most]
    if isinstance(shown, bytes):
        shown = shown.decode("latin-1")
    return repr(shown + "..." if len(text) > most else shown)


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
