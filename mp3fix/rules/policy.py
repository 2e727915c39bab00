"""What a user accepts, and how strictly files are judged."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal

from mp3fix.choices import check_choice, listed
from mp3fix.limits import DEFAULT_LIMITS, Limits
from mp3fix.record import Record
from mp3fix.rules.catalogue import SEVERITIES, check_adjustable

_CHOICES: dict[str, tuple[object, ...]] = {
    "versions": ("1", "2", "2.5"),
    "layers": (1, 2, 3),
    "sample_rates": (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000),
    "channels": (1, 2),
}
BOUNDED = ("bitrate", "duration", "size")
_LEAST_MEMORY = 64 << 20


class Policy(Record):
    """The keys of a policy file, flattened. None allows anything."""

    strict: bool = False
    deep: bool = False
    # By finding code: error, warning, info or ignore.
    severity: Mapping[str, str] = MappingProxyType({})
    limits: Limits = DEFAULT_LIMITS

    versions: tuple[str, ...] | None = None
    layers: tuple[int, ...] | None = None
    sample_rates: tuple[int, ...] | None = None
    channels: tuple[int, ...] | None = None
    # In kbit/s, seconds and bytes.
    min_bitrate: float | None = None
    max_bitrate: float | None = None
    min_duration: float | None = None
    max_duration: float | None = None
    min_size: int | None = None
    max_size: int | None = None

    # For the gate.
    action: Literal["none", "repair", "sanitize"] = "repair"
    max_lost_seconds: float = 0.0
    keep_tags: bool = True
    keep_pictures: bool = True

    # For isolated workers: seconds for one file, and bytes of address space.
    timeout: float = 300.0
    memory: int = 2 << 30

    def _check(self) -> None:
        for name in ("strict", "deep", "keep_tags", "keep_pictures"):
            if not isinstance(getattr(self, name), bool):
                raise ValueError(f"{name} must be true or false, not {getattr(self, name)!r}")
        check_choice("action", self.action, ("none", "repair", "sanitize"))
        object.__setattr__(self, "severity", dict(self.severity))
        for code, severity in self.severity.items():
            check_adjustable(code)
            check_choice(f"the severity of {code}", severity, (*SEVERITIES, "ignore"))
        for name, choices in _CHOICES.items():
            self._check_list(name, choices)
        for name in BOUNDED:
            self._check_bounds(name)
        _check_number("max_lost_seconds", self.max_lost_seconds, 0)
        _check_number("timeout", self.timeout, 0.001)
        _check_number("memory", self.memory, _LEAST_MEMORY)

    def _check_list(self, name: str, choices: tuple[object, ...]) -> None:
        values = getattr(self, name)
        if values is None:
            return
        if not isinstance(values, list | tuple | set | frozenset) or not values:
            raise ValueError(f"{name} must be a list of one or more of {listed(choices)}, not {values!r}")
        for value in values:
            check_choice(f"each of {name}", value, choices)
        object.__setattr__(self, name, tuple(values))

    def _check_bounds(self, name: str) -> None:
        least, most = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
        if least is not None:
            _check_number(f"min_{name}", least, 0)
        if most is not None:
            _check_number(f"max_{name}", most, least or 0)


def _check_number(name: str, value: object, least: float) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not value >= least:
        raise ValueError(f"{name} must be a number of at least {least}, not {value!r}")


DEFAULT_POLICY = Policy()
