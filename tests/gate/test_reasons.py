"""Reasons files whose name something else wants too."""

import json
from pathlib import Path

import pytest

from tests.helpers import files_in


def inputs_named_in(folder):
    """By reasons file, the folder of the input that it is about."""
    return {
        path.name: Path(json.loads(path.read_text())["path"]).parent.name for path in folder.glob("*.json")
    }


def test_reasons_do_not_overwrite_the_users_file(gate, tmp_path):
    (tmp_path / "reject").mkdir()
    (tmp_path / "reject/a.mp3.reasons.json").write_text("my notes")
    (tmp_path / "a.mp3").write_bytes(b"not audio")
    record = gate(tmp_path / "a.mp3")["a.mp3"]
    assert (tmp_path / "reject/a.mp3.reasons.json").read_text() == "my notes"
    (reasons,) = (tmp_path / "reject").glob("a.mp3~*.reasons.json")
    assert json.loads(reasons.read_text()) == record.to_dict()


def test_inputs_of_one_name_without_a_copy_each_keep_their_reasons(gate, tmp_path):
    for folder in "xyzxyz":
        gate(tmp_path / folder / "a.mp3")
    assert sorted(inputs_named_in(tmp_path / "reject").values()) == ["x", "y", "z"]


def test_the_reasons_of_a_copy_stand_beside_it_and_cost_no_others(gate, tmp_path):
    gate(tmp_path / "x/a.mp3")
    (tmp_path / "y").mkdir()
    (tmp_path / "y/a.mp3").write_bytes(b"not audio")
    gate(tmp_path / "y/a.mp3")
    assert inputs_named_in(tmp_path / "reject") == {
        "a.mp3.reasons.json": "y",
        "a.mp3~uncopied.reasons.json": "x",
    }


@pytest.mark.parametrize("name", ["a.mp3.REASONS.json", ".MP3FIX"])
def test_a_reserved_name_is_reserved_in_any_case(gate, tmp_path, name):
    (tmp_path / name).write_bytes(b"not audio")
    gate(tmp_path / name)
    assert files_in(tmp_path / "reject") == [f"_{name}_", f"_{name}_.reasons.json"]
