"""Reads a correct command line without importing Typer, which takes longer than validating 300 MB.

Anything else, mistakes and --help included, is left to Typer.
"""

from collections.abc import Iterator
from typing import Any

from mp3fix.cli.declaration import Command, Parameter, parameters_of


def parse(command: Command, arguments: list[str]) -> dict[str, Any] | None:
    """A value for each parameter; None if the arguments are Typer's to handle."""
    parameters = parameters_of(command)
    by_flag = {flag: one for one in parameters if not one.option.is_positional for flag in one.flags}
    positional = next(one for one in parameters if one.option.is_positional)
    given: dict[str, list[str]] = {}
    try:
        for parameter, text in _pairs(iter(arguments), by_flag, positional):
            given.setdefault(parameter.name, []).append(text)
        return {one.name: _value(one, given.get(one.name, [])) for one in parameters}
    except (KeyError, ValueError):
        return None


def _pairs(
    rest: Iterator[str], by_flag: dict[str, Parameter], positional: Parameter
) -> Iterator[tuple[Parameter, str]]:
    for argument in rest:
        if argument == "--":
            yield from ((positional, text) for text in rest)
        elif argument == "-" or not argument.startswith("-"):
            yield positional, argument
        elif argument.startswith("--"):
            flag, equals, text = argument.partition("=")
            parameter = by_flag[flag]
            if parameter.kind is bool and equals:
                raise ValueError(argument)
            yield parameter, text if equals or parameter.kind is bool else _following(rest)
        else:
            yield from _short_options(argument[1:], rest, by_flag)


def _short_options(
    letters: str, rest: Iterator[str], by_flag: dict[str, Parameter]
) -> Iterator[tuple[Parameter, str]]:
    """As in -qj2: the first letter that takes a value takes all that follows it."""
    for index, letter in enumerate(letters):
        parameter = by_flag[f"-{letter}"]
        if parameter.kind is not bool:
            yield parameter, letters[index + 1 :] or _following(rest)
            return
        yield parameter, ""


def _following(rest: Iterator[str]) -> str:
    text = next(rest, None)
    if text is None:
        raise ValueError("an option lacks its value")
    return text


def _value(parameter: Parameter, texts: list[str]) -> Any:
    if not texts and not parameter.is_required:
        return parameter.default
    if parameter.kind is tuple:
        return tuple(texts)
    if not texts or (parameter.option.is_positional and len(texts) > 1):
        raise ValueError(parameter.name)
    if parameter.kind is bool:
        return True
    value = parameter.kind(texts[-1])
    if (parameter.kind is int and value < 1) or (
        parameter.option.choices and value not in parameter.option.choices
    ):
        raise ValueError(parameter.name)
    return value
