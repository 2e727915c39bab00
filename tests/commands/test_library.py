"""Choosing the files of a library, and summing up what was found."""

import csv
import io
import json
import os
import subprocess
from types import SimpleNamespace

import pytest

import mp3fix
from corpus.streams import base
from mp3fix.cli import output_folder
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
    lines = on_a_terminal("repair", "album", "page.mp3", "--dry-run", cwd=library, columns=60).splitlines()
    assert (
        max(map(len, lines)) < 60
        and lines[0] == "album/junk.MP3"
        and lines[1].startswith("  would do stream.junk")
    )
    assert "refused (left alone" in " ".join(lines)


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
    monkeypatch.setattr(output_folder, "_ignores_case", lambda folder: ignores_case)
    items = output_folder.without_clashes(iter([Input("1", "A/b.mp3"), Input("2", "a/B.mp3")]), "out")
    assert [item.error is not None for item in items] == [False, ignores_case]


@pytest.mark.parametrize(
    "pattern",
    [
        "Caf\xe9 [2001]",
        "Cafe\u0301 [2001]",
        "caf\xc9 [2001]/*.mp3",
        "{library}/Caf\xe9 [2001]",
        "{library}/Caf\xe9 [2001]/a.mp3",
        "../{parent}/library/Caf\xe9 [2001]/",
    ],
)
@pytest.mark.parametrize("stored", ["Caf\xe9 [2001]", "Cafe\u0301 [2001]"], ids=["composed", "decomposed"])
def test_exclude_takes_brackets_paths_and_either_form_of_an_accent(library, tmp_path, pattern, stored):
    (library / stored).mkdir()
    (library / stored / "a.mp3").write_bytes(b"")
    done = run(
        "validate",
        "library",
        "--exclude",
        pattern.format(library=library, parent=tmp_path.name),
        cwd=tmp_path,
    )
    assert b"4 files" in done.stdout and done.stderr == b""


def test_a_pattern_that_matches_nothing_is_warned_of(library):
    done = run("repair", ".", "-n", "-q", "--exclude", "albmu", "--exclude", "page.*", cwd=library)
    assert done.stderr.decode().splitlines() == ["mp3fix: warning: --exclude 'albmu' matched nothing"]


def test_with_says_how_many_files_had_a_copy(library, tmp_path):
    (tmp_path / "old/album").mkdir(parents=True)
    (tmp_path / "old/album/lost.mp3").write_bytes((library / "good.mp3").read_bytes())
    assert b"1 of 4 files had a copy" in run("repair", library, "-n", "--with", tmp_path / "old").stdout


def test_an_output_folder_is_said_to_be_no_whole_copy(library, tmp_path):
    (library / "album/cover.jpg").write_bytes(b"x")
    said = run("repair", "library", "-o", "fixed", cwd=tmp_path).stdout.decode()
    assert (
        "fixed is not a whole copy. Left out: 3 other files (1 .mp3, 1 .txt, 1 .jpg); 1 refused file." in said
    )


def test_a_file_whose_repair_is_not_chosen_is_not_called_unrepairable(library):
    said = run("repair", "album/junk.MP3", "-n", "--only", "id3v1.*", cwd=library).stdout
    assert b"not chosen" in said and b"not repairable" not in said


@pytest.mark.parametrize(("word", "meant"), [("check", "validate"), ("fix", "repair")])
def test_another_programs_word_for_a_command_gets_ours(word, meant):
    done = run(word, "a.mp3")
    assert done.returncode == 2 and f"mp3fix {meant}" in done.stderr.decode()


@posix_only
@pytest.mark.parametrize("name", ["list.txt", "list.m3u8"])
def test_a_list_with_accents_works_in_an_ascii_locale(library, name):
    (library / "good.mp3").rename(library / "Caf\xe9.mp3")
    (library / name).write_text("Caf\xe9.mp3\n", encoding="utf-8")
    ascii_locale = ENVIRONMENT | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = run("validate", "--files-from", name, cwd=library, env=ascii_locale)
    assert done.returncode == 0 and b"1 file: sound" in done.stdout


@posix_only
def test_a_read_only_disk_is_named_and_force_is_not_advised(library, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    monkeypatch.setattr(os, "statvfs", lambda path: SimpleNamespace(f_flag=os.ST_RDONLY))
    with pytest.raises(OSError, match="mounted read-only") as raised:
        mp3fix.repair(library / "album/junk.MP3", in_place=True)
    assert "--force" not in str(raised.value)


def on_a_terminal(*arguments, cwd, columns=80):
    import pty

    controller, terminal = pty.openpty()
    environment = ENVIRONMENT | {"COLUMNS": str(columns), "NO_COLOR": "1"}
    subprocess.run([*COMMAND, *arguments], cwd=cwd, env=environment, stdout=terminal)
    said = os.read(controller, 9999).decode()
    os.close(terminal)
    os.close(controller)
    return said


@posix_only
def test_keeping_the_original_has_no_place_in_the_file(library):
    said = on_a_terminal("repair", "album/junk.MP3", "--in-place", cwd=library)
    assert "done file.backup: kept the original" in said


@posix_only
def test_inspect_breaks_lines_between_words(library):
    lines = on_a_terminal("inspect", "album/lost.mp3", cwd=library).splitlines()
    assert max(map(len, lines)) < 80
    assert " ".join(lines).split() == run("inspect", "album/lost.mp3", cwd=library).stdout.decode().split()
