"""The rules, read from catalogue.toml when first needed: a file without findings needs none."""

import os
from collections.abc import Iterable, Mapping
from functools import cache
from types import MappingProxyType
from typing import NamedTuple

from mp3fix.issue import Issue
from mp3fix.report import Severity

SEVERITIES: tuple[Severity, ...] = ("error", "warning", "info")

# These say that a file was not, or not wholly, examined. Nothing may turn them into a pass.
_BINDING = ("limit.", "repair.", "sanitize.", "file.unreadable", "file.internal-error")


class Rule(NamedTuple):
    code: str
    severity: Severity
    # What is usual. A finding says whether repair can fix that instance.
    fixable: bool
    rule: str
    why: str
    repair: str
    source: str | None = None


@cache
def catalogue() -> Mapping[str, Rule]:
    import tomllib

    with open(os.path.join(os.path.dirname(__file__), "catalogue.toml"), "rb") as file:
        return MappingProxyType({code: Rule(code, **fields) for code, fields in tomllib.load(file).items()})


def is_fixable(issue: Issue) -> bool:
    return catalogue()[issue.code].fixable if issue.fixable is None else issue.fixable


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word; empty if nothing is like it."""
    from difflib import get_close_matches

    close = get_close_matches(word.lower(), list(choices), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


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
