"""Checks a value that a user chose from a list, and says what was probably meant."""

from collections.abc import Iterable


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word; empty if nothing is like it."""
    from difflib import get_close_matches

    close = get_close_matches(word.lower(), list(choices), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def listed(choices: tuple[object, ...]) -> str:
    return ", ".join(map(repr, choices))


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if isinstance(value, bool) or value not in choices:
        hint = (
            suggestion(value, map(str, choices))
            if isinstance(value, str) and isinstance(choices[0], str)
            else ""
        )
        raise ValueError(f"{name} must be one of {listed(choices)}, not {value!r}{hint}")
