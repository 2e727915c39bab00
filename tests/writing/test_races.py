"""Several writers that want one name, above all on file systems without hard links."""

import errno
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from mp3fix.io import atomic, interrupts
from tests.helpers import files_in, posix_only, run

BROKEN, MENDED = BY_NAME["junk-in-vbr"].data, BY_NAME["junk-in-vbr"].original
JOINED = BY_NAME["good-vbr"].data + BY_NAME["good-cbr"].data
WRITERS = 4


def refusing(number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    return refuse


@pytest.fixture(params=["exfat", "exfat-fuse"])
def slow_card(request, monkeypatch):
    """No hard links, and under FUSE no exclusive rename either. A rename takes long enough for writers to meet."""
    rename = os.rename
    monkeypatch.setattr(os, "link", refusing(errno.EPERM))
    monkeypatch.setattr(os, "rename", lambda old, new: time.sleep(0.02) or rename(old, new))
    if request.param == "exfat-fuse":
        monkeypatch.setattr(atomic, "rename_exclusively", refusing(errno.EINVAL))


def songs_of_one_name(folder, data):
    paths = [folder / str(number) / "a.mp3" for number in range(WRITERS)]
    for number, path in enumerate(paths):
        path.parent.mkdir()
        path.write_bytes(tags.id3v2(tags.text(b"TIT2", f"Song {number}")) + data)
    return paths


def at_once(work, paths):
    """What each call returned, or None if it found its name taken."""

    def attempt(path):
        with suppress(FileExistsError):
            return work(path)

    with ThreadPoolExecutor(len(paths)) as pool:
        return list(pool.map(attempt, paths))


@pytest.mark.parametrize("command", [mp3fix.repair, mp3fix.sanitize, mp3fix.split])
def test_just_one_writer_gets_a_name(slow_card, tmp_path, command):
    paths, out = songs_of_one_name(tmp_path, JOINED if command is mp3fix.split else BROKEN), tmp_path / "out"
    out.mkdir()
    results = at_once(lambda path: command(path, out if command is mp3fix.split else out / "a.mp3"), paths)
    (winner,) = (number for number, result in enumerate(results) if result)
    names = sorted(os.listdir(out))
    assert names == (["a-01.mp3", "a-02.mp3"] if command is mp3fix.split else ["a.mp3"])
    assert b"Song %d" % winner in (out / names[0]).read_bytes()


def test_gates_that_move_store_every_file(slow_card, tmp_path):
    paths, accept = songs_of_one_name(tmp_path, MENDED), tmp_path / "accept"
    songs = sorted(path.read_bytes() for path in paths)
    mp3fix.gate([], accept, tmp_path / "reject", move=True)
    at_once(lambda path: mp3fix.gate(path, accept, tmp_path / "reject", move=True, jobs=1), paths)
    assert not any(path.exists() for path in paths)
    assert sorted(path.read_bytes() for path in accept.glob("*.mp3")) == songs


def test_backups_that_want_one_name_each_get_their_own_and_its_record(slow_card, tmp_path):
    paths, old = songs_of_one_name(tmp_path, BROKEN), tmp_path / "old"
    songs = [path.read_bytes() for path in paths]
    assert all(at_once(lambda path: mp3fix.repair(path, in_place=True, backup_dir=old), paths))
    assert all(mp3fix.undo(path, backup_dir=old).ok for path in paths)
    assert [path.read_bytes() for path in paths] == songs and files_in(old) == []


@posix_only
def test_a_linked_backup_that_loses_its_name_takes_the_next(tmp_path, monkeypatch):
    (first, second, *_), old, link = songs_of_one_name(tmp_path, BROKEN), tmp_path / "old", os.link
    songs = first.read_bytes(), second.read_bytes()

    def overtaken(*arguments):
        monkeypatch.setattr(os, "link", link)
        mp3fix.repair(second, in_place=True, backup_dir=old)
        link(*arguments)

    monkeypatch.setattr(os, "link", overtaken)
    mp3fix.repair(first, in_place=True, backup_dir=old)
    assert all(mp3fix.undo(path, backup_dir=old).ok for path in (first, second))
    assert (first.read_bytes(), second.read_bytes()) == songs and files_in(old) == []


@pytest.mark.parametrize("at_call", range(4))
def test_a_writer_that_stalls_at_any_step_overwrites_nothing(tmp_path, monkeypatch, at_call):
    monkeypatch.setattr(os, "link", refusing(errno.EPERM))
    monkeypatch.setattr(atomic, "rename_exclusively", refusing(errno.EINVAL))
    slow, quick, name = (tmp_path / name for name in ("slow.tmp", "quick.tmp", "a.mp3"))
    slow.write_bytes(b"slow")
    quick.write_bytes(b"quick")
    calls = []

    def stalling(real):
        def call(*arguments):
            calls.append(arguments)
            if len(calls) == at_call + 1:
                atomic.link_or_rename(str(quick), str(name))
            return real(*arguments)

        return call

    for function in ("rename", "listdir"):
        monkeypatch.setattr(os, function, stalling(getattr(os, function)))
    with pytest.raises(FileExistsError):
        atomic.link_or_rename(str(slow), str(name))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "a.mp3": b"quick",
        "slow.tmp": b"slow",
    }


def test_what_a_killed_writer_left_in_the_doorway_holds_nobody_up(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", refusing(errno.EPERM))
    monkeypatch.setattr(atomic, "rename_exclusively", refusing(errno.EINVAL))
    left = tmp_path / ".mp3fix-doorway" / ".mp3fix-7fffffff01234567.aside"
    left.parent.mkdir()
    left.write_bytes(b"an upload")
    assert mp3fix.repair(BROKEN, tmp_path / "a.mp3").ok
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "a.mp3": MENDED,
        left.name: b"an upload",
    }


@pytest.mark.skipif(sys.platform != "linux", reason="the temporary folder must have an exclusive rename")
def test_another_programs_file_is_safe_where_there_is_an_exclusive_rename(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", refusing(errno.EPERM))
    (tmp_path / "a.mp3").write_bytes(b"theirs")
    # It appears after every look.
    monkeypatch.setattr(os.path, "lexists", lambda path: False)
    with pytest.raises(FileExistsError):
        mp3fix.repair(BROKEN, tmp_path / "a.mp3")
    assert (os.listdir(tmp_path), (tmp_path / "a.mp3").read_bytes()) == (["a.mp3"], b"theirs")


def test_undo_of_a_deleted_song_does_not_overwrite_one_that_has_just_come(tmp_path, monkeypatch):
    song = tmp_path / "a.mp3"
    song.write_bytes(BROKEN)
    mp3fix.repair(song, in_place=True)
    song.unlink()
    monkeypatch.setattr(interrupts, "commit", lambda: song.write_bytes(b"new"))
    with pytest.raises(FileExistsError):
        mp3fix.undo(song, force=True)
    assert (song.read_bytes(), (tmp_path / "a.mp3.bak").read_bytes()) == (b"new", BROKEN)


def test_a_forced_split_does_not_overwrite_its_own_parts(tmp_path):
    (tmp_path / "in").mkdir()
    for name, path in zip(("a.mp2", "a.mp3"), songs_of_one_name(tmp_path, JOINED), strict=False):
        path.rename(tmp_path / "in" / name)
    done = run("split", "in", "-o", "out", "--force", "--jobs", "1", cwd=tmp_path)
    assert done.returncode == 2 and b"could overwrite those of a.mp2" in done.stdout + done.stderr
    assert b"Song 0" in (tmp_path / "out/a-01.mp3").read_bytes()
