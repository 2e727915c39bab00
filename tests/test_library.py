"""Choosing the files of a library, and summing up what was found."""

import csv
import io
import json
import os
import subprocess

import pytest

from corpus.streams import base
from mp3fix.cli.commands import COMMANDS
from mp3fix.storage import clashes
from mp3fix.storage.names import Input, windows_name
from tests.helpers import COMMAND, ENVIRONMENT, files_in, posix_only, run


def paths(*arguments, **options):
    lines = run("validate", "--format=jsonl", *arguments, **options).stdout.splitlines()
    return [json.loads(line)["path"].replace(os.sep, "/") for line in lines]


@pytest.mark.parametrize(
    ("pattern", "left"),
    [
        ("album", 2),
        ("album/", 2),
        ("*.MP3", 0),
        ("album/j*", 3),
        ("good.mp3", 3),
        ("alb", 4),
        ("library/album", 2),
    ],
)
def test_exclude(library, pattern, left):
    assert len(paths("library", "--exclude", pattern, cwd=library.parent)) == left


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_playlist_as_windows_saves_it(library, encoding):
    (library / "Bj\xf6rk \u2019s.mp3").write_bytes(base("cbr"))
    lines = [
        "#EXTM3U",
        "#EXTINF:1,Title",
        "..\\Bj\xf6rk \u2019s.mp3",
        "",
        "junk.MP3 ",
        "./junk.MP3",
        "a.flac",
        (library / "good.mp3").as_uri(),
    ]
    (library / "album/list.m3u").write_bytes("\r\n".join(lines).encode(encoding))
    expected = ["Bj\xf6rk \u2019s.mp3", "album/junk.MP3", (library / "good.mp3").as_posix()]
    assert (
        paths("album/list.m3u", cwd=library)
        == paths("--files-from", "album/list.m3u", cwd=library)
        == expected
    )
    run("repair", "album/list.m3u", "-o", "../out", cwd=library)
    assert files_in(library.parent / "out") == [*expected[:2], "good.mp3"]


def test_an_upload_that_is_a_playlist_leads_nowhere(library, tmp_path):
    (library / "list.m3u").write_text("good.mp3\n")
    run("gate", library / "list.m3u", "--accept", "a", "--reject", "r", cwd=tmp_path)
    assert (
        run("sanitize", library / "list.m3u", "-o", "a/", cwd=tmp_path).returncode == 1
        and files_in(tmp_path / "a") == []
    )


def test_a_list_of_quoted_paths(library):
    assert paths("--files-from", "-", stdin=b'"good.mp3"\r\n"page.mp3" \r\n', cwd=library) == [
        "good.mp3",
        "page.mp3",
    ]


def test_statistics(library):
    rows = [
        line.split()
        for line in run("validate", ".", "--statistics", "-q", cwd=library).stdout.decode().splitlines()
    ]
    assert ["1", "1", "error", "stream.junk"] in rows and [
        "0.209",
        "s",
        os.path.join(".", "album", "lost.mp3"),
    ] in rows


def test_csv_has_a_row_a_file_and_no_formula(library):
    names = ["=1+1.mp3", "\u6b4c, a;=b.mp3"]
    for name in names:
        (library / name).write_bytes(base("cbr"))
    output = run("validate", "--format=csv", *names, "album/lost.mp3", "page.mp3", cwd=library).stdout
    rows = list(csv.DictReader(io.StringIO(output.decode("utf-8-sig"), newline="")))
    assert output.startswith(b"\xef\xbb\xbf") and [row["path"] for row in rows[:2]] == ["'=1+1.mp3", names[1]]
    assert [(row["verdict"], row["lost_seconds"], row["codes"]) for row in rows[1:]] == [
        ("passed", "0.000", ""),
        ("failed", "0.209", "stream.lost-audio"),
        ("failed", "0.000", "file.foreign-format"),
    ]


@posix_only
def test_lists_of_paths_for_xargs(library):
    for name in ("-a.mp3", "b\ngood.mp3"):
        (library / name).write_bytes(b"no audio")
    arguments = ("--", "good.mp3", "-a.mp3", "b\ngood.mp3")
    assert run("validate", "--list=passing", *arguments, cwd=library).stdout == b"good.mp3\n"
    assert run("validate", "--list=failing", *arguments, cwd=library).stdout == b"./-a.mp3\nb\\ngood.mp3\n"
    assert (
        run("validate", "--list=failing", "-0", *arguments, cwd=library).stdout == b"./-a.mp3\0b\ngood.mp3\0"
    )


@posix_only
def test_on_a_terminal_findings_are_grouped_and_fit(library):
    import pty

    controller, terminal = pty.openpty()
    environment = ENVIRONMENT | {"COLUMNS": "60", "NO_COLOR": "1"}
    subprocess.run(
        [*COMMAND, "repair", "album", "page.mp3", "--dry-run"], cwd=library, env=environment, stdout=terminal
    )
    lines = os.read(controller, 9999).decode().splitlines()
    os.close(terminal)
    os.close(controller)
    assert (
        max(map(len, lines)) < 60
        and lines[0] == "album/junk.MP3"
        and lines[1].startswith("  would do stream.junk")
    )
    assert "refused (left alone" in " ".join(lines)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_and_no_type_names(command):
    said = run(command, "--help").stdout.decode()
    assert "Examples:" in said and f"mp3fix {command} " in said.partition("Examples:")[2]
    assert not any(name in said for name in ("<bool>", "<str>", "<list", "<int", "<float"))


def test_names_that_windows_forbids():
    names = ["a:b?.mp3", "nul.mp3", "COM1", "dots.", "a\\..\\b", "console.mp3"]
    assert list(map(windows_name, names)) == [
        "a_b_.mp3",
        "_nul.mp3",
        "_COM1",
        "dots._",
        "a_.._b",
        "console.mp3",
    ]


@pytest.mark.parametrize("ignores_case", [True, False])
def test_names_that_differ_in_case_alone_do_not_overwrite_each_other(monkeypatch, ignores_case):
    monkeypatch.setattr(clashes, "_ignores_case", lambda folder: ignores_case)
    items = clashes.without_clashes(iter([Input("1", "A/b.mp3"), Input("2", "a/B.mp3")]), "out")
    assert [item.error is not None for item in items] == [False, ignores_case]
