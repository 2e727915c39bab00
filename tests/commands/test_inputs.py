"""Entries of lists and playlists, runs without an input, and faults of the output."""

import errno
import json
import os
import unicodedata
from urllib.parse import quote

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from corpus.streams import base
from fuzz import intake
from mp3fix.io import atomic
from mp3fix.io.source import BytesSource, SourceChanged
from mp3fix.storage.failures import failed_report
from mp3fix.storage.finding.inputs import Finder
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.names import Input, Selection
from tests.commands.intake import tar_of
from tests.helpers import files_in, posix_only, run

GOOD, BROKEN = base("cbr"), BY_NAME["junk-in-vbr"].data
NAMES = ["#1 Crush.mp3", "100% Pure.mp3", "a%20b.mp3", "a+b & c;.mp3", "Bj\xf6rk.mp3", "\u6b4c.mp3"]
NAMES += [] if os.name == "nt" else ["Why?.mp3", "Live: 1.mp3"]


def entries(playlist, *lines):
    playlist.write_text("\n".join(lines), encoding="utf-8")
    found = Finder(Selection(), Scratch(99), follows_playlists=True).given([str(playlist)])
    return [item.error or item.path for item in found]


@pytest.mark.parametrize("name", NAMES)
def test_every_way_to_write_an_entry_names_the_one_file(tmp_path, name):
    song = tmp_path / "My Music" / name
    song.parent.mkdir()
    song.touch()
    uri = song.as_uri()
    lines = [
        f"My Music/{name}",
        quote(f"My Music/{name}"),
        quote(unicodedata.normalize("NFD", f"My Music/{name}")),
        uri,
        uri.replace("%23", "#").replace("%3F", "?"),
        uri.replace("file:///", "file:/"),
        uri.replace("file://", "FILE://localhost"),
        f"file://{song.as_posix()}",
    ]
    for line in lines:
        (path,) = entries(tmp_path / "a.m3u8", "#EXTM3U", line)
        assert os.path.samefile(path, song), line


def test_a_name_with_a_percent_sign_is_not_taken_for_its_neighbour(tmp_path):
    plain, spaced = tmp_path / "a%20b.mp3", tmp_path / "a b.mp3"
    plain.touch()
    spaced.touch()
    assert entries(tmp_path / "a.m3u", plain.name, spaced.as_uri()) == [str(plain), str(spaced)]


@posix_only
def test_a_url_of_another_machine_is_no_local_file(tmp_path):
    (tmp_path / "a.mp3").touch()
    (problem,) = entries(tmp_path / "a.m3u", f"file://nas{tmp_path}/a.mp3")
    assert "another machine" in problem


def test_an_encoded_nul_is_an_error(tmp_path):
    assert entries(tmp_path / "a.m3u", tmp_path.as_uri() + "/%00.mp3") == ["the path holds a NUL character"]


@pytest.mark.parametrize("given", [["a.m3u"], ["--files-from", "a.txt"]])
def test_one_line_never_rewrites_a_folder(tmp_path, given):
    music = tmp_path / "music"
    music.mkdir()
    for name in ("#1 Crush.mp3", "other.mp3"):
        (music / name).write_bytes(BROKEN)
    (tmp_path / given[-1]).write_text(f"music\nmusic/\n.\n{tmp_path.as_uri()}/music/")
    done = run("repair", *given, "--in-place", cwd=tmp_path)
    assert done.returncode == 2 and b"it is a folder" in done.stdout and len(files_in(music)) == 2
    (tmp_path / given[-1]).write_text(f"{music.as_uri()}/#1 Crush.mp3")
    assert run("repair", *given, "--in-place", cwd=tmp_path).returncode == 0
    assert [(music / name).read_bytes() for name in ("#1 Crush.mp3", "other.mp3")] == [base("vbr"), BROKEN]


def test_a_list_takes_archives_but_no_folder_of_a_store(tmp_path):
    pytest.importorskip("fsspec")
    (tmp_path / "a.mp3").write_bytes(GOOD)
    (tmp_path / "a.tar").write_bytes(tar_of([("b.mp3", GOOD)]))
    listing = f"tar://::a.tar\nlocal://{tmp_path}\nlocal://{tmp_path}/a.mp3".encode()
    done = run("validate", "--files-from=-", "--format=jsonl", stdin=listing, cwd=tmp_path)
    assert [json.loads(line)["ok"] for line in done.stdout.splitlines()] == [True, False, True]


@pytest.mark.parametrize(
    ("text", "said"),
    [("format = 1\nstrict =\xa0true\n", "type a plain space"), ("```toml\nformat = 1", "'```toml'")],
)
def test_a_policy_pasted_from_a_page_names_its_fault(tmp_path, text, said):
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=said):
        mp3fix.load_policy(tmp_path / "p.toml")


