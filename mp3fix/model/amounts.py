"""Sizes as people write them."""

import re
from typing import Any

_SIZE = r"(?i)([0-9]+(?:\.[0-9]+)?)\s*(?:([kmgt])(i?))?b?"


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
