"""The catalogue as text for `mp3fix explain`. Run as a module, it prints docs/rules.md."""

import textwrap
from itertools import groupby

from mp3fix.rules.catalogue import Rule, catalogue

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


def _kind(rule: Rule) -> str:
    return "action" if rule.action else rule.severity


def listing() -> str:
    width = max(map(len, catalogue()))
    return "\n".join(f"{rule.code:{width}}  {_kind(rule):7}  {rule.rule}" for rule in catalogue().values())


def markdown() -> str:
    lines = [
        "# Rules",
        "",
        "An error always fails a file, a warning only with `--strict`, and info never. An action is a change that was asked for.",
        "`mp3fix explain CODE` prints one rule.",
        "This page is generated from `mp3fix/rules/catalogue.toml` by `python -m mp3fix.output.explain > docs/rules.md`.",
    ]
    for area, rules in groupby(catalogue().values(), key=lambda rule: rule.code.partition(".")[0]):
        lines += [
            "",
            f"## {area}",
            "",
            "| Code | Severity | Rule, and why it matters | Repair | Source |",
            "|---|---|---|---|---|",
        ]
        lines += (
            f"| `{r.code}` | {_kind(r)} | {r.rule} {r.why} | {r.repair} | {r.source or ''} |" for r in rules
        )
    return "\n".join(lines)


if __name__ == "__main__":
    print(markdown())
