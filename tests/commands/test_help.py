"""-h has the everyday options, --help has all, and no option is listed that would be ignored."""

import re
import shlex

import pytest

from corpus.streams import base
from mp3fix.cli import app, quick
from mp3fix.cli.commands import COMMANDS
from mp3fix.cli.declaration import parameters_of
from tests.helpers import run

WITHOUT_EFFECT = {"undo": {"--jobs"}, "drop-backups": {"--jobs"}, "gate": {"--deep"}}


@pytest.fixture
def help_of(capsys):
    def said(*arguments):
        with pytest.raises(SystemExit) as end:
            app.parse(list(arguments))
        assert end.value.code == 0
        return capsys.readouterr().out

    return said


def options_in(said):
    return set(re.findall(r"(?m)^  (--[a-z0-9-]+)", said)) - {"--help"}


def examples_in(said):
    return [shlex.split(line.partition(" > ")[0])[1:] for line in re.findall(r"(?m)^  (mp3fix .*)", said)]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_full_help_has_every_option_that_has_an_effect(help_of, command):
    said = help_of(command, "--help")
    declared = {one.flags[0] for one in parameters_of(COMMANDS[command]) if not one.option.is_positional}
    assert options_in(said) == declared - WITHOUT_EFFECT.get(command, set())
    assert not any(name in said for name in ("<bool>", "<str>", "<list", "<int", "<float"))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_brief_help_is_enough_to_run_a_command(help_of, command):
    said = help_of(command, "-h")
    shown = options_in(said)
    required = {
        one.flags[0]
        for one in parameters_of(COMMANDS[command])
        if one.is_required and not one.option.is_positional
    }
    assert required <= shown and len(shown) <= 8
    assert examples_in(said)
    assert {word for example in examples_in(said) for word in example if word.startswith("--")} <= shown


@pytest.mark.parametrize("command", COMMANDS)
def test_the_examples_are_correct_command_lines(help_of, command):
    for name, *arguments in examples_in(help_of(command, "--help")):
        assert name == command and quick.parse(COMMANDS[command], arguments) is not None


def test_repair_has_a_brief_help_and_one_that_is_sorted_by_purpose(help_of):
    brief, full = help_of("repair", "-h"), help_of("repair", "--help")
    assert {"--lossless", "--in-place", "--dry-run", "--with"} <= options_in(brief)
    assert "--unsync" not in brief and f"all {len(options_in(full))} options" in brief
    assert full.index("Where the result goes:") < full.index("--dry-run, -n") < full.index("Which repairs:")


def test_help_wins_over_the_rest_of_a_command_line(help_of):
    assert help_of("gate", "incoming", "-qh") == help_of("gate", "-h")
    assert help_of("-h") == help_of("--help")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("repair a.mp3 -o - --keep-times", "--keep-times"),
        ("repair a.mp3 -o memory://b.mp3 --keep-times", "--keep-times"),
        ("repair a.mp3 -o b.mp3 --in-place --dry-run", "one of -o"),
        ("repair a.mp3 -o b.mp3 --backup-dir old --dry-run", "--backup-dir"),
        ("undo a.mp3 --list damaged", "passing or failing"),
        ("drop-backups a.mp3 --list sound", "passing or failing"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(tmp_path, arguments, cause):
    (tmp_path / "a.mp3").write_bytes(base("vbr"))
    done = run(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, b"")
    assert cause in done.stderr.decode()
    assert [path.name for path in tmp_path.iterdir()] == ["a.mp3"]
