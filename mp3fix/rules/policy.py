"""What a user accepts and how strictly files are judged, and how a command adds its own arguments to that."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

from mp3fix.model.conversions import NO_CONVERSIONS, ApeMode, Conversions, Id3v2Version, XingMode
from mp3fix.model.limits import DEFAULT_LIMITS, Limits, Unstated
from mp3fix.model.record import Record
from mp3fix.model.user_values import check_choice, listed, parse_amount, suggestion
from mp3fix.rules.codes import SEVERITIES, adjustable, check_adjustable

_CHOICES: dict[str, tuple[object, ...]] = {
    "versions": ("1", "2", "2.5"),
    "layers": (1, 2, 3),
    "sample_rates": (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000),
    "channels": (1, 2),
}
BOUNDED = ("bitrate", "duration", "size")
_LEAST_MEMORY = 64 << 20


POLICY_FORMAT = 1
_SIZES = ("min_size", "max_size", "memory")

# validate is not among them. It writes nothing, so no key about what is written can be disobeyed there.
Command = Literal["inspect", "scan", "repair", "sanitize", "split", "gate"]


class _UnstatedAmount(float):
    """As `Unstated`, for a number that need not be whole."""


class Policy(Record):
    """It takes the keys and values of a policy file. None allows anything."""

    strict: bool = False
    # The audio data is read even where LAME's own music CRC confirms it.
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
    max_lost_seconds: float = _UnstatedAmount(0.0)
    keep_tags: bool = True
    keep_pictures: bool = True

    # For isolated workers: seconds for one file, and bytes of address space.
    timeout: float = _UnstatedAmount(300.0)
    memory: int = Unstated(2 << 30)
    # Whether they are confined: where that is available, always, or never.
    sandbox: Literal["auto", "required", "off"] = "auto"

    # For the gate: also mend the warnings that cost neither audio nor a tag's value.
    mend_warnings: bool = False

    # For finding and fetching inputs. The hosts are those that HTTP addresses and their redirects may lead to.
    allowed_hosts: tuple[str, ...] | None = None
    # For links found in a folder. If it is not set, the gate follows only those that end inside the input folder.
    follow_links: bool | None = None

    # For the gate, repair and sanitize: as repair's options of these names.
    cbr: bool = False
    xing: XingMode = "keep"
    id3v2: Id3v2Version = "keep"
    ape: ApeMode = "keep"

    # For validate and inspect: only headers and tags are checked. Whatever writes or admits a file reads its audio.
    shallow: bool = False

    if TYPE_CHECKING:

        def __init__(
            self,
            strict: bool = ...,
            deep: bool = ...,
            severity: Mapping[str, str | Mapping[str, str]] = ...,
            limits: Limits | Mapping[str, int | str] = ...,
            versions: Collection[str | float] | None = ...,
            layers: Collection[int] | None = ...,
            sample_rates: Collection[int] | None = ...,
            channels: Collection[int] | None = ...,
            min_bitrate: float | None = ...,
            max_bitrate: float | None = ...,
            min_duration: float | None = ...,
            max_duration: float | None = ...,
            min_size: int | str | None = ...,
            max_size: int | str | None = ...,
            action: Literal["none", "repair", "sanitize"] = ...,
            max_lost_seconds: float = ...,
            keep_tags: bool = ...,
            keep_pictures: bool = ...,
            timeout: float = ...,
            memory: int | str = ...,
            sandbox: Literal["auto", "required", "off"] = ...,
            mend_warnings: bool = ...,
            allowed_hosts: Collection[str] | None = ...,
            follow_links: bool | None = ...,
            cbr: bool = ...,
            xing: XingMode = ...,
            id3v2: Id3v2Version | float = ...,
            ape: ApeMode = ...,
            shallow: bool = ...,
            *,
            format: int = ...,
        ) -> None: ...

    else:

        def __init__(self, *values: Any, format: int = POLICY_FORMAT, **named: Any) -> None:
            if format != POLICY_FORMAT:
                raise ValueError(f"format is {format!r}; this release of mp3fix reads format {POLICY_FORMAT}")
            super().__init__(*values, **named)

    @property
    def tolerated_loss(self) -> float | None:
        """`max_lost_seconds` if it was given. Otherwise the gate tolerates none, and repair and sanitize any."""
        return None if isinstance(self.max_lost_seconds, _UnstatedAmount) else self.max_lost_seconds

    @property
    def isolating_key(self) -> str | None:
        """A key that was given, and that only a worker process can obey."""
        if self.sandbox == "required":
            return 'sandbox = "required"'
        if not isinstance(self.timeout, _UnstatedAmount):
            return "timeout"
        return None if isinstance(self.memory, Unstated) else "memory"

    @property
    def follows_links_outside_the_gate(self) -> bool:
        """A library may be made of links to other disks, while a drop folder is written by strangers."""
        return self.follow_links is not False

    @property
    def conversions(self) -> Conversions:
        return Conversions(self.cbr, self.xing, self.id3v2, self.ape)

    def _convert(self) -> None:
        """From what a policy file may hold to the types of the fields."""
        values = vars(self)
        for name in _SIZES:
            if isinstance(values[name], str):
                values[name] = parse_amount(name, values[name])
        if isinstance(self.versions, list | tuple | set | frozenset):
            values["versions"] = [str(version) for version in self.versions]
        if isinstance(values["id3v2"], float):
            values["id3v2"] = str(values["id3v2"])
        if isinstance(values["limits"], Mapping):
            values["limits"] = changed_limits(DEFAULT_LIMITS, values["limits"])
        if not isinstance(values["limits"], Limits):
            raise ValueError(f"limits must be a Limits or a table, not {self.limits!r}")
        values["severity"] = dict(_flattened(dict(self.severity)))

    def _check(self) -> None:
        self._convert()
        for name in (
            "strict",
            "deep",
            "shallow",
            "keep_tags",
            "keep_pictures",
            "mend_warnings",
        ):
            if not isinstance(getattr(self, name), bool):
                raise ValueError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if not isinstance(self.follow_links, bool | None):
            raise ValueError(f"follow_links must be true or false, not {self.follow_links!r}")
        if self.deep and self.shallow:
            raise ValueError("deep and shallow contradict each other; give one of them")
        check_choice("action", self.action, ("none", "repair", "sanitize"))
        check_choice("sandbox", self.sandbox, ("auto", "required", "off"))
        self._check_hosts()
        self.conversions.check()
        if self.action == "none" and self.conversions != NO_CONVERSIONS:
            raise ValueError('cbr, xing, id3v2 and ape change files, which action = "none" forbids')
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

    def _check_hosts(self) -> None:
        hosts = self.allowed_hosts
        if hosts is None:
            return
        is_list = isinstance(hosts, list | tuple | set | frozenset)
        if not is_list or not all(isinstance(host, str) and host and "/" not in host for host in hosts):
            raise ValueError(f'allowed_hosts must be a list of names such as "*.example.org", not {hosts!r}')
        object.__setattr__(self, "allowed_hosts", tuple(hosts))

    def _check_bounds(self, name: str) -> None:
        least, most = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
        if least is not None:
            _check_number(f"min_{name}", least, 0)
        if most is not None:
            _check_number(f"max_{name}", most, least or 0)


def changed_limits(base: Limits, values: Mapping[str, Any]) -> Limits:
    names = Limits.field_names
    for name in values:
        if name.replace("-", "_") not in names:
            hint = _misplaced(name) or suggestion(name, names) or f"; the limits are {', '.join(names)}"
            raise ValueError(f"unknown limit {name!r}{hint}")
    return base.replace(**{name.replace("-", "_"): value for name, value in values.items()})


def _misplaced(key: str) -> str:
    is_top_key = key in ("format", *Policy.field_names)
    return "; that key belongs at the top of a policy file, before any [table]" if is_top_key else ""


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted code such as xing.missing as a table within the table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif not prefix and _misplaced(key):
            raise ValueError(f"unknown finding code {key!r}{_misplaced(key)}")
        else:
            yield prefix + key, value


def _check_number(name: str, value: object, least: float) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not value >= least:
        raise ValueError(f"{name} must be a number of at least {least}, not {value!r}")


DEFAULT_POLICY = Policy()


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
