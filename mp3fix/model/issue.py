"""Something that was found to be wrong, and how text, counts and times are worded in a message.

The list of codes decides how much an issue matters.
"""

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
    lost_seconds: float = 0.0
    # In place of its code's own, where the rest of the file makes it matter less.
    severity: str | None = None


def quote(text: str | bytes, most: int = 60) -> str:
    """Text from a file, shortened and with control characters escaped, for use in a message."""
    shown = text[:most]
    if isinstance(shown, bytes):
        shown = shown.decode("latin-1")
    return repr(shown + "..." if len(text) > most else shown)


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def rounded(seconds: float) -> str:
    """A length of time, as exactly as a listener would care."""
    if seconds >= 10:
        return f"{seconds:.0f} s"
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds:.2f} s"


def clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{hours}:{milliseconds / 1000:06.3f}"


def printable(text: str) -> str:
    """Escapes control characters, changes of direction, and the bytes of a name that is not UTF-8."""
    return text if text.isprintable() else "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    # Wide and no-break spaces, and the joiners of scripts and emoji, are harmless.
    return (
        character
        if character.isprintable() or character in "\xa0\u3000\u200c\u200d"
        else ascii(character)[1:-1]
    )
