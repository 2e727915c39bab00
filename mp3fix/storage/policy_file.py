"""Reads a policy from a TOML file."""

import os
import re
import tomllib
from typing import Any

from mp3fix.model.limits import Limits
from mp3fix.model.user_values import suggestion
from mp3fix.rules.policy import Policy
from mp3fix.storage.finding.file_list import wide_encoding

_KEYS = ("format", *Policy.field_names)


def parse_policy(data: bytes) -> Policy:
    try:
        text = data.decode(wide_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError as error:
        # Keys and values are ASCII, so a legacy code page can only be in a comment.
        text = data.decode(error.encoding, "replace")
    values = _values(text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    # A file that a failed copy left empty must not pass for a lenient policy.
    if not values:
        raise ValueError("the policy is empty; for the defaults, write format = 1 or give no policy")
    for key in values:
        if key not in _KEYS:
            hint = "; it belongs under [limits]" if key in Limits.field_names else suggestion(key, _KEYS)
            raise ValueError(f"unknown key {key!r}{hint or '; the keys are ' + ', '.join(_KEYS)}")
    for key in ("severity", "limits"):
        if not isinstance(values.get(key, {}), dict):
            raise ValueError(f"{key} must be a table, written [{key}]")
    return Policy(**values)


def _values(text: str) -> dict[str, Any]:
    """An error quotes its line. That also shows what the eye misses, such as a no-break space from a web page."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        hint = "; type a plain space in place of \\xa0" if "\xa0" in line else ""
        raise ValueError(f"{error}: {line[:80]!r}{hint}" if line else str(error)) from None


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Raises ValueError, naming the file and the fault, if the policy is not valid."""
    with open(path, "rb") as file:
        data = file.read()
    try:
        return parse_policy(data)
    except ValueError as error:
        raise ValueError(f"{os.fsdecode(path)}: {error}") from error
