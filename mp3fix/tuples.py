"""typing.NamedTuple, at a tenth of its cost to define.

The standard one compiles a constructor for each class, which made up a sixth of the time that repairing a clip takes.
It is still the one for compiled modules, for public types, and for values that are made by the million.
"""

from typing import TYPE_CHECKING, Any, ClassVar, Self

if TYPE_CHECKING:
    from typing import NamedTuple as NamedTuple
else:
    from operator import itemgetter

    class NamedTuple(tuple):
        _fields: ClassVar[tuple[str, ...]]
        _field_defaults: ClassVar[dict[str, Any]]
        _defaults: ClassVar[tuple[Any, ...]]

        def __init_subclass__(cls) -> None:
            cls._fields = tuple(cls.__annotations__)
            cls._field_defaults = {name: vars(cls)[name] for name in cls._fields if name in vars(cls)}
            cls._defaults = tuple(cls._field_defaults.values())
            for index, name in enumerate(cls._fields):
                setattr(cls, name, property(itemgetter(index)))

        def __new__(cls, *values: Any, **named: Any) -> Self:
            missing = len(cls._fields) - len(values)
            if not named and 0 <= missing <= len(cls._defaults):
                return tuple.__new__(cls, values + cls._defaults[-missing:] if missing else values)
            rest, given = cls._fields[len(values) :], cls._field_defaults | named
            if missing < 0 or not named.keys() <= set(rest) <= given.keys():
                raise TypeError(f"{cls.__name__} takes {', '.join(cls._fields)}")
            return tuple.__new__(cls, values + tuple([given[name] for name in rest]))

        def __getnewargs__(self) -> tuple[Any, ...]:
            return tuple(self)

        def __repr__(self) -> str:
            return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"

        def _asdict(self) -> dict[str, Any]:
            return dict(zip(self._fields, self, strict=True))

        def _replace(self, **changes: Any) -> Self:
            changed = tuple.__new__(type(self), map(changes.pop, self._fields, self))
            if changes:
                raise TypeError(f"{type(self).__name__} has no field {next(iter(changes))}")
            return changed
