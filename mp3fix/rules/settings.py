"""Joins a caller's arguments to a policy, and refuses a policy that a command would not obey."""

from collections.abc import Iterable, Iterator
from typing import Literal

from mp3fix.model.conversions import NO_CONVERSIONS
from mp3fix.model.limits import Limits
from mp3fix.rules.codes import adjustable
from mp3fix.rules.policy import DEFAULT_POLICY, Policy

# validate is not among them. It writes nothing, so no key about what is written can be disobeyed there.
Command = Literal["inspect", "scan", "repair", "sanitize", "split", "gate"]


def adjusted(
    policy: Policy | None,
    strict: bool = False,
    deep: bool = False,
    ignore: Iterable[str] = (),
    limits: Limits | None = None,
    shallow: bool = False,
) -> Policy:
    """The policy with the caller's other arguments added to it. A depth that is asked for replaces the policy's."""
    policy = policy or DEFAULT_POLICY
    if not isinstance(policy, Policy):
        raise TypeError(f"expected a Policy, not {type(policy).__name__}; load_policy reads one from a file")
    if not (strict or deep or shallow or ignore or limits):
        return policy
    ignored = [code for pattern in listed_texts(ignore) for code in adjustable(pattern)]
    severity = {**policy.severity, **dict.fromkeys(ignored, "ignore")}
    return policy.replace(
        strict=bool(strict or policy.strict),
        deep=bool(deep or (policy.deep and not shallow)),
        shallow=bool(shallow or (policy.shallow and not deep)),
        severity=severity,
        limits=policy.limits.replace(**limits.stated) if limits else policy.limits,
    )


def listed_texts(texts: Iterable[str]) -> list[str]:
    """One string alone is a list of one, not of its letters."""
    return [texts] if isinstance(texts, str) else list(texts)


def check_obeyed(policy: Policy, command: Command) -> None:
    """Raises ValueError for a setting that would otherwise be ignored."""
    for setting, remedy in _not_obeyed(policy, command):
        raise ValueError(f"the policy has {setting}, which {command} would not obey; {remedy}")


def _not_obeyed(policy: Policy, command: Command) -> Iterator[tuple[str, str]]:
    take_it_out = "use a policy without it"
    if command in ("inspect", "scan", "split") and (key := policy.isolating_key):
        yield key, take_it_out
    if command in ("inspect", "scan"):
        return
    if policy.action == "sanitize" and command in ("repair", "split"):
        yield 'action = "sanitize"', "use sanitize or the gate"
    if policy.action == "none" and command != "gate":
        yield 'action = "none"', "use validate or the gate"
    if policy.action == "none" and policy.mend_warnings:
        yield "mend_warnings = true", 'it needs an action other than "none"'
    sanitizes = command == "sanitize" or policy.action == "sanitize"
    for key in ("keep_tags", "keep_pictures"):
        if not (getattr(policy, key) or sanitizes):
            yield f"{key} = false", 'it needs action = "sanitize"' if command == "gate" else "use sanitize"
    if command == "split" and policy.conversions != NO_CONVERSIONS:
        yield "a conversion", "split first, and then repair the parts with this policy"
    if command == "split" and policy.tolerated_loss is not None:
        yield "max_lost_seconds", "split first, and then repair the parts with this policy"
