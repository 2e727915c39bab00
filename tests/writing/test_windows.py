"""What only Windows does. `.ci/wine` runs these."""

import os
import zipfile

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from tests.helpers import files_in, run

pytestmark = pytest.mark.skipif(os.name != "nt", reason="for Windows")

BROKEN, MENDED = BY_NAME["junk-in-vbr"].data, BY_NAME["junk-in-vbr"].original


def test_patterns_are_expanded_and_brackets_are_not(library):
    (library / "[live] a.mp3").write_bytes(MENDED)
    assert b"2 files" in run("validate", "album\\*.mp3", cwd=library).stdout
    assert run("validate", "[live]*", cwd=library).stdout.startswith(b"1 file: sound")
    assert run("validate", "*.mp1", cwd=library).returncode == 2


def test_a_file_that_another_program_has_open_is_left_as_it_was(tmp_path):
    (tmp_path / "a.mp3").write_bytes(BROKEN)
    with open(tmp_path / "a.mp3", "rb"), pytest.raises(PermissionError, match="has the file open"):
        mp3fix.repair(tmp_path / "a.mp3", in_place=True)
    assert (files_in(tmp_path), (tmp_path / "a.mp3").read_bytes()) == (["a.mp3"], BROKEN)


def test_more_jobs_than_a_process_pool_takes(library):
    assert b"3 files: 3 sound" in run("validate", "--jobs", "64", *["good.mp3"] * 3, cwd=library).stdout


def test_standard_streams_carry_every_byte():
    data = MENDED + b"TAG" + b"\r\n\x1a\n".ljust(124, b"x") + b"\x11"
    assert run("repair", "-", "-o", "-", stdin=data).stdout == data


def test_the_case_in_which_a_folder_is_typed_does_not_move_an_output(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("b.mp3", MENDED)
    url = f"zip://::{str(tmp_path).swapcase()}\\a.zip"
    assert run("gate", url, "--accept", "accept", "--reject", "reject", cwd=tmp_path).returncode == 0
    assert files_in(tmp_path / "accept") == ["a.zip/b.mp3"]
