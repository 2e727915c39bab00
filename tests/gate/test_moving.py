"""--move loses nothing: not what a writer adds later, and not what a repair leaves out."""

import io
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, noise
from mp3fix.gating import gate as gate_module
from mp3fix.gating import moving, staging, writers
from mp3fix.gating.writers import Writers
from mp3fix.storage import files
from tests.helpers import ENVIRONMENT, files_in, posix_only, run

pytestmark = pytest.mark.slow

SONG, BARE, PAGE = base("vbr"), base("cbr-bare"), BY_NAME["foreign-html"].data
THIRD = len(SONG) // 3
WITH_WORDS = b"".join([*frames(SONG)[:9], b"Recorded on the pier, in June.", *frames(SONG)[9:]])
TWO_SONGS = b"".join(tags.id3v2(tags.text(b"TIT2", title)) + SONG for title in ("First", "Second"))
FOLDERS = ("--accept", "accept", "--reject", "reject")


@pytest.fixture
def song(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in/a.mp3"


@pytest.fixture
def with_leases(tmp_path):
    (tmp_path / "probe").touch()
    if sys.platform != "linux" or writers.writers_of(str(tmp_path / "probe")) is Writers.UNKNOWN:
        pytest.skip("this file system has no leases")


@pytest.fixture
def on_a_share(monkeypatch):
    monkeypatch.setattr(writers, "_ask", lambda path: Writers.UNKNOWN)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("options", [{}, {"move": True}, {"move": True, "settle": 0}])
@pytest.mark.parametrize("scheme", ["", "file://"])
def test_a_file_that_is_open_for_writing_waits_whatever_its_time(gate, song, with_leases, options, scheme):
    if scheme:
        pytest.importorskip("fsspec")
    with song.open("wb", buffering=0) as upload:
        upload.write(BARE)
        os.utime(song, (1e9, 1e9))
        assert gate(f"{scheme}{song.parent}", **options) == {}
        upload.write(BARE)
    with song.open("rb"):
        record = gate(f"{scheme}{song.parent}", **options)["a.mp3"]
    assert Path(record.output).read_bytes() == 2 * BARE
    assert contents(song.parent) == ({} if options else {"a.mp3": 2 * BARE})


def test_the_command_says_that_an_open_file_was_left(song, tmp_path, with_leases):
    with song.open("wb", buffering=0) as upload:
        upload.write(BARE)
        done = run("gate", "in", *FOLDERS, "--move", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, b"1 file left to settle.\n")


def test_a_writer_that_breaks_the_lease_does_not_kill_the_gate(song, with_leases):
    song.write_bytes(SONG)
    code = """if True:
        import contextlib, fcntl, os, sys, threading
        from mp3fix.gating.writers import writers_of
        control = fcntl.fcntl
        def break_lease(descriptor, command, argument):
            control(descriptor, command, argument)
            if (command, argument) == (fcntl.F_SETLEASE, fcntl.F_RDLCK):
                try:
                    os.open(sys.argv[1], os.O_WRONLY | os.O_NONBLOCK)
                except BlockingIOError:
                    print("broken")
        fcntl.fcntl = break_lease
        threading.Thread(target=writers_of, args=sys.argv[1:]).start()
    """
    done = subprocess.run([sys.executable, "-c", code, song], env=ENVIRONMENT, capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"broken\n")


def test_a_lease_counts_for_nothing_on_other_file_systems(song, with_leases, monkeypatch):
    song.touch()
    monkeypatch.setattr(writers, "_file_system_of", lambda descriptor: 0x6969)
    assert writers.writers_of(str(song)) is Writers.UNKNOWN


@pytest.mark.parametrize("head", [0, 30, THIRD])
def test_a_new_file_that_ends_too_soon_stays_for_a_writer_that_opens_it_again(gate, song, with_leases, head):
    whole = tags.id3v2(tags.text(b"TIT2", "A title that takes some room")) + SONG
    song.write_bytes(whole[:head])
    record = gate(song.parent, move=True)["a.mp3"]
    assert (record.ok, record.moved, record.original) == (False, False, str(song))
    with song.open("ab") as upload:
        upload.write(whole[head:])
    assert Path(gate(song.parent, move=True)["a.mp3"].output).read_bytes() == whole
    assert contents(song.parent) == {}


def test_a_file_that_stays_cut_is_moved_later(gate, song, with_leases, monkeypatch):
    song.write_bytes(SONG[:THIRD])
    assert not gate(song.parent, move=True)["a.mp3"].moved
    monkeypatch.setattr(gate_module, "_SECONDS_OF_PATIENCE", 0.0)
    assert gate(song.parent, move=True)["a.mp3"].moved


def test_a_watch_gives_no_verdict_on_the_first_piece(song, tmp_path, with_leases, monkeypatch):
    stop, records, goes_on = threading.Event(), [], staging.Judge._goes_on
    monkeypatch.setattr(gate_module, "_SECONDS_TO_SETTLE_WHEN_WATCHING", 0.0)

    def look_then_append(judge, copy, record):
        answer = goes_on(judge, copy, record)
        with song.open("ab") as upload:
            upload.write(SONG[copy.size :])
        return answer

    def on_record(record):
        records.append((record.ok, record.moved))
        stop.set()

    monkeypatch.setattr(staging.Judge, "_goes_on", look_then_append)
    song.write_bytes(SONG[:THIRD])
    mp3fix.gate(
        song.parent, tmp_path / "accept", tmp_path / "reject", move=True, watch=stop, on_record=on_record
    )
    assert records == [(True, True)] and contents(tmp_path / "accept") == {"a.mp3": SONG}


@pytest.mark.parametrize("stays_open", [False, True])
@pytest.mark.parametrize("moment", ["before the rename", "after the last look"])
def test_a_writer_that_comes_at_the_last_moment_keeps_its_file(
    song, tmp_path, with_leases, monkeypatch, moment, stays_open
):
    uploads, rename = [], files.rename

    def append(path):
        uploads.append(open(path, "ab", buffering=0))  # noqa: SIM115
        if not stays_open:
            uploads[0].write(b"more")
            uploads[0].close()

    def on_record(record):
        # As an open() does that had found the file just before it was renamed.
        if moment == "after the last look":
            append(*song.parent.iterdir())

    if moment == "before the rename":
        monkeypatch.setattr(files, "rename", lambda old, new: append(old) or rename(old, new))
    song.write_bytes(SONG)
    mp3fix.gate(song.parent, tmp_path / "accept", tmp_path / "reject", move=True, on_record=on_record)
    if stays_open:
        with uploads[0] as upload:
            upload.write(b"more")
    assert contents(song.parent) == {"a.mp3": SONG + b"more"}


def test_where_writers_cannot_be_seen_a_new_file_waits_whatever_its_time(gate, song, on_a_share):
    song.write_bytes(SONG)
    os.utime(song, (1e9, 1e9))
    assert gate(song.parent, move=True) == {}
    assert gate(song.parent)["a.mp3"].ok


@posix_only
@pytest.mark.parametrize("name_is_taken", [False, True])
def test_a_held_file_that_grows_is_given_back(gate, song, tmp_path, on_a_share, name_is_taken):
    with song.open("wb", buffering=0) as upload:
        upload.write(BARE)
        record = gate(song.parent, move=True, settle=0)["a.mp3"]
        assert record.moved and list(song.parent.iterdir()) == [Path(record.held)]
        assert gate([record.held, song.parent], move=True, settle=0, all_files=True) == {}
        upload.write(BARE)
    if name_is_taken:
        song.write_bytes(SONG)
    gate(song.parent, move=True, settle=0)
    assert set(contents(tmp_path / "accept").values()) == {BARE, 2 * BARE, SONG if name_is_taken else BARE}


@pytest.mark.parametrize("is_rewritten", [False, True])
def test_a_held_file_goes_after_a_day_if_its_bytes_are_the_same(
    gate, song, on_a_share, monkeypatch, is_rewritten
):
    song = song.with_name("n" * 251 + ".mp3")
    song.write_bytes(SONG)
    held = Path(gate(song.parent, move=True, settle=0)[song.name].held)
    if is_rewritten:
        status = held.stat()
        held.write_bytes(SONG[::-1])
        os.utime(held, ns=(status.st_atime_ns, status.st_mtime_ns))
    monkeypatch.setattr(moving, "_SECONDS_HELD", 0)
    gate([], move=True)
    assert contents(song.parent) == ({song.name: SONG[::-1]} if is_rewritten else {})


@posix_only
def test_a_link_and_its_file_are_both_moved(gate, song, with_leases):
    song.write_bytes(SONG)
    song.with_name("0.mp3").symlink_to("a.mp3")
    records = gate([song.with_name("0.mp3"), song], move=True, jobs=1)
    assert [record.moved for record in records.values()] == [True, True] and not os.listdir(song.parent)


LENIENT = {"max_lost_seconds": 9, "mend_warnings": True}
SANITIZE = {"action": "sanitize", "max_lost_seconds": 9}


@pytest.mark.parametrize(
    ("data", "policy", "dropped"),
    [
        pytest.param(TWO_SONGS, {}, "stream.joined", id="two songs"),
        pytest.param(TWO_SONGS, SANITIZE, "stream.joined", id="two songs sanitized"),
        pytest.param(TWO_SONGS, SANITIZE | {"keep_tags": False}, None, id="tags not wanted"),
        pytest.param(SONG + b"Recorded on the pier. " * 9, LENIENT, "stream.junk", id="text"),
        pytest.param(SONG + b"Recorded on the pier. " * 9, SANITIZE, None, id="text sanitized"),
        pytest.param(SONG + bytes(700), LENIENT, None, id="zeros"),
        pytest.param(SONG + noise(300), LENIENT, "stream.junk", id="unknown bytes"),
        pytest.param(BY_NAME["junk-in-vbr"].data, {}, None, id="noise between frames"),
        pytest.param(WITH_WORDS, {}, "stream.junk", id="text between frames"),
        pytest.param(BY_NAME["sectors-zeroed-vbr"].data, LENIENT, "stream.lost-audio", id="torn frames"),
        pytest.param(BY_NAME["sectors-zeroed-vbr"].data, SANITIZE, "stream.lost-audio", id="torn, sanitized"),
        pytest.param(BY_NAME["xing-count-vbr"].data, {}, None, id="a wrong count"),
        pytest.param(BY_NAME["sectors-zeroed-vbr"].data, {}, None, id="rejected with a copy"),
    ],
)
def test_an_input_stays_if_its_output_lacks_something(gate, song, data, policy, dropped):
    song.write_bytes(data)
    # The first verdict is reached without --move, so the second run knows only what the journal says.
    first = gate(song.parent, mp3fix.Policy(**policy))["a.mp3"]
    record = gate(song.parent, mp3fix.Policy(**policy), move=True, settle=0)["a.mp3"]
    assert first.original is None and first.output_sha256 and record.resumed
    if dropped:
        assert dropped in record.dropped and (record.moved, record.original) == (False, str(song))
        assert contents(song.parent) == {"a.mp3": data}
    else:
        assert (record.dropped, record.moved, record.original, song.exists()) == ((), True, None, False)


def test_every_tag_value_of_a_moved_input_is_in_its_output(gate, song):
    id3 = pytest.importorskip("mutagen.id3")

    def values(data):
        try:
            fields = id3.ID3(io.BytesIO(data)).values()
        except id3.error:
            return set()
        return {field.FrameID for field in fields}

    inputs = {
        f"{name}.mp3": recipe.data for name, recipe in BY_NAME.items() if recipe.data.startswith(b"ID3")
    }
    for name, data in inputs.items():
        song.with_name(name).write_bytes(data)
    records = gate(song.parent, mp3fix.Policy(**LENIENT), move=True, settle=0)
    repaired = {
        name: record for name, record in records.items() if record.moved and record.treatment != "none"
    }
    assert len(repaired) > 20
    for name, record in repaired.items():
        assert values(inputs[name]) <= values(Path(record.output).read_bytes()), name


def test_a_kept_input_is_named_and_not_delivered_again(song, tmp_path):
    song.write_bytes(TWO_SONGS)
    done = run("gate", "in", *FOLDERS, "--move", "--settle=0", cwd=tmp_path)
    assert (
        done.returncode == 0 and b"the input is kept, as the output lacks what stream.joined" in done.stdout
    )
    (tmp_path / "accept/a.mp3").unlink()
    record = json.loads(
        run("gate", "in", *FOLDERS, "--move", "--settle=0", "--format=jsonl", cwd=tmp_path).stdout
    )
    assert (record["resumed"], record["original"]) == (True, record["path"])
    assert files_in(tmp_path / "accept") == []
    run("gate", "in", *FOLDERS, cwd=tmp_path)
    assert files_in(tmp_path / "accept") == ["a.mp3"]


def test_a_rejected_input_without_a_copy_is_kept(gate, song):
    song.write_bytes(SONG)
    record = gate(song.parent, mp3fix.Policy(limits={"file_size": 999}), move=True, settle=0)["a.mp3"]
    assert (record.output, record.original, song.read_bytes()) == (None, str(song), SONG)