def test_the_fuzz_target_reads_its_seeds():
    assert all(all(intake.lists(seed)) for seed in intake.list_seeds())


@pytest.fixture
def nothing(tmp_path):
    for folder in ("empty", "words"):
        (tmp_path / folder).mkdir()
    (tmp_path / "words/a.txt").write_text(" \r\n")
    (tmp_path / "a.m3u").write_text("#EXTM3U\na.flac\n")
    (tmp_path / "a.tar").write_bytes(tar_of([("a.txt", b"words")]))
    (tmp_path / "a.mp3").write_bytes(GOOD)
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("validate -q empty", "is it mounted?"),
        ("validate -q words --format=jsonl", "in words"),
        ("validate -q a.m3u", "in a.m3u"),
        ("validate -q --files-from words/a.txt", "in words/a.txt"),
        ("validate --list failing --files-from -", "standard input"),
        ("validate -q a.mp3 --exclude a.mp3", "--exclude"),
        ("repair -q empty --in-place", "in empty"),
        ("sanitize -q empty -o out", "in empty"),
        ("split -q empty -o out", "in empty"),
        ("undo -q empty", "in empty"),
        ("drop-backups -q empty", "in empty"),
        ("inspect empty", "in empty"),
        ("gate -q --files-from - --accept a --reject r", "standard input"),
        ("gate -q tar://::a.tar --accept a --reject r", "a.tar"),
    ],
)
def test_no_input_is_status_2(nothing, arguments, said):
    done = run(*arguments.split(), stdin=b"", cwd=nothing)
    assert done.returncode == 2 and b"mp3fix: no input" in done.stderr and said in done.stderr.decode()


@pytest.mark.parametrize("given", ["empty", "words", "a.mp3 --settle 99", "--files-from - --settle 99"])
def test_a_gate_may_have_nothing_to_do_yet(nothing, given):
    done = run("gate", *given.split(), "-q", "--accept=a", "--reject=r", stdin=b"a.mp3", cwd=nothing)
    assert (done.returncode, done.stdout, files_in(nothing / "a")) == (0, b"", [])


def test_an_empty_list_in_python_is_an_empty_drop_folder(nothing, gate):
    assert gate(nothing / "empty") == {}
    for paths in ([], (nothing / "empty").glob("*.mp3")):
        assert gate(paths) == {}


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("repair a.mp3 -o taken", "file.unwritable"),
        ("repair a.mp3 -o a.mp3 --force", "file.unwritable"),
        ("repair a.mp3 -o taken/below/a.mp3", "file.unwritable"),
        ("repair a.mp3 -o out/", "file.unwritable"),
        ("repair a.mp3 --in-place --backup-dir taken/below", "file.unwritable"),
        ("sanitize a.mp3 -o taken", "file.unwritable"),
        ("split a.mp3 -o out", "file.unwritable"),
        ("split a.mp3 -o taken", "file.unwritable"),
        ("split a.mp3 a.mp2 -o new --force", "file.unwritable"),
        ("gate in --accept out --reject r", "file.unwritable"),
        ("repair missing.mp3 -o taken", "file.unreadable"),
        ("sanitize missing.mp3 -o new", "file.unreadable"),
    ],
)
def test_a_fault_of_the_output_has_its_own_code(tmp_path, arguments, code):
    for name in ("a.mp3", "a.mp2", "in/sub/a.mp3", "taken", "out/a.mp3", "out/a-01.mp3", "out/sub"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(BROKEN)
    done = run(*arguments.split(), "--format=jsonl", cwd=tmp_path)
    record = json.loads(done.stdout.splitlines()[-1])
    assert (done.returncode, [one["code"] for one in record["remaining"]]) == (2, [code])
    assert record["condition"] is None and (tmp_path / "a.mp3").read_bytes() == BROKEN


@pytest.mark.parametrize(
    ("owner", "call", "error", "code"),
    [
        (os, "write", OSError(errno.ENOSPC, "No space left"), "file.unwritable"),
        (BytesSource, "read", OSError(errno.EIO, "Bad sector"), "file.unreadable"),
        (BytesSource, "check_unchanged", SourceChanged(), "file.unreadable"),
    ],
)
def test_an_error_in_the_middle_of_a_write_is_laid_on_the_right_side(tmp_path, owner, call, error, code):
    def fail(*_):
        raise error

    source = BytesSource(GOOD)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError) as raised:
        patch.setattr(owner, call, fail)
        atomic.write_file(source, source, str(tmp_path / "a.mp3"), force=False)
    assert failed_report(Input("a", "a"), raised.value).findings[0].code == code


def test_python_still_raises_that_the_output_exists(tmp_path):
    (tmp_path / "a.mp3").touch()
    with pytest.raises(FileExistsError):
        mp3fix.repair(BROKEN, tmp_path / "a.mp3")
