"""The gate on a folder that others are still writing to."""

import json
import os
import signal
import struct
import subprocess
import sys
import threading
import time

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from corpus.streams import base
from mp3fix.gating import staging
from mp3fix.gating.moving import Mover
from tests import misbehaving
from tests.helpers import COMMAND, ENVIRONMENT, codes, files_in, posix_only, run

pytestmark = pytest.mark.slow

FIRST, SECOND, PAGE = base("cbr"), base("vbr"), BY_NAME["foreign-html"].data
FOLDERS = ("--accept", "accept", "--reject", "reject")


@pytest.fixture
def drop(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def upload(path, data, age=0):
    path.write_bytes(data)
    os.utime(path, (time.time() - age,) * 2)


def test_a_file_that_has_just_changed_waits_for_the_next_run(drop, tmp_path):
    upload(drop / "new.mp3", FIRST[:4000])
    upload(drop / "old.mp3", FIRST, age=99)
    done = run("gate", "in", *FOLDERS, "--settle", "60", cwd=tmp_path)
    assert (done.returncode, files_in(tmp_path / "accept"), files_in(tmp_path / "reject")) == (
        0,
        ["old.mp3"],
        [],
    )
    assert b"1 file left to settle" in done.stdout


def test_move_removes_the_inputs_whose_outputs_are_stored(gate, library, tmp_path):
    records = gate(library, mp3fix.Policy(limits={"file_size": 9000}), move=True)
    assert {name for name, record in records.items() if not record.moved} == {"junk.MP3"}
    assert files_in(library) == ["._good.mp3", "album/junk.MP3", "notes.txt"]
    assert (tmp_path / "reject/page.mp3").read_bytes() == PAGE


def test_move_keeps_an_input_that_changed_meanwhile_even_with_its_old_size_and_time(gate, drop, monkeypatch):
    path, move = drop / "a.mp3", Mover.move
    upload(path, FIRST, age=9)
    changed = FIRST[:-1] + b"x"

    def change_then_move(*arguments):
        status = path.stat()
        path.write_bytes(changed)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        return move(*arguments)

    monkeypatch.setattr(Mover, "move", change_then_move)
    assert not gate(drop, move=True)["a.mp3"].moved and path.read_bytes() == changed


def test_move_keeps_an_input_that_timed_out_or_whose_earlier_output_was_changed(
    gate, drop, tmp_path, monkeypatch
):
    upload(drop / "a.mp3", FIRST)
    with monkeypatch.context() as patch:
        patch.setattr(staging, "decide", misbehaving.fail)
        assert not gate(drop, move=True)["a.mp3"].moved
    gate(drop)
    (tmp_path / "accept/a.mp3").write_bytes(b"changed")
    assert not gate(drop, move=True)["a.mp3"].moved and files_in(drop) == ["a.mp3"]


def test_a_failure_on_a_later_run_leaves_the_accepted_output_and_remembers_it(
    gate, drop, tmp_path, monkeypatch
):
    upload(drop / "a.mp3", FIRST)
    gate(drop)
    with monkeypatch.context() as patch:
        patch.setattr(staging, "decide", misbehaving.hang)
        assert codes(gate(drop, mp3fix.Policy(timeout=0.3))["a.mp3"].remaining) == {"limit.time"}
    assert (files_in(tmp_path / "accept"), files_in(tmp_path / "reject")) == (["a.mp3"], [])
    assert gate(drop, mp3fix.Policy(layers=[2]))["a.mp3"].superseded and files_in(tmp_path / "accept") == []


def test_replace_supersedes_the_inputs_own_outputs_but_a_bad_version_costs_no_good_one(gate, drop, tmp_path):
    def state_after(data):
        upload(drop / "a.mp3", data)
        gate(drop, replace=True, move=True)
        return [
            {
                name: (tmp_path / side / name).read_bytes()
                for name in files_in(tmp_path / side)
                if name.endswith(".mp3")
            }
            for side in ("accept", "reject")
        ]

    assert state_after(FIRST[:4000]) == [{}, {"a.mp3": FIRST[:4000]}]
    assert state_after(FIRST) == [{"a.mp3": FIRST}, {}] and files_in(tmp_path / "reject") == []
    assert state_after(PAGE) == [{"a.mp3": FIRST}, {"a.mp3": PAGE}]
    assert state_after(SECOND) == [{"a.mp3": SECOND}, {}]
    (tmp_path / "accept/a.mp3").write_bytes(b"someone else's")
    assert sorted(state_after(FIRST)[0].values()) == [b"someone else's", FIRST]


def test_text_says_what_was_renamed_resumed_and_skipped(drop, tmp_path):
    upload(drop / "a.mp3", FIRST, age=9)
    upload(drop / "b.mp3", PAGE)
    upload(drop / "c.wav", SECOND)
    run("gate", "in", *FOLDERS, cwd=tmp_path)
    upload(drop / "a.mp3", SECOND)
    said = run("gate", "in", *FOLDERS, cwd=tmp_path).stdout.decode()
    assert (
        "renamed to a~" in said and "b.mp3: rejected by an earlier run" in said and "1 file skipped" in said
    )
    run("gate", "in", *FOLDERS, "--all-files", cwd=tmp_path)
    assert "c_wav.mp3" in files_in(tmp_path / "accept")


def test_watching_reports_each_version_once_until_it_is_stopped(drop, tmp_path):
    stop, seen = threading.Event(), []

    def on_record(record):
        seen.append((os.path.basename(record.path), record.ok))
        if len(seen) == 1:
            upload(drop / "b.mp3", PAGE)
        elif len(seen) == 2:
            upload(drop / "b.mp3", SECOND)
        else:
            threading.Timer(1.2, stop.set).start()

    upload(drop / "a.mp3", FIRST)
    mp3fix.gate(drop, tmp_path / "accept", tmp_path / "reject", watch=stop, settle=0.1, on_record=on_record)
    assert seen == [("a.mp3", True), ("b.mp3", False), ("b.mp3", True)]


@posix_only
def test_a_watch_ends_on_a_signal(drop, tmp_path):
    command = [*COMMAND, "gate", "in", *FOLDERS, "--watch", "--settle=0.1", "--move", "--format=jsonl"]
    with subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT, stdout=subprocess.PIPE) as process:
        upload(drop / "a.mp3", FIRST)
        assert json.loads(process.stdout.readline())["moved"]
        process.send_signal(signal.SIGTERM)
    assert (process.returncode, files_in(tmp_path)) == (130, ["accept/a.mp3"])


@pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid() != 0, reason="it takes root to give a folder any group"
)
@pytest.mark.parametrize("special", ["accept", "reject"])
def test_accepted_files_inherit_from_the_accept_folder_as_a_copy_would(gate, library, tmp_path, special):
    for name in ("accept", "reject"):
        (tmp_path / name).mkdir()
    os.chown(tmp_path / special, -1, 4321)
    os.chmod(tmp_path / special, 0o2775)
    entries = [(1, 7, -1), (2, 4, 1234), (4, 5, -1), (0x10, 7, -1), (0x20, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(tmp_path / special, "system.posix_acl_default", acl)
    except OSError:
        pytest.skip("this file system has no ACLs")
    gate(library)
    (tmp_path / "accept/copy").write_bytes(FIRST)

    def access(name):
        path = tmp_path / "accept" / name
        return (
            path.stat().st_gid,
            path.stat().st_mode,
            {key: os.getxattr(path, key) for key in os.listxattr(path)},
        )

    assert access("good.mp3") == access("album/junk.MP3") == access("copy")
