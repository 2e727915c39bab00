"""What the releases stored, and how they were called, still works. tests/released has files as they wrote them."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from mp3fix.gating.journal import Journal
from tests.helpers import ROOT, files_in

RELEASED = ROOT / "tests" / "released"


def test_policy_format_1():
    policy = mp3fix.load_policy(RELEASED / "policy-1.toml")
    assert (policy.max_lost_seconds, policy.max_size, policy.severity["xing.missing"]) == (
        0.5,
        500_000_000,
        "error",
    )


def keys(value):
    if isinstance(value, list):
        return {key for item in value for key in keys(item)}
    if isinstance(value, dict):
        return set(value) | {f"{name}.{key}" for name, item in value.items() for key in keys(item)}
    return set()


@pytest.mark.parametrize("command", ["validate", "repair"])
def test_report_schema_1_keeps_every_key(command):
    for line in (RELEASED / f"{command}-schema-1.jsonl").read_text().splitlines():
        old = json.loads(line)
        new = getattr(mp3fix, command)(BY_NAME[old["path"][3:-4]].data).to_dict()
        assert keys(old) <= keys(new) and (old["schema"], old["ok"], old["audio"]) == (
            1,
            new["ok"],
            new["audio"],
        )
        assert all(mp3fix.Finding(**finding).lost_seconds == 0 for finding in old["findings"])


def test_journal_format_1_opens_whole(tmp_path):
    path = shutil.copy(RELEASED / "journal-1.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT input, record FROM verdicts").fetchall()
    assert len(rows) == 5
    with closing(Journal(path)) as journal:
        for key, stored in rows:
            record, old = journal.get(key.decode()).read().to_dict(), json.loads(stored)
            for name in ("findings", "remaining"):
                old[name] = [finding | {"lost_seconds": 0} for finding in old[name]]
            del old["spans"], record["condition"], record["output_condition"]
            assert not any([record.pop("dropped"), record.pop("original"), record.pop("held")])
            assert record.pop("labels") == {"headers": {}, "metadata": {}}
            assert (record.pop("reason") is None, record.pop("withdrawn")) == (record["ok"], [])
            assert record == old | {"renamed": False, "moved": False, "superseded": [], "time": None}


@pytest.mark.slow
def test_a_verdict_of_the_last_release_is_taken_again_and_its_output_withdrawn(tmp_path):
    """That release accepted a file which has lost its end."""
    data = BY_NAME["cut-at-end"].data
    source, accepted = tmp_path / "cut-at-end.mp3", tmp_path / "accept" / "cut-at-end.mp3"
    source.write_bytes(data)
    accepted.parent.mkdir()
    mp3fix.repair(data, accepted, skip="stream.earlier-loss")
    journal = shutil.copy(RELEASED / "journal-1.sqlite", tmp_path)
    with closing(sqlite3.connect(journal)) as database, database:
        old_key, basis, record = database.execute("SELECT * FROM verdicts ORDER BY input").fetchone()
        status = source.stat()
        basis = f"{status.st_size} {status.st_mtime_ns} {status.st_ino} " + basis.split(" ", 3)[3]
        record = json.dumps(json.loads(record) | {"output": str(accepted)})
        database.execute("INSERT INTO verdicts VALUES (?, ?, ?)", (bytes(source), basis, record))
    summary = mp3fix.gate(source, accepted.parent, tmp_path / "reject", journal=journal)
    assert old_key.endswith(b"cut-at-end.mp3") and (summary.rejected, summary.resumed) == (1, 0)
    assert files_in(accepted.parent) == []


def test_values_are_made_with_the_arguments_that_they_had():
    report = mp3fix.Report("a.mp3", True, None, (), ())
    result = mp3fix.Result("a.mp3", True, None, (), (), "b.mp3", True, (), (), None)
    record = mp3fix.GateRecord(
        "a.mp3", True, None, (), (), "b.mp3", True, (), (), None, "repair", "1", "2", "3", True
    )
    assert (report.lost_seconds, result.output, record.treatment, record.resumed) == (
        0,
        "b.mp3",
        "repair",
        True,
    )


def test_no_package_shadows_a_public_function():
    mp3fix.repair(BY_NAME["joined"].data)
    assert all(callable(getattr(mp3fix, name)) for name in mp3fix.__all__)


def test_a_backup_folder_and_ledger_format_1_give_the_original_back(tmp_path, monkeypatch):
    """Release 0.2.0 deleted this file's tag. Today's repair differs, so only the ledger shows that it is unedited."""
    shutil.copytree(RELEASED / "library-0.2.0", tmp_path, dirs_exist_ok=True)
    original = (tmp_path / "originals" / "song.mp3").read_bytes()
    song, ledger = tmp_path / "music" / "song.mp3", tmp_path / "state" / "mp3fix" / "repairs.tsv"
    assert not mp3fix.undo(song, backup_dir=tmp_path / "originals", dry_run=True).ok
    ledger.write_text(ledger.read_text().replace("/library/music/song.mp3", str(song.resolve())))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    assert mp3fix.undo(song, backup_dir=tmp_path / "originals").ok
    assert song.read_bytes() == original


def test_a_bak_file_of_the_first_release_is_put_back(tmp_path):
    shutil.copytree(RELEASED / "library-0.1.0", tmp_path, dirs_exist_ok=True)
    original = (tmp_path / "song.mp3.bak").read_bytes()
    assert mp3fix.undo(tmp_path / "song.mp3").ok
    assert (tmp_path / "song.mp3").read_bytes() == original


def test_manifest_format_1_and_both_notes_of_lost_audio(tmp_path):
    shutil.copytree(RELEASED / "library-0.3.0", tmp_path, dirs_exist_ok=True)
    for name in ("note-in-frame.mp3", "note-in-tag.mp3"):
        song, original = tmp_path / "music" / name, (tmp_path / "originals" / name).read_bytes()
        assert [finding.code for finding in mp3fix.validate(song).findings] == ["stream.earlier-loss"]
        assert mp3fix.undo(song, backup_dir=tmp_path / "originals").ok and song.read_bytes() == original
    assert files_in(tmp_path / "originals") == []


def test_the_note_of_lost_audio_in_a_tags_padding():
    (finding,) = (
        one
        for one in mp3fix.validate(RELEASED / "note-in-padding.mp3").findings
        if one.code.startswith("stream")
    )
    assert finding.code == "stream.earlier-loss" and "0.21 s" in finding.message
