"""The gate as a service: beside another gate, after a kill, and over a long time."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
import zipfile
from collections import Counter
from contextlib import closing, suppress
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from corpus.streams import base, without_xing
from mp3fix.gating import journal
from mp3fix.io import atomic
from mp3fix.storage.finding import archives
from mp3fix.workers import seccomp
from tests import misbehaving
from tests.helpers import COMMAND, ENVIRONMENT, ROOT, codes, files_in, posix_only

pytestmark = pytest.mark.slow

FIRST, SECOND, THIRD, PAGE = base("cbr"), base("vbr"), base("cbr-bare"), BY_NAME["foreign-html"].data
MOVING = [*COMMAND, "gate", "--accept", "accept", "--reject", "reject", "--move", "--format=jsonl", "-j1"]


@pytest.fixture
def drop(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.fixture
def with_marks(tmp_path):
    (tmp_path / "probe").touch()
    try:
        os.setxattr(tmp_path / "probe", "user.probe", b"1")
    except (OSError, AttributeError):
        pytest.skip("this file system has no extended attributes")


def fill(drop, count):
    for number in range(count):
        (drop / f"{number:03}.mp3").write_bytes(PAGE if number % 10 == 0 else FIRST)
    return files_in(drop)


def rows(tmp_path):
    with closing(sqlite3.connect(tmp_path / "reject/.mp3fix/journal.sqlite")) as database:
        return sum(
            database.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in ("verdicts", "moves")
        )


@posix_only
@pytest.mark.parametrize("by_name", [False, True])
def test_two_gates_give_each_input_one_verdict(drop, tmp_path, request, by_name):
    if by_name:
        request.getfixturevalue("with_marks")
    names = fill(drop, 300)
    command = MOVING + ([f"in/{name}" for name in names] if by_name else ["in"])
    outputs = [(tmp_path / f"out{number}").open("wb") for number in range(2)]
    for process in [
        subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT, stdout=output) for output in outputs
    ]:
        process.wait(120)
    for output in outputs:
        output.close()
    records = [
        json.loads(line)
        for number in range(2)
        for line in (tmp_path / f"out{number}").read_text().splitlines()
    ]
    assert Counter(
        (os.path.basename(record["path"]), record["ok"], record["moved"]) for record in records
    ) == {(name, not name.endswith("0.mp3"), True): 1 for name in names}
    reasons = [json.loads(path.read_text()) for path in (tmp_path / "reject").glob("*.json")]
    assert [record["remaining"][0]["code"] for record in reasons] == ["file.foreign-format"] * 30


def test_an_input_in_work_is_left_to_its_gate(gate, drop, tmp_path):
    fill(drop, 3)
    by_the_other = []

    def on_record(record):
        if not by_the_other:
            by_the_other.append(gate(drop, move=True))

    summary = mp3fix.gate(drop, tmp_path / "accept", tmp_path / "reject", move=True, on_record=on_record)
    assert by_the_other == [{}] and (summary.accepted, summary.rejected) == (2, 1)


def test_a_failure_does_not_overwrite_the_reasons_beside_a_rejected_copy(gate, drop, tmp_path):
    (drop / "a.mp3").write_bytes(PAGE)
    gate(drop)
    reasons = (tmp_path / "reject/a.mp3.reasons.json").read_text()
    (drop / "a.mp3").unlink()
    assert codes(gate(drop / "a.mp3")["a.mp3"].remaining) == {"file.unreadable"}
    assert (tmp_path / "reject/a.mp3.reasons.json").read_text() == reasons
    (drop / "a.mp3").write_bytes(FIRST)
    assert gate(drop)["a.mp3"].ok and files_in(tmp_path / "reject") == ["a.mp3", "a.mp3.reasons.json"]


@posix_only
@pytest.mark.parametrize("uploads_again", [False, True])
def test_a_rerun_reports_what_was_moved_just_before_a_kill(gate, drop, tmp_path, uploads_again):
    names = fill(drop, 20)
    code = """if True:
        import os, mp3fix
        def on_record(record):
            if record.path.endswith("007.mp3"):
                os.kill(os.getpid(), 9)
            print(os.path.basename(record.path), flush=True)
        mp3fix.gate(os.path.abspath("in"), os.path.abspath("accept"), os.path.abspath("reject"), move=True, on_record=on_record)
    """
    killed = subprocess.run(
        [sys.executable, "-P", "-c", code], cwd=tmp_path, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True
    )
    assert killed.returncode == -9 and "007.mp3" not in files_in(drop)
    if uploads_again:
        (drop / "007.mp3").write_bytes(SECOND)
    records = []
    mp3fix.gate(drop, tmp_path / "accept", tmp_path / "reject", move=True, on_record=records.append)
    reported = killed.stdout.split() + [os.path.basename(record.path) for record in records]
    assert sorted(reported) == sorted(names + ["007.mp3"] * uploads_again) and all(
        record.moved for record in records
    )
    assert gate(drop, move=True) == {} and rows(tmp_path) == 0


@pytest.mark.parametrize("loss", ["all", "the last run"])
def test_replace_recovers_from_a_lost_journal_entry(gate, drop, tmp_path, with_marks, loss):
    own = tmp_path / "reject/.mp3fix"
    for data in (FIRST, SECOND):
        if own.exists() and loss == "the last run":
            shutil.copytree(own, tmp_path / "earlier")
        (drop / "a.mp3").write_bytes(data)
        gate(drop, replace=True)
    shutil.rmtree(own)
    with suppress(FileNotFoundError):
        shutil.copytree(tmp_path / "earlier", own)
    (drop / "a.mp3").write_bytes(THIRD)
    assert gate(drop, replace=True)["a.mp3"].superseded == (str(tmp_path / "accept/a.mp3"),)
    assert files_in(tmp_path / "accept") == ["a.mp3"] and (tmp_path / "accept/a.mp3").read_bytes() == THIRD


def test_replace_does_not_take_another_inputs_output_for_its_own(gate, drop, tmp_path):
    (drop / "a.mp3").write_bytes(FIRST)
    gate(drop, move=True)
    (tmp_path / "other").mkdir()
    (tmp_path / "other/a.mp3").write_bytes(SECOND)
    assert gate(tmp_path / "other", replace=True)["a.mp3"].renamed
    assert (tmp_path / "accept/a.mp3").read_bytes() == FIRST


@posix_only
def test_other_bytes_of_the_same_size_and_time_are_judged_again(gate, drop):
    path = drop / "a.mp3"
    path.write_bytes(FIRST)
    status, first = path.stat(), gate(drop)["a.mp3"]
    path.chmod(0o600)
    assert gate(drop)["a.mp3"] == first.replace(resumed=True)
    path.write_bytes(PAGE.ljust(len(FIRST)))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    record = gate(drop)["a.mp3"]
    assert not record.ok and not record.resumed


def test_a_record_has_the_time_of_its_verdict(gate, drop, tmp_path):
    (drop / "a.mp3").write_bytes(PAGE)
    before, record, after = datetime.now(UTC).replace(microsecond=0), gate(drop)["a.mp3"], datetime.now(UTC)
    assert before <= datetime.fromisoformat(record.time) <= after
    assert json.loads((tmp_path / "reject/a.mp3.reasons.json").read_text())["time"] == record.time


@pytest.mark.parametrize("replace", [False, True])
def test_the_journal_forgets_what_was_moved(gate, drop, tmp_path, with_marks, replace):
    fill(drop, 12)
    assert len(gate(drop, move=True, replace=replace)) == 12 and rows(tmp_path) == 0


def test_without_marks_the_journal_remembers_for_replace_but_not_for_ever(gate, drop, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_MARK_ATTRIBUTE", "no such namespace")
    for data in (FIRST, SECOND):
        (drop / "a.mp3").write_bytes(data)
        gate(drop, move=True, replace=True)
    assert files_in(tmp_path / "accept") == ["a.mp3"] and rows(tmp_path) == 2
    monkeypatch.setattr(journal, "_SECONDS_REMEMBERED", -1)
    assert gate(drop, move=True, replace=True) == {} and rows(tmp_path) == 0


def test_a_watched_folder_that_is_missing_or_goes_away(drop, tmp_path):
    folders = tmp_path / "accept", tmp_path / "reject"
    with pytest.raises(ValueError, match="to watch"):
        mp3fix.gate(tmp_path / "typo", *folders, watch=True)
    (drop / "a.mp3").write_bytes(FIRST)
    with pytest.raises(OSError, match="the watched folder is gone"):
        mp3fix.gate(
            drop, *folders, watch=threading.Event(), settle=0, on_record=lambda record: shutil.rmtree(drop)
        )


def test_a_scheduler_without_workers_ends_the_run(drop, tmp_path):
    distributed = pytest.importorskip("distributed")
    fill(drop, 3)
    code = "from mp3fix.workers import cluster; from mp3fix.cli import main; cluster._SECONDS_WITHOUT_WORKERS = 0; main()"
    with distributed.LocalCluster(
        n_workers=0, processes=True, host="127.0.0.1", dashboard_address=None
    ) as empty:
        command = [
            sys.executable,
            "-P",
            "-c",
            code,
            *MOVING[len(COMMAND) :],
            "in",
            "--scheduler",
            empty.scheduler_address,
        ]
        done = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, timeout=60)
    assert done.returncode == 2 and b"has no workers" in done.stderr and len(files_in(drop)) == 3


@posix_only
def test_on_macos_the_drive_is_flushed_before_an_input_is_removed(gate, drop, monkeypatch):
    import fcntl

    calls, real = [], fcntl.fcntl
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", -51, raising=False)
    monkeypatch.setattr(
        fcntl, "fcntl", lambda *rest: calls.append(files_in(drop)) if rest[1] == -51 else real(*rest)
    )
    (drop / "a.mp3").write_bytes(FIRST)
    assert gate(drop, move=True)["a.mp3"].moved and calls and all(left == ["a.mp3"] for left in calls)


def test_a_policy_has_the_gate_mend_the_warnings_that_cost_nothing(gate, drop, tmp_path):
    bare = without_xing(SECOND)
    inputs = {
        "bare": bare,
        "good": FIRST,
        "unmendable": BY_NAME["id3v2-value-format"].data,
    }
    for name, data in inputs.items():
        (drop / f"{name}.mp3").write_bytes(data)
    assert {record.treatment for record in gate(drop).values()} == {"none"}
    records = gate(drop, mp3fix.Policy(mend_warnings=True))
    assert all(record.ok for record in records.values())
    changed = [
        name for name, data in inputs.items() if (tmp_path / f"accept/{name}.mp3").read_bytes() != data
    ]
    assert changed == ["bare"] and [action.code for action in records["bare.mp3"].actions] == ["xing.missing"]


def test_the_shipped_policies_mend_warnings_and_uploads_follow_no_link():
    policies = {path.stem: mp3fix.load_policy(path) for path in (ROOT / "docs/policies").glob("*.toml")}
    assert all(policy.mend_warnings for policy in policies.values()) and not policies["uploads"].follow_links


@pytest.mark.skipif(seccomp.obstacle() is not None, reason="workers cannot be confined here")
def test_archives_are_unpacked_in_a_worker_that_can_be_stopped(gate, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("a.mp3", FIRST)
    url = f"zip://::{tmp_path / 'a.zip'}"
    assert [record.ok for record in gate(url).values()] == [True]
    monkeypatch.setattr(archives, "unpack_task", misbehaving.spin)
    (record,) = gate(url, mp3fix.Policy(timeout=0.5)).values()
    assert not record.ok and "cannot be read: the work" in record.remaining[0].message
