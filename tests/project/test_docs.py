"""The manual is short, its links lead somewhere, its examples are true, and it has every public name."""

import inspect
import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import suppress

import pytest

import mp3fix
from mp3fix.cli.commands import COMMANDS
from mp3fix.cli.declaration import parameters_of
from mp3fix.io.manifest import BackupRecord
from tests.helpers import COMMAND, ENVIRONMENT, ROOT, posix_only, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page: page.read_text("utf-8") for page in PAGES}
MANUAL = "\n".join(text for page, text in TEXTS.items() if page.name != "rules.md")
SAMPLES = ROOT / "corpus" / "files"

OTHER_FILES = """
import tempfile
from typing import IO

import mp3fix


def check(stream: IO[bytes]) -> bool:
    with tempfile.SpooledTemporaryFile() as spool, tempfile.NamedTemporaryFile() as named:
        limits = mp3fix.Limits(file_size="200 MB")
        return mp3fix.repair(stream, spool, limits=limits).ok and mp3fix.sanitize(spool, named).ok
"""


def each_page(having=""):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if having in TEXTS[page]], ids=lambda page: page.name
    )


def blocks(language, text):
    return re.findall(rf"(?s)```{language}\n(.*?)```", text)


def test_the_manual_is_short():
    assert len(MANUAL.split()) < 20_000


@each_page()
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings], path


def keys_of(value):
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item)}
    return {*value, *keys_of(list(value.values()))} if isinstance(value, dict) else set()


def test_every_public_name_and_key_is_in_the_manual(library, tmp_path):
    names = {*mp3fix.__all__, *BackupRecord._fields}
    for function in filter(inspect.isfunction, (getattr(mp3fix, name) for name in mp3fix.__all__)):
        names |= set(inspect.signature(function).parameters)
    names |= set(re.findall(r"(\w+)=", repr(mp3fix.Policy())))
    (library / "twin.mp3").write_bytes((library / "good.mp3").read_bytes())
    for command in (
        ("scan", library),
        ("duplicates", library),
        ("inspect", SAMPLES / "zip-after-cover.mp3"),
        ("split", SAMPLES / "joined.mp3", "--dry-run", "-o", "parts"),
        ("gate", library, "--accept", "clean", "--reject", "refused"),
    ):
        lines = run(*command, "--format=jsonl", cwd=tmp_path).stdout.splitlines()
        assert lines, command
        names |= keys_of(list(map(json.loads, lines)))
    in_code_type = " ".join(re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", MANUAL)))
    assert names - set(re.findall(r"\w+", in_code_type)) == set()


@each_page("```sh")
def test_the_commands_have_the_options_that_the_examples_give_them(page):
    for name, rest in re.findall(r"mp3fix ([a-z-]+) ([^#|\n]*)", "".join(blocks("sh", TEXTS[page]))):
        flags = {flag for one in parameters_of(COMMANDS[name]) for flag in one.flags}
        assert set(re.findall(r"--[\w-]+", rest)) <= flags


def on_a_terminal(line, folder):
    import pty

    ours, theirs = pty.openpty()
    script = f'mp3fix() {{ {shlex.join(COMMAND)} "$@"; }}; {line}'
    environment = ENVIRONMENT | {"NO_COLOR": "1", "XDG_STATE_HOME": str(folder / "state")}
    shown = b""
    with subprocess.Popen(
        script, shell=True, cwd=folder, env=environment, stdout=theirs, stderr=subprocess.PIPE
    ) as shell:
        os.close(theirs)
        # Linux ends the reading of a closed terminal with an error.
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                shown += chunk
        return (shown + shell.stderr.read()).decode()


@posix_only
@each_page("```console")
def test_a_page_can_be_followed_from_top_to_bottom(page, tmp_path):
    """Lines may be wrapped in other places, and three dots stand for any text."""
    (tmp_path / "corpus").symlink_to(ROOT / "corpus")
    for step in re.split(r"(?m)^\$ ", "".join(blocks("console", TEXTS[page])))[1:]:
        line, _, promised = step.partition("\n")
        pattern = ".*".join(re.escape(" ".join(part.split())) for part in promised.split("..."))
        shown = on_a_terminal(line, tmp_path)
        assert re.fullmatch(pattern, " ".join(shown.split())), f"$ {line}\n{shown}"


@pytest.mark.slow
def test_the_examples_are_well_typed(tmp_path):
    pytest.importorskip("mypy")
    examples = blocks("python", MANUAL)
    assert len(examples) >= 3
    for number, code in enumerate([*examples, OTHER_FILES]):
        (tmp_path / f"example{number}.py").write_text(code)
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nstrict = True\n[mypy-pyarrow.*]\nignore_missing_imports = True\nfollow_imports = skip\n"
    )
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "."], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
