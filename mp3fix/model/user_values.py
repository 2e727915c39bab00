"""Reads the values that users give to settings: a choice from a list, or a size. An error says what was probably meant."""

import re
from collections.abc import Iterable
from typing import Any

_SIZE = r"(?i)([0-9]+(?:\.[0-9]+)?)\s*(?:([kmgt])(i?))?b?"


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


def parse_amount(name: str, value: Any) -> Any:
    """A number, or text such as "200 MB" (decimal) or "8GiB" (binary)."""
    if not isinstance(value, str):
        return value
    match = re.fullmatch(_SIZE, value.strip().replace("_", ""))
    if match is None:
        raise ValueError(
            f'{name} must be a whole number or a size such as "200 MB" or "8 GiB", not {value!r}'
        )
    power = "kmgt".index(match[2].lower()) + 1 if match[2] else 0
    return round(float(match[1][:30]) * (1024 if match[3] else 1000) ** power)
