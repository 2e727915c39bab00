"""A command's signature is the one declaration of its options. Typer's application and the quick parser both read it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple


class Option(NamedTuple):
    """Goes into `Annotated`. The kind of value is the annotated type: bool, str, int, float, or a tuple of str."""

    help: str
    # Every spelling. Without any, it is the parameter's name with two dashes before it.
    flags: tuple[str, ...] = ()
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    # What the help says of the default, if that is no plain value.
    default_text: str | None = None
    complete: Callable[[str], list[str]] | None = None
    is_positional: bool = False
    # The heading that it stands under in a help with many options.
    group: str | None = None


class Parameter(NamedTuple):
    name: str
    option: Option
    # bool, str, int, float or tuple. Whole numbers count things, and so are at least 1.
    kind: type
    default: Any
    is_required: bool

    @property
    def flags(self) -> tuple[str, ...]:
        return self.option.flags or ("--" + self.name.replace("_", "-"),)


Command = Callable[..., int]


def _kind(annotated: Any) -> type:
    declared = annotated.__origin__
    if getattr(declared, "__origin__", None) is tuple:
        return tuple
    # The first of `int | None`. The members of a Literal are text.
    first = getattr(declared, "__args__", (declared,))[0]
    return first if isinstance(first, type) else str


def _declared(annotations: Mapping[str, Any], defaults: Mapping[str, Any]) -> Iterator[Parameter]:
    for name, annotation in annotations.items():
        if hasattr(annotation, "_field_defaults"):
            yield from _declared(annotation.__annotations__, annotation._field_defaults)
        elif name != "return":
            (option,) = annotation.__metadata__
            yield Parameter(name, option, _kind(annotation), defaults.get(name), name not in defaults)


def parameters_of(command: Command) -> list[Parameter]:
    """A command takes keywords only. One that is a named tuple stands for the options that are its fields."""
    return list(_declared(command.__annotations__, command.__kwdefaults__ or {}))


def keywords_for(command: Command, values: Mapping[str, Any]) -> dict[str, Any]:
    """From a value for each parameter."""
    return {
        name: annotation(*(values[field] for field in annotation._fields))
        if hasattr(annotation, "_fields")
        else values[name]
        for name, annotation in command.__annotations__.items()
        if name != "return"
    }
