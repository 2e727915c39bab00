"""Lays out the help from the declarations. Typer's own shows the names of Python types, and differs by version."""

import inspect
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from typer.core import TyperCommand, TyperGroup

from mp3fix.cli.commands import COMMANDS
from mp3fix.cli.declaration import Command, Parameter, parameters_of
from mp3fix.cli.options import GROUPS

_ABOUT = "Validate and losslessly repair MPEG audio files (MP3, MP2, MP1)."
_EXAMPLES = (
    "mp3fix scan music",
    "mp3fix repair music --lossless --in-place",
    "mp3fix restore music --from /mnt/backup",
    "mp3fix repair -h",
)
_OWN_OPTIONS = (
    ("--version", "Show the version, and whether it is compiled."),
    ("--install-completion", "Install completion for the current shell."),
    ("--show-completion", "Show the script for that, to copy or change it."),
)
# What -h shows: the options for a command's usual job. A command that is not here has so few that it shows them all.
EVERYDAY = {
    "validate": "--strict --exclude --format --list --quiet --verbose",
    "repair": "--output --in-place --dry-run --lossless --with --backup-dir --keep-times --exclude",
    "scan": "--quick --oldest --accept --exclude --format --quiet",
    "restore": "--from --dry-run --backup-dir --exclude",
    "undo": "--backup-dir --dry-run --force",
    "drop-backups": "--backup-dir --dry-run --force",
    "split": "--output --dry-run --force",
    "sanitize": "--output --no-pictures --no-tags --force --policy",
    "gate": "--accept --reject --policy --move --watch --replace --format",
    "inspect": "--format",
}
# The key in the context's `meta` that says that help was asked for with -h.
IS_BRIEF = "mp3fix.is_brief"

# Where a command takes less than a shared declaration says. With None, the option could change nothing, and is not
# listed: backups are handled one at a time, which is within any --jobs, and the gate always reads all the audio.
_ON_BACKUPS = {
    "paths": "Local files, folders (searched recursively) or playlists.",
    "listed": "Print only the paths of these files, one a line: passing or failing.",
    "jobs": None,
}
_UNTRUSTED_PATHS = "Files, folders (searched recursively), URLs, or - for standard input."
_NARROWED: dict[str, dict[str, str | None]] = {
    "undo": _ON_BACKUPS,
    "drop-backups": _ON_BACKUPS,
    "sanitize": {"paths": _UNTRUSTED_PATHS},
    "gate": {"paths": _UNTRUSTED_PATHS, "deep": None},
}
_FLAG = re.compile(r"--[a-z0-9-]+")
_HELP_OPTION = ("--help, -h", "Show this message.")
_HELP_OPTIONS = [("-h", "Show the everyday options."), ("--help", "Show all options.")]
_STATUS_1 = {
    "scan": "some file has rotted or newly fails",
    "restore": "some file could not be made whole",
    "gate": "some file was rejected",
    "inspect": "some file has no audio",
    "duplicates": None,
    "explain": None,
}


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


def _listed_parameters(name: str) -> Iterator[Parameter]:
    for parameter in parameters_of(COMMANDS[name]):
        if text := _NARROWED.get(name, {}).get(parameter.name, parameter.option.help):
            yield parameter._replace(option=parameter.option._replace(help=text))


def _tables(name: str, options: list[Parameter], is_brief: bool) -> dict[str, list[tuple[str, str]]]:
    """The rows under each heading. Only repair has so many options that they need sorting by purpose."""
    if name not in EVERYDAY:
        return {"Options": [*map(_row, options), _HELP_OPTION]}
    if is_brief:
        by_flag = {one.flags[0]: one for one in options}
        everyday = [_row(by_flag[flag]) for flag in EVERYDAY[name].split()]
        return {"Everyday options": [*everyday, ("--help", f"Show all {len(options)} options.")]}
    if name != "repair":
        return {"Options": [*map(_row, options), *_HELP_OPTIONS]}
    tables = {group: [_row(one) for one in options if one.option.group == group] for group in GROUPS}
    others = [_row(one) for one in options if one.option.group is None]
    return {**tables, "Other options": [*others, *_HELP_OPTIONS]}


def _exit_statuses(name: str) -> str:
    failure = _STATUS_1.get(name, "some file failed")
    statuses = ["0 all is well", failure and f"1 {failure}", "2 usage error, I/O error or internal error"]
    return f"Exit status: {'; '.join(filter(None, statuses))}."


def _write(
    formatter: Any, usage: str, about: str, tables: dict[str, list[tuple[str, str]]], examples: Iterable[str]
) -> None:
    formatter.write(f"Usage: mp3fix {usage}\n\n")
    formatter.write_text(about)
    for title, rows in tables.items():
        with formatter.section(title):
            formatter.write_dl(rows)
    formatter.write("\nExamples:\n" + "".join(f"  {example}\n" for example in examples) + "\n")


class CommandHelp(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        name = self.name or ""
        is_brief = ctx.meta.get(IS_BRIEF, False)
        parameters = list(_listed_parameters(name))
        argument, meaning = next(_row(one) for one in parameters if one.option.is_positional)
        options = [one for one in parameters if not one.option.is_positional]
        tables = {"Arguments": [(argument, meaning)], **_tables(name, options, is_brief)}
        summary, examples = described(COMMANDS[name])
        if is_brief:
            shown = {flag for flags, _ in chain(*tables.values()) for flag in _FLAG.findall(flags)}
            examples = [example for example in examples if shown.issuperset(_FLAG.findall(example))]
        _write(formatter, f"{name} [OPTIONS] {argument}", summary, tables, examples)
        formatter.write_text(_exit_statuses(name))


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
        formatter.write_text(_exit_statuses(""))
