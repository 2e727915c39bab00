"""Lays out the help from the declarations. Typer's own shows the names of Python types, and differs by version."""

import inspect
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

from mp3fix.cli.commands import COMMANDS
from mp3fix.cli.declaration import Command, Parameter, parameters_of
from mp3fix.cli.options import GROUPS

_ABOUT = "Validate and losslessly repair MPEG audio files (MP3, MP2, MP1)."
_EXAMPLES = (
    "mp3fix validate music",
    "mp3fix repair music --lossless --dry-run",
    "mp3fix repair music --lossless --in-place --backup-dir originals",
    "mp3fix undo music --backup-dir originals",
)
_OWN_OPTIONS = (
    ("--version", "Show the version, and whether it is compiled."),
    ("--install-completion", "Install completion for the current shell."),
    ("--show-completion", "Show the script for that, to copy or change it."),
)
# For the commands that take fewer kinds of input than the rest.
_OWN_INPUTS = {
    **dict.fromkeys(("undo", "drop-backups"), "Local files, folders (searched recursively) or playlists."),
    "gate": "Files, folders (searched recursively), URLs, or - for standard input.",
}
_HELP_OPTION = ("--help, -h", "Show this message.")
_EXIT_STATUS = "Exit status: 0 all passed; 1 some file failed; 2 usage error, I/O error or internal error."


def described(command: Command) -> tuple[str, list[str]]:
    """The summary and the examples."""
    summary, *examples = filter(None, inspect.cleandoc(command.__doc__ or "").splitlines() or [" "])
    return summary, examples


def _row(parameter: Parameter) -> tuple[str, str]:
    option = parameter.option
    value = option.metavar or "|".join(option.choices)
    default = option.default_text or (parameter.default if isinstance(parameter.default, str) else None)
    note = ""
    if parameter.is_required:
        note = " Required."
    elif default:
        note = f" Default: {default}."
    return (
        value if option.is_positional else f"{', '.join(parameter.flags)} {value}".rstrip(),
        option.help + note,
    )


def _grouped(options: list[Parameter], by_purpose: bool) -> dict[str, list[tuple[str, str]]]:
    """The rows under each heading."""
    if not by_purpose:
        return {"Options": [*map(_row, options), _HELP_OPTION]}
    tables = {group: [_row(one) for one in options if one.option.group == group] for group in GROUPS}
    others = [_row(one) for one in options if one.option.group is None]
    return {**tables, "Other options": [*others, _HELP_OPTION]}


def _write(
    formatter: Any, usage: str, about: str, tables: dict[str, list[tuple[str, str]]], examples: Iterable[str]
) -> None:
    formatter.write(f"Usage: mp3fix {usage}\n\n")
    formatter.write_text(about)
    for title, rows in tables.items():
        with formatter.section(title):
            formatter.write_dl(rows)
    formatter.write("\nExamples:\n" + "".join(f"  {example}\n" for example in examples) + "\n")
    formatter.write_text(_EXIT_STATUS)


class CommandHelp(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        command = COMMANDS[self.name or ""]
        parameters = parameters_of(command)
        argument, meaning = next(_row(one) for one in parameters if one.option.is_positional)
        arguments = [(argument, _OWN_INPUTS.get(self.name or "", meaning))]
        options = [one for one in parameters if not one.option.is_positional]
        summary, examples = described(command)
        tables = {"Arguments": arguments, **_grouped(options, self.name == "repair")}
        _write(formatter, f"{self.name} [OPTIONS] {argument}", summary, tables, examples)


class GroupHelp(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        commands = [(name, described(command)[0]) for name, command in COMMANDS.items()]
        _write(
            formatter,
            "COMMAND [OPTIONS]",
            _ABOUT,
            {"Commands": commands, "Options": [*_OWN_OPTIONS, _HELP_OPTION]},
            _EXAMPLES,
        )
