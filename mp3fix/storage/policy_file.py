"""Reads a policy from a TOML file."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from mp3fix.choices import suggestion
from mp3fix.limits import Limits
from mp3fix.rules.policy import Policy
from mp3fix.storage.file_list import wide_encoding

POLICY_FORMAT = 1

_KEYS = ("format", *Policy.field_names)
_LIMIT_NAMES = Limits.field_names
_SIZE_KEYS = ("min_size", "max_size", "memory")
_SIZE = re.compile(r"([0-9]+(?:\.[0-9]+)?)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)


def parse_amount(name: str, value: Any) -> Any:
    """A number, or text such as "200 MB" (decimal) or "8GiB" (binary)."""
    if not isinstance(value, str):
        return value
    match = _SIZE.fullmatch(value.strip().replace("_", ""))
    if match is None:
        raise ValueError(
            f'{name} must be a whole number or a size such as "200 MB" or "8 GiB", not {value!r}'
        )
    power = "kmgt".index(match[2].lower()) + 1 if match[2] else 0
    return round(float(match[1][:30]) * (1024 if match[3] else 1000) ** power)


def parse_limits(values: Mapping[str, Any], base: Limits) -> Limits:
    given = {}
    for name, value in values.items():
        if name.replace("-", "_") not in _LIMIT_NAMES:
            hint = (
                _misplaced(name)
                or suggestion(name, _LIMIT_NAMES)
                or f"; the limits are {', '.join(_LIMIT_NAMES)}"
            )
            raise ValueError(f"unknown limit {name!r}{hint}")
        given[name.replace("-", "_")] = parse_amount(name, value)
    return base.replace(**given)


def _misplaced(key: str) -> str:
    return "; that key belongs at the top of a policy file, before any [table]" if key in _KEYS else ""


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted code such as xing.missing as a table within the table."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif not prefix and _misplaced(key):
            raise ValueError(f"unknown finding code {key!r}{_misplaced(key)}")
        else:
            yield prefix + key, value


def parse_policy(data: bytes) -> Policy:
    try:
        text = data.decode(wide_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError as error:
        # Keys and values are ASCII, so a legacy code page can only be in a comment.
        text = data.decode(error.encoding, "replace")
    values = tomllib.loads(text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    # A file that a failed copy left empty must not pass for a lenient policy.
    if not values:
        raise ValueError("the policy is empty; for the defaults, write format = 1 or give no policy")
    for key in values:
        if key not in _KEYS:
            hint = "; it belongs under [limits]" if key in _LIMIT_NAMES else suggestion(key, _KEYS)
            raise ValueError(f"unknown key {key!r}{hint or '; the keys are ' + ', '.join(_KEYS)}")
    if (version := values.pop("format", POLICY_FORMAT)) != POLICY_FORMAT:
        raise ValueError(f"format is {version!r}; this release of mp3fix reads format {POLICY_FORMAT}")
    for key in ("severity", "limits"):
        if not isinstance(values.setdefault(key, {}), dict):
            raise ValueError(f"{key} must be a table, written [{key}]")
    values["severity"] = dict(_flattened(values["severity"]))
    values["limits"] = parse_limits(values["limits"], Limits())
    if isinstance(values.get("versions"), list):
        values["versions"] = [str(version) for version in values["versions"]]
    return Policy(**values | {key: parse_amount(key, values[key]) for key in _SIZE_KEYS if key in values})


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Raises ValueError, naming the file and the fault, if the policy is not valid."""
    with open(path, "rb") as file:
        data = file.read()
    try:
        return parse_policy(data)
    except ValueError as error:
        raise ValueError(f"{os.fsdecode(path)}: {error}") from error
