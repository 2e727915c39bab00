"""The list of codes as text for `mp3fix explain`."""

import textwrap

from mp3fix.rules.codes import Rule, all_rules

_FAILS = {"error": "always fails", "warning": "fails with --strict", "info": "never fails"}


def explain(rule: Rule) -> str:
    parts = {
        "Rule": rule.rule,
        "Why": rule.why,
        "Source": rule.source or "mp3fix's own rule",
        "Repair": rule.repair,
    }
    lines = (
        textwrap.fill(text, 88, initial_indent=f"{name + ':':8}", subsequent_indent=" " * 8)
        for name, text in parts.items()
    )
    kind = "an action" if rule.action else f"{rule.severity}: {_FAILS[rule.severity]}"
    return "\n".join([f"{rule.code} ({kind})", "", *lines])


def kind_of(rule: Rule) -> str:
    return "action" if rule.action else rule.severity


def listing() -> str:
    width = max(map(len, all_rules()))
    return "\n".join(f"{rule.code:{width}}  {kind_of(rule):7}  {rule.rule}" for rule in all_rules().values())
