"""The rules, read from catalogue.toml when first needed: a file without findings needs none."""

import os
from collections.abc import Mapping
from functools import cache
from types import MappingProxyType
from typing import NamedTuple

from mp3fix.choices import suggestion
from mp3fix.report import Severity

SEVERITIES: tuple[Severity, ...] = ("error", "warning", "info")

# These say that a file was not, or not wholly, examined. Nothing may turn them into a pass.
_BINDING = ("limit.", "repair.", "sanitize.", "file.unreadable", "file.internal-error")


class Rule(NamedTuple):
    code: str
    severity: Severity
    rule: str
    why: str
    repair: str
    source: str | None = None


@cache
def catalogue() -> Mapping[str, Rule]:
    import tomllib

    with open(os.path.join(os.path.dirname(__file__), "catalogue.toml"), "rb") as file:
        return MappingProxyType({code: Rule(code, **fields) for code, fields in tomllib.load(file).items()})


def rule_for(code: str) -> Rule:
    if code not in catalogue():
        raise ValueError(
            f"unknown finding code {code!r}"
            + (suggestion(code, catalogue()) or "; `mp3fix explain` lists them")
        )
    return catalogue()[code]


def check_adjustable(code: str) -> None:
    if rule_for(code).code.startswith(_BINDING):
        raise ValueError(f"{code!r} means that the work on a file was not done, so it always stays an error")
