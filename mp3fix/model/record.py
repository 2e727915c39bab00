"""Frozen values with named fields.

Dataclasses would do, but importing and applying them takes as long as validating 60 MB of audio.
"""

from typing import Any, ClassVar, Self, dataclass_transform


@dataclass_transform(frozen_default=True)
class Record:
    """A subclass declares its fields by annotations, with defaults if it likes, and may define `_check`.

    As in a dataclass, the fields after `_: KW_ONLY` are given by keyword.
    """

    field_names: ClassVar[tuple[str, ...]] = ()
    keyword_only: ClassVar[tuple[str, ...]] = ()
    _defaults: ClassVar[dict[str, Any]]
    # Every field in its order, with its default or None.
    _blank: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        own = list(cls.__annotations__)
        if "_" in own:
            cls.keyword_only = (*cls.keyword_only, *own[own.index("_") + 1 :])
        names = (*cls.field_names, *(name for name in cls.__annotations__ if name != "_"))
        # Last in every subclass, so that the fields which are given by position keep their places.
        cls.field_names = tuple(sorted(names, key=lambda name: name in cls.keyword_only))
        cls._defaults = {name: getattr(cls, name) for name in cls.field_names if hasattr(cls, name)}
        cls._blank = dict.fromkeys(cls.field_names) | cls._defaults

    def __init__(self, *values: Any, **named: Any) -> None:
        names = self.field_names
        if named and tuple(named) == names[len(values) :]:
            values = (*values, *named.values())
        elif named or len(values) != len(names):
            values = self._arranged(values, named)
        self.__dict__.update(zip(names, values, strict=True))
        self._check()

    @classmethod
    def _arranged(cls, values: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        rest = cls.field_names[len(values) :]
        given = cls._defaults | named
        if len(values) > len(cls.field_names) or not named.keys() <= set(rest) <= given.keys():
            wrong = [name for name in named if name not in rest] + [
                name for name in rest if name not in given
            ]
            detail = f"; {wrong[0]} is unknown, repeated or missing" if wrong else ""
            raise TypeError(f"{cls.__name__} takes {', '.join(cls.field_names)}{detail}")
        return (*values, *map(given.__getitem__, rest))

    @classmethod
    def extending(cls, base: "Record", more: dict[str, Any]) -> Self:
        """From a record of a base class, and values for the added fields that are not to have their defaults."""
        extended = object.__new__(cls)
        extended.__dict__.update(cls._blank | base.__dict__ | more)
        extended._check()
        return extended

    def _check(self) -> None:
        """Raises ValueError if the fields are not valid."""

    def replace(self, **changes: Any) -> Self:
        """A copy with other values in some fields."""
        values = self.__dict__ | changes
        if len(values) != len(self.__dict__):
            return type(self)(**values)
        changed = object.__new__(type(self))
        changed.__dict__.update(values)
        changed._check()
        return changed

    def __setattr__(self, name: str, value: object) -> None:
        from dataclasses import FrozenInstanceError

        raise FrozenInstanceError(
            f"cannot change {type(self).__name__}.{name}; replace() makes a changed copy"
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other.__dict__ == self.__dict__

    def __hash__(self) -> int:
        return hash(tuple(value for value in self.__dict__.values() if not isinstance(value, dict)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.__dict__.items())})"
