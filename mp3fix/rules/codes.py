"""The rules, read from codes.toml when first needed: a file without findings needs none."""

import os
from collections.abc import Mapping
from functools import cache
from types import MappingProxyType
from typing import NamedTuple

from mp3fix.model.report import Severity
from mp3fix.model.user_values import suggestion

SEVERITIES: tuple[Severity, ...] = ("error", "warning", "info")

# These say that a file was not, or not wholly, examined. Nothing may turn them into a pass.
_BINDING = (
    "limit.",
    "repair.",
    "sanitize.",
    "undo.",
    "copy.missing",
    "file.unreadable",
    "file.unwritable",
    "file.internal-error",
)


class Rule(NamedTuple):
    code: str
    severity: Severity
    rule: str
    why: str
    repair: str
    source: str | None = None
    # It names a change that was asked for, and is never a finding.
    action: bool = False


def _text() -> str:
    with open(os.path.join(os.path.dirname(__file__), "codes.toml"), encoding="utf-8") as file:
        return file.read()


@cache
def all_rules() -> Mapping[str, Rule]:
    import tomllib

    return MappingProxyType({code: Rule(code, **fields) for code, fields in tomllib.loads(_text()).items()})


@cache
def severities() -> Mapping[str, str]:
    """Each table's first key. Parsing all the TOML takes longer than repairing a clip, and a test holds the two equal."""
    tables = (table.split('"', 3) for table in _text().split('\n["')[1:])
    return MappingProxyType({code: severity for code, _, severity, _ in tables})


def rule_for(code: str) -> Rule:
    if code not in all_rules():
        raise ValueError(
            f"unknown finding code {code!r}"
            + (suggestion(code, all_rules()) or "; `mp3fix explain` lists them")
        )
    return all_rules()[code]


def matching(pattern: str) -> list[str]:
    """The codes that a pattern such as "xing.*" stands for. It must stand for one at least."""
    if not is_pattern(pattern):
        return [rule_for(pattern).code]
    from fnmatch import fnmatchcase

    codes = [code for code in all_rules() if fnmatchcase(code, pattern)]
    if not codes:
        raise ValueError(f"no finding code matches {pattern!r}; `mp3fix explain` lists them")
    return codes


def is_pattern(text: str) -> bool:
    return not {"*", "?", "["}.isdisjoint(text)


def adjustable(pattern: str) -> list[str]:
    """As `matching`, but a pattern passes over the codes that must stay errors, unless it has no others."""
    codes = matching(pattern)
    return [code for code in codes if not code.startswith(_BINDING)] or codes


def check_adjustable(code: str) -> None:
    if rule_for(code).code.startswith(_BINDING):
        raise ValueError(f"{code!r} means that the work on a file was not done, so it always stays an error")
