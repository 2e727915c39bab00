"""The Typer application, which gives help, errors and completion. It is made from the commands' declarations."""

import inspect
import os
from collections.abc import Callable
from enum import Enum, StrEnum
from typing import Annotated, Any

import typer

from mp3fix.cli.commands import COMMANDS
from mp3fix.cli.declaration import Command, Parameter, parameters_of
from mp3fix.cli.help import IS_BRIEF, CommandHelp, GroupHelp, described
from mp3fix.cli.showing import IS_COMPILED
from mp3fix.version import VERSION
from mp3fix.workers import seccomp

# mypy reads a direct call as the definition of a class.
_make_enum: Any = StrEnum
# What other programs call the commands. Typer suggests only words that are spelt alike.
_OTHER_WORDS = {
    **dict.fromkeys(("check", "verify", "test", "lint"), "validate"),
    **dict.fromkeys(("fix", "mend"), "repair"),
    "revert": "undo",
    **dict.fromkeys(("info", "show"), "inspect"),
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mp3fix {VERSION} ({'compiled' if IS_COMPILED else 'interpreted'})")
        obstacle = seccomp.obstacle()
        print(f"workers: not confined, since {obstacle}" if obstacle else "workers: confined by seccomp")
        raise typer.Exit


def _main(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True)] = False,
) -> None:
    pass


def _show_brief_help(context: typer.Context, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        context.meta[IS_BRIEF] = True
        print(context.get_help())
        raise typer.Exit


_BRIEF_HELP = inspect.Parameter(
    "brief_help",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool, typer.Option("-h", help="Show the everyday options.", callback=_show_brief_help, is_eager=True)
    ],
)


def _for_typer(parameter: Parameter) -> inspect.Parameter:
    option, default = parameter.option, parameter.default
    kind: Any = parameter.kind
    if option.choices:
        kind = _make_enum(parameter.name, {choice: choice for choice in option.choices})
    elif kind is tuple:
        kind, default = list[str], None
    settings: dict[str, Any] = {
        "help": option.help,
        "metavar": option.metavar or "|".join(option.choices) or None,
        "autocompletion": option.complete,
        "min": 1 if kind is int else None,
    }
    details = (
        typer.Argument(**settings) if option.is_positional else typer.Option(*parameter.flags, **settings)
    )
    return inspect.Parameter(
        parameter.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if parameter.is_required else default,
        annotation=Annotated[kind, details],
    )


def _plain(parameter: Parameter, value: Any) -> Any:
    if parameter.kind is tuple:
        return tuple(value or ())
    return value.value if isinstance(value, Enum) else value


def _recorder(command: Command, chosen: list[tuple[Command, dict[str, Any]]]) -> Callable[..., None]:
    parameters = parameters_of(command)

    def record(**values: Any) -> None:
        chosen.append((command, {one.name: _plain(one, values[one.name]) for one in parameters}))

    signature = inspect.Signature([*map(_for_typer, parameters), _BRIEF_HELP])
    vars(record)["__signature__"] = signature
    record.__annotations__ = {name: one.annotation for name, one in signature.parameters.items()}
    return record


def _is_completing() -> bool:
    return "_MP3FIX_COMPLETE" in os.environ


def parse(arguments: list[str]) -> tuple[Command, dict[str, Any]]:
    """The command and a value for each of its parameters. After help or a mistake it raises SystemExit."""
    if arguments and (meant := _OTHER_WORDS.get(arguments[0])):
        raise ValueError(f"there is no command {arguments[0]!r}; did you mean 'mp3fix {meant}'?")
    app = typer.Typer(
        name="mp3fix",
        cls=GroupHelp,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_main)
    chosen: list[tuple[Command, dict[str, Any]]] = []
    for name, command in COMMANDS.items():
        declare = app.command(
            name,
            cls=CommandHelp,
            help=described(command)[0],
            context_settings={"help_option_names": ["--help"]},
        )
        declare(_recorder(command, chosen))
    try:
        app(arguments or ["--help"], prog_name="mp3fix")
    except SystemExit as end:
        if not arguments and not _is_completing():
            raise SystemExit(2) from end
        if not chosen:
            raise
    return chosen[0]
