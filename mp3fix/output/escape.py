"""Keeps text from files and file names from being taken as anything but text."""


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
